"""What only running a user's code can show: its data files, its ints, and whether it repeats.

The findings complete the key of each unit. They are stored with its work, for a resumed run.
"""

from __future__ import annotations

import functools
import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

from simstudy.plugins import modules
from simstudy.plugins.fingerprint import files_in_code, files_in_parameters
from simstudy.runner.copies import TaskFiles
from simstudy.runner.generating import GENERATOR
from simstudy.runner.plan import Job, Plan, Step
from simstudy.runner.worker import Task, TaskResult
from simstudy.store.trials import DataFiles, StoredTrials, Trial, code_key, signature_of

_UNREPEATABLE = (
    "replicate 0 gave different results when it was run twice, so this study cannot be repeated "
    "exactly and may depend on the number of workers. Draw random numbers from the argument rng, "
    "do not create an unseeded generator inside the function, and do not keep state between "
    "calls."
)
_NEEDS_OTHER_ESTIMATORS = (
    "it uses what another estimator left behind, so it is right only when the two are computed "
    "together. After editing or adding either, use a new output folder. Or let both call one "
    "function."
)


class Findings:
    """The trials of one run: those that its folder holds, and those that it makes."""

    def __init__(self, plan: Plan, folder: Path) -> None:
        self._plan = plan
        self._folder = folder
        self._files = DataFiles()
        self._trials: dict[str, Trial] = {}
        self._unsaved: set[str] = set()
        # By a plug-in's title, not by cell: a file that it caches is opened in one cell only.
        self._read: defaultdict[str, set[str]] = defaultdict(set)
        self._read_by_function: defaultdict[str, set[str]] = defaultdict(set)
        self._read_before: dict[str, set[str]] = {}
        self._in_loop_order: set[str] = set()
        self._warnings: defaultdict[str, set[str]] = defaultdict(set)
        self._written: set[str] = set()
        self._named: dict[Step, tuple[set[str], set[str]]] = {}
        self._signatures: dict[str, object] = {}

    @property
    def warnings(self) -> list[str]:
        """What is wrong with the user's code, each as "label: sentence"."""
        return sorted({line for trial in self._trials.values() for line in trial.warnings})

    def files_of(self, key: str) -> dict[str, str | None]:
        """Return the data files of a unit, with their digests."""
        return self._trials.get(code_key(key), Trial()).files

    def recall(self) -> None:
        """Apply the stored trials whose data files have not changed."""
        stored = StoredTrials(self._folder, self._files)
        for _, _, code in self._units():
            if trial := stored.current(code):
                self._trials[code] = trial
            else:
                self._read_before[code] = set(
                    filter(os.path.exists, stored.files_ever_opened(code))
                )
        self._apply()

    def untried_keys(self) -> list[str]:
        """Return the keys of the units that need a trial, whatever work they may have."""
        return [code for _, _, code in self._units() if code not in self._trials]

    def tried_keys(self) -> list[str]:
        """Return the keys of the units that have a trial."""
        return [trial.key(code) for code, trial in self._trials.items()]

    def expect(self, work: Sequence[Task]) -> None:
        """Note the files that the plug-ins name, before a trial can write to any of them."""
        for step in self._plan.steps if work else []:
            if step.fingerprint is not None:
                given = files_in_parameters(step.plugin.own_values)
                self._named[step] = given, files_in_code(step.fingerprint)
                for path in set.union(*self._named[step]):
                    self._signatures[path] = signature_of(path)

    def note(self, job: Job, result: TaskResult) -> None:
        """Take in what a worker found."""
        self._written |= result.files_written
        for reader, paths in result.files_read.items():
            if isinstance(reader, str):
                self._read_by_function[reader] |= paths
            else:
                self._read[job.steps[reader].plugin.title] |= paths
        self._warn(job, result.unrepeatable, _UNREPEATABLE)
        self._warn(job, result.needs_other_estimators, _NEEDS_OTHER_ESTIMATORS)
        if result.needs_loop_order:
            self._in_loop_order.add(job.cell.scenario)

    def conclude(self, work: Sequence[Task]) -> None:
        """Give the units whose first replicate was tried their whole keys."""
        self._written.update(filter(self._is_output, self._signatures))
        for task in work:
            job = self._plan.jobs[task.job]
            for unit in task.units:
                if job.runs_users_code(unit):
                    code = code_key(job.cell.units[unit].key)
                    self._trials[code] = self._trial(job, unit)
                    self._unsaved.add(code)
        self._apply()

    def save(self, *, is_shard: bool) -> None:
        """Store the new trials."""
        stored = StoredTrials(self._folder, self._files)
        new = {self._trials[code].key(code): self._trials[code] for code in self._unsaved}
        if not is_shard:
            stored.collect(new)
            return
        for key, trial in new.items():
            stored.write(key, trial)

    def require_same_files(self, job: Job, units: Sequence[int]) -> None:
        """Stop if a file that these units read has changed since the run began."""
        paths = set()
        for unit in units:
            paths.update(self._trials.get(code_key(job.cell.units[unit].key), Trial()).opened)
        self._files.require_unchanged(paths)

    def files_for(self, task: Task) -> TaskFiles:
        """Return the files that a worker needs for a task. A trial may find more."""
        job = self._plan.jobs[task.job]
        codes = [code_key(job.cell.units[unit].key) for unit in task.units]
        paths: set[str] = set()
        opened: set[str] = set()
        for code in codes:
            trial = self._trials.get(code, Trial())
            paths.update(trial.files)
            opened.update(trial.opened)
        if task.is_trial:
            for code in codes:
                paths.update(self._read_before.get(code, ()))
            for position in (GENERATOR, *task.units):
                paths.update(*self._named.get(job.steps[position], ()))
        return TaskFiles(frozenset(paths), frozenset(opened))

    def differences(self, result: TaskResult, written: set[str]) -> list[str]:
        """Return how a worker's data files differ from those here, as phrases.

        ``written`` has the output of any trials that have yet to be noted.
        """
        found = []
        for path, theirs in sorted(result.digests.items()):
            if result.task.is_trial and (path in written or self._is_output(path)):
                continue
            ours = self._files.digest(path)
            # A change here is no fault of the worker's. `require_same_files` deals with it.
            if theirs == ours or path in self._sent_files or self._files.has_changed(path):
                continue
            if theirs is None:
                found.append(f"it cannot read {path}")
            elif ours is None:
                found.append(f"it has {path}, which this machine lacks")
            else:
                found.append(f"its copy of {path} differs from this machine's")
        return found

    def _is_output(self, path: str) -> bool:
        if path in self._written or Path(path).is_relative_to(os.path.abspath(self._folder)):
            return True
        return path in self._signatures and signature_of(path) != self._signatures[path]

    @functools.cached_property
    def _sent_files(self) -> set[str]:
        """The source files, which workers take from the snapshot and not from their disks."""
        return {modules.file_of(module) for module in self._plan.modules.values()}

    def _units(self) -> Iterator[tuple[int, int, str]]:
        """Yield the job, the position and the code key of each unit with code of the user's."""
        for index, job in enumerate(self._plan.jobs):
            for position, unit in enumerate(job.cell.units):
                if job.runs_users_code(position):
                    yield index, position, code_key(unit.key)

    def _apply(self) -> None:
        for index, unit, code in self._units():
            job, trial = self._plan.jobs[index], self._trials.get(code)
            if trial is not None:
                job.cell.units[unit].key = trial.key(code)
                job.in_loop_order = job.in_loop_order or trial.in_loop_order
                job.set_ints(GENERATOR, trial.scenario_ints)
                job.set_ints(unit, trial.estimator_ints)

    def _warn(self, job: Job, steps: set[int], sentence: str) -> None:
        for position in steps:
            plugin = job.steps[position].plugin
            self._warnings[plugin.title].add(f"{plugin.label}: {sentence}")

    def _trial(self, job: Job, unit: int) -> Trial:
        opened = set(self._read_before.get(code_key(job.cell.units[unit].key), ()))
        named: set[str] = set()
        warnings: set[str] = set()
        for step in (job.steps[GENERATOR], job.steps[unit]):
            if step.fingerprint is not None:
                given, in_code = self._named[step]
                # In a sweep over files, each cell depends on its own file alone.
                title, own = step.plugin.title, given | in_code
                opened |= self._read[title] - (self._given_to[title] - own)
                # A loader that two plug-ins share may have cached the file for the other one.
                for function in step.fingerprint.gathered("functions"):
                    read = self._read_by_function.get(function.__code__.co_qualname, set())
                    opened |= read.difference(*self._given_to.values()) | (read & own)
                named |= given | in_code
                warnings |= self._warnings[step.plugin.title]
        files = {}
        for path in sorted((opened | named) - self._written):
            if not Path(path).is_relative_to(os.path.abspath(self._folder)):
                files[path] = self._files.digest(path)
        ints = [list(job.ints.get(position, ())) for position in (GENERATOR, unit)]
        in_order = job.cell.scenario in self._in_loop_order or _shares_assigned_global(job, unit)
        opened &= files.keys()
        folder = os.getcwd() if files else None
        return Trial(files, sorted(opened), ints[0], ints[1], sorted(warnings), in_order, folder)

    @functools.cached_property
    def _given_to(self) -> dict[str, set[str]]:
        """The files among the parameters of each plug-in, in any cell."""
        paths: defaultdict[str, set[str]] = defaultdict(set)
        for step, (given, _) in self._named.items():
            paths[step.plugin.title] |= given
        return paths


def _shares_assigned_global(job: Job, unit: int) -> bool:
    """Say whether the generator assigns a global that the estimator reads."""
    generator, estimator = job.steps[GENERATOR].fingerprint, job.steps[unit].fingerprint
    if generator is None or estimator is None:
        return False
    return any(each.name in generator.assigned_globals for each in estimator.globals)
