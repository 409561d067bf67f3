"""A worker's first try of a user's plug-ins: which files they read, and whether they repeat."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from simstudy.core.dataset import Array
from simstudy.core.outcomes import NUMBERS, OPTIONAL, WHOLE, Outcomes
from simstudy.runner import duplicates
from simstudy.runner.file_access import FileAccess
from simstudy.runner.generating import GENERATOR, Failure, Watch
from simstudy.runner.worker import CellPlugins, Task, TaskResult, work

# Sums taken by several threads differ in their last digits from one call to the next.
_SAME_NUMBER = 1e-9


def perform(task: Task, plugins: CellPlugins, watch: Watch | None = None) -> TaskResult:
    """Do a task, as a trial if it is one."""
    watch = watch or _unwatched
    if not task.is_trial:
        return work(task, plugins, watch)
    files = FileAccess()

    def step(start: int, size: int, position: int) -> Failure | None:
        files.begin_step(position)
        return watch(start, size, position)

    with files.observed():
        result = work(task, plugins, step)
    if result.seconds < task.repeat_below:
        result = _repeated(result, plugins, watch)
    return dataclasses.replace(result, files_read=dict(files.read), files_written=files.changed())


def _repeated(result: TaskResult, plugins: CellPlugins, watch: Watch) -> TaskResult:
    """Compute the first replicate again, in a group with the second, and explain a difference.

    A run generates a group of data sets before it estimates any. That differs from a plain loop
    if the plug-ins pass something to each other through a global.
    """
    task = result.task
    pair = dataclasses.replace(task, stop=2, group=2, seconds=math.inf)
    # After a crash or a timeout, the supervisor has to see one replicate at a time.
    if not differing_steps(result, work(task if task.one_by_one else pair, plugins, watch)):
        return result
    if unrepeatable := differing_steps(result, work(task, plugins, watch)):
        return dataclasses.replace(result, unrepeatable=unrepeatable)
    dependent = set()
    for unit in task.units if len(task.units) > 1 else ():
        work(dataclasses.replace(task, start=1, stop=2), plugins, watch)  # leaves other state
        alone = work(dataclasses.replace(task, units=(unit,)), plugins, watch)
        dependent |= differing_steps(alone, result)
    return dataclasses.replace(result, needs_loop_order=True, needs_other_estimators=dependent)


def differing_steps(one: TaskResult, other: TaskResult) -> set[int]:
    """Return the positions of the steps whose first replicate differs between two results."""
    if _differ(one.truths, other.truths, ["truth", duplicates.CHECKSUM]):
        return {GENERATOR}  # the estimators then got other data, which says nothing about them
    steps = set()
    others = dict(zip(other.task.units, other.outcomes, strict=True))
    for unit, outcomes in zip(one.task.units, one.outcomes, strict=True):
        # Diagnostics are left out, since they often hold the time taken.
        if _differ(outcomes, others[unit], [*NUMBERS, *OPTIONAL, "sensitivity"]):
            steps.add(unit)
    return steps


def _differ(one: Outcomes, other: Outcomes, fields: list[str]) -> bool:
    for estimand in {WHOLE, *one.estimands, *other.estimands}:
        present = {*one.columns.get(estimand, ()), *other.columns.get(estimand, ())}
        for name in present.intersection(fields):
            first, second = _numbers(one, estimand, name), _numbers(other, estimand, name)
            tolerance = 0 if name == duplicates.CHECKSUM else _SAME_NUMBER
            if first.shape != second.shape:
                return True
            is_identical = first.tobytes() == second.tobytes()  # far quicker than allclose
            if not is_identical and not np.allclose(first, second, rtol=tolerance, atol=0):
                return True
    return False


def _numbers(outcomes: Outcomes, estimand: str, name: str) -> Array:
    values = outcomes.get(estimand, name)[:1].ravel()
    return np.asarray(values[~np.isnan(values)])


def _unwatched(start: int, size: int, position: int) -> None:
    return None
