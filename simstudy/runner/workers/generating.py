"""Generate a run of replicates, so that a generator's failure stays with its own replicate."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from simstudy.core.dataset import Array, Batch, part_of
from simstudy.core.errors import InputError, describe
from simstudy.evaluation.evaluate import FAILURES, Data, caught_warnings, drain, error_status
from simstudy.plugins.scenario import Scenario

#: The generator's position among the steps of a cell. The estimators have 0 and up.
GENERATOR = -1


@dataclass(frozen=True)
class Failure:
    """Why a step gave no result. The status is one of those in docs/results.md."""

    status: str
    reason: str
    step: int
    #: The exception's own text, if it was an `InputError`.
    invalid_input: str | None = None

    @property
    def message(self) -> str:
        """What the replicate records."""
        if self.step == GENERATOR:
            return f"in the generator: {self.reason}"
        return self.reason


#: Is told of each step before it starts: its first replicate, its number of replicates, and its
#: position. It may answer with a failure to record instead of taking the step.
Watch = Callable[[int, int, int], Failure | None]


@dataclass(frozen=True)
class GeneratedData:
    """Consecutive replicates that all have data, or all have the same failure."""

    start: int
    size: int
    data: Data = ()
    truths: dict[str, Array] = field(default_factory=dict)
    #: The generator's warnings, by position among these replicates.
    warnings: dict[int, str] = field(default_factory=dict)
    failure: Failure | None = None


class DataSource:
    """Calls the generator, and keeps the current block of a batched one."""

    def __init__(self, scenario: Scenario, watch: Watch) -> None:
        self._scenario = scenario
        self._watch = watch
        self._block: GeneratedData | None = None

    def generate(self, start: int, stop: int) -> list[GeneratedData]:
        """Return replicates from ``start``, up to ``stop`` or the end of a block."""
        binding, size = self._scenario.binding, self._scenario.block
        if size is None:
            for attempt in binding.seeded_attempts():
                with attempt:
                    generated = list(self._one_by_one(start, stop))
            return generated
        first = start - start % size
        if self._block is None or self._block.start != first:
            for attempt in binding.seeded_attempts():
                with attempt:
                    self._block = self._whole_block(first, size)
        assert self._block is not None
        return [_part(self._block, start, min(stop, first + size))]

    def _whole_block(self, first: int, size: int) -> GeneratedData:
        if failure := self._watch(first, 1, GENERATOR):
            return GeneratedData(first, size, failure=failure)
        with caught_warnings() as caught:
            try:
                data, truths = self._scenario.batch(first, first + size)
            except FAILURES as error:
                return GeneratedData(first, size, failure=_failure(error))
            warnings = {0: drain(caught)} if caught else {}
        return GeneratedData(first, size, data, truths, warnings)

    def _one_by_one(self, start: int, stop: int) -> Iterator[GeneratedData]:
        if barred := self._watch(start, stop - start, GENERATOR):
            yield GeneratedData(start, stop - start, failure=barred)
            return
        drawn, failures, warnings = {}, {}, {}
        with caught_warnings() as caught:
            for index in range(start, stop):
                try:
                    drawn[index] = self._scenario.draw(index)
                except FAILURES as error:
                    failures[index] = _failure(error)
                if caught:
                    warnings[index] = drain(caught)
        for failure, run in itertools.groupby(range(start, stop), failures.get):
            indices = list(run)
            if failure:
                yield GeneratedData(indices[0], len(indices), failure=failure)
                continue
            own = {index - indices[0]: warnings[index] for index in warnings.keys() & indices}
            yield _gathered(indices[0], [drawn[index] for index in indices], own)


def _gathered(
    start: int, pairs: list[tuple[Any, dict[str, float]]], warnings: dict[int, str]
) -> GeneratedData:
    datasets, given = zip(*pairs, strict=True)
    truths = {}
    for name in dict.fromkeys(itertools.chain.from_iterable(given)):
        truths[name] = np.array([each.get(name, np.nan) for each in given])
    return GeneratedData(start, len(pairs), datasets, truths, warnings)


def _part(block: GeneratedData, start: int, stop: int) -> GeneratedData:
    if not isinstance(block.data, Batch):
        return GeneratedData(start, stop - start, failure=block.failure)
    begin, end = start - block.start, stop - block.start
    truths = {name: values[begin:end] for name, values in block.truths.items()}
    warnings = {}
    if block.warnings:  # a block's warning names no data set, so each of them gets it
        warnings = dict.fromkeys(range(end - begin), block.warnings[0])
    return GeneratedData(start, stop - start, part_of(block.data, begin, end), truths, warnings)


def _failure(error: BaseException) -> Failure:
    if isinstance(error, InputError):
        return Failure("bad_input", describe(error), GENERATOR, str(error))
    status = error_status(error)
    return Failure("generator_error" if status == "error" else status, describe(error), GENERATOR)
