"""Run an estimator on many data sets, so that a bad one fails alone."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from simstudy.core.dataset import Batch, Dataset, part_of, stack
from simstudy.core.errors import InputError, MissingColumnError, describe
from simstudy.core.estimate import Estimate
from simstudy.core.outcomes import WHOLE, Outcomes, concatenate, failed
from simstudy.core.recording import as_estimates, record_batch, record_each

Data = Batch | Sequence[Dataset]
#: Returns the random generator, at its start, of the data set at a position.
RandomSource = Callable[[int], np.random.Generator]

#: What a plug-in can raise and fail only its replicate. Libraries do call ``sys.exit``.
FAILURES = (Exception, SystemExit)


@dataclass(frozen=True)
class Estimator:
    """An estimator with its parameters bound, and how it wants to be called."""

    function: Callable[..., Any]
    is_batched: bool = False
    wants_rng: bool = False

    def call(self, data: Dataset | Batch, rng: RandomSource, first: int = 0) -> dict[str, Estimate]:
        """Call the estimator once, on data that start at position ``first``. Catches nothing."""
        if not self.wants_rng:
            return as_estimates(self.function(data))
        if isinstance(data, Batch):
            return as_estimates(self.function(data, rng=[rng(first + i) for i in range(data.size)]))
        return as_estimates(self.function(data, rng=rng(first)))


def size_of(data: Data) -> int:
    """Return the number of data sets."""
    return data.size if isinstance(data, Batch) else len(data)


def datasets_of(data: Data) -> Sequence[Dataset]:
    """Return the data sets one by one."""
    return [data.dataset(i) for i in range(data.size)] if isinstance(data, Batch) else data


def evaluate(estimator: Estimator, data: Data, rng: RandomSource) -> Outcomes:
    """Return an estimator's outcomes, with each exception and warning on its own data set."""
    with caught_warnings() as caught:
        if estimator.is_batched:
            return _in_batches(estimator, data, rng, 0, caught)
        return _one_by_one(estimator, datasets_of(data), rng, caught)


@contextmanager
def caught_warnings() -> Iterator[list[Any]]:
    """Collect warnings in a list, whatever the caller's filters and NumPy settings are."""
    numpy_defaults = np.errstate(all="warn", under="ignore")
    with warnings.catch_warnings(record=True) as caught, numpy_defaults:
        warnings.simplefilter("always")
        warnings.simplefilter("ignore", ResourceWarning)  # comes whenever garbage is collected
        yield caught


def drain(caught: list[Any]) -> str:
    """Empty a list of caught warnings, and return the distinct ones as a message."""
    message = "; ".join(dict.fromkeys(describe(warning.message) for warning in caught))
    caught.clear()
    return message


def error_status(error: BaseException) -> str:
    """Return the status of a replicate that raised ``error``."""
    if isinstance(error, InputError):
        return "bad_input"
    return "system_error" if isinstance(error, OSError | MemoryError | ImportError) else "error"


def detached(error: BaseException) -> InputError | None:
    """Return a copy of an `InputError` that holds no traceback and can be pickled, else None."""
    for kind in (MissingColumnError, InputError):
        if isinstance(error, kind):
            return kind(str(error))
    return None


def _raised(error: BaseException) -> Outcomes:
    outcomes = failed(1, error_status(error), describe(error))
    outcomes.input_error = detached(error)
    return outcomes


def _one_by_one(
    estimator: Estimator, datasets: Sequence[Dataset], rng: RandomSource, caught: list[Any]
) -> Outcomes:
    results: list[dict[str, Estimate]] = []
    errors: dict[int, tuple[str, str]] = {}
    input_error = None
    notes: dict[int, str] = {}
    for row, dataset in enumerate(datasets):
        try:
            results.append(estimator.call(dataset, rng, row))
        except FAILURES as error:
            results.append({})
            errors[row] = error_status(error), describe(error)
            input_error = input_error or detached(error)
        if caught:
            notes[row] = drain(caught)
    outcomes = _recorded(results)
    outcomes.input_error = input_error or outcomes.input_error
    for row, (status, message) in errors.items():
        outcomes.fail(WHOLE, row, status, message)
    for row, message in notes.items():
        outcomes.warn(WHOLE, row, message)
    return outcomes


def _recorded(results: list[dict[str, Estimate]]) -> Outcomes:
    try:
        return record_each(results)
    except Exception as error:  # a malformed estimate: find whose it is
        if len(results) == 1:
            return _raised(error)
        return concatenate([_recorded([result]) for result in results])


def _in_batches(
    estimator: Estimator, data: Data, rng: RandomSource, first: int, caught: list[Any]
) -> Outcomes:
    """Try the data as one batch. An exception or a warning names no data set, so then halve."""
    size = size_of(data)
    batch = data if isinstance(data, Batch) else stack(data)
    if batch is not None:
        try:
            outcomes, clean = record_batch(estimator.call(batch, rng, first), size), True
        except FAILURES as error:
            outcomes, clean = _raised(error), False
        message = drain(caught)
        if size == 1 and message:
            outcomes.warn(WHOLE, 0, message)
        if size == 1 or (clean and not message):
            return outcomes
    halves = []
    for start, stop in ((0, size // 2), (size // 2, size)):
        half = part_of(data, start, stop) if isinstance(data, Batch) else data[start:stop]
        halves.append(_in_batches(estimator, half, rng, first + start, caught))
    return concatenate(halves)
