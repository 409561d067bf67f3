"""What a worker does: make each data set once, and give it to every estimator."""

from __future__ import annotations

import itertools
import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from simstudy.core.dataset import Array, Batch, part_of
from simstudy.core.errors import describe
from simstudy.core.evaluation import FAILURES, Data, caught_warnings, drain, error_status
from simstudy.core.outcomes import WHOLE, Outcomes, concatenate, failed
from simstudy.plugins.method import Method
from simstudy.plugins.scenario import Scenario

GENERATOR = -1
#: A status and a message.
Failure = tuple[str, str]
#: Is told of each step before it starts: its first replicate, its size, and the position of the
#: method or ``GENERATOR``. It may answer with a failure to record instead of taking the step.
Watch = Callable[[int, int, int], Failure | None]

# Replicates go through in groups of about this long, and at most this large or a whole block.
GROUP_SECONDS = 0.1
_GROUP_SIZE = 256


@dataclass(frozen=True)
class Task:
    """Replicates ``start`` up to ``stop`` of some units of a cell.

    The worker returns early, with what it has, once ``seconds`` have passed. ``group`` is how
    many replicates to take at first.
    """

    job: int
    units: tuple[int, ...]
    start: int
    stop: int
    seconds: float = 0.0
    group: int = 1
    one_by_one: bool = False


@dataclass(frozen=True)
class Done:
    """The first ``truths.size`` replicates of a task, with outcomes for each of its units."""

    task: Task
    truths: Outcomes
    outcomes: list[Outcomes]
    seconds: float
    generator_failure: Failure | None


@dataclass(frozen=True)
class _Made:
    """Consecutive replicates that all have data, or all have the same failure."""

    start: int
    size: int
    data: Data
    truths: dict[str, Array]
    warnings: dict[int, str]
    failure: Failure | None = None


def work(
    task: Task, scenario: Scenario, methods: Sequence[Method], watch: Watch | None = None
) -> Done:
    """Do a task. ``methods`` are those of the whole cell."""
    _keep_freed_memory()
    watch = watch or (lambda *_: None)
    maker = _Maker(scenario, watch)
    truths: list[Outcomes] = []
    outcomes: list[list[Outcomes]] = [[] for _ in task.units]
    generator_failure = None
    largest = 1 if task.one_by_one else scenario.block or _GROUP_SIZE
    position, size = task.start, min(task.group, largest)
    began = now = time.perf_counter()
    while position < task.stop and (position == task.start or now - began < task.seconds):
        for made in maker.make(position, min(position + size, task.stop)):
            truths.append(Outcomes(made.size, {k: {"truth": v} for k, v in made.truths.items()}))
            for unit, parts in zip(task.units, outcomes, strict=True):
                failure = made.failure or watch(made.start, made.size, unit)
                parts.append(_estimate(methods[unit], made, scenario, failure))
            generator_failure = generator_failure or made.failure
            position += made.size
        before, now = now, time.perf_counter()
        size = min(_next_size(size, now - before), largest)
    whole = [concatenate(parts) for parts in outcomes]
    return Done(task, concatenate(truths), whole, now - began, generator_failure)


def _keep_freed_memory() -> None:
    """Free one large block, after which glibc stops handing smaller ones back to the system.

    A fresh process otherwise spends a tenth of its time faulting the same pages in again.
    """
    np.empty(16 << 20, np.uint8)


def _next_size(size: int, seconds: float) -> int:
    """Shrink only a group that was far too slow: a small batch costs nearly what a large does."""
    factor = GROUP_SECONDS / max(seconds, GROUP_SECONDS / 16)
    return size if 0.2 < factor < 1 else math.ceil(size * factor)


def _estimate(method: Method, made: _Made, scenario: Scenario, failure: Failure | None) -> Outcomes:
    if failure:
        return failed(made.size, *failure)
    outcomes = method.estimate(made.data, scenario.streams, made.start)
    for row, message in made.warnings.items():
        outcomes.warn(WHOLE, row, f"in the generator: {message}")
    return outcomes


class _Maker:
    """Calls the generator, and keeps a batched one's current block."""

    def __init__(self, scenario: Scenario, watch: Watch) -> None:
        self._scenario, self._watch = scenario, watch
        self._block: _Made | None = None

    def make(self, start: int, stop: int) -> list[_Made]:
        """Return replicates from ``start``, up to ``stop`` or the end of a block."""
        size = self._scenario.block
        if size is None:
            if failure := self._watch(start, stop - start, GENERATOR):
                return [_Made(start, stop - start, [], {}, {}, failure)]
            return list(self._each(start, stop))
        first = start - start % size
        if self._block is None or self._block.start != first:
            self._block = self._whole_block(first, size)
        block, begin, end = self._block, start - first, min(stop - first, size)
        data: Data = part_of(block.data, begin, end) if isinstance(block.data, Batch) else []
        truths = {name: values[begin:end] for name, values in block.truths.items()}
        notes = dict.fromkeys(range(end - begin), block.warnings[0]) if block.warnings else {}
        return [_Made(start, end - begin, data, truths, notes, block.failure)]

    def _whole_block(self, first: int, size: int) -> _Made:
        if failure := self._watch(first, 1, GENERATOR):
            return _Made(first, size, [], {}, {}, failure)
        with caught_warnings() as caught:
            try:
                data, truths = self._scenario.batch(first, first + size)
            except FAILURES as error:
                return _Made(first, size, [], {}, {}, _generator_failure(error))
            return _Made(first, size, data, truths, {0: drain(caught)} if caught else {})

    def _each(self, start: int, stop: int) -> Iterator[_Made]:
        made, failures, notes = {}, {}, {}
        with caught_warnings() as caught:
            for index in range(start, stop):
                try:
                    made[index] = self._scenario.replicate(index)
                except FAILURES as error:
                    failures[index] = _generator_failure(error)
                if caught:
                    notes[index] = drain(caught)
        for failure, run in itertools.groupby(range(start, stop), failures.get):
            indices = list(run)
            pairs = [] if failure else [made[index] for index in indices]
            names = dict.fromkeys(name for _, truth in pairs for name in truth)
            truths = {k: np.array([truth.get(k, np.nan) for _, truth in pairs]) for k in names}
            warned = {index - indices[0]: notes[index] for index in notes.keys() & indices}
            yield _Made(indices[0], len(indices), [d for d, _ in pairs], truths, warned, failure)


def _generator_failure(error: BaseException) -> Failure:
    status = error_status(error)
    return (
        "generator_error" if status == "error" else status,
        f"in the generator: {describe(error)}",
    )
