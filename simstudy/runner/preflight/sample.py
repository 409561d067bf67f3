"""Compute a sample of a user's stored replicates again, and compare.

No key can cover programs, servers or environment variables. Their effect on the results shows.
"""

from __future__ import annotations

import random
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from simstudy.core.outcomes import WHOLE, Outcomes
from simstudy.runner.planning.plan import Place, Plan
from simstudy.runner.scheduling.pool import Pool
from simstudy.runner.workers.agreement import differs, has_other_data
from simstudy.runner.workers.worker import LOST, Task, TaskResult
from simstudy.store.chunks import StoredReplicates, read_unit

# An estimator's sample has as many replicates as take about this long, and at most this many.
_SECONDS = 1.0
_MOST = 20
_MAY_NOT_RECUR = ("system_error", *LOST)
_RAISED = ("error", "generator_error", "bad_input", *_MAY_NOT_RECUR)


@dataclass(frozen=True)
class Difference:
    """A stored replicate that comes out differently now."""

    place: Place
    replicate: int
    #: Whether its data or true values differ too.
    is_in_data: bool
    #: What it raises now, if it did not before.
    error: str | None

    @property
    def task(self) -> Task:
        """The task that computes it."""
        return Task(self.place.job, (self.place.unit,), self.replicate, self.replicate + 1)


def check_sample(
    plan: Plan,
    folder: Path,
    seconds: Mapping[Place, float],
    pool: Pool,
    at_least: int,
) -> list[Difference]:
    """Check each estimator among the units in ``seconds``, which has the time of a replicate."""
    by_estimator = defaultdict(list)
    for place in seconds:
        by_estimator[plan.unit(place).estimator].append(place)
    expected: dict[tuple[Place, int], tuple[StoredReplicates, int]] = {}
    for places in by_estimator.values():
        mean = float(np.mean([seconds[place] for place in places]))
        size = sample_size(mean, at_least)
        for place, stored, row in _sample(plan, folder, _varied(plan, places)[:size], size):
            expected[place, int(stored.replicate[row])] = stored, row
    units: defaultdict[tuple[int, int], list[int]] = defaultdict(list)
    for place, replicate in sorted(expected):
        units[place.job, replicate].append(place.unit)
    tasks = [Task(job, tuple(own), start, start + 1) for (job, start), own in sorted(units.items())]
    found: list[Difference] = []
    # If the first runs out of time, the others need not do so too.
    for batch in (tasks[:1], tasks[1:]):
        for result in pool.results(plan.jobs, batch):
            found += _differences(result, expected)
        if any(each.error for each in found):
            break
    return found


def _differences(
    result: TaskResult, expected: Mapping[tuple[Place, int], tuple[StoredReplicates, int]]
) -> Iterator[Difference]:
    for unit, outcomes in zip(result.task.units, result.outcomes, strict=True):
        place, replicate = Place(result.task.job, unit), result.task.start
        stored, row = expected[place, replicate]
        error = outcomes.reason(0) if _has_raised(outcomes, 0) else None
        if error and _has_raised(stored.outcomes, row):
            continue
        has_other_truth = differs(stored.truths, row, result.truths)
        if has_other_truth or differs(stored.outcomes, row, outcomes):
            is_in_data = has_other_truth or has_other_data(stored.truths, row, result.truths)
            yield Difference(place, replicate, is_in_data, error)


def sample_size(seconds: float, at_least: int = 1) -> int:
    """Return how many replicates to compare, if each takes this long."""
    return min(_MOST, max(at_least, int(_SECONDS / max(seconds, 1e-6))))


def _varied(plan: Plan, places: list[Place]) -> list[Place]:
    """Order one estimator's units so that the first few have every scenario and setting."""
    # The first cell stays first, as in a run, since its first call may fill a cache.
    shuffled = [places[0], *random.Random(0).sample(places[1:], len(places) - 1)]
    seen: Counter[object] = Counter()
    ranks = {}
    for place in shuffled:
        job = plan.jobs[place.job]
        kinds = job.cell.scenario, job.steps[place.unit]
        ranks[place] = min(seen[kind] for kind in kinds)
        seen.update(kinds)
    return sorted(shuffled, key=ranks.__getitem__)


def _sample(
    plan: Plan, folder: Path, places: list[Place], size: int
) -> Iterator[tuple[Place, StoredReplicates, int]]:
    """Yield rows that are evenly spaced, and so from every shard, taking the units in turn."""
    for turn, place in enumerate(places):
        most = plan.study.max_replicates if plan.study.target_mcse else 0
        replicates = max(plan.jobs[place.job].cell.replicates, most)
        stored = read_unit(folder, plan.unit(place).key, replicates)
        if stored is None:
            continue
        statuses = stored.outcomes.get(WHOLE, "status")
        rows = np.flatnonzero(~np.isin(statuses, _MAY_NOT_RECUR))
        for index in range(turn, size, len(places)) if len(rows) else ():
            yield place, stored, rows[len(rows) * index // size]


def _has_raised(outcomes: Outcomes, row: int) -> bool:
    return outcomes.get(WHOLE, "status")[row] in _RAISED
