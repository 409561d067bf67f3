"""Find the remaining work, and split it into tasks of about a second as its speed is measured."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math
import threading
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from simstudy.runner.planning.plan import Job
from simstudy.runner.scheduling.shards import Shard, part_of
from simstudy.runner.workers.worker import GROUP_SECONDS, Task, TaskResult
from simstudy.store.chunks import Chunk, read_each
from simstudy.store.manifest import Cell
from simstudy.store.merging import kept_ranges

#: A range of replicates: its start, and its stop, which is excluded.
Span = tuple[int, int]

_TASK_SECONDS = 1.0
_FIRST_TASK_SECONDS = 0.25  # until the speed is known
_MIN_TASK_SECONDS = 0.05  # near the end, so that the workers finish together
_MAX_TASK_REPLICATES = 100_000


@dataclasses.dataclass
class CompletedRanges:
    """The finished ranges of replicates of each key, and the chunks that must be recomputed."""

    spans: dict[str, list[Span]]
    damaged: list[Chunk] = dataclasses.field(default_factory=list)
    retried: list[Chunk] = dataclasses.field(default_factory=list)
    #: The number of files that hold each key's ranges.
    files: Counter[str] = dataclasses.field(default_factory=Counter)

    @classmethod
    def scan(
        cls, folder: Path, keys: Sequence[str], time_limit: float | None, part: Span | None = None
    ) -> CompletedRanges:
        """Read the chunks of these keys, and verify their checksums.

        With ``part``, a shard's range, the chunks outside it are left unread.
        """
        finished = cls({key: [] for key in keys})
        check = functools.partial(_finished_spans, time_limit=time_limit, part=part)
        for key in finished.spans:
            for chunk, spans in read_each(folder, key, check).items():
                if spans is None:
                    finished.damaged.append(chunk)
                    continue
                if spans != [(chunk.start, chunk.stop)]:
                    finished.retried.append(chunk)
                if _overlaps(chunk, part):
                    finished.files[key] += len(spans)
                finished.spans[key] += spans
        return finished

    def add(self, key: str, start: int, stop: int) -> None:
        """Record a finished range. It joins those that it touches, so the list stays short."""
        apart = []
        for begin, end in self.spans[key]:
            if end < start or stop < begin:
                apart.append((begin, end))
            else:
                start, stop = min(start, begin), max(stop, end)
        self.spans[key] = [*apart, (start, stop)]

    def gaps(self, key: str, replicates: int, shard: Shard | None = None) -> list[Span]:
        """Return the missing ranges of a key's first ``replicates``, or of a shard's part."""
        gaps = []
        reached, last = part_of(replicates, shard)
        # The empty range at the end closes the last gap.
        for start, stop in [*sorted(self.spans[key]), (last, last)]:
            end = min(start, last)
            if reached < end:
                gaps.append((reached, end))
            reached = max(reached, stop)
        return gaps

    def has(self, key: str, start: int, stop: int) -> bool:
        """Return whether a single range of a key contains all these replicates."""
        return any(begin <= start and stop <= end for begin, end in self.spans[key])

    def count(self, key: str, replicates: int, shard: Shard | None = None) -> int:
        """Return how many of a key's first ``replicates``, or of a shard's part, are finished."""
        first, last = part_of(replicates, shard)
        return last - first - sum(stop - start for start, stop in self.gaps(key, replicates, shard))

    def copy(self) -> CompletedRanges:
        """Return a copy of the finished ranges alone."""
        return CompletedRanges({key: list(spans) for key, spans in self.spans.items()})


def _finished_spans(chunk: Chunk, time_limit: float | None, part: Span | None) -> list[Span] | None:
    """Return the ranges of a chunk that count as done, or None if it is damaged."""
    whole = [(chunk.start, chunk.stop)]
    if not _overlaps(chunk, part):
        return whole
    if (time_limit or math.inf) > chunk.retry_above:
        piece = chunk.read()
        return None if piece is None else kept_ranges(piece, time_limit)
    return None if chunk.content() is None else whole


def _overlaps(chunk: Chunk, part: Span | None) -> bool:
    return part is None or max(chunk.start, part[0]) < min(chunk.stop, part[1])


def missing(
    cells: Sequence[Cell], finished: CompletedRanges, shard: Shard | None = None
) -> list[Task]:
    """Return the remaining work. Units that lack the same replicates share a task and its data."""
    # Two labels can have the same key. Marking gaps as claimed in a copy does their work once.
    claimed = finished.copy()
    tasks = []
    for index, cell in enumerate(cells):
        gaps_by_unit = []
        edges: set[int] = set()
        for unit in cell.units:
            gaps = claimed.gaps(unit.key, cell.replicates, shard)
            claimed.spans[unit.key] += gaps
            gaps_by_unit.append(gaps)
            edges.update(itertools.chain.from_iterable(gaps))
        # Between two consecutive edges, a unit lacks either all the replicates or none.
        for start, stop in itertools.pairwise(sorted(edges)):
            units = []
            for position, gaps in enumerate(gaps_by_unit):
                if any(begin <= start < end for begin, end in gaps):
                    units.append(position)
            if units:
                tasks.append(Task(index, tuple(units), start, stop))
    return tasks


class Schedule(Iterator[Task]):
    """Hands out tasks. After it has run out, it has more if `note` puts some back.

    ``workers`` returns the present number of workers. There is a lock because joblib requests
    tasks from a thread of its own.
    """

    def __init__(self, jobs: Sequence[Job], workers: Callable[[], int]) -> None:
        self._jobs = jobs
        self._workers = workers
        self._lock = threading.Lock()
        self._waiting: deque[Task] = deque()
        self._waiting_replicates = 0
        self._seconds_per_replicate: dict[object, float] = {}
        self._latest_seconds_per_replicate = 0.0

    @property
    def seconds_left(self) -> float:
        """Roughly how long one worker would need for what has not been handed out."""
        return self._waiting_replicates * self._latest_seconds_per_replicate

    def start(self, work: Sequence[Task]) -> None:
        """Make ``work`` the queue, which is handed out in parts."""
        self._waiting = deque(work)
        self._waiting_replicates = sum(task.stop - task.start for task in work)

    def __next__(self) -> Task:
        with self._lock:
            if not self._waiting:
                raise StopIteration
            whole = self._waiting.popleft()
            task = self._first_part(whole, self._workers())
            self._waiting_replicates -= task.stop - task.start
            if task.stop < whole.stop:
                self._waiting.appendleft(dataclasses.replace(whole, start=task.stop))
        return task

    def note(self, done: TaskResult) -> None:
        """Record a task's speed, and requeue the replicates that it ran out of time for."""
        task = done.task
        size = done.truths.size
        with self._lock:
            self._latest_seconds_per_replicate = done.seconds / size
            for key in self._speed_keys(task):
                self._seconds_per_replicate[key] = max(done.seconds / size, 1e-9)
            if task.start + size < task.stop:
                self._waiting.appendleft(dataclasses.replace(task, start=task.start + size))
                self._waiting_replicates += task.stop - task.start - size

    def _speed_keys(self, task: Task) -> tuple[object, object]:
        """Return the keys under which a task's speed is recorded: its cell's and its scenario's."""
        scenario = self._jobs[task.job].cell.scenario
        return (task.job, task.units), (scenario, task.units)

    def _first_part(self, task: Task, workers: int) -> Task:
        """Return the part of a task to send next."""
        # Leave enough work for the other workers, so that they all finish together.
        size = math.inf
        if workers > 1:
            size = self._waiting_replicates / (3 * workers)

        cell_key, scenario_key = self._speed_keys(task)
        cell_seconds = self._seconds_per_replicate.get(cell_key)
        replicate_seconds = cell_seconds or self._seconds_per_replicate.get(scenario_key)
        if replicate_seconds is None:
            seconds = _FIRST_TASK_SECONDS
        else:
            seconds = 2 * _TASK_SECONDS  # the worker stops early if the estimate is far too low
            size = max(size, _MIN_TASK_SECONDS / replicate_seconds)
            size = min(size, _TASK_SECONDS / replicate_seconds)
        stop = task.start + math.ceil(min(size, _MAX_TASK_REPLICATES))

        # End at a block boundary if possible, so that no block is generated twice.
        block = self._jobs[task.job].scenario.block or 1
        boundary = stop - stop % block
        if boundary > task.start:
            stop = boundary

        # Only this cell's speed is safe for the group size: another's data may be far smaller.
        group = 1
        if cell_seconds is not None:
            group = math.ceil(GROUP_SECONDS / cell_seconds)
        return dataclasses.replace(task, stop=min(stop, task.stop), seconds=seconds, group=group)
