"""What the first try of each unit found, kept in the folder's ``.trials.json``.

Which data files a plug-in reads is known only once it has run. So a unit's key is that of its
code and parameters, followed by a digest of those files. To resume without running anything, look
among the folders of the first part for one whose files are still as it recorded them.

Shards cannot share one file, so they write a ``trial.json`` beside a unit's chunks instead.
"""

from __future__ import annotations

import contextlib
import functools
import glob
import hashlib
import json
import os
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from simstudy.core.errors import InputError
from simstudy.store.folder import WORK, relative_path, replacing, write_text

_TRIAL = "trial.json"
_TRIALS = ".trials.json"


@dataclass(frozen=True)
class Trial:
    """The findings on one unit."""

    #: The digest of each data file by its path, or None for one that was looked for in vain.
    files: dict[str, str | None] = field(default_factory=dict)
    #: Those of the files that were seen to be opened. The others are only named.
    opened: list[str] = field(default_factory=list)
    #: The whole floats that the generator and the estimator need as ints.
    scenario_ints: list[str] = field(default_factory=list)
    estimator_ints: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    #: Whether each data set has to be estimated before the next is generated.
    in_loop_order: bool = False
    #: Where it ran, if it has files. From another folder, a relative path means another file.
    working_folder: str | None = None

    @property
    def is_from_elsewhere(self) -> bool:
        """Whether it ran in another working folder, as a shard in a copy of the project does."""
        if self.working_folder is None:
            return False
        return os.path.realpath(self.working_folder) != os.path.realpath(os.getcwd())

    def key(self, code_key: str) -> str:
        """Return the unit's whole key. Folders are left out, so that a project can move."""
        files = sorted(f"{Path(path).name} {digest}" for path, digest in self.files.items())
        if not files:
            return code_key
        digest = hashlib.blake2b(json.dumps(files).encode(), digest_size=6)
        return f"{code_key}-{digest.hexdigest()}"


def code_key(key: str) -> str:
    """Return the part of a key that stands for code and parameters."""
    return key.partition("-")[0]


def signature_of(path: str) -> list[tuple[str, int, int]]:
    """Return what changes when a file, or any file of a folder or a pattern, is written to."""
    signature = []
    for file in _files_of(path):
        with contextlib.suppress(OSError):
            status = os.stat(file)
            signature.append((file, status.st_size, status.st_mtime_ns))
    return signature


class DataFiles:
    """Reads each data file once, and notices if it changes afterwards."""

    def __init__(self) -> None:
        self._known: dict[str, tuple[object, str | None]] = {}

    def digest(self, path: str) -> str | None:
        """Return the digest of a file as it was when first asked for."""
        if path not in self._known:
            self._known[path] = signature_of(path), _digest(path)
        return self._known[path][1]

    def has_changed(self, path: str) -> bool:
        """Say whether a file's content is no longer that of its `digest`."""
        signature, digest = self._known[path]
        now = signature_of(path)
        if now == signature:
            return False
        if _digest(path) != digest:
            return True
        self._known[path] = now, digest
        return False

    def require_unchanged(self, paths: set[str]) -> None:
        """Stop the run, rather than store results of new data under the key of the old."""
        for path in paths:
            if self.has_changed(path):
                raise InputError(
                    f"{path} changed while the study was reading it, so the run was stopped. Run "
                    "it again to use the new content, or restore the file to resume."
                )


class StoredTrials:
    """The trials in a results folder."""

    def __init__(self, folder: Path, files: DataFiles) -> None:
        self._work = folder.resolve() / WORK
        self._files = files
        self._keys = defaultdict(list)
        for unit in sorted(self._work.glob("*/"), reverse=True):  # those with files come first
            self._keys[code_key(unit.name)].append(unit.name)

    def current(self, code: str) -> Trial | None:
        """Return the trial of this code whose data files have not changed, if there is one."""
        for key in self._keys.get(code, []):
            trial = self.read(key)
            if trial is None or trial.key(code) != key or trial.is_from_elsewhere:
                continue
            if all(self._files.digest(path) == digest for path, digest in trial.files.items()):
                return trial
        return None

    def files_ever_opened(self, code: str) -> set[str]:
        """Return the files that any trial of this code opened. A cache may hide them this time."""
        paths = set()
        for key in self._keys.get(code, []):
            trial = self.read(key) or Trial()
            for path in trial.opened:
                is_in_its_folder = Path(path).is_relative_to(trial.working_folder or "")
                if not (is_in_its_folder and trial.is_from_elsewhere):
                    paths.add(path)
        return paths

    def read(self, key: str) -> Trial | None:
        """Return the trial of a key, or None if it is lost or damaged."""
        try:
            content = _read_json(self._work / key / _TRIAL) or self._collected[key]
            return _with_paths(Trial(**content), lambda path: os.path.normpath(self._work / path))
        except (KeyError, ValueError, TypeError, AttributeError):
            return None

    def write(self, key: str, trial: Trial) -> None:
        """Store a trial in a file of its own."""
        (self._work / key).mkdir(parents=True, exist_ok=True)
        with replacing(self._work / key / _TRIAL) as unfinished:
            unfinished.write_text(json.dumps(self._as_stored(trial)), encoding="utf-8")

    def collect(self, new: Mapping[str, Trial]) -> None:
        """Store these trials and all the others in one file. The caller has locked the folder."""
        own_files = list(self._work.glob(f"*/{_TRIAL}"))
        if not new and not own_files:
            return
        trials = {}
        for keys in self._keys.values():
            for key in keys:
                if trial := self.read(key):
                    trials[key] = self._as_stored(trial)
        for key, trial in new.items():
            (self._work / key).mkdir(parents=True, exist_ok=True)
            trials[key] = self._as_stored(trial)
        write_text(self._work.parent / _TRIALS, json.dumps(trials))
        for path in own_files:
            path.unlink(missing_ok=True)

    def _as_stored(self, trial: Trial) -> dict[str, Any]:
        """Make the paths relative, so that a copy of a project checks its own files."""
        return vars(_with_paths(trial, lambda path: relative_path(Path(path), self._work)))

    @functools.cached_property
    def _collected(self) -> Any:
        return _read_json(self._work.parent / _TRIALS) or {}


def _read_json(path: Path) -> Any:
    try:
        return json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return None


def _with_paths(trial: Trial, convert: Callable[[str], str]) -> Trial:
    files = {convert(path): digest for path, digest in trial.files.items()}
    opened = list(map(convert, trial.opened))
    folder = trial.working_folder and convert(trial.working_folder)
    return replace(trial, files=files, opened=opened, working_folder=folder)


def _files_of(path: str) -> list[str]:
    """Return the files that a path stands for: itself, or those of a folder or of a pattern."""
    if os.path.isfile(path):
        return [path]
    if os.path.isdir(path):
        path = os.path.join(glob.escape(path), "**")
    files = []
    for file in sorted(glob.glob(path, recursive=True)):
        if os.path.isfile(file) and not file.endswith((".py", ".pyc", ".log")):
            files.append(file)
    return files


def _digest(path: str) -> str | None:
    digests = []
    for name in _files_of(path):
        with contextlib.suppress(OSError), open(name, "rb") as file:
            digests.append(
                [os.path.basename(name), hashlib.file_digest(file, "sha256").hexdigest()]
            )
    if not digests:
        return None
    return hashlib.sha256(json.dumps(digests).encode()).hexdigest()[:16]
