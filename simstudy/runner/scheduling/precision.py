"""How many replicates a cell needs for ``target_mcse``, and which MCSEs cannot be trusted.

The number depends only on the cell's first replicates, so it is the same for any number of
workers, and for a run that was resumed.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

from simstudy.aggregate.mcse import PROPORTION_DIFFERENCES, is_proportion, wilson_interval
from simstudy.aggregate.tails import few_replicates_decide, replicates_to_know_tails

_Z = 1.96
# A small first sample can greatly overestimate the number needed, so each step is limited.
_MIN_GROWTH = 1.1
_MAX_GROWTH = 4
# The measures whose MCSEs use the kurtosis of the estimates, and all that use their moments.
_SD_MEASURES = ("empirical_se", "model_se_error", "relative_precision")
_MOMENT_MEASURES = ("mean", "bias", "relative_bias", "mse", "rmse", *_SD_MEASURES)

Row = Mapping[str, Any]


def shortfalls(
    rows: Sequence[Row], targets: Mapping[str, float], reference: str | None = None
) -> dict[str, float]:
    """Return the largest ratio of MCSE to target, for each target found in a cell's summary.

    The ratio stays above 1 while heavy tails make the MCSE itself unreliable. ``reference`` is
    the reference estimator.
    """
    spreads = {}
    for row in rows:
        if row["measure"] == "empirical_se":
            spreads[row["estimator"], row["estimand"]] = row
    worst: dict[str, float] = {}
    for name, target in targets.items():
        for row in rows:
            names = (row["measure"], f"{row['estimand']}.{row['measure']}")
            if row["value"] is None or name not in names:
                continue
            ratios = [worst.get(name, 0), _mcse(row) / target]
            estimators = [row["estimator"]]
            if row["measure"] == "relative_precision":
                estimators.append(reference)
            for estimator in estimators:
                if spread := spreads.get((estimator, row["estimand"])):
                    ratios.append(_tail_shortfall(row["measure"], spread))
            worst[name] = max(ratios)
    return worst


def next_size(replicates: int, shortfall: float, maximum: int) -> int:
    """Return the number of replicates to try next. An MCSE falls as 1 / √replicates."""
    if shortfall > 1:
        growth = 1.05 * shortfall**2  # 5% extra, since the MCSE is itself an estimate
        growth = min(max(growth, _MIN_GROWTH), _MAX_GROWTH)
        return min(maximum, math.ceil(replicates * growth))
    return replicates


def _tail_shortfall(measure: str, spread: Row) -> float:
    """Return the least shortfall that the tails allow, given the row of the empirical SE."""
    sd, mcse, n = spread["value"], spread["mcse"], spread["n_used"]
    if measure in _MOMENT_MEASURES and few_replicates_decide(sd, mcse, n):
        return math.inf
    if measure in _SD_MEASURES:
        # A sample that has missed the extreme values has both a small SD and a small MCSE, so
        # it is the one that would stop first.
        return math.sqrt(replicates_to_know_tails(sd, mcse, n) / n)
    return 0


def _mcse(row: Row) -> float:
    if row["mcse"] is None:
        return math.inf
    mcse = float(row["mcse"])
    measure = row["measure"]
    if measure in PROPORTION_DIFFERENCES:
        # Two estimators that have agreed on every replicate so far give an MCSE of 0.
        mcse = max(mcse, float(wilson_interval(0.0, row["n_used"], _Z)[1]) / (2 * _Z))
    if is_proportion(measure):
        # A proportion of 0 or 1 has an MCSE of 0 however few replicates there are, so the
        # width of the Wilson interval sets a lower bound.
        lower, upper = wilson_interval(row["value"], row["n_used"], _Z)
        mcse = max(mcse, float(upper - lower) / (2 * _Z))
    return mcse
