"""The built-in measures, after Morris, White and Crowther (2019), each with its MCSE.

A measure uses the replicates that have what it needs, so a missing standard error leaves the
bias as it is. Where none has, the measure is not yielded.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from simstudy.aggregate import MEASURES
from simstudy.aggregate.mcse import (
    Measured,
    bootstrapped,
    mean_of,
    median_of,
    resampled_rows,
    sd,
    share_of,
)
from simstudy.aggregate.replicates import Replicates
from simstudy.core.dataset import Array
from simstudy.core.inference import Inference

Yielded = Iterator[tuple[str, Measured]]


def measure(
    group: Replicates, inference: Inference, reference: Replicates | None = None
) -> dict[str, Measured]:
    """Return the measures that are defined for a group, in the order of ``MEASURES``."""
    estimate, truth = group.numbers("estimate"), group.numbers("truth")
    if estimate is None:
        return {}
    with np.errstate(all="ignore"):
        mean, spread = mean_of(estimate), _empirical_se(estimate)
        found = {"mean": mean, "median": median_of(estimate), "empirical_se": spread}
        if truth is not None:
            found.update(_errors(*_present(truth, estimate)))
        if (se := group.numbers("se")) is not None:
            found.update(_standard_errors(_present(se)[0], spread))
        found.update(_intervals(group.numbers("lower"), group.numbers("upper"), truth, mean.value))
        if (reject := group.numbers("reject")) is not None:
            found["power"] = share_of(*_present(reject))
        if spread.value > 0:
            found.update(_empirical_power(estimate, group.labels["estimand"], inference))
        if reference is not None and reference is not group:
            found.update(_relative_precision(group, reference))
        if (settings := group.sensitivity()) is not None:
            found.update(_sensitivity(settings, truth, inference.z))
    return {k: found[k] for k in MEASURES if k in found and math.isfinite(found[k].value)}


def _present(key: Array, *others: Array) -> list[Array]:
    """Return the arrays without the rows where the first is NaN."""
    absent = np.isnan(key)
    return [values[~absent] for values in (key, *others)] if absent.any() else [key, *others]


def _ratio(numerator: float, denominator: float) -> float:
    return numerator / denominator if denominator else math.nan


def _empirical_se(estimate: Array) -> Measured:
    """The MCSE assumes that the estimates are normal."""
    value, n = sd(estimate), len(estimate)
    return Measured(value, _ratio(value, math.sqrt(2 * (n - 1))), n)


def _errors(truth: Array, estimate: Array) -> Yielded:
    error = estimate - truth
    yield "bias", mean_of(error)
    if truth.all():
        yield "relative_bias", mean_of(error / truth)
    yield "mse", (mse := mean_of(error * error))
    yield "rmse", _root(mse)


def _root(square: Measured) -> Measured:
    """Return the square root of a measure, with the delta method's MCSE."""
    value = math.sqrt(square.value)
    return Measured(value, _ratio(square.mcse, 2 * value), square.n)


def _standard_errors(se: Array, spread: Measured) -> Yielded:
    yield "mean_se", mean_of(se)
    yield "model_se", (model := _root(mean_of(se * se)))
    ratio = _ratio(model.value, spread.value)
    noise = math.hypot(_ratio(model.mcse, model.value), _ratio(spread.mcse, spread.value))
    yield "model_se_error", Measured(100 * (ratio - 1), 100 * ratio * noise, model.n)


def _intervals(
    lower: Array | None, upper: Array | None, truth: Array | None, mean: float
) -> Yielded:
    if lower is None or upper is None:
        return
    if truth is not None:
        _, low, high, true = _present(np.where(np.isnan(truth), np.nan, lower), lower, upper, truth)
        if len(true):
            yield "coverage", share_of((low <= true) & (true <= high))
    lower, upper = _present(lower, upper)
    yield "bias_eliminated_coverage", share_of((lower <= mean) & (mean <= upper))
    yield "interval_width", mean_of(upper - lower)


def _empirical_power(estimate: Array, estimand: str, inference: Inference) -> Yielded:
    def power(rows: Array) -> Array:
        values = estimate[rows]
        spread = values.std(axis=1, ddof=1, keepdims=True)
        return np.asarray(inference.rejects(estimand, values, spread).mean(axis=1))

    if inference.null_value is not None or inference.alternative is not None:
        yield "power_empirical_se", bootstrapped(power, len(estimate))


def _relative_precision(group: Replicates, reference: Replicates) -> Yielded:
    """Both SDs and their correlation come from the replicates that both estimators have."""
    ours, theirs = group.numbers("estimate"), reference.numbers("estimate")
    if ours is None or theirs is None:
        return
    numbers = (each.usable["replicate"].to_numpy() for each in (group, reference))
    _, our_rows, their_rows = np.intersect1d(*numbers, return_indices=True)
    if (n := len(our_rows)) > 1:
        ours, theirs = ours[our_rows], theirs[their_rows]
        ratio = _ratio(sd(theirs), sd(ours)) ** 2
        unshared = np.maximum(1 - np.corrcoef(ours, theirs)[0, 1] ** 2, 0)
        mcse = 200 * ratio * math.sqrt(unshared / (n - 1))
        yield "relative_precision", Measured(100 * (ratio - 1), mcse, n)


def _sensitivity(settings: Array, truth: Array | None, z: float) -> Yielded:
    """The measures of Wolfson and Gilbert (2010), for estimates of shape (replicates, settings)."""
    least, most = settings.min(axis=1), settings.max(axis=1)
    for name, values in (
        ("min", least),
        ("median", np.median(settings, axis=1)),
        ("max", most),
        ("range", most - least),
    ):
        if not np.isnan(values).any():
            yield f"sensitivity_{name}", median_of(values)
    n = len(settings)
    if n < 2 or not np.isfinite(settings).all():
        return
    # A grid repeats each estimate for every value of the settings that it does not depend on.
    distinct = np.array(list({column.tobytes(): column for column in settings.T}.values()))
    true = np.full(n, np.nan) if truth is None else truth
    whole = _sensitivity_intervals(distinct, true, z, np.arange(n)[None])[:, 0]
    resamples = resampled_rows(n, len(distinct))
    again = np.hstack([_sensitivity_intervals(distinct, true, z, rows) for rows in resamples])
    yield "msiw", Measured(float(whole[0]), sd(again[0]), n)
    if not np.isnan(true).any():
        yield "sensitivity_coverage", Measured(float(whole[1]), sd(again[1]), n)


def _sensitivity_intervals(settings: Array, truth: Array, z: float, rows: Array) -> Array:
    """Return the median width and the coverage in each resample, shape (2, resamples).

    ``settings`` has shape (settings, replicates), and ``rows`` (resamples, replicates).
    """
    drawn, true = settings.take(rows, axis=1), truth[rows]
    margin = z * drawn.std(axis=2, ddof=1, keepdims=True)
    lower, upper = (drawn - margin).min(axis=0), (drawn + margin).max(axis=0)
    covered = (lower <= true) & (true <= upper)
    return np.array([np.median(upper - lower, axis=1), covered.mean(axis=1)])
