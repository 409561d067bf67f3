"""Differences between an estimator and the reference, on the data sets that they share.

Each measure is the mean of one quantity per replicate, so a difference is the mean of the paired
differences d, and its MCSE is SD(d) / √n. Pairing removes the variation between data sets that the
two estimators have in common.
"""

from __future__ import annotations

import math

import numpy as np
import pyarrow as pa

from simstudy.aggregate.mcse import Measured, mean_of
from simstudy.aggregate.replicates import Replicates, covers
from simstudy.core.dataset import Array

_NAMES = pa.schema({"estimator": pa.string(), "estimand": pa.string()})


def differences(group: Replicates, reference: Replicates | None) -> dict[str, Measured]:
    """Return the measures of ``group`` less those of the reference, where both have them."""
    if reference is None or reference is group:
        return {}
    rows, reference_rows = group.paired_rows(reference)
    found = {}
    # Extreme estimates can overflow. Such measures are dropped below, so NumPy need not warn.
    with np.errstate(all="ignore"):
        theirs = _per_replicate(reference)
        for name, ours in _per_replicate(group).items():
            if name not in theirs:
                continue
            first, second = ours[rows], theirs[name][reference_rows]
            has_both = ~(np.isnan(first) | np.isnan(second))
            if not has_both.any():
                continue
            difference = mean_of(first[has_both] - second[has_both])
            if math.isfinite(difference.value):
                found[name] = difference
    return found


def unpaired_warnings(summary: pa.Table, reference: str | None) -> list[str]:
    """Return a line for each estimator that has no estimand in common with the reference."""
    if reference is None:
        return []
    names = summary.select(["estimator", "estimand"]).cast(_NAMES)
    estimands: dict[str, list[str]] = {}
    for row in names.group_by(_NAMES.names, use_threads=False).aggregate([]).to_pylist():
        if row["estimand"]:
            estimands.setdefault(row["estimator"], []).append(row["estimand"])
    theirs = estimands.get(reference, [])
    lines = []
    for estimator, ours in estimands.items():
        if theirs and not set(ours) & set(theirs):
            lines.append(
                f"{estimator}: not compared with the reference, whose estimands have other names "
                f"({theirs[0]!r}, not {ours[0]!r})."
            )
    return lines


def _per_replicate(group: Replicates) -> dict[str, Array]:
    """Return the quantity behind each difference, with NaN where a replicate lacks it."""
    truth = group.numbers("truth")
    estimate = group.numbers("estimate")
    lower = group.numbers("lower")
    upper = group.numbers("upper")
    reject = group.numbers("reject")

    quantities = {}
    if truth is not None and estimate is not None:
        error = estimate - truth
        quantities["bias_difference"] = error
        quantities["mse_difference"] = error * error
        if lower is not None and upper is not None:
            quantities["coverage_difference"] = covers(lower, upper, truth)
    if reject is not None:
        quantities["power_difference"] = reject
    return quantities
