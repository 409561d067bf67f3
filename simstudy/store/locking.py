"""The lock of a results folder: exclusive for a run, and shared by the shards of one.

It is an ``flock`` on the file ``.lock``, which the system releases when a process dies. Some
cluster file systems have no ``flock``. There, the file itself is the lock: it names its owner, and
exists only while that process runs, unless the process is killed. Shards then hold no lock at all,
so that a killed shard never blocks a later job.
"""

from __future__ import annotations

import contextlib
import datetime
import os
import platform
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from simstudy.core.errors import InputError

if sys.platform != "win32":
    import fcntl

LOCK = ".lock"
#: The suffix of a temporary file, whose name also starts with a dot.
UNFINISHED = ".unfinished"

# The time allowed for a process that has just created the lock file to write its name into it.
_SECONDS_TO_SIGN = 0.5


class FolderBusyError(InputError):
    """Another process is writing to the folder."""


def lock(folder: Path, *, is_shared: bool) -> contextlib.AbstractContextManager[None]:
    """Return a context that holds a folder's lock. It raises `FolderBusyError` and never waits."""
    if sys.platform == "win32":
        return _windows_lock(folder, is_shared)
    if has_flock(folder):
        return _flock(folder, is_shared)
    if is_shared:
        _require_no_owner(folder)
        return contextlib.nullcontext()
    return _lock_by_file(folder)


def has_flock(folder: Path) -> bool:
    """Say whether a folder's file system has ``flock``."""
    if sys.platform == "win32":
        return False
    with contextlib.ExitStack() as stack:
        try:
            probe = stack.enter_context(
                tempfile.TemporaryFile(prefix=".", suffix=UNFINISHED, dir=folder)
            )
        except OSError:  # under a full quota, only flock can still let `simstudy clean` start
            return True
        try:
            fcntl.flock(probe.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:  # ENOSYS on Lustre, ENOLCK on NFS, and others elsewhere
            return False
    return True


@contextlib.contextmanager
def _flock(folder: Path, is_shared: bool) -> Iterator[None]:
    with (folder / LOCK).open("a+b") as file:
        descriptor = file.fileno()
        if not _try_flock(descriptor, fcntl.LOCK_SH if is_shared else fcntl.LOCK_EX):
            if not is_shared and _try_flock(descriptor, fcntl.LOCK_SH):
                raise FolderBusyError(
                    f"shards are still running in {folder}. Wait for them to end, or cancel "
                    "them. `simstudy summarize` shows the results so far."
                )
            raise _busy(folder)
        try:
            _require_no_owner(folder)  # another machine may mount this disk without flock
            yield
        finally:
            # Closing is not enough if a plug-in has forked a process that is still alive.
            fcntl.flock(descriptor, fcntl.LOCK_UN)


def _try_flock(descriptor: int, mode: int) -> bool:
    try:
        fcntl.flock(descriptor, mode | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    return True


@contextlib.contextmanager
def _lock_by_file(folder: Path) -> Iterator[None]:
    path = folder / LOCK
    if path.exists():
        if not _owner(folder):
            time.sleep(_SECONDS_TO_SIGN)
        _require_no_owner(folder)
        path.unlink(missing_ok=True)
    started = datetime.datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %Z")
    details = f"since {started}"
    if job := os.environ.get("SLURM_JOB_ID"):
        details = f"SLURM job {job}, {details}"
    signature = [str(os.getpid()), platform.node(), details]
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write("\n".join(signature) + "\n")
    except FileExistsError:
        raise _busy(folder) from None
    try:
        yield
    finally:
        if _owner(folder) == signature:  # the user may have removed it, and started another run
            path.unlink(missing_ok=True)


def _owner(folder: Path) -> list[str]:
    """Return the process id, the host and the details in the lock file, or [] if it has none."""
    try:
        lines = (folder / LOCK).read_text(encoding="utf-8", errors="replace").splitlines()
    except FileNotFoundError:
        return []
    if len(lines) < 2 or not lines[0].isdecimal():
        return []
    return lines


def _require_no_owner(folder: Path) -> None:
    """Refuse a folder whose lock file names a process that may still be running."""
    owner = _owner(folder)
    if not owner:
        return
    process, host, *details = owner
    if host == platform.node() and not _is_running(int(process)):
        return
    described = ", ".join([f"process {process} on {host}", *details[:1]])
    raise FolderBusyError(
        f"another run is writing to {folder}, or was killed while it did ({described}). It had no "
        f"flock on this file system, so its lock is the file {(folder / LOCK).absolute()}. It is "
        f"safe to remove that file once the run has ended: check with squeue, or with "
        f"`ps -p {process}` on {host}. Then run this command again. No finished work is lost."
    )


def _is_running(process: int) -> bool:
    try:
        os.kill(process, 0)  # signal 0 only checks that the process exists
    except (ProcessLookupError, OverflowError):
        return False
    except PermissionError:  # it is another user's
        return True
    return True


@contextlib.contextmanager
def _windows_lock(folder: Path, is_shared: bool) -> Iterator[None]:
    import filelock

    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(filelock.FileLock(folder / LOCK, timeout=0))
        except filelock.Timeout:
            raise _busy(folder) from None
        if is_shared:  # there is no shared lock, so a shard only checks that no run is writing
            stack.close()
        yield


def _busy(folder: Path) -> FolderBusyError:
    return FolderBusyError(
        f"another run is writing to {folder}. Wait for it to finish, or choose another output."
    )
