"""A worker's first try of a user's plug-ins: which files they use, and whether they repeat."""

from __future__ import annotations

import dataclasses
import math

from simstudy.runner.workers.agreement import differing_steps
from simstudy.runner.workers.file_access import FileAccess, WrittenFiles
from simstudy.runner.workers.generating import Failure, Watch
from simstudy.runner.workers.worker import CellPlugins, Observed, Task, TaskResult, work


def perform(task: Task, plugins: CellPlugins, watch: Watch | None = None) -> TaskResult:
    """Do a task, as a probe if it is one."""
    watch = watch or _unwatched
    if not task.is_probe:
        return work(task, plugins, watch)
    result = _observed(task, plugins, watch)
    if result.seconds < task.repeat_below:
        _repeat(result, plugins, watch)
        _find_scratch_files(result, plugins, watch)
    return result


def _observed(task: Task, plugins: CellPlugins, watch: Watch) -> TaskResult:
    files = FileAccess(task.named_paths)

    def step(start: int, size: int, position: int) -> Failure | None:
        files.begin_step(position)
        return watch(start, size, position)

    with files.observed():
        result = work(task, plugins, step)
    observed = Observed(dict(files.read), dict(files.written))
    return dataclasses.replace(result, observed=observed)


def _repeat(result: TaskResult, plugins: CellPlugins, watch: Watch) -> None:
    """Compute the replicate again, in a group with the next, and note why they differ.

    A run generates a group of data sets before it estimates any. That differs from a plain loop
    if the plug-ins pass something to each other through a global.
    """
    task, observed = result.task, result.observed
    pair = dataclasses.replace(task, stop=task.start + 2, group=2, seconds=math.inf)
    # After a crash or a timeout, the supervisor has to see one replicate at a time.
    again = work(task if task.one_by_one else pair, plugins, watch)
    for position, seconds in again.step_seconds.items():  # the first call may fill a cache
        result.step_seconds[position] = seconds / again.truths.size
    if not differing_steps(result, again):
        return
    observed.needs_loop_order = True
    observed.unrepeatable = differing_steps(result, work(task, plugins, watch))
    for unit in task.units if len(task.units) > 1 and not observed.unrepeatable else ():
        work(_following(task), plugins, watch)  # leaves other state
        alone = work(dataclasses.replace(task, units=(unit,)), plugins, watch)
        observed.needs_other_estimators |= differing_steps(alone, result)


def _find_scratch_files(result: TaskResult, plugins: CellPlugins, watch: Watch) -> None:
    """Note the paths that the next replicate writes too, and that are read back."""
    first = result.observed
    if not first.written:
        return
    files = WrittenFiles(set().union(*first.written.values()))
    second = _observed(_following(result.task), plugins, watch).observed
    read = set().union(*second.read.values())
    for position, paths in second.written.items():
        for path in sorted(paths & first.written.get(position, set())):
            if files.is_scratch(path, was_opened_to_read=path in read):
                first.scratch.setdefault(position, set()).add(path)


def _following(task: Task) -> Task:
    return dataclasses.replace(task, start=task.start + 1, stop=task.start + 2)


def _unwatched(start: int, size: int, position: int) -> None:
    return None
