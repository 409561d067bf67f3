"""Test each measure of a group against the value that a sound estimator would have."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum

from simstudy.aggregate.mcse import PROPORTION_DIFFERENCES
from simstudy.report.findings import pvalues
from simstudy.report.findings.nominal import Nominal, nominal_coverage, nominal_sizes
from simstudy.report.findings.performance import Performance
from simstudy.store.manifest import Manifest

# An error this small, relative to the estimates or to 1, is a rounding error.
_ROUNDING = 1e-12
# Two algorithms for one estimator differ consistently, by their tolerance. So a paired difference
# counts only from this proportion of the RMSE or the MSE.
_NEGLIGIBLE = 0.01
# A sample that misleads has missed the long tail, so it cannot be relied on to show the skewness.
# This much is always allowed for. An exponential distribution has 2, and χ² on 1 df has 2.8.
_LEAST_SKEWNESS = 3.0
# Nor does it show the kurtosis, and its small variance makes a correct SE look too large. Even if
# it looks normal, the excess kurtosis allowed for is then this multiple of the usual one, and at
# least the second number over the replicates. benchmarks/false_alarms.py has such cases.
_HIDDEN_KURTOSIS_FACTOR = 3
_HIDDEN_KURTOSIS = 2000


class Topic(StrEnum):
    """The kinds of finding, in the order in which they are shown."""

    BIAS = "Bias"
    COVERAGE = "Coverage"
    SIZE = "Type I error"
    STANDARD_ERRORS = "Standard errors"
    FAILURES = "Failures"
    PAIRED = "Paired differences"


@dataclass(frozen=True)
class Check:
    """The test of one measure of one group.

    ``departure`` is the signed distance from the ``target``. ``weight`` is its size without
    units, by which cells and estimands are ranked. It is negative for a conservative departure.
    """

    topic: Topic
    group: Performance
    measure: str
    p_value: float
    target: float
    departure: float
    weight: float


def checks_of(group: Performance, manifest: Manifest) -> Iterator[Check]:
    """Yield the tests that apply to a group. A measure without an MCSE has none."""
    testable = {name for name, measured in group.measures.items() if math.isfinite(measured.mcse)}
    if "bias" in testable:
        yield _bias(group)
    if "coverage" in testable:
        yield _proportion(Topic.COVERAGE, group, "coverage", nominal_coverage(group, manifest))
    for measure, nominal in nominal_sizes(group, manifest).items():
        if measure in testable:
            yield _proportion(Topic.SIZE, group, measure, nominal)
    if {"model_se", "empirical_se"} <= testable:
        yield _standard_error(group)
    for measure, scale in (("mse_difference", "mse"), ("bias_difference", "rmse")):
        if measure in testable:
            yield _mean_difference(group, measure, scale)
    for measure in PROPORTION_DIFFERENCES:
        if measure in testable:
            difference = group.measures[measure]
            p_value = pvalues.mcnemar_p_value(difference)
            yield Check(
                Topic.PAIRED, group, measure, p_value, 0, difference.value, abs(difference.value)
            )


def _is_rounding(error: float, group: Performance) -> bool:
    return abs(error) <= _ROUNDING * max(1, abs(group.value("mean")))


def _bias(group: Performance) -> Check:
    bias = group.measures["bias"]
    if _is_rounding(bias.value, group):
        return Check(Topic.BIAS, group, "bias", 1.0, 0, bias.value, 0)
    p_value = pvalues.mean_p_value(bias, _skewness(group.kurtosis))
    weight = abs(bias.value) / math.hypot(bias.value, group.error_sd)
    return Check(Topic.BIAS, group, "bias", p_value, 0, bias.value, weight)


def _skewness(kurtosis: float) -> float:
    """Return the skewness to allow for. No distribution has more than √(kurtosis - 1)."""
    return max(_LEAST_SKEWNESS, math.sqrt(kurtosis - 1))


def _proportion(topic: Topic, group: Performance, measure: str, nominal: Nominal) -> Check:
    proportion = group.measures[measure]
    p_value = pvalues.proportion_p_value(proportion, nominal.low, nominal.high)
    departure = proportion.value - nominal.value
    # With this sign, an invalid interval or test ranks above any that is only conservative.
    weight = -departure if topic == Topic.COVERAGE else departure
    return Check(topic, group, measure, p_value, nominal.value, departure, weight)


def _standard_error(group: Performance) -> Check:
    """Test whether the mean squared SE differs from the variance that it estimates.

    The mean SE would not do: by Jensen's inequality it is too small even for an exact t interval.
    """
    model_se = group.measures["model_se"]
    spread, _, n = group.measures["empirical_se"]
    least = most = spread
    if "bias" not in group.measures:
        most = math.inf  # the SE may be that of a prediction, whose errors are unknown
    elif math.isfinite(group.error_sd) and not group.has_fixed_truth:
        # If the true value varies, an SE may describe either the estimates or their errors.
        least, most = sorted([spread, group.error_sd])
    spread = min(max(model_se.value, least), most)
    if spread == model_se.value or _is_rounding(spread, group):
        return Check(Topic.STANDARD_ERRORS, group, "model_se", 1.0, spread, 0, 0)

    # The summary's MCSE shows a kurtosis only above about these two limits (see aggregate.tails).
    kurtosis = max(group.kurtosis, 3.9, 3 + 22 / math.sqrt(n))
    if model_se.value > spread:
        hidden = max(_HIDDEN_KURTOSIS_FACTOR * (kurtosis - 3), _HIDDEN_KURTOSIS / n)
        # The heavier the tail that a sample shows, the more of it the sample may have missed.
        kurtosis = 3 + max(hidden, group.kurtosis**2 - 9)
    relative_mcse = math.hypot(model_se.mcse / model_se.value, math.sqrt((kurtosis - 1) / (4 * n)))
    log_ratio = math.log(model_se.value) - math.log(spread)
    p_value = 2 * pvalues.upper_tail(abs(log_ratio) / relative_mcse, min(n, model_se.n))
    error = model_se.value / spread - 1
    return Check(Topic.STANDARD_ERRORS, group, "model_se", p_value, spread, error, -error)


def _mean_difference(group: Performance, measure: str, scale_measure: str) -> Check:
    difference = group.measures[measure]
    size = abs(difference.value)
    if not size > _NEGLIGIBLE * group.value(scale_measure) or _is_rounding(
        group.value("rmse"), group
    ):
        return Check(Topic.PAIRED, group, measure, 1.0, 0, difference.value, 0)
    kurtosis = max(group.kurtosis, (group.reference or group).kurtosis)
    skewness = _skewness(kurtosis)
    if measure == "mse_difference":
        # Squared errors have a skewness of about their kurtosis: 2.8 if normal, 10 if exponential.
        skewness = max(_LEAST_SKEWNESS, kurtosis)
    p_value = pvalues.mean_p_value(difference, skewness)
    if pvalues.is_constant(difference) and group.error_sd > _NEGLIGIBLE * group.value("rmse"):
        p_value = 0.0  # the estimates vary, and one is the other plus a constant
    # The sentence gives the difference relative to the reference, so it is ranked that way too.
    scale = max(0, (group.reference or group).value(scale_measure))  # NaN gives 0
    return Check(Topic.PAIRED, group, measure, p_value, 0, difference.value, size / (size + scale))
