"""What only running a user's code can show: its data files, its ints, and whether it repeats.

That completes the key of each unit. It is stored with the unit's work, for a resumed run.
"""

from __future__ import annotations

import dataclasses
import os
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from simstudy.plugins.loading import modules
from simstudy.plugins.loading.paths import is_temporary
from simstudy.runner.dask.data_files import TaskFiles
from simstudy.runner.planning.plan import Job, Place, Plan, Step
from simstudy.runner.workers.generating import GENERATOR
from simstudy.runner.workers.worker import Task, TaskResult
from simstudy.store.probes import DataFiles, Probe, StoredProbes, code_key

_UNREPEATABLE = (
    "replicate {replicate} gave different results when it was run twice, so this study cannot be "
    "repeated exactly and may depend on the number of workers. Draw random numbers from the "
    "argument rng, do not create an unseeded generator inside the function, and do not keep state "
    "between calls."
)
_NEEDS_OTHER_ESTIMATORS = (
    "it uses what another estimator left behind, so it is right only when the two are computed "
    "together. After editing or adding either, use a new output folder. Or let both call one "
    "function."
)


class Observations:
    """The probes of a plan's units: those that its folder holds, and those that a run makes."""

    def __init__(self, plan: Plan, folder: Path) -> None:
        self._plan = plan
        self._folder = folder
        self._files = DataFiles()
        self._stored = StoredProbes(folder, self._files)
        self._unsaved: set[str] = set()
        self._named: dict[Step, set[str]] = {}
        self._later_results: list[TaskResult] = []
        #: By the key of a unit's code.
        self._probes: dict[str, Probe] = {}
        for place in self.places():
            if probe := self._stored.current(self._code(place)):
                self._probes[self._code(place)] = probe

    @property
    def warnings(self) -> list[str]:
        """What is wrong with the user's code, each as "label: sentence"."""
        return sorted({line for probe in self._probes.values() for line in probe.warnings})

    @property
    def scratch_files(self) -> list[str]:
        """The files that every replicate of some unit writes and reads back."""
        return sorted({path for probe in self._probes.values() for path in probe.scratch})

    @property
    def data_files(self) -> dict[str, str | None]:
        """The digest of each file that is in a key."""
        return {k: v for probe in self._probes.values() for k, v in probe.files.items()}

    def places(self) -> Iterator[Place]:
        """Yield each unit with code of the user's."""
        for index, job in enumerate(self._plan.jobs):
            for unit in filter(job.runs_users_code, range(len(job.cell.units))):
                yield Place(index, unit)

    def probe_of(self, place: Place) -> Probe | None:
        """Return what is known of a unit."""
        return self._probes.get(self._code(place))

    def plan(self) -> Plan:
        """Return the plan with the keys, the ints and the order that the probes have found."""
        jobs = list(self._plan.jobs)
        units = [list(job.cell.units) for job in jobs]
        for index, unit in self.places():
            if probe := self.probe_of(Place(index, unit)):
                key = probe.key(self._code(Place(index, unit)))
                units[index][unit] = dataclasses.replace(units[index][unit], key=key)
                job = jobs[index].with_ints(GENERATOR, probe.scenario_ints)
                job = job.with_ints(unit, probe.estimator_ints)
                cell = dataclasses.replace(job.cell, units=units[index])
                in_order = job.in_loop_order or probe.in_loop_order
                jobs[index] = dataclasses.replace(job, cell=cell, in_loop_order=in_order)
        return dataclasses.replace(self._plan, jobs=jobs)

    def as_probe(self, task: Task, repeat_below: float) -> Task:
        """Return a task as a probe, with the paths that its steps name."""
        paths = self._named_paths(self._plan.jobs[task.job], (GENERATOR, *task.units))
        return dataclasses.replace(
            task, is_probe=True, named_paths=frozenset(paths), repeat_below=repeat_below
        )

    def conclude(
        self, jobs: Sequence[Job], work: Sequence[Task], results: list[TaskResult]
    ) -> None:
        """Make the probes of the units in ``work`` from these results of ``jobs``."""
        seen = _Seen(jobs, self._later_results + results)
        for step, paths in self._named.items():
            seen.named[step.plugin.title] |= paths
        for task in work:
            job = jobs[task.job]
            for unit in filter(job.runs_users_code, task.units):
                place = Place(task.job, unit)
                earlier = self.probe_of(place) or Probe()
                probe = self._stored.latest(self._code(place), self._probe(job, place, seen))
                revision = max(probe.revision, earlier.revision)
                self._set(self._code(place), dataclasses.replace(probe, revision=revision))

    def revise(self, places: Iterable[Place]) -> None:
        """Give these units keys under which the folder has no work."""
        # Two labels can have the same work, which must be revised only once.
        for code in set(map(self._code, places)):
            probe = self._probes[code]
            self._set(code, dataclasses.replace(probe, revision=probe.revision + 1))

    def add_rare_faults(self, results: list[TaskResult]) -> None:
        """Record what the probes of later replicates show, for every unit of the same plug-ins."""
        self._later_results += results
        seen = _Seen(self._plan.jobs, results)
        for place in self.places():
            titles = _titles(self._plan.jobs[place.job], place.unit)
            probe = self._probes[self._code(place)]
            warnings = sorted(_of(seen.warnings, titles).union(probe.warnings))
            scratch = sorted(_of(seen.scratch, titles).union(probe.scratch))
            if (warnings, scratch) != (probe.warnings, probe.scratch):
                probe = dataclasses.replace(probe, warnings=warnings, scratch=scratch)
                self._set(self._code(place), probe)

    def save(self, *, is_shard: bool) -> None:
        """Store the new probes."""
        stored = StoredProbes(self._folder, self._files)
        new = {self._probes[code].key(code): self._probes[code] for code in self._unsaved}
        self._unsaved.clear()
        if not is_shard:
            stored.collect(new)
            return
        for key, probe in new.items():
            stored.write(key, probe)

    def require_same_files(self, task: Task) -> None:
        """Stop if a file that a task's units read has changed since the run began."""
        self._files.require_unchanged(set(self.files_for(task).opened))

    def files_for(self, task: Task) -> TaskFiles:
        """Return the files that a worker needs for a task. A probe may find more."""
        paths = set(filter(self._is_data, task.named_paths))
        opened: set[str] = set()
        for unit in task.units:
            probe = self.probe_of(Place(task.job, unit)) or Probe()
            paths.update(probe.files)
            opened.update(probe.opened)
        return TaskFiles(frozenset(paths), frozenset(opened))

    def differences(self, result: TaskResult, written: set[str]) -> list[str]:
        """Return how a worker's data files, other than those ``written``, differ, as phrases."""
        sent = {modules.file_of(module) for module in self._plan.modules.values()}
        found = []
        for path, theirs in sorted(result.digests.items()):
            if path in written or path in sent or self._is_no_data(path):
                continue
            ours = self._files.digest(path)
            # A change here is no fault of the worker's. `require_same_files` deals with it.
            if theirs == ours or self._files.has_changed(path):
                continue
            if theirs is None:
                found.append(f"it cannot read {path}")
            elif ours is None:
                found.append(f"it has {path}, which this machine lacks")
            else:
                found.append(f"its copy of {path} differs from this machine's")
        return found

    def _code(self, place: Place) -> str:
        return code_key(self._plan.unit(place).key)

    def _set(self, code: str, probe: Probe) -> None:
        self._probes[code] = probe
        self._unsaved.add(code)

    def _named_paths(self, job: Job, positions: Iterable[int]) -> set[str]:
        paths: set[str] = set()
        for step in map(job.steps.__getitem__, positions):
            if step not in self._named:
                self._named[step] = step.fingerprint.named_paths if step.fingerprint else set()
            paths |= self._named[step]
        return paths

    def _is_no_data(self, path: str) -> bool:
        return is_temporary(path) or Path(path).is_relative_to(os.path.abspath(self._folder))

    def _is_data(self, path: str) -> bool:
        """Say whether a path that is only named counts."""
        is_code_or_log = path.endswith((".py", ".log"))
        return os.path.isfile(path) and not is_code_or_log and not self._is_no_data(path)

    def _probe(self, job: Job, place: Place, seen: _Seen) -> Probe:
        titles = _titles(job, place.unit)
        named = self._named_paths(job, (GENERATOR, place.unit))
        # In a sweep over files, each cell depends on its own file alone.
        opened = _of(seen.read, titles) - (_of(seen.named, titles) - named)
        opened.update((self.probe_of(place) or Probe()).opened)
        files: dict[str, str | None] = {}
        for path in sorted((opened | set(filter(self._is_data, named))) - seen.written):
            if not self._is_no_data(path) and (digest := self._files.digest(path)):
                files[path] = digest
        in_order = job.cell.scenario in seen.in_loop_order
        seconds = seen.seconds[place.job]
        return Probe(
            files=files,
            opened=sorted(opened & files.keys()),
            scenario_ints=list(job.ints.get(GENERATOR, ())),
            estimator_ints=list(job.ints.get(place.unit, ())),
            warnings=sorted(_of(seen.warnings, titles)),
            in_loop_order=in_order or _shares_assigned_global(job, place.unit),
            working_folder=os.getcwd() if files else None,
            scratch=sorted(_of(seen.scratch, titles)),
            seconds=seconds[GENERATOR] + seconds.get(place.unit, seen.slowest[titles[1]]),
        )


class _Seen:
    """What some probes saw, by plug-in and not by cell: a cached file is opened only once."""

    def __init__(self, jobs: Sequence[Job], results: Iterable[TaskResult]) -> None:
        self.read: defaultdict[str, set[str]] = defaultdict(set)
        self.named: defaultdict[str, set[str]] = defaultdict(set)
        self.scratch: defaultdict[str, set[str]] = defaultdict(set)
        self.warnings: defaultdict[str, set[str]] = defaultdict(set)
        self.written: set[str] = set()
        self.in_loop_order: set[str] = set()
        self.seconds: dict[int, dict[int, float]] = {}
        self.slowest: defaultdict[str, float] = defaultdict(float)
        for result in results:
            self._add(jobs[result.task.job], result)

    def _add(self, job: Job, result: TaskResult) -> None:
        observed = result.observed
        self.seconds[result.task.job] = result.step_seconds
        self.written.update(*observed.written.values())
        if observed.needs_loop_order:
            self.in_loop_order.add(job.cell.scenario)
        for position, seconds in result.step_seconds.items():
            title, label = job.steps[position].plugin.title, job.steps[position].plugin.label
            self.slowest[title] = max(self.slowest[title], seconds)
            self.read[title].update(observed.read.get(position, ()))
            self.scratch[title].update(observed.scratch.get(position, ()))
            if position in observed.unrepeatable:
                sentence = _UNREPEATABLE.format(replicate=result.task.start)
                self.warnings[title].add(f"{label}: {sentence}")
            if position in observed.needs_other_estimators:
                self.warnings[title].add(f"{label}: {_NEEDS_OTHER_ESTIMATORS}")


def _titles(job: Job, unit: int) -> tuple[str, str]:
    return job.steps[GENERATOR].plugin.title, job.steps[unit].plugin.title


def _of(by_title: defaultdict[str, set[str]], titles: tuple[str, str]) -> set[str]:
    return by_title[titles[0]] | by_title[titles[1]]


def _shares_assigned_global(job: Job, unit: int) -> bool:
    """Say whether the generator assigns a global that the estimator reads."""
    generator, estimator = job.steps[GENERATOR].fingerprint, job.steps[unit].fingerprint
    if generator is None or estimator is None:
        return False
    return any(each.name in generator.assigned_globals for each in estimator.globals)
