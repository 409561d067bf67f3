"""What is left to do, cut into tasks of about a second as the speed becomes known."""

from __future__ import annotations

import dataclasses
import itertools
import math
import threading
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from simstudy.runner.plan import Job
from simstudy.runner.worker import GROUP_SECONDS, Task, TaskResult
from simstudy.store.chunks import Chunk, list_chunks

Span = tuple[int, int]

_SECONDS = 1.0
_FIRST_SECONDS = 0.25  # until the speed is known
_LEAST_SECONDS = 0.05  # near the end, so that the workers finish together
_MOST_REPLICATES = 100_000


@dataclasses.dataclass
class CompletedRanges:
    """The spans of replicates that each key has, and the chunks that no longer count."""

    spans: dict[str, list[Span]]
    damaged: list[Chunk]
    retried: list[Chunk]

    @classmethod
    def scan(cls, folder: Path, keys: Sequence[str], time_limit: float | None) -> CompletedRanges:
        """Check every chunk of these keys."""
        finished = cls({key: [] for key in keys}, [], [])
        for key, spans in finished.spans.items():
            for chunk in list_chunks(folder, key):
                if chunk.content() is None:
                    finished.damaged.append(chunk)
                elif (time_limit or math.inf) > chunk.retry_above:
                    finished.retried.append(chunk)
                else:
                    spans.append((chunk.start, chunk.stop))
        return finished

    def gaps(self, key: str, replicates: int) -> list[Span]:
        """Return the spans that a key lacks."""
        gaps, reached = [], 0
        for start, stop in [*sorted(self.spans[key]), (replicates, replicates)]:
            if reached < (end := min(start, replicates)):
                gaps.append((reached, end))
            reached = max(reached, stop)
        return gaps

    def has(self, key: str, start: int, stop: int) -> bool:
        """Say whether one chunk of a key holds all these replicates."""
        return any(begin <= start and stop <= end for begin, end in self.spans[key])

    def forget(self, keys: Iterable[str]) -> None:
        """Count none of the work of these keys."""
        for key in keys:
            self.spans[key] = []

    def count(self, key: str, replicates: int) -> int:
        """Return how many of the first ``replicates`` a key has."""
        return replicates - sum(stop - start for start, stop in self.gaps(key, replicates))


def missing(jobs: Sequence[Job], finished: CompletedRanges) -> list[Task]:
    """Return the work left, with the units that lack the same replicates in one task."""
    tasks = []
    claimed = CompletedRanges({key: list(spans) for key, spans in finished.spans.items()}, [], [])
    for index, job in enumerate(jobs):
        gaps = []
        for unit in job.cell.units:  # two labels may stand for the same work, which is done once
            gaps.append(claimed.gaps(unit.key, job.cell.replicates))
            claimed.spans[unit.key] += gaps[-1]
        edges = sorted({edge for own in gaps for gap in own for edge in gap})
        for start, stop in itertools.pairwise(edges):
            if units := tuple(
                i for i, own in enumerate(gaps) if any(a <= start < b for a, b in own)
            ):
                tasks.append(Task(index, units, start, stop))
    return tasks


class Schedule:
    """Hands out tasks. joblib asks from its own thread, while results come on the caller's."""

    def __init__(self, jobs: Sequence[Job]) -> None:
        self._jobs = jobs
        self._lock = threading.Lock()
        self._waiting: deque[Task] = deque()
        self._replicates = 0
        self._seconds_each: dict[object, float] = {}

    def tasks(self, work: Sequence[Task], workers: int) -> Iterator[Task]:
        """Yield ``work`` in pieces. Stops when none waits, though some may yet come back."""
        self._waiting = deque(work)
        self._replicates = sum(task.stop - task.start for task in work)
        while True:
            with self._lock:
                if not self._waiting:
                    return
                whole = self._waiting.popleft()
                task = self._first_part(whole, workers)
                self._replicates -= task.stop - task.start
                if task.stop < whole.stop:
                    self._waiting.appendleft(dataclasses.replace(whole, start=task.stop))
            yield task

    def note(self, done: TaskResult) -> None:
        """Learn a task's speed, and take back the replicates that it had no time for."""
        task, size = done.task, done.truths.size
        with self._lock:
            for kind in self._kinds(task):
                self._seconds_each[kind] = max(done.seconds / size, 1e-9)
            if task.start + size < task.stop:
                self._waiting.appendleft(dataclasses.replace(task, start=task.start + size))
                self._replicates += task.stop - task.start - size

    def _kinds(self, task: Task) -> list[object]:
        """Return the keys under which a task's speed is known, the most telling first."""
        return [(task.job, task.units), (self._jobs[task.job].cell.scenario, task.units)]

    def _first_part(self, task: Task, workers: int) -> Task:
        share = self._replicates / (3 * workers) if workers > 1 else math.inf
        known = [self._seconds_each[k] for k in self._kinds(task) if k in self._seconds_each]
        if known:
            seconds, size = (
                2 * _SECONDS,
                min(_SECONDS / known[0], max(share, _LEAST_SECONDS / known[0])),
            )
        else:
            seconds, size = _FIRST_SECONDS, share
        stop = task.start + math.ceil(min(size, _MOST_REPLICATES))
        block = self._jobs[task.job].scenario.block or 1
        if stop - stop % block > task.start:
            stop -= stop % block
        # Another cell's speed will not do here: its data may be far smaller.
        group = math.ceil(
            GROUP_SECONDS / self._seconds_each.get(self._kinds(task)[0], GROUP_SECONDS)
        )
        return dataclasses.replace(task, stop=min(stop, task.stop), seconds=seconds, group=group)
