"""Archive a folder's earlier study when a new one starts, and list what can be deleted."""

from __future__ import annotations

import contextlib
import shutil
from pathlib import Path

from simstudy.core.errors import InputError
from simstudy.store.chunks import list_chunks
from simstudy.store.folder import (
    HISTORY,
    MANIFEST,
    REPLICATES,
    REPORT,
    STUDY,
    SUMMARY,
    WORK,
    unfinished_path,
    write_text,
)
from simstudy.store.manifest import Manifest, read_manifest, write_manifest


def begin(folder: Path, earlier: Manifest | None, manifest: Manifest, study_text: str) -> None:
    """Make ``manifest`` the folder's current study, and remove the outdated tables."""
    outdated = [REPLICATES, SUMMARY]
    if earlier is not None and not _is_same_study(folder, earlier, manifest, study_text):
        _archive(folder, earlier)
        outdated.append(REPORT)
    write_manifest(folder, manifest)
    for name in outdated:
        (folder / name).unlink(missing_ok=True)
    write_text(folder / STUDY, study_text)


def join(folder: Path, study_text: str) -> None:
    """Let a shard continue the folder's unfinished study, which other shards may be running."""
    for name in (REPLICATES, SUMMARY):  # from `simstudy summarize`, and about to be outdated
        (folder / name).unlink(missing_ok=True)
    if not (folder / STUDY).exists():
        write_text(folder / STUDY, study_text)


def is_same_work(earlier: Manifest, manifest: Manifest) -> bool:
    """Say whether two runs have the same study, code and data files."""
    return earlier.study == manifest.study and earlier.keys == manifest.keys


def unused(folder: Path, manifest: Manifest) -> list[Path]:
    """Return the folders under work/ and history/ that the current study does not need."""
    keys = set(manifest.keys)
    work = [path for path in sorted((folder / WORK).glob("*/")) if path.name not in keys]
    return work + sorted((folder / HISTORY).glob("*/"))


def _is_same_study(folder: Path, earlier: Manifest, manifest: Manifest, study_text: str) -> bool:
    study_file = folder / STUDY
    if study_file.exists() and study_file.read_bytes() != study_text.encode():
        return False
    return is_same_work(earlier, manifest)


def _archive(folder: Path, earlier: Manifest) -> None:
    """Copy the files of the earlier study to the next numbered folder under history/.

    Shards that start together all try this. The first succeeds, before any file is replaced.
    """
    numbers = [int(path.name) for path in (folder / HISTORY).glob("*") if path.name.isdecimal()]
    last = max(numbers, default=0)
    archive = folder / HISTORY / f"{last:04d}"
    if not _holds(archive, earlier):
        archive = folder / HISTORY / f"{last + 1:04d}"
        _copy_study(folder, archive)
    # The replicates are large, so they are archived only if no chunks are left to rebuild them.
    has_chunks = all(list_chunks(folder, key) for key in earlier.keys)
    if not has_chunks and (folder / REPLICATES).exists():
        with contextlib.suppress(FileNotFoundError):  # another shard has just moved them
            (folder / REPLICATES).replace(archive / REPLICATES)


def _holds(archive: Path, manifest: Manifest) -> bool:
    try:
        found = read_manifest(archive)
    except InputError:
        return False
    return is_same_work(found, manifest) and found.timings == manifest.timings


def _copy_study(folder: Path, archive: Path) -> None:
    unfinished = unfinished_path(archive)
    unfinished.mkdir(parents=True)
    try:
        for name in (MANIFEST, STUDY, SUMMARY, REPORT):
            if (folder / name).exists():
                shutil.copyfile(folder / name, unfinished / name)
        unfinished.rename(archive)
    except OSError:
        if not archive.is_dir():  # otherwise another shard was first
            raise
    finally:
        shutil.rmtree(unfinished, ignore_errors=True)
