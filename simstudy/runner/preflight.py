"""Try each plug-in once, so that a mistake stops the study before it starts."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

from simstudy.core.errors import InputError
from simstudy.core.outcomes import WHOLE
from simstudy.runner.plan import Job, Plan
from simstudy.runner.pool import Pool
from simstudy.runner.worker import Done, Task

# A generator may fail by chance. One that fails this often from the start has a bad parameter.
_GENERATOR_TRIES = 20


def preflight(
    plan: Plan, work: Sequence[Task], pool: Pool, say: Callable[[str], None]
) -> list[Done]:
    """Make the first replicate of each new cell, and estimate it in each scenario's first.

    Returns the finished replicates, which are part of the study.
    """
    tasks, tried = [], set()
    for task in work:
        cell = plan.jobs[task.job].cell
        if task.start == 0:
            units = tuple(unit for unit in task.units if (cell.scenario, unit) not in tried)
            tried |= {(cell.scenario, unit) for unit in units}
            tasks.append(Task(task.job, units, 0, 1))
    first = sorted(_all_of(tasks, pool), key=lambda done: done.task.job)
    for done in first:
        job = plan.jobs[done.task.job]
        _check_generator(job, done, pool)
        _check_estimators(job, done)
    for note in _estimands_without_truth(plan, first):
        say(note)
    return [done for done in first if done.task.units]


def _all_of(tasks: Sequence[Task], pool: Pool) -> Iterator[Done]:
    left = dict.fromkeys(tasks)
    while left:
        for done in list(pool.do(list(left), are_light=True)):
            del left[done.task]
            yield done


def _place(job: Job) -> str:
    swept = ", ".join(f"{name}={value}" for name, value in job.cell.swept.items())
    return f"scenario {job.cell.scenario!r}" + (f" with {swept}" if swept else "")


def _reason(message: str) -> str:
    message = message.removeprefix("in the generator: ")
    return message.removeprefix("InputError: ").removeprefix("MissingColumnError: ")


def _check_generator(job: Job, done: Done, pool: Pool) -> None:
    status, message = done.generator_failure or ("ok", "")
    if status == "bad_input":
        raise InputError(f"{_place(job)}: {_reason(message)}")
    if status in ("generator_error", "system_error"):
        tries = (Task(done.task.job, (), i, i + 1) for i in range(1, _GENERATOR_TRIES))
        if all(again.generator_failure for task in tries for again in _all_of([task], pool)):
            raise InputError(f"{_place(job)} makes no data: {_reason(message)}")


def _check_estimators(job: Job, done: Done) -> None:
    for unit, outcomes in zip(done.task.units, done.outcomes, strict=True):
        if outcomes.get(WHOLE, "status")[0] == "bad_input":
            reason = _reason(outcomes.get(WHOLE, "message")[0])
            label = job.cell.units[unit].estimator
            raise InputError(f"estimator {label!r} on {_place(job)}: {reason}")


def _estimands_without_truth(plan: Plan, first: Sequence[Done]) -> Iterator[str]:
    """Yield a note for each estimator of the user's with an estimand that cannot be scored."""
    truths = {name: None for done in first for name in done.truths.estimands}
    returned: dict[str, dict[str, None]] = {}
    for done in first:
        for unit, outcomes in zip(done.task.units, done.outcomes, strict=True):
            label = plan.jobs[done.task.job].cell.units[unit].estimator
            returned.setdefault(label, {}).update(dict.fromkeys(outcomes.estimands))
    is_mismatch = truths and not any(name in truths for own in returned.values() for name in own)
    for plugin in plan.plugins:
        estimands = returned.get(plugin.label, {}) if plugin.kind == "estimator" else {}
        lacking = [name for name in estimands if name not in truths]
        # Built-in estimators also return descriptive statistics, which have no true value.
        if lacking and (not plugin.is_built_in or is_mismatch):
            yield (
                f"Warning: {plugin.title} returns {', '.join(map(repr, lacking))}, for which no "
                "scenario has a true value, so there will be no bias or coverage. "
                f"True values exist for: {', '.join(truths) or 'nothing'}."
            )
