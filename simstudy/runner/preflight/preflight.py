"""Finish a plan by running a little of it: probe what is new, and check what is stored."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from simstudy.core.errors import InputError
from simstudy.plugins.loading.paths import is_temporary
from simstudy.runner.planning.plan import Job, Place, Plan, Step
from simstudy.runner.preflight.mistakes import cell_title, check_estimators, estimands_without_truth
from simstudy.runner.preflight.observations import Observations
from simstudy.runner.preflight.sample import Difference, check_sample, sample_size
from simstudy.runner.preflight.whole_floats import with_ints
from simstudy.runner.scheduling.pool import Pool
from simstudy.runner.workers.agreement import differing_steps
from simstudy.runner.workers.generating import GENERATOR
from simstudy.runner.workers.worker import LOST, Task, TaskResult
from simstudy.store.chunks import list_chunks

# A generator may fail by chance. One that fails this often from the start has a bad parameter.
_GENERATOR_TRIES = 20
# A scenario's first cell is always tried twice, and the others if they are quicker than this.
_QUICK_SECONDS = 0.25
_WITHIN_Z = (
    "Warning: the bootstrap resamples within the levels of the column z, as for the arms of a "
    "trial. If z is a random covariate, set the estimator's bootstrap_strata to false, or the "
    "standard errors can be too small. If z is the arm, set it to z to turn this warning off."
)
_OWN_FOLDER = "give each call a folder of its own, with tempfile.TemporaryDirectory()"
_CACHED_DRAW = (
    "Usually a random draw is cached, and each worker has drawn its own. Make such a draw from a "
    "generator with a seed of its own"
)


@dataclass(frozen=True)
class Prepared:
    """A plan with whole keys, and the first replicates of its new cells, which are part of it."""

    plan: Plan
    first: list[TaskResult]
    #: Why stored work is not reused, by the label of each estimator that failed its check.
    failed_checks: dict[str, str]


class Preflight:
    """Changes nothing in the folder, so that a mistake stops a study before it starts."""

    def __init__(
        self,
        observations: Observations,
        folder: Path,
        pool: Pool,
        say: Callable[[str], None],
        *,
        is_shard: bool,
    ) -> None:
        self._observations = observations
        self._folder = folder
        self._pool = pool
        self._say = say
        self._is_shard = is_shard

    def run(self) -> Prepared:
        """Return the finished plan."""
        self._keep_scratch_files_apart()
        first = self._probe(self._new_units())
        plan = self._observations.plan()
        differences = self._check_stored(plan)
        failed: dict[str, str] = {}
        for each in differences:
            failed.setdefault(plan.unit(each.place).estimator, _phrase(plan, each))
        if failed and self._is_shard:
            label, phrase = next(iter(failed.items()))
            raise InputError(
                f"the stored work of {label} cannot be reused, since {phrase}. A shard does not "
                "replace work, so nothing was changed. Give every node the same programs, files "
                "and environment. Then run the shards into a new output, or run without shard."
            )
        if differences:
            stale = self._doubtful_units(plan, differences)
            for place in stale:
                failed.setdefault(plan.unit(place).estimator, "its scenario gives other data now")
            self._observations.revise(stale)
            first += self._probe(stale)
        return Prepared(self._observations.plan(), first, failed)

    def check_workers(self, plan: Plan, keys: Collection[str]) -> list[str]:
        """Check work that several workers have just done, and return a warning if they disagree."""
        places = [place for place in self._observations.places() if plan.unit(place).key in keys]
        differences = self._check(plan, places, at_least=self._pool.workers)
        differences = [each for each in differences if not each.error]
        cause = _CACHED_DRAW
        for result in self._probe_again(plan, differences):
            written = set().union(*result.observed.written.values())
            if paths := sorted(itertools.filterfalse(is_temporary, written)):
                cause = f"The workers may be sharing {', '.join(paths)}. If so, {_OWN_FOLDER}"
        lines = {}
        for each in differences:
            if self._can_be_checked(each.place):
                label = plan.jobs[each.place.job].cell.scenario
                label = label if each.is_in_data else plan.unit(each.place).estimator
                lines[label] = (
                    f"{label}: its results depend on the worker, since {_phrase(plan, each)}. "
                    f"{cause}, or run the study again with n_jobs=1."
                )
        return list(lines.values())

    def _new_units(self) -> list[Place]:
        """Return the units that have no probe, or no work to show that they can run."""
        observations, limit = self._observations, self._pool.time_limit or math.inf
        plan, users = observations.plan(), set(observations.places())
        # If not, another shard may be storing its probes, and some cells could find fewer files.
        has_all_probes = all(map(observations.probe_of, users))
        new: dict[str, Place] = {}
        for index, job in enumerate(plan.jobs):
            for position, unit in enumerate(job.cell.units):
                place, chunks = Place(index, position), list_chunks(self._folder, unit.key)
                is_tried = bool(chunks)
                if place in users:
                    is_tried = has_all_probes or (is_tried and bool(observations.probe_of(place)))
                # A probe that failed may have stopped before it used all its files.
                if not is_tried or any(c.start == 0 and limit > c.retry_above for c in chunks):
                    new.setdefault(unit.key, place)  # two labels can have the same work
        return list(new.values())

    def _probe(self, places: Sequence[Place]) -> list[TaskResult]:
        """Compute replicate 0 of these units, and conclude what their keys are."""
        plan = self._observations.plan()
        work = _first_replicates(places)
        first_cells, other_cells = self._probe_tasks(plan, work)
        jobs = self._with_ints(plan.jobs, list(first_cells))
        results = self._pool.results(jobs, list(first_cells))
        # Workers that shared a scratch file have spoiled each other's probes.
        if self._keep_scratch_files_apart(results) or self._moves_to_this_process(jobs, results):
            return self._probe(places)
        retries = []
        for result in results:
            retries += self._check_generator(jobs, result)
            check_estimators(plan, result, first_cells[result.task])
        jobs = self._with_ints(jobs, other_cells)
        for result in self._pool.results(jobs, other_cells):
            retries += self._check_generator(jobs, result)
            results.append(result)
        if self._keep_scratch_files_apart(results):
            return self._probe(places)
        self._observations.conclude(jobs, work, retries + results)
        for note in estimands_without_truth(plan, results):
            self._say(note)
        if any(result.assumes_arms for result in results):
            self._say(_WITHIN_Z)
        return [result for result in results if result.task.units]

    def _probe_tasks(
        self, plan: Plan, work: Sequence[Task]
    ) -> tuple[dict[Task, set[int]], list[Task]]:
        """Return the tasks that try an estimator on a scenario for the first time, and the rest.

        The user's estimators are tried in every cell, and built-in ones only in the first.
        """
        first_cells, other_cells = {}, []
        tried: dict[str, set[Step]] = {}
        for task in work:
            job = plan.jobs[task.job]
            seen = tried.setdefault(job.cell.scenario, set())
            # With conditions or exclude, an estimator's position can differ between cells.
            new = {unit for unit in task.units if job.steps[unit] not in seen}
            seen.update(job.steps[unit] for unit in new)
            units = tuple(unit for unit in task.units if unit in new or job.steps[unit].fingerprint)
            probe = dataclasses.replace(task, units=units)
            if job.fingerprints:
                probe = self._observations.as_probe(probe, math.inf if new else _QUICK_SECONDS)
            if new:
                first_cells[probe] = new
            else:
                other_cells.append(probe)
        return first_cells, other_cells

    def _with_ints(self, jobs: Sequence[Job], tasks: list[Task]) -> Sequence[Job]:
        jobs = with_ints(self._pool, jobs, [Place(task.job, GENERATOR) for task in tasks])
        return with_ints(self._pool, jobs, [Place(t.job, unit) for t in tasks for unit in t.units])

    def _check_generator(self, jobs: Sequence[Job], result: TaskResult) -> list[TaskResult]:
        """Refuse a generator that cannot work. Return the try that showed that it can, if any."""
        failure, job = result.generator_failure, jobs[result.task.job]
        if failure is None or failure.status in LOST:
            return []
        if failure.invalid_input is not None:
            raise InputError(f"{cell_title(job)}: {failure.invalid_input}")
        for index in range(1, _GENERATOR_TRIES):
            task = dataclasses.replace(result.task, units=(), start=index, stop=index + 1)
            tries = self._pool.results(jobs, [task])
            if not tries[0].generator_failure:
                return tries
        raise InputError(f"{cell_title(job)} failed to generate data: {failure.reason}")

    def _keep_scratch_files_apart(self, results: Sequence[TaskResult] = ()) -> bool:
        """Do one task at a time if replicates share a scratch file. Say whether that is new."""
        paths = self._observations.scratch_files
        for result in results:
            paths += sorted(set().union(*result.observed.scratch.values()))
        for path in paths:
            reason = f"every replicate writes {path} and reads it back"
            if self._is_shard and not is_temporary(path):
                raise InputError(
                    f"{reason}, so shards would read each other's data. Run without shard, or "
                    f"{_OWN_FOLDER}."
                )
            if self._pool.use_one_worker():
                self._say(
                    f"Warning: {reason}, so the study runs on one worker. To keep its workers, "
                    f"{_OWN_FOLDER}."
                )
                return True
        return False

    def _moves_to_this_process(self, jobs: Sequence[Job], results: list[TaskResult]) -> bool:
        """Compare a sample after each probe with the caller's, and stay here if they differ."""
        probes = {}
        for probe in results:
            task = probe.task
            if not probe.was_lost and self._pool.may_differ(jobs[task.job]):
                stop = task.start + sample_size(sum(probe.step_seconds.values()))
                probes[Task(task.job, task.units, task.start, stop, math.inf)] = probe
        for there in self._pool.results(jobs, list(probes)):
            job = jobs[there.task.job]
            if there.was_lost:
                continue
            here = self._pool.do_here(jobs, there.task)
            steps = differing_steps(there, here) - probes[there.task].observed.unrepeatable
            if steps:  # unless it differs here too, from one time to the next
                steps -= differing_steps(here, self._pool.do_here(jobs, there.task))
            if steps:
                self._pool.stay_here(
                    f"{job.steps[min(steps)].plugin.title} gives different results in a worker and "
                    "in the calling process. Workers do not run the top level of a script or a "
                    "notebook, and get copies of objects. Make library settings and objects inside "
                    "the function, or in a file that you import."
                )
                return True
        return False

    def _check_stored(self, plan: Plan) -> list[Difference]:
        """Return how the stored work differs from what is computed now."""
        differences = self._check(plan, list(self._observations.places()))
        again = self._probe_again(plan, differences)
        if self._keep_scratch_files_apart() or self._moves_to_this_process(plan.jobs, again):
            return self._check_stored(plan)
        for each in differences:
            if each.error:
                raise InputError(
                    f"{plan.unit(each.place).estimator} now fails on replicate {each.replicate} of "
                    f"{cell_title(plan.jobs[each.place.job])}, which it has computed before: "
                    f"{each.error.rstrip('.')}. So its stored work cannot be checked. Nothing was "
                    "discarded. Mend the cause, or use a new output."
                )
        return differences

    def _can_be_checked(self, place: Place) -> bool:
        probe = self._observations.probe_of(place)
        return probe is not None and not probe.warnings

    def _check(self, plan: Plan, places: list[Place], at_least: int = 1) -> list[Difference]:
        probes = {}
        for place in filter(self._can_be_checked, places):
            probe = self._observations.probe_of(place)
            if probe and list_chunks(self._folder, plan.unit(place).key):
                probes[place] = probe
        # A run of only some cells may have replaced their work, and left that of the others stale.
        oldest_first = sorted(probes, key=lambda place: probes[place].revision)
        seconds = {place: probes[place].seconds for place in oldest_first}
        return check_sample(plan, self._folder, seconds, self._pool, at_least)

    def _probe_again(self, plan: Plan, differences: list[Difference]) -> list[TaskResult]:
        """Probe one differing replicate of each estimator. It may take a branch that 0 does not."""
        tasks = {plan.unit(each.place).estimator: each.task for each in differences}
        probes = [self._observations.as_probe(task, math.inf) for task in tasks.values()]
        results = self._pool.results(plan.jobs, probes)
        self._observations.add_rare_faults(results)
        return results

    def _doubtful_units(self, plan: Plan, differences: list[Difference]) -> list[Place]:
        """Return the stored units of each estimator that differs, and of each such scenario."""
        estimators = {plan.unit(each.place).estimator for each in differences}
        scenarios = {plan.jobs[d.place.job].cell.scenario for d in differences if d.is_in_data}
        places = []
        for place in self._observations.places():
            unit, scenario = plan.unit(place), plan.jobs[place.job].cell.scenario
            is_doubtful = unit.estimator in estimators or scenario in scenarios
            if is_doubtful and list_chunks(self._folder, unit.key):
                places.append(place)
        return places


def _first_replicates(places: Sequence[Place]) -> list[Task]:
    units: dict[int, list[int]] = {}
    for place in places:
        units.setdefault(place.job, []).append(place.unit)
    return [Task(job, tuple(own), 0, 1) for job, own in units.items()]


def _phrase(plan: Plan, difference: Difference) -> str:
    cell = cell_title(plan.jobs[difference.place.job])
    what = "data" if difference.is_in_data else "results"
    return f"replicate {difference.replicate} of {cell} gave other {what} when computed again"
