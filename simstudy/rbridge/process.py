"""An Rscript process that answers requests, and that never outlives this process."""

from __future__ import annotations

import contextlib
import os
import select
import shutil
import signal
import struct
import subprocess
import tempfile
import weakref
from pathlib import Path
from typing import Any

from simstudy.core.errors import Crash, InputError
from simstudy.rbridge import serialization as r

_DRIVER = Path(__file__).with_name("driver.R")
_LENGTH = struct.Struct("=d")
# As in every worker: several threads would add in another order, and compete for the cores.
_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
ONE_THREAD = dict.fromkeys(_THREADS, "1")
# A busy R would not notice that Python was killed. This shell does, since its input then ends.
_WATCHDOG = 'read line; kill -s KILL -- "-$1"; rm -rf -- "$2"'
_POLL_MILLISECONDS = 200


class Process:
    """R, with a pipe each way. What it prints goes to standard error, apart from the replies."""

    def __init__(self) -> None:
        rscript = _find_rscript()
        #: Holds R's own temporary folder too, which R cannot remove if it is killed.
        self.folder = Path(tempfile.mkdtemp(prefix="simstudy-r-"))
        its_input, self._requests = os.pipe()
        self._replies, its_output = os.pipe()
        pipes = [self._requests, self._replies]
        children: list[subprocess.Popen[bytes]] = []
        #: Ends R and all that it started. Garbage collection and Python's exit call it too.
        self.close = weakref.finalize(self, _end, os.getpid(), children, pipes, self.folder)
        environment = os.environ | ONE_THREAD
        environment["TMPDIR"] = str(self.folder)
        # Not as arguments, which a script that reads commandArgs() would take for its own.
        environment["SIMSTUDY_R_CODE"] = str(_DRIVER.parent)
        environment["SIMSTUDY_R_REQUESTS"] = str(its_input)
        environment["SIMSTUDY_R_REPLIES"] = str(its_output)
        try:
            self._r = subprocess.Popen(
                [rscript, _DRIVER],
                stdin=subprocess.DEVNULL,
                stdout=2,
                pass_fds=(its_input, its_output),
                env=environment,
                start_new_session=True,  # Ctrl-C is for Python to handle
            )
        except OSError as error:
            raise InputError(f"cannot start {rscript}: {error.strerror}.") from None
        finally:
            os.close(its_input)
            os.close(its_output)
        children.append(self._r)
        watchdog = subprocess.Popen(
            ["/bin/sh", "-c", _WATCHDOG, "sh", str(self._r.pid), self.folder],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        children.append(watchdog)

    def ask(self, action: str, **arguments: bytes) -> Any:
        """Have the driver do one of its actions, and return the reply. Raise `Crash` if R dies."""
        request = r.HEADER + r.named_list({"action": r.strings([action]), **arguments})
        try:
            self._write(_LENGTH.pack(len(request)) + request)
            (length,) = _LENGTH.unpack(self._read(_LENGTH.size))
            return r.parse(self._read(int(length)))
        except BaseException:  # after Ctrl-C too, since the next reply would be to this request
            self.close()
            raise

    def _write(self, content: bytes) -> None:
        left = memoryview(content)
        try:
            while left:
                left = left[os.write(self._requests, left) :]
        except BrokenPipeError:
            raise Crash(self._r.wait()) from None

    def _read(self, size: int) -> bytes:
        content = bytearray()
        waiting = select.poll()
        waiting.register(self._replies, select.POLLIN)
        while len(content) < size:
            if waiting.poll(_POLL_MILLISECONDS):
                part = os.read(self._replies, size - len(content))
                if not part:
                    raise Crash(self._r.wait())
                content += part
            elif self._r.poll() is not None:  # a child of R's can keep the pipe open
                raise Crash(self._r.returncode)
        return bytes(content)


def _find_rscript() -> str:
    if os.name != "posix":
        raise InputError("estimators in R need Linux or macOS. On Windows, use WSL.")
    rscript = shutil.which("Rscript")
    if rscript is None:
        raise InputError(
            f"an estimator in R needs the program Rscript, which is not on the PATH of "
            f"{os.uname().nodename}. Install R (on Debian or Ubuntu: apt install r-base-core), or "
            "add its folder to PATH."
        )
    return rscript


def _end(
    owner: int, children: list[subprocess.Popen[bytes]], pipes: list[int], folder: Path
) -> None:
    if os.getpid() != owner:  # a fork of this process, as in a plug-in's own pool
        return
    for child in children:
        with contextlib.suppress(OSError):
            os.killpg(child.pid, signal.SIGKILL)
        child.communicate()
    for pipe in pipes:
        os.close(pipe)
    shutil.rmtree(folder, ignore_errors=True)
