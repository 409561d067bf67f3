"""Find, on the workers, which whole floats each step needs as ints."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from simstudy.plugins.whole_floats import Names, fewest_ints_of_each
from simstudy.runner.planning.plan import Job, Place
from simstudy.runner.scheduling.pool import Pool
from simstudy.runner.workers.generating import GENERATOR
from simstudy.runner.workers.worker import Task, TaskResult


def with_ints(pool: Pool, jobs: Sequence[Job], steps: list[Place]) -> Sequence[Job]:
    """Return the jobs with the ints that these steps need. They try theirs in rounds."""

    def given(ints: Mapping[Place, Names]) -> list[Job]:
        changed = list(jobs)
        for (index, position), names in ints.items():
            changed[index] = changed[index].with_ints(position, names)
        return changed

    def errors_of(tried: dict[Place, Names], replicate: int) -> list[str | None]:
        tasks = []
        for index, position in tried:
            units = () if position == GENERATOR else (position,)
            tasks.append(Task(index, units, replicate, replicate + 1))
        return list(map(_error_of, pool.results(given(tried), tasks)))

    floats = {place: jobs[place.job].steps[place.unit].plugin.whole_floats for place in steps}
    return given(fewest_ints_of_each(floats, errors_of))


def _error_of(result: TaskResult) -> str | None:
    """Return why a try of one step failed. A crash or a timeout is not a matter of types."""
    if result.was_lost:
        return None
    if result.generator_failure:
        return result.generator_failure.reason
    return result.outcomes[0].reason(0) if result.outcomes else None
