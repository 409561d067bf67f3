"""Find what a Dask worker has in the data files of a task, for the caller to compare with its own.

A worker that lacks the caller's working folder stays in its own, which then stands for it.
"""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from simstudy.runner.workers.worker import Task, TaskResult
from simstudy.store.probes import DataFiles

_CHANGED = "changed"  # in place of a digest, so that it equals none


@dataclass(frozen=True)
class TaskFiles:
    """The data files in the keys of a task's units, as far as they are known."""

    paths: frozenset[str]
    #: Those that were seen to be opened, and so must not change during the run.
    opened: frozenset[str]


class Copies:
    """A worker's copies of the data files of one run. Each is read once."""

    def __init__(self, callers_folder: str) -> None:
        self._callers_folder = callers_folder
        self._files = DataFiles()
        #: Where the plug-ins were seen to look for a file, by the caller's path.
        self._places: dict[str, str] = {}
        self._observed: set[tuple[int, tuple[int, ...]]] = set()

    def do(self, task: Task, files: TaskFiles, perform: Callable[[Task], TaskResult]) -> TaskResult:
        """Do a task. Return its result with the digests, and with the caller's paths throughout."""
        for path in files.paths:  # now, to notice a file that is replaced during the task
            self._files.digest(path)
        result = perform(task)
        folder = result.working_folder
        if task.is_probe:
            result = self._with_callers_paths(result, files)
        elif files.paths and folder != self._callers_folder:
            self._observe(task, files, perform)
        digests = {}
        for path in files.paths.union(*result.observed.read.values()):
            place = self._place_of(path, folder)
            digests[path] = self._files.digest(place)
            is_opened = task.is_probe or path in files.opened
            if is_opened and self._files.has_changed(place):
                digests[path] = _CHANGED
        return dataclasses.replace(result, digests=digests)

    def _observe(self, task: Task, files: TaskFiles, perform: Callable[[Task], TaskResult]) -> None:
        """See where a cell looks. A copy in this folder is no use if it opens an absolute path."""
        if (task.job, task.units) not in self._observed:
            self._with_callers_paths(
                perform(Task(task.job, task.units, 0, 1, is_probe=True)), files
            )
            self._observed.add((task.job, task.units))

    def _with_callers_paths(self, result: TaskResult, files: TaskFiles) -> TaskResult:
        def moved(by_step: dict[int, set[str]]) -> dict[int, set[str]]:
            paths: dict[int, set[str]] = {step: set() for step in by_step}
            for step, places in by_step.items():
                for place in places:
                    path = self._path_of(place, result.working_folder, files)
                    self._places[path] = place
                    paths[step].add(path)
            return paths

        seen = result.observed
        observed = dataclasses.replace(seen, read=moved(seen.read), written=moved(seen.written))
        return dataclasses.replace(result, observed=observed)

    def _path_of(self, place: str, folder: str, files: TaskFiles) -> str:
        """Return the caller's path for a file that a process working in ``folder`` used."""
        if folder == self._callers_folder or place in files.paths:
            return place
        path = _moved(place, folder, self._callers_folder)
        if path in files.paths or Path(place).is_relative_to(folder):
            return path
        return place

    def _place_of(self, path: str, folder: str) -> str:
        """Return where a process working in ``folder`` looks for a file of the caller's."""
        if path in self._places:
            return self._places[path]
        if folder != self._callers_folder and Path(path).is_relative_to(self._callers_folder):
            return _moved(path, self._callers_folder, folder)
        return path


def _moved(path: str, old_folder: str, new_folder: str) -> str:
    return os.path.normpath(os.path.join(new_folder, os.path.relpath(path, old_folder)))
