"""Identify a results folder, lock it, and write its files atomically."""

from __future__ import annotations

import contextlib
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from simstudy.core.errors import InputError

FORMAT_VERSION = 1
MANIFEST = "manifest.json"
STUDY = "study.yaml"
REPLICATES = "replicates.parquet"
SUMMARY = "summary.parquet"
COMPARISON = "comparison.parquet"
REPORT = "report.html"
WORK = "work"
HISTORY = "history"

_LOCK = ".lock"
_UNFINISHED = ".unfinished"
#: A folder that contains only these counts as empty.
_IGNORED_FILES = {_LOCK, f".{MANIFEST}{_UNFINISHED}", ".DS_Store"}


class FolderBusyError(InputError):
    """Another process is writing to the folder."""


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
    if (folder / MANIFEST).is_file():
        found = read_header(folder)["kind"]
        if found != kind:
            raise InputError(
                f"output {folder} holds a {found}. Choose another folder for a {kind}."
            )
    elif folder.is_dir() and {path.name for path in folder.iterdir()} - _IGNORED_FILES:
        raise InputError(
            f"output {folder} is not empty and holds no simstudy results, so nothing was written. "
            "Choose a new or empty folder."
        )
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir():
        raise InputError(f"cannot write to output {folder}: {existing} is a file, not a folder.")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"cannot write to output {folder}: no permission for {existing}.")


@contextlib.contextmanager
def claim(folder: Path, kind: str) -> Iterator[None]:
    """Create the folder if needed, and lock it. The lock is released if the process dies.

    For any kind other than study, this also writes the manifest.
    """
    import filelock

    check_usable(folder, kind)
    lock = filelock.FileLock(folder / _LOCK, timeout=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        raise FolderBusyError(
            f"another run is writing to {folder}. Wait for it to finish, or choose another output."
        ) from None
    except OSError as error:
        raise InputError(f"cannot write to output {folder}: {error.strerror}.") from error
    try:
        if kind != "study":
            write_text(folder / MANIFEST, json.dumps(header(kind), indent=2) + "\n")
        yield
    finally:
        lock.release()


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path to write to, which atomically replaces ``path`` on success."""
    unfinished = path.with_name(f".{path.name}{_UNFINISHED}")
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
