"""Run an estimator on many data sets, so that a failure on one does not affect the others."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from simstudy.core.dataset import Batch, Dataset, part_of, stack, stack_one
from simstudy.core.errors import InputError, MissingColumnError, describe
from simstudy.core.estimate import Estimate
from simstudy.core.frames import as_dataset, as_frame, explained, private_copy
from simstudy.core.inference import Inference
from simstudy.core.outcomes import WHOLE, Outcomes, concatenate, failed
from simstudy.evaluation.recording import record_batch, record_each
from simstudy.evaluation.returned import as_estimates
from simstudy.evaluation.significance import follow

#: A batch, or a sequence of what a generator returns: a Dataset, a DataFrame or any other object.
Data = Batch | Sequence[Any]
#: Given the position of a data set, returns its random generator in the initial state.
RandomSource = Callable[[int], np.random.Generator]

#: Exceptions of a plug-in that fail only one replicate. Some libraries call ``sys.exit``.
FAILURES = (Exception, SystemExit)


@dataclass(frozen=True)
class Estimator:
    """An estimator with its parameters bound, and its calling convention."""

    function: Callable[..., Any]
    is_batched: bool = False
    wants_rng: bool = False
    #: The study's hypothesis, if it states one, for the tests of built-ins to follow.
    hypothesis: Inference | None = None
    wants_frame: bool = False
    #: Whether it needs named columns, as a built-in estimator does.
    wants_dataset: bool = False
    #: For an estimator in another process: computes many data sets in one exchange. ``function``
    #: then gets each of its replies in place of the data set.
    call_on_all: Callable[[Sequence[Any], RandomSource], Sequence[Any]] | None = None

    def call(self, data: Any, rng: RandomSource, first: int = 0) -> dict[str, Estimate]:
        """Call the estimator on data that start at position ``first``. Exceptions propagate."""
        if not isinstance(data, (Dataset, Batch)):
            data = self._own_copy(data)
        if not self.wants_rng:
            result = self.function(data)
        elif isinstance(data, Batch):
            result = self.function(data, rng=[rng(first + index) for index in range(data.size)])
        else:
            result = self.function(data, rng=rng(first))
        estimates = as_estimates(result)
        if self.hypothesis is not None:
            for estimand, estimate in estimates.items():
                estimates[estimand] = follow(estimand, estimate, self.hypothesis)
        return estimates

    def _own_copy(self, data: Any) -> Any:
        if self.call_on_all is not None:  # the other process has a copy
            return data
        if self.is_batched:
            return stack_one(as_dataset(data))
        if self.wants_dataset:
            return as_dataset(data)
        if self.wants_frame:
            return as_frame(data).copy()
        return private_copy(data)


def size_of(data: Data) -> int:
    """Return the number of data sets."""
    if isinstance(data, Batch):
        return data.size
    return len(data)


def datasets_of(data: Data) -> Sequence[Any]:
    """Return the individual data sets."""
    if isinstance(data, Batch):
        return [data.dataset(index) for index in range(data.size)]
    return data


def evaluate(estimator: Estimator, data: Data, rng: RandomSource) -> Outcomes:
    """Return an estimator's outcomes, with exceptions and warnings recorded per data set."""
    with caught_warnings() as caught:
        if estimator.is_batched:
            return _in_batches(estimator, data, rng, 0, caught)
        datasets = datasets_of(data)
        if estimator.call_on_all is not None:
            datasets = estimator.call_on_all(datasets, rng)
        return _one_by_one(estimator, datasets, rng, caught)


@contextmanager
def caught_warnings() -> Iterator[list[Any]]:
    """Collect warnings in a list, whatever the caller's filters and NumPy settings are."""
    numpy_defaults = np.errstate(all="warn", under="ignore")
    with warnings.catch_warnings(record=True) as caught, numpy_defaults:
        warnings.simplefilter("always")
        warnings.simplefilter("ignore", ResourceWarning)  # depends on garbage collection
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
    if isinstance(error, OSError | MemoryError | ImportError):
        return "system_error"
    return "error"


def _copy_input_error(error: BaseException) -> InputError | None:
    """Return a picklable copy of an `InputError`, without its traceback. None for other errors."""
    for kind in (MissingColumnError, InputError):
        if isinstance(error, kind):
            return kind(str(error))
    return None


def _outcomes_of_error(error: BaseException) -> Outcomes:
    outcomes = failed(1, error_status(error), describe(error))
    outcomes.input_error = _copy_input_error(error)
    return outcomes


def _one_by_one(
    estimator: Estimator, datasets: Sequence[Any], rng: RandomSource, caught: list[Any]
) -> Outcomes:
    results: list[dict[str, Estimate]] = []
    errors: dict[int, tuple[str, str]] = {}
    input_error = None
    warning_messages: dict[int, str] = {}
    for row, dataset in enumerate(datasets):
        try:
            results.append(estimator.call(dataset, rng, row))
        except FAILURES as raised:
            error = explained(raised, dataset)
            results.append({})
            errors[row] = error_status(error), describe(error)
            input_error = input_error or _copy_input_error(error)
        if caught:
            warning_messages[row] = drain(caught)
    outcomes = _record(results)
    outcomes.input_error = input_error or outcomes.input_error
    for row, (status, message) in errors.items():
        outcomes.fail(WHOLE, row, status, message)
    for row, message in warning_messages.items():
        outcomes.warn(WHOLE, row, message)
    return outcomes


def _record(results: list[dict[str, Estimate]]) -> Outcomes:
    try:
        return record_each(results)
    except Exception as error:  # an estimate is malformed, so record them singly to find which
        if len(results) == 1:
            return _outcomes_of_error(error)
        return concatenate([_record([result]) for result in results])


def _in_batches(
    estimator: Estimator, data: Data, rng: RandomSource, first: int, caught: list[Any]
) -> Outcomes:
    """Evaluate the data as one batch, or in halves if that raises or warns.

    An exception or a warning does not tell which data set caused it, so bisection finds out.
    """
    size = size_of(data)
    batch = _as_batch(data)
    if batch is not None:
        raised = False
        try:
            outcomes = record_batch(estimator.call(batch, rng, first), size)
        except FAILURES as error:
            outcomes = _outcomes_of_error(error)
            raised = True
        warning = drain(caught)
        if size == 1 and warning:
            outcomes.warn(WHOLE, 0, warning)
        if size == 1 or not (raised or warning):
            return outcomes
    middle = size // 2
    first_half = _in_batches(estimator, _slice(data, 0, middle), rng, first, caught)
    second_half = _in_batches(estimator, _slice(data, middle, size), rng, first + middle, caught)
    return concatenate([first_half, second_half])


def _as_batch(data: Data) -> Any:
    """Return what to call a batched estimator on, or None if the data sets do not form a batch."""
    if isinstance(data, Batch):
        return data
    try:
        return stack([as_dataset(each) for each in data])
    except InputError:  # calling the estimator on that data set alone will record this
        return data[0] if len(data) == 1 else None


def _slice(data: Data, start: int, stop: int) -> Data:
    if isinstance(data, Batch):
        return part_of(data, start, stop)
    return data[start:stop]
