"""The built-in performance measures, each with its Monte Carlo standard error (MCSE).

The standard measures follow Morris, White and Crowther (2019), and the sensitivity measures follow
Wolfson and Gilbert (2010). docs/measures.md lists the formulas.

Each measure uses the replicates that have the values it needs, so a missing standard error does
not affect the bias. If no replicate has them, the measure is omitted.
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
    proportion_of,
    resampled_rows,
    sd,
)
from simstudy.aggregate.replicates import Replicates, covers
from simstudy.aggregate.tails import are_close, is_near_normal, kurtosis_of, relative_mcse_of_sd
from simstudy.core.dataset import Array
from simstudy.core.inference import Inference, quantile

NamedMeasures = Iterator[tuple[str, Measured]]

# Below this, 1 - ρ² is mostly the rounding error of the correlation ρ.
_LEAST_UNEXPLAINED = 1e-14
# Standardised estimates or variances that are this close differ by rounding errors only.
_ROUNDING = 1e-12


def measure(
    group: Replicates, inference: Inference, reference: Replicates | None = None
) -> dict[str, Measured]:
    """Return the measures that are defined for a group, in the order of ``MEASURES``.

    ``reference`` holds the reference estimator's replicates for the same cell and estimand.
    """
    estimate = group.numbers("estimate")
    if estimate is None:
        return _measures_of_a_test(group)
    truth = group.numbers("truth")
    se = group.numbers("se")
    lower = group.numbers("lower")
    upper = group.numbers("upper")
    reject = group.numbers("reject")
    sensitivity = group.sensitivity()

    # Extreme estimates can overflow. Such measures are dropped below, so NumPy need not warn.
    with np.errstate(all="ignore"):
        mean = mean_of(estimate)
        kurtosis = kurtosis_of(estimate)
        empirical_se = _empirical_se(estimate, kurtosis)
        found = {"mean": mean, "median": median_of(estimate), "empirical_se": empirical_se}
        if truth is not None:
            found.update(_error_measures(estimate, truth))
        if se is not None:
            found.update(_model_se_measures(se, estimate, empirical_se, kurtosis))
        if lower is not None and upper is not None:
            found.update(_interval_measures(lower, upper, truth, mean.value))
        if reject is not None:
            found["power"] = proportion_of(_drop_nan(reject)[0])
        if empirical_se.value > 0 and group.is_testable and inference.states_hypothesis:
            hypothesis = inference.about(group.labels["estimand"], group.null)
            settings = estimate[:, None] if sensitivity is None else sensitivity
            found["power_empirical_se"] = _empirical_power(settings, hypothesis)
        if reference is not None and reference is not group:
            found.update(_relative_precision(group, reference))
        if sensitivity is not None:
            found.update(_sensitivity_medians(sensitivity))
            found.update(_sensitivity_interval_measures(sensitivity, truth, inference.z))

    defined = {}
    for name in MEASURES:
        if name in found and math.isfinite(found[name].value):
            defined[name] = found[name]
    return defined


def _measures_of_a_test(group: Replicates) -> dict[str, Measured]:
    """Return the measures of an estimand that has a test and no estimate."""
    reject = group.numbers("reject")
    if reject is None:
        return {}
    return {"power": proportion_of(_drop_nan(reject)[0])}


def _drop_nan(first: Array, *others: Array) -> list[Array]:
    """Return the arrays without the rows where the first is NaN."""
    is_missing = np.isnan(first)
    if not is_missing.any():
        return [first, *others]  # the usual case, which needs no copies
    return [values[~is_missing] for values in (first, *others)]


def _ratio(numerator: float, denominator: float) -> float:
    """Divide, with NaN in place of a ZeroDivisionError."""
    if not denominator:
        return math.nan
    return numerator / denominator


def _square_root(square: Measured) -> Measured:
    """Return the square root of a measure, with its MCSE by the delta method."""
    value = math.sqrt(square.value)
    return Measured(value, _ratio(square.mcse, 2 * value), square.n)


def _empirical_se(estimate: Array, kurtosis: float) -> Measured:
    """Return the SD of the estimates, with rsimsum's MCSE if they are near normal."""
    n = len(estimate)
    value = sd(estimate)
    if is_near_normal(kurtosis, n):
        return Measured(value, _ratio(value, math.sqrt(2 * (n - 1))), n)
    return Measured(value, value * relative_mcse_of_sd(kurtosis, n), n)


def _error_measures(estimate: Array, truth: Array) -> NamedMeasures:
    truth, estimate = _drop_nan(truth, estimate)
    error = estimate - truth
    yield "bias", mean_of(error)
    if truth.all():  # relative bias is undefined if any true value is 0
        yield "relative_bias", mean_of(error / truth)
    mse = mean_of(error * error)
    yield "mse", mse
    yield "rmse", _square_root(mse)


def _model_se_measures(
    se: Array, estimate: Array, empirical_se: Measured, kurtosis: float
) -> NamedMeasures:
    se, estimate_with_se = _drop_nan(se, estimate)
    yield "mean_se", mean_of(se)
    model_se = _square_root(mean_of(se * se))
    yield "model_se", model_se
    # By the delta method, with the two SEs taken as independent, the squared relative MCSE of
    # their ratio is the sum of their squared relative MCSEs.
    ratio = _ratio(model_se.value, empirical_se.value)
    relative_mcse = math.hypot(
        _ratio(model_se.mcse, model_se.value), _ratio(empirical_se.mcse, empirical_se.value)
    )
    if not is_near_normal(kurtosis, empirical_se.n):
        # The two SEs are then seldom independent: an extreme estimate tends to have a large SE.
        model_terms = np.square(se / model_se.value) - 1
        empirical_terms = np.square((estimate_with_se - estimate.mean()) / empirical_se.value)
        covariance = (model_terms * empirical_terms).mean() / (4 * empirical_se.n)
        relative_mcse = float(np.sqrt(np.maximum(relative_mcse**2 - 2 * covariance, 0)))
    yield "model_se_error", Measured(100 * (ratio - 1), 100 * ratio * relative_mcse, model_se.n)


def _interval_measures(
    lower: Array, upper: Array, truth: Array | None, mean: float
) -> NamedMeasures:
    if truth is not None:
        (covered,) = _drop_nan(covers(lower, upper, truth))
        if len(covered):
            yield "coverage", proportion_of(covered)
    lower, upper = _drop_nan(lower, upper)
    yield "bias_eliminated_coverage", proportion_of(covers(lower, upper, mean) == 1)
    yield "interval_width", mean_of(upper - lower)


def _empirical_power(settings: Array, hypothesis: Inference) -> Measured:
    """Return the power of the Wald test that uses the empirical SE.

    ``settings`` has shape (replicates, settings), with one column for a plain estimate. The test
    rejects only if it does, on the same side, under every setting.
    """
    # A grid repeats each estimate for every value of the settings that it does not depend on.
    columns = {column.tobytes(): column for column in settings.T}.values()
    null = hypothesis.null("")
    critical = quantile((1 + hypothesis.level) / 2 if hypothesis.is_two_sided else hypothesis.level)

    # All replicates share the estimated SE, so their rejections are not independent and the
    # binomial MCSE does not apply. The bootstrap estimates the SE again in each resample.
    def power(rows: Array) -> Array:
        above = np.full(rows.shape, hypothesis.alternative != "less")
        below = np.full(rows.shape, hypothesis.alternative != "greater")
        for column in columns:
            values = column[rows]
            margin = critical * values.std(axis=1, ddof=1, keepdims=True)
            above &= values - null > margin
            below &= null - values > margin
        return np.asarray((above | below).mean(axis=1))

    return bootstrapped(power, len(settings))


def _relative_precision(group: Replicates, reference: Replicates) -> NamedMeasures:
    """Yield the percentage gain in precision over the reference estimator."""
    estimate = group.numbers("estimate")
    reference_estimate = reference.numbers("estimate")
    if estimate is None or reference_estimate is None:
        return
    # The MCSE needs the correlation, so only replicates usable for both estimators count.
    rows, reference_rows = group.paired_rows(reference)
    n = len(rows)
    if n < 2:
        return
    estimate = estimate[rows]
    reference_estimate = reference_estimate[reference_rows]
    our_sd = sd(estimate)
    their_sd = sd(reference_estimate)
    try:
        variance_ratio = _ratio(their_sd, our_sd) ** 2
    except OverflowError:  # like any other measure that overflows, it is omitted
        return
    ours = (estimate - estimate.sum() / n) / our_sd
    theirs = (reference_estimate - reference_estimate.sum() / n) / their_sd
    correlation = np.corrcoef(estimate, reference_estimate)[0, 1]
    unexplained = np.maximum(1 - correlation**2, 0)
    if 0 < our_sd < math.inf and their_sd < math.inf and unexplained < _LEAST_UNEXPLAINED:
        # The variance of this residual is 2 (1 - |ρ|), which is then 1 - ρ² without cancellation.
        residual_sd = sd(theirs - np.sign(correlation) * ours)
        unexplained = residual_sd**2
        if residual_sd < _ROUNDING:  # one estimate is a linear function of the other
            if abs(variance_ratio - 1) < _ROUNDING:
                variance_ratio = 1.0
            yield "relative_precision", Measured(100 * (variance_ratio - 1), 0.0, n)
            return
    mcse = 200 * variance_ratio * math.sqrt(unexplained / (n - 1))

    # That formula is for a bivariate normal pair, and this delta method for any distribution.
    difference = theirs - ours
    general_mcse = 100 * variance_ratio * sd(difference * (theirs + ours)) / math.sqrt(n)
    if not are_close(general_mcse, mcse):
        # Two normal estimators need not be jointly normal, which their difference then shows.
        kurtoses = [kurtosis_of(values) for values in (ours, theirs, difference)]
        if not all(is_near_normal(kurtosis, n) for kurtosis in kurtoses):
            mcse = general_mcse
    yield "relative_precision", Measured(100 * (variance_ratio - 1), mcse, n)


def _sensitivity_medians(estimates: Array) -> NamedMeasures:
    """Yield the median over replicates of four statistics over the sensitivity settings.

    ``estimates`` has shape (replicates, settings).
    """
    minimum = estimates.min(axis=1)
    maximum = estimates.max(axis=1)
    statistics = {
        "sensitivity_min": minimum,
        "sensitivity_median": np.median(estimates, axis=1),
        "sensitivity_max": maximum,
        "sensitivity_range": maximum - minimum,
    }
    for name, values in statistics.items():
        if not np.isnan(values).any():
            yield name, median_of(values)


def _sensitivity_interval_measures(
    estimates: Array, truth: Array | None, z: float
) -> NamedMeasures:
    """Yield the median sensitivity interval width (MSIW) and the coverage of these intervals.

    ``estimates`` has shape (replicates, settings).
    """
    n = len(estimates)
    if n < 2 or not np.isfinite(estimates).all():
        return
    if truth is None:
        truth = np.full(n, np.nan)
    # A grid repeats each estimate for every value of the settings that it does not depend on.
    # Dropping the repeats changes no interval and makes the bootstrap faster.
    columns = {column.tobytes(): column for column in estimates.T}
    distinct = np.array(list(columns.values()))

    all_rows = np.arange(n)[None]
    width, coverage = _width_and_coverage(distinct, truth, z, all_rows)[:, 0]
    batches = []
    for rows in resampled_rows(n, len(distinct)):
        batches.append(_width_and_coverage(distinct, truth, z, rows))
    resampled_width, resampled_coverage = np.hstack(batches)

    yield "msiw", Measured(float(width), sd(resampled_width), n)
    if not np.isnan(truth).any():
        yield "sensitivity_coverage", Measured(float(coverage), sd(resampled_coverage), n)


def _width_and_coverage(estimates: Array, truth: Array, z: float, rows: Array) -> Array:
    """Return the median width and the coverage in each resample, shape (2, resamples).

    A replicate's sensitivity interval spans the Wald intervals of all its settings, each of
    which uses that setting's empirical SE. ``estimates`` has shape (settings, replicates), and
    ``rows`` has shape (resamples, replicates).
    """
    resampled = estimates.take(rows, axis=1)
    margin = z * resampled.std(axis=2, ddof=1, keepdims=True)
    lower = (resampled - margin).min(axis=0)
    upper = (resampled + margin).max(axis=0)
    covered = covers(lower, upper, truth[rows]) == 1
    return np.array([np.median(upper - lower, axis=1), covered.mean(axis=1)])
