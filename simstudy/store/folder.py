"""Identify a results folder, lock it, and write its files atomically."""

from __future__ import annotations

import contextlib
import json
import math
import os
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from simstudy.core.errors import InputError
from simstudy.store.locking import LOCK, UNFINISHED, has_flock, lock

FORMAT_VERSION = 1
MANIFEST = "manifest.json"
STUDY = "study.yaml"
REPLICATES = "replicates.parquet"
SUMMARY = "summary.parquet"
COMPARISON = "comparison.parquet"
REPORT = "report.html"
WORK = "work"
HISTORY = "history"

_ABANDONED_SECONDS = 600


def header(kind: str) -> dict[str, Any]:
    """Return the first keys of every manifest. ``kind`` is study, reproduction or summary."""
    return {"format": "simstudy", "format_version": FORMAT_VERSION, "kind": kind}


def read_header(folder: Path) -> dict[str, Any]:
    """Return the content of a folder's manifest, after checking its format and version."""
    path = folder / MANIFEST
    if not path.is_file():
        reason = f"it has no {MANIFEST}" if folder.is_dir() else "there is no such folder"
        raise InputError(f"{folder} holds no simstudy results: {reason}.")
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
    except ValueError as error:
        raise InputError(f"{path} is damaged, or is not simstudy's: {error}.") from error
    if not isinstance(content, dict) or content.get("format") != "simstudy":
        raise InputError(f"{folder} holds no simstudy results: its {MANIFEST} is not simstudy's.")
    if content.get("format_version") != FORMAT_VERSION:
        raise InputError(
            f"{folder} has results of format version {content.get('format_version')!r}, and this "
            f"simstudy reads up to version {FORMAT_VERSION}. Upgrade to a newer simstudy."
        )
    return content


def check_usable(folder: Path, kind: str) -> None:
    """Refuse an output that cannot be written, or that holds anything but results of ``kind``."""
    # Listed first: another shard may be starting, and it writes the manifest before anything else.
    has_files = folder.is_dir() and not all(map(_is_ignored, os.listdir(folder)))
    if (folder / MANIFEST).is_file():
        found = read_header(folder)["kind"]
        if found != kind:
            raise InputError(
                f"output {folder} holds a {found}. Choose another folder for a {kind}."
            )
    elif has_files:
        raise InputError(
            f"output {folder} is not empty and holds no simstudy results, so nothing was written. "
            "Choose a new or empty folder."
        )
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir():
        raise InputError(f"cannot write to output {folder}: {existing} is a file, not a folder.")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"cannot write to output {folder}: no permission for {existing}.")


def _is_ignored(name: str) -> bool:
    """Say whether a folder that has only this file counts as empty."""
    # NFS renames a file to .nfs... if it is removed while it is open.
    return name in (LOCK, ".DS_Store") or name.startswith(".nfs") or _is_unfinished(name)


def _is_unfinished(name: str) -> bool:
    return name.startswith(".") and name.endswith(UNFINISHED)


@contextlib.contextmanager
def claim(folder: Path, kind: str, *, is_shared: bool = False) -> Iterator[None]:
    """Create the folder if needed, and lock it. Shards share the lock with each other.

    For any kind other than study, this also writes the manifest.
    """
    check_usable(folder, kind)
    with contextlib.ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(lock(folder, is_shared=is_shared))
        except OSError as error:
            raise InputError(f"cannot write to output {folder}: {error.strerror}.") from error
        if kind != "study":
            write_text(folder / MANIFEST, json.dumps(header(kind), indent=2) + "\n")
        yield


def remove_abandoned(folder: Path) -> None:
    """Remove the temporary files that killed processes left in a locked results folder."""
    # Without flock, shards may be running, so a recent file may still be in use.
    min_age = -math.inf if has_flock(folder) else _ABANDONED_SECONDS
    for parent in (folder, folder / WORK, *(folder / WORK).glob("*/")):
        with contextlib.suppress(OSError):
            for name in filter(_is_unfinished, os.listdir(parent)):
                if time.time() - (parent / name).stat().st_mtime > min_age:
                    (parent / name).unlink()


def unfinished_path(path: Path) -> Path:
    """Return a temporary name next to ``path``. It is unique, since shards write the same files."""
    return path.with_name(f".{path.name[:50]}.{os.urandom(6).hex()}{UNFINISHED}")


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path to write to, which atomically replaces ``path`` on success."""
    unfinished = unfinished_path(path)
    try:
        yield unfinished
        unfinished.replace(path)
    except OSError as error:
        error.filename = error.filename or str(path)  # the error for a full disk has no filename
        raise
    finally:
        with contextlib.suppress(OSError):
            unfinished.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Write a text file so that even a power cut leaves either the old or the new version."""
    with replacing(path) as unfinished, unfinished.open("w", encoding="utf-8") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())


def relative_path(file: Path, folder: Path) -> str:
    """Return a file's path relative to a folder, so that a project can move with its results."""
    try:
        return Path(os.path.relpath(file, folder)).as_posix()
    except ValueError:  # on Windows, they are on different drives
        return file.as_posix()
