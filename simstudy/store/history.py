"""Archive a folder's earlier study when a new one starts, and list what can be deleted."""

from __future__ import annotations

import shutil
from pathlib import Path

from simstudy.store.chunks import list_chunks
from simstudy.store.folder import (
    HISTORY,
    MANIFEST,
    REPLICATES,
    REPORT,
    STUDY,
    SUMMARY,
    WORK,
    write_text,
)
from simstudy.store.manifest import Manifest, write_manifest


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


def unused(folder: Path, manifest: Manifest) -> list[Path]:
    """Return the folders under work/ and history/ that the current study does not need."""
    keys = set(manifest.keys)
    work = [path for path in sorted((folder / WORK).glob("*/")) if path.name not in keys]
    return work + sorted((folder / HISTORY).glob("*/"))


def _is_same_study(folder: Path, earlier: Manifest, manifest: Manifest, study_text: str) -> bool:
    study_file = folder / STUDY
    if study_file.exists() and study_file.read_bytes() != study_text.encode():
        return False
    return earlier.study == manifest.study and earlier.keys == manifest.keys


def _archive(folder: Path, earlier: Manifest) -> None:
    """Copy the files of the earlier study to the next numbered folder under history/."""
    numbers = [int(path.name) for path in (folder / HISTORY).glob("*") if path.name.isdecimal()]
    archive = folder / HISTORY / f"{max(numbers, default=0) + 1:04d}"
    archive.mkdir(parents=True)
    for name in (MANIFEST, STUDY, SUMMARY, REPORT):
        if (folder / name).exists():
            shutil.copyfile(folder / name, archive / name)
    # The replicates are large, so they are archived only if no chunks are left to rebuild them.
    has_chunks = all(list_chunks(folder, key) for key in earlier.keys)
    if not has_chunks and (folder / REPLICATES).exists():
        (folder / REPLICATES).replace(archive / REPLICATES)
