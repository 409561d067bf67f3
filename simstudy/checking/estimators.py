"""The rules for an estimator."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from simstudy.checking.verdicts import Snapshot, Verdict, check_randomness, difference, verdict
from simstudy.core.dataset import stack
from simstudy.core.estimate import Estimate
from simstudy.core.frames import as_dataset, explained
from simstudy.core.outcomes import NUMBERS, Outcomes
from simstudy.core.streams import Streams
from simstudy.evaluation.recording import record_batch, record_each
from simstudy.plugins.method import Method


def check_estimator(method: Method, datasets: Sequence[Any], streams: Streams) -> Iterator[Verdict]:
    """Yield the verdict on each rule. An exception raised by the estimator is a fault."""
    estimator = method.estimator
    indices = range(len(datasets))
    rng = method.random_source(streams, 0, "estimator")
    results: list[dict[str, Estimate]] = []

    def call(index: int) -> dict[str, Estimate]:
        try:
            return method.call(datasets[index], streams, index)
        except Exception as error:
            raise explained(error, datasets[index]) from None

    def record(result: dict[str, Estimate]) -> Outcomes:
        if estimator.is_batched:
            return record_batch(result, 1)
        return record_each([result])

    def single_result(index: int) -> Snapshot:
        return _snapshot(record(call(index)), 0)

    def check_result() -> str | None:
        results.extend(map(call, indices))
        return _check_any_estimate([record(result) for result in results])

    def check_batch() -> str | None:
        tables = [as_dataset(data) for data in datasets]
        batch = stack(tables)
        rows = list(indices)
        if batch is None or len(datasets) == 1:
            # These data sets cannot form a batch of several, so use the first one twice.
            batch = stack([tables[0], tables[0]])
            rows = [0, 0]
        assert batch is not None

        def rng_at(position: int) -> np.random.Generator:
            return rng(rows[position])

        result = method.binding.run(lambda: estimator.call(batch, rng_at))
        outcomes = record_batch(result, len(rows))
        for position, index in enumerate(rows):
            found = difference(single_result(index), _snapshot(outcomes, position))
            if found:
                return f"{found} in a batch. Compute each entry from its own data set, on axis=1."
        return None

    result_verdict = verdict("returns an Estimate or a number for each estimand", check_result)
    yield result_verdict
    if result_verdict.fault:
        return
    yield verdict("has lower <= upper and se >= 0", lambda: _check_limits_and_se(results))
    yield from check_randomness(single_result, indices, method.binding)
    # An estimator that needs the global random state seeded is never given a batch of several.
    if estimator.is_batched and not method.binding.needs_seeds:
        yield verdict("gives the same results in a batch as one at a time", check_batch)


def _check_any_estimate(all_outcomes: Sequence[Outcomes]) -> str | None:
    reasons = []
    for outcomes in all_outcomes:
        for estimand in outcomes.estimands:
            status, message = outcomes.verdicts(estimand)
            if status[0] == "ok":
                return None
            reasons.append(message[0])
    return f"no data set gave an estimate: {reasons[0]}."


def _snapshot(outcomes: Outcomes, row: int) -> Snapshot:
    """Return the numbers and warnings that a run would store for one data set."""
    snapshot = {}
    for estimand, fields in outcomes.columns.items():
        status, message = outcomes.verdicts(estimand)
        if status[row] != "ok":
            continue
        for name in dict.fromkeys([*NUMBERS, *fields]):
            values = outcomes.get(estimand, name)[row : row + 1]
            if values.dtype.kind == "f" and not np.isnan(values).all():
                snapshot[f"{name} of {estimand!r}"] = values[~np.isnan(values)]
        snapshot[f"the warning of {estimand!r}"] = message[row : row + 1]
    return snapshot


def _check_limits_and_se(results: Sequence[dict[str, Estimate]]) -> str | None:
    for result in results:
        for estimand, estimate in result.items():
            se = _as_float(estimate.se)
            lower = _as_float(estimate.lower)
            upper = _as_float(estimate.upper)
            if lower > upper:
                return f"the interval of {estimand!r} runs from {lower:.4g} down to {upper:.4g}."
            if se < 0:
                return f"the standard error of {estimand!r} is {se:.4g}."
    return None


def _as_float(value: object) -> float:
    """Convert a number, or the array of a batch of one, to a float. None becomes NaN."""
    if value is None:
        return np.nan
    return float(np.asarray(value, float).item())
