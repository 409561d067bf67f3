"""The contract of an estimator."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from simstudy.checking.verdicts import Snapshot, Verdict, difference, randomness, verdict
from simstudy.core.dataset import Dataset, stack
from simstudy.core.estimate import Estimate
from simstudy.core.outcomes import NUMBERS, Outcomes
from simstudy.core.recording import record_batch, record_each
from simstudy.core.streams import Streams
from simstudy.plugins.binding import isolated
from simstudy.plugins.method import Method


def check_estimator(
    method: Method, datasets: Sequence[Dataset], streams: Streams
) -> Iterator[Verdict]:
    """Yield the verdict of each rule. An exception of the estimator's is a fault."""
    estimator, indices = method.estimator, range(len(datasets))
    rng = method.random_source(streams, 0, "estimator")
    returned: list[dict[str, Estimate]] = []

    def call(index: int) -> dict[str, Estimate]:
        return method.call(datasets[index], streams, index)

    def record(result: dict[str, Estimate]) -> Outcomes:
        return record_batch(result, 1) if estimator.is_batched else record_each([result])

    def alone(index: int) -> Snapshot:
        return _snapshot(record(call(index)), 0)

    def returns() -> str | None:
        returned.extend(map(call, indices))
        outcomes = [record(result) for result in returned]
        verdicts = [each.verdicts(name) for each in outcomes for name in each.estimands]
        if any(status[0] == "ok" for status, _ in verdicts):
            return None
        return f"no data set gave an estimate: {verdicts[0][1][0]}."

    def equals_loop() -> str | None:
        # Data sets of different shapes make no batch, so then one of them stands for all.
        batch, rows = stack(datasets), list(indices)
        if batch is None or len(datasets) == 1:
            batch, rows = stack([datasets[0]] * 2), [0, 0]
        assert batch is not None
        result = isolated([method.binding], lambda: estimator.call(batch, lambda i: rng(rows[i])))
        together = record_batch(result, len(rows))
        for position, index in enumerate(rows):
            if found := difference(alone(index), _snapshot(together, position)):
                return f"{found} in a batch. Compute each entry from its own data set, on axis=1."
        return None

    yield (first := verdict("returns an Estimate or a number for each estimand", returns))
    if not first.fault:
        yield verdict("has lower <= upper and se >= 0", lambda: _disorder(returned))
        yield from randomness(alone, indices, method.binding)
        if estimator.is_batched and not method.binding.needs_seeds:  # else it gets no batches
            yield verdict("gives in a batch what it gives one by one", equals_loop)


def _snapshot(outcomes: Outcomes, row: int) -> Snapshot:
    """Return what the results would show of one data set."""
    shown = {}
    for estimand, fields in outcomes.columns.items():
        status, message = outcomes.verdicts(estimand)
        if status[row] == "ok":
            for name in dict.fromkeys([*NUMBERS, *fields]):
                values = outcomes.get(estimand, name)[row : row + 1]
                if values.dtype.kind == "f" and not np.isnan(values).all():
                    shown[f"{name} of {estimand!r}"] = values[~np.isnan(values)]
            shown[f"the warning of {estimand!r}"] = message[row : row + 1]
    return shown


def _disorder(results: Sequence[dict[str, Estimate]]) -> str | None:
    for estimand, estimate in (pair for result in results for pair in result.items()):
        se, lower, upper = (
            np.asarray(np.nan if value is None else value, float).item()
            for value in (estimate.se, estimate.lower, estimate.upper)
        )
        if lower > upper:
            return f"the interval of {estimand!r} runs from {lower:.4g} down to {upper:.4g}."
        if se < 0:
            return f"the standard error of {estimand!r} is {se:.4g}."
    return None
