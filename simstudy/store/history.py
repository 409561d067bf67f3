"""Start a run without destroying an earlier one, and remove earlier ones on request."""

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
    """Make ``manifest`` the folder's study, and leave no table of another one in view."""
    shelf = None
    if earlier is not None:
        study = folder / STUDY
        same_text = not study.exists() or study.read_bytes() == study_text.encode()
        if not (same_text and earlier.study == manifest.study and earlier.keys == manifest.keys):
            shelf = _new_shelf(folder)
            for name in (MANIFEST, STUDY, SUMMARY, REPORT):
                if (folder / name).exists():
                    shutil.copyfile(folder / name, shelf / name)
            # The replicates are large, and the chunks can make them again, unless they are gone.
            has_work = all(list_chunks(folder, key) for key in earlier.keys)
            if not has_work and (folder / REPLICATES).exists():
                (folder / REPLICATES).replace(shelf / REPLICATES)
    write_manifest(folder, manifest)
    for name in (REPLICATES, SUMMARY, *([REPORT] if shelf else [])):
        (folder / name).unlink(missing_ok=True)
    write_text(folder / STUDY, study_text)


def unused(folder: Path, manifest: Manifest) -> list[Path]:
    """Return the folders of work and of earlier studies that the present study does not need."""
    keys = set(manifest.keys)
    work = [path for path in sorted((folder / WORK).glob("*/")) if path.name not in keys]
    return work + sorted((folder / HISTORY).glob("*/"))


def _new_shelf(folder: Path) -> Path:
    numbers = [int(path.name) for path in (folder / HISTORY).glob("*") if path.name.isdecimal()]
    shelf = folder / HISTORY / f"{max(numbers, default=0) + 1:04d}"
    shelf.mkdir(parents=True)
    return shelf
