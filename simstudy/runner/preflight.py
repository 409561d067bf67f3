"""Try each plug-in once, so that a mistake stops the study before it starts."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence

from simstudy.core.errors import InputError, unknown
from simstudy.core.estimand_keys import estimand_of, estimator_of
from simstudy.core.outcomes import TEST_ONLY, WHOLE
from simstudy.plugins.whole_floats import IntSearch
from simstudy.runner.findings import Findings
from simstudy.runner.generating import GENERATOR
from simstudy.runner.plan import Job, Plan, Step
from simstudy.runner.pool import Pool
from simstudy.runner.trial import differing_steps
from simstudy.runner.worker import Task, TaskResult

# A generator may fail by chance. One that fails this often from the start has a bad parameter.
_GENERATOR_TRIES = 20
# A scenario's first cell is always tried twice, and the others if they are quicker than this.
_QUICK_SECONDS = 0.25
_LOST = ("crashed", "timeout")
_WITHIN_Z = (
    "Warning: the bootstrap resamples within the levels of the column z, as for the arms of a "
    "trial. If z is a random covariate, set the estimator's bootstrap_strata to false, or the "
    "standard errors can be too small. If z is the arm, set it to z to turn this warning off."
)


class Preflight:
    """Computes the first replicate of each new cell, and gathers `Findings` on the user's code."""

    def __init__(self, plan: Plan, pool: Pool, findings: Findings) -> None:
        self._plan = plan
        self._pool = pool
        self._findings = findings

    def run(self, work: Sequence[Task], say: Callable[[str], None]) -> list[TaskResult]:
        """Try the units that are new. The replicates returned are part of the study."""
        first_cells, other_cells = self._tasks([task for task in work if task.start == 0])
        self._decide_ints(list(first_cells))
        results = self._results(list(first_cells))
        if self._moves_to_this_process(work, results):
            self._decide_ints(list(first_cells))
            results = self._results(list(first_cells))
        for result in results:
            self._check_generator(result)
            self._check_estimators(result, first_cells[result.task])
        self._decide_ints(other_cells)
        for result in self._results(other_cells):
            self._check_generator(result)
            results.append(result)
        for note in _estimands_without_truth(self._plan, results):
            say(note)
        if any(result.assumes_arms for result in results):
            say(_WITHIN_Z)
        return [result for result in results if result.task.units]

    def _tasks(self, work: Sequence[Task]) -> tuple[dict[Task, set[int]], list[Task]]:
        """Return the tasks that try an estimator on a scenario for the first time, and the rest.

        The user's estimators are tried in every cell, and built-in ones only in the first.
        """
        first_cells, other_cells = {}, []
        tried: dict[str, set[Step]] = {}
        for task in work:
            job = self._plan.jobs[task.job]
            seen = tried.setdefault(job.cell.scenario, set())
            # With conditions or exclude, an estimator's position can differ between cells.
            new = {unit for unit in task.units if job.steps[unit] not in seen}
            seen.update(job.steps[unit] for unit in new)
            units = tuple(unit for unit in task.units if unit in new or job.steps[unit].fingerprint)
            trial = Task(task.job, units, 0, 1)
            if job.fingerprints:
                repeat_below = math.inf if new else _QUICK_SECONDS
                trial = dataclasses.replace(trial, is_trial=True, repeat_below=repeat_below)
            if new:
                first_cells[trial] = new
            else:
                other_cells.append(trial)
        return first_cells, other_cells

    def _decide_ints(self, tasks: list[Task]) -> None:
        generators = [(task.job, GENERATOR) for task in tasks]
        estimators = [(task.job, unit) for task in tasks for unit in task.units]
        decide_ints(self._plan, generators, self._results)
        decide_ints(self._plan, estimators, self._results)

    def _results(self, tasks: Sequence[Task]) -> list[TaskResult]:
        results = results_of(self._pool, tasks)
        for result in results:
            self._findings.note(self._plan.jobs[result.task.job], result)
        return results

    def _check_generator(self, result: TaskResult) -> None:
        failure, job = result.generator_failure, self._plan.jobs[result.task.job]
        if failure is None or failure.status in _LOST:
            return
        if failure.invalid_input is not None:
            raise InputError(f"{_place(job)}: {failure.invalid_input}")
        for index in range(1, _GENERATOR_TRIES):
            task = Task(result.task.job, (), index, index + 1, is_trial=result.task.is_trial)
            if not self._results([task])[0].generator_failure:
                return
        raise InputError(f"{_place(job)} failed to generate data: {failure.reason}")

    def _check_estimators(self, result: TaskResult, units: set[int]) -> None:
        job = self._plan.jobs[result.task.job]
        for unit, outcomes in zip(result.task.units, result.outcomes, strict=True):
            if unit in units and outcomes.input_error is not None:
                title = job.steps[unit].plugin.title
                raise InputError(f"{title} on {_place(job)}: {outcomes.input_error}")
            self._check_methods(job, unit, outcomes.estimands)

    def _check_methods(self, job: Job, unit: int, keys: list[str]) -> None:
        """An estimator that returns several methods shows only now what they are called."""
        label, reference = job.cell.units[unit].estimator, self._plan.study.reference
        shown = {estimator_of(label, key) for key in keys}
        others = {each.estimator for each in job.cell.units} - {label}
        for name in shown & others:
            raise InputError(f"a method of estimator {label!r} is called {name!r}, as another is.")
        is_of_this_unit = f"{reference}/".startswith(f"{label}/") and reference not in others
        if is_of_this_unit and shown and reference not in shown:
            error = unknown("reference estimator", reference, shown | others)
            name = str(reference).removeprefix(f"{label}/")
            if name in keys:
                raise InputError(
                    f"{error} {name!r} is an estimand of {label!r}, not a method. To return "
                    f'methods, give each its own dict: {{"{name}": {{"test": result}}, ...}}, '
                    "with the same estimand in each."
                )
            raise error

    def _moves_to_this_process(self, work: Sequence[Task], tried: list[TaskResult]) -> bool:
        """Compare a worker's replicate of each scenario with the caller's, even when resuming."""
        resumed: dict[object, Task] = {}
        for task in work:
            job = self._plan.jobs[task.job]
            if task.start > 0 and job.fingerprints and self._pool.may_differ_from_here(job):
                again = Task(task.job, task.units, 0, 1, is_trial=True, repeat_below=math.inf)
                resumed.setdefault((job.cell.scenario, task.units), again)
        for there in [*tried, *results_of(self._pool, list(resumed.values()))]:
            job = self._plan.jobs[there.task.job]
            if not job.fingerprints or not self._pool.may_differ_from_here(job):
                continue
            if _was_lost(there):
                continue
            here = self._pool.do_here(dataclasses.replace(there.task, is_trial=False))
            if steps := differing_steps(there, here) - there.unrepeatable:
                self._pool.stay_here(job.steps[min(steps)].plugin.title)
                return True
        return False


def results_of(pool: Pool, tasks: Sequence[Task]) -> list[TaskResult]:
    """Return the result of every task, in their order. One that is lost is sent again."""
    results: dict[Task, TaskResult] = {}
    while left := [task for task in tasks if task not in results]:
        for result in pool.do(left, are_light=True):
            results[result.task] = result
    return [results[task] for task in tasks]


def decide_ints(
    plan: Plan, steps: list[tuple[int, int]], do: Callable[[Sequence[Task]], list[TaskResult]]
) -> None:
    """Set the ints that these steps need, each a job and a position. They try theirs in rounds."""
    searches = {}
    for index, position in steps:
        if names := plan.jobs[index].steps[position].plugin.whole_floats:
            searches[index, position] = IntSearch(names)
    while searches:
        tasks = []
        for (index, position), search in searches.items():
            plan.jobs[index].set_ints(position, search.ints)
            units = () if position == GENERATOR else (position,)
            tasks.append(Task(index, units, search.replicate, search.replicate + 1, is_trial=True))
        for (index, position), result in zip(list(searches), do(tasks), strict=True):
            search = searches[index, position]
            search.report(_error_of(result))
            if search.is_done:
                plan.jobs[index].set_ints(position, search.ints)
                del searches[index, position]


def _was_lost(result: TaskResult) -> bool:
    statuses = [outcomes.get(WHOLE, "status")[0] for outcomes in result.outcomes]
    if result.generator_failure:
        statuses.append(result.generator_failure.status)
    return any(status in _LOST for status in statuses)


def _error_of(result: TaskResult) -> str | None:
    """Return why a try of one step failed. A crash or a timeout is not a matter of types."""
    if _was_lost(result):
        return None
    if result.generator_failure:
        return result.generator_failure.reason
    return result.outcomes[0].reason(0) if result.outcomes else None


def _place(job: Job) -> str:
    place = f"scenario {job.cell.scenario!r}"
    if job.cell.swept:
        place += " with " + ", ".join(f"{name}={value}" for name, value in job.cell.swept.items())
    return place


def _estimands_without_truth(plan: Plan, results: Sequence[TaskResult]) -> Iterator[str]:
    """Yield a note for each estimator of the user's with an estimand that cannot be scored."""
    truths: dict[str, None] = {}
    returned: dict[str, dict[str, bool]] = {}
    for result in results:
        truths.update(dict.fromkeys(result.truths.estimands))
        for unit, outcomes in zip(result.task.units, result.outcomes, strict=True):
            title = plan.jobs[result.task.job].steps[unit].plugin.title
            own = returned.setdefault(title, {})
            for key in outcomes.estimands:
                own[estimand_of(key)] = TEST_ONLY in outcomes.columns[key]
    is_mismatch = all(truths.keys().isdisjoint(own) for own in returned.values())
    for plugin in plan.plugins:
        own = returned.get(plugin.title, {})
        lacking = [name for name, is_test in own.items() if name not in truths and not is_test]
        # If it estimates all that has a true value, the rest are extras such as an intercept.
        # Built-in estimators also return descriptive statistics, which have no true value.
        if lacking and truths.keys() - own.keys() and (not plugin.is_built_in or is_mismatch):
            yield (
                f"Warning: {plugin.title} returns {', '.join(map(repr, lacking))}, for which no "
                "scenario has a true value, so there will be no bias or coverage. "
                f"True values exist for: {', '.join(truths)}."
            )
