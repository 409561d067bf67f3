"""Find, on the workers, which whole floats each step needs as ints."""

from __future__ import annotations

from collections.abc import Sequence

from simstudy.plugins.whole_floats import IntSearch
from simstudy.runner.planning.plan import Job, Place
from simstudy.runner.scheduling.pool import Pool
from simstudy.runner.workers.generating import GENERATOR
from simstudy.runner.workers.worker import Task, TaskResult


def with_ints(pool: Pool, jobs: Sequence[Job], steps: list[Place]) -> Sequence[Job]:
    """Return the jobs with the ints that these steps need. They try theirs in rounds."""
    searches = {}
    for place in steps:
        if names := jobs[place.job].steps[place.unit].plugin.whole_floats:
            searches[place] = IntSearch(names)
    decided = list(jobs)
    while searches:
        tasks = []
        for (index, position), search in searches.items():
            decided[index] = decided[index].with_ints(position, search.ints)
            units = () if position == GENERATOR else (position,)
            tasks.append(Task(index, units, search.replicate, search.replicate + 1))
        for place, result in zip(list(searches), pool.results(decided, tasks), strict=True):
            searches[place].report(_error_of(result))
            if searches[place].is_done:
                ints = searches.pop(place).ints
                decided[place.job] = decided[place.job].with_ints(place.unit, ints)
    return decided


def _error_of(result: TaskResult) -> str | None:
    """Return why a try of one step failed. A crash or a timeout is not a matter of types."""
    if result.was_lost:
        return None
    if result.generator_failure:
        return result.generator_failure.reason
    return result.outcomes[0].reason(0) if result.outcomes else None
