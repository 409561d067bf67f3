"""What the first try of each unit found, kept in the folder's ``.trials.json``.

Which data files a plug-in reads is known only once it has run. So a unit's key is that of its
code and parameters, followed by a digest of those files. To resume without running anything, look
among the folders of the first part for one whose files are still as it recorded them. Work that
failed its check is done again under the same key with a revision, as in ``KEY-r1``.

Shards cannot share one file, so they write a ``trial.json`` beside a unit's chunks instead.
"""

from __future__ import annotations

import functools
import hashlib
import json
import os
import stat
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from simstudy.core.errors import InputError
from simstudy.store.folder import WORK, relative_path, replacing, write_text

_PROBE = "trial.json"
_PROBES = ".trials.json"


@dataclass(frozen=True)
class Probe:
    """What was observed of one unit."""

    #: The digest of each data file by its path.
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
    #: The files that every replicate writes and reads back.
    scratch: list[str] = field(default_factory=list)
    #: The time of one replicate, with its generator.
    seconds: float = 0.0
    revision: int = 0

    @property
    def is_from_elsewhere(self) -> bool:
        """Whether it ran in another working folder, as a shard in a copy of the project does."""
        if self.working_folder is None:
            return False
        return os.path.realpath(self.working_folder) != os.path.realpath(os.getcwd())

    def key(self, code_key: str) -> str:
        """Return the unit's whole key. Folders are left out, so that a project can move."""
        files = sorted(f"{Path(path).name} {digest}" for path, digest in self.files.items())
        parts = [code_key]
        if files:
            parts.append(hashlib.blake2b(json.dumps(files).encode(), digest_size=6).hexdigest())
        if self.revision:
            parts.append(f"r{self.revision}")
        return "-".join(parts)


def code_key(key: str) -> str:
    """Return the part of a key that stands for code and parameters."""
    return key.partition("-")[0]


def first_key(key: str) -> str:
    """Return a key without its revision."""
    return key.partition("-r")[0]


def signature_of(path: str) -> tuple[int, int] | None:
    """Return what changes when a file is written to, or None if there is no such file."""
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return None
    return (status.st_size, status.st_mtime_ns) if stat.S_ISREG(status.st_mode) else None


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


class StoredProbes:
    """The probes in a results folder."""

    def __init__(self, folder: Path, files: DataFiles) -> None:
        self._work = folder.resolve() / WORK
        self._files = files
        self._keys = defaultdict(list)
        for unit in sorted(self._work.glob("*/"), reverse=True):  # those with files come first
            self._keys[code_key(unit.name)].append(unit.name)

    def current(self, code: str) -> Probe | None:
        """Return the probe of this code whose data files have not changed, if there is one."""
        for key in self._keys.get(code, []):
            probe = self.read(key)
            if (
                probe is None
                or self.latest(code, probe).key(code) != key
                or probe.is_from_elsewhere
            ):
                continue
            if all(self._files.digest(path) == digest for path, digest in probe.files.items()):
                return probe
        return None

    def latest(self, code: str, probe: Probe) -> Probe:
        """Return a probe with the last revision that the folder has of its code and files."""
        first = replace(probe, revision=0).key(code)
        revisions = [key.removeprefix(f"{first}-r") for key in self._keys.get(code, [])]
        return replace(probe, revision=max(map(int, filter(str.isdecimal, revisions)), default=0))

    def read(self, key: str) -> Probe | None:
        """Return the probe of a key, or None if it is lost or damaged."""
        try:
            content = _read_json(self._work / key / _PROBE) or self._collected[key]
            return _with_paths(Probe(**content), lambda path: os.path.normpath(self._work / path))
        except (KeyError, ValueError, TypeError, AttributeError):
            return None

    def write(self, key: str, probe: Probe) -> None:
        """Store a probe in a file of its own."""
        (self._work / key).mkdir(parents=True, exist_ok=True)
        with replacing(self._work / key / _PROBE) as unfinished:
            unfinished.write_text(json.dumps(self._as_stored(probe)), encoding="utf-8")

    def collect(self, new: Mapping[str, Probe]) -> None:
        """Store these probes and all the others in one file. The caller has locked the folder."""
        own_files = list(self._work.glob(f"*/{_PROBE}"))
        if not new and not own_files:
            return
        probes = {}
        for keys in self._keys.values():
            for key in keys:
                if probe := self.read(key):
                    probes[key] = self._as_stored(probe)
        for key, probe in new.items():
            (self._work / key).mkdir(parents=True, exist_ok=True)
            probes[key] = self._as_stored(probe)
        write_text(self._work.parent / _PROBES, json.dumps(probes))
        for path in own_files:
            path.unlink(missing_ok=True)

    def _as_stored(self, probe: Probe) -> dict[str, Any]:
        """Make the paths relative, so that a copy of a project checks its own files."""
        return vars(_with_paths(probe, lambda path: relative_path(Path(path), self._work)))

    @functools.cached_property
    def _collected(self) -> Any:
        return _read_json(self._work.parent / _PROBES) or {}


def _read_json(path: Path) -> Any:
    try:
        return json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return None


def _with_paths(probe: Probe, convert: Callable[[str], str]) -> Probe:
    files = {convert(path): digest for path, digest in probe.files.items()}
    opened = list(map(convert, probe.opened))
    folder = probe.working_folder and convert(probe.working_folder)
    scratch = list(map(convert, probe.scratch))
    return replace(probe, files=files, opened=opened, working_folder=folder, scratch=scratch)


def _digest(path: str) -> str | None:
    if not os.path.isfile(path) or not os.access(path, os.R_OK):
        return None
    with open(path, "rb") as file:
        named = [[os.path.basename(path), hashlib.file_digest(file, "sha256").hexdigest()]]
    return hashlib.sha256(json.dumps(named).encode()).hexdigest()[:16]
