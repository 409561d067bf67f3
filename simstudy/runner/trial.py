"""A worker's first try of a user's plug-ins: which files they read, and whether they repeat."""

from __future__ import annotations

import dataclasses
import os
import sys
from collections import defaultdict
from typing import Any

import numpy as np

from simstudy.core.outcomes import NUMBERS, WHOLE, Outcomes
from simstudy.plugins import modules
from simstudy.plugins.auditing import observing
from simstudy.runner import duplicates
from simstudy.runner.generating import GENERATOR, Failure, Watch
from simstudy.runner.worker import CellPlugins, Task, TaskResult, work
from simstudy.store.trials import signature_of

# Libraries read these for their own purposes: time zones, fonts, settings and caches.
_SYSTEM_FOLDERS = (
    *("/proc/", "/sys/", "/dev/", "/etc/", "/usr/share/", "/usr/lib/"),
    *(os.path.expanduser(f"~/.{name}/") for name in ("cache", "config")),
)
# Sums taken by several threads differ in their last digits from one call to the next.
_SAME_NUMBER = 1e-9


def perform(task: Task, plugins: CellPlugins, watch: Watch | None = None) -> TaskResult:
    """Do a task, as a trial if it is one."""
    watch = watch or _unwatched
    if not task.is_trial:
        return work(task, plugins, watch)
    files = _OpenedFiles()

    def step(start: int, size: int, position: int) -> Failure | None:
        files.begin_step(position)
        return watch(start, size, position)

    unrepeatable = set()
    with observing(["open"], files.note_open), observing(["sqlite3.connect"], files.note_read):
        result = work(task, plugins, step)
        if result.seconds < task.repeat_below:
            unrepeatable = differing_steps(result, work(task, plugins, step))
    files.begin_step(GENERATOR)
    return dataclasses.replace(
        result,
        files_read=dict(files.read),
        files_written=files.changed(),
        unrepeatable=unrepeatable,
    )


def differing_steps(one: TaskResult, other: TaskResult) -> set[int]:
    """Return the positions of the steps that gave different numbers in two runs of a task."""
    if _differ(one.truths, other.truths, ["truth", duplicates.CHECKSUM]):
        return {GENERATOR}  # the estimators then got other data, which says nothing about them
    steps = set()
    for unit, first, second in zip(one.task.units, one.outcomes, other.outcomes, strict=True):
        # Diagnostics are left out, since they often hold the time taken.
        if _differ(first, second, [*NUMBERS, "sensitivity"]):
            steps.add(unit)
    return steps


def _differ(one: Outcomes, other: Outcomes, fields: list[str]) -> bool:
    for estimand in {WHOLE, *one.estimands, *other.estimands}:
        for name in fields:
            first, second = one.get(estimand, name), other.get(estimand, name)
            tolerance = 0 if name == duplicates.CHECKSUM else _SAME_NUMBER
            if first.shape != second.shape:
                return True
            if not np.allclose(first, second, rtol=tolerance, atol=0, equal_nan=True):
                return True
    return False


def _unwatched(start: int, size: int, position: int) -> None:
    return None


class _OpenedFiles:
    """The files that each step reads, with those of the modules that it imports by name."""

    def __init__(self) -> None:
        self.read: defaultdict[int, set[str]] = defaultdict(set)
        self._signatures: dict[str, object] = {}
        self._step = GENERATOR
        self._modules = set(sys.modules)

    def begin_step(self, position: int) -> None:
        for name in set(sys.modules) - self._modules:
            self._modules.add(name)
            if modules.is_users(name) and (file := modules.file_of(sys.modules[name])):
                self.read[self._step].add(file)
        self._step = position

    def note_open(self, arguments: tuple[Any, ...]) -> None:
        _, _, flags = arguments
        if flags & (os.O_WRONLY | os.O_APPEND | os.O_TRUNC | os.O_CREAT):
            self._note(arguments[0])
        else:
            self.note_read(arguments)

    def note_read(self, arguments: tuple[Any, ...]) -> None:
        if path := self._note(arguments[0]):
            self.read[self._step].add(path)

    def changed(self) -> set[str]:
        """Return the files that are output, such as a log or the reply of another program."""
        return {path for path, first in self._signatures.items() if signature_of(path) != first}

    def _note(self, file: object) -> str | None:
        if not isinstance(file, str | bytes | os.PathLike):  # a descriptor
            return None
        path = os.path.abspath(os.fsdecode(file))
        is_code = path.endswith((".py", ".pyc")) or "__pycache__" in path
        if is_code or path.startswith(_SYSTEM_FOLDERS) or modules.is_installed(path):
            return None
        if os.path.exists(path) and not os.path.isfile(path):  # a folder or a pipe
            return None
        self._signatures.setdefault(path, signature_of(path))
        return path
