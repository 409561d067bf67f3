"""Test each measure of a group against the value that a sound estimator would have."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from simstudy.aggregate import power_at
from simstudy.aggregate.mcse import PROPORTION_DIFFERENCES
from simstudy.core.errors import is_number
from simstudy.core.inference import quantile, size_of_test
from simstudy.report.findings import pvalues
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


class Nominal(NamedTuple):
    """A nominal proportion, and the range of proportions that would not be a fault."""

    value: float
    low: float
    high: float


def checks_of(group: Performance, manifest: Manifest) -> Iterator[Check]:
    """Yield the tests that apply to a group. A measure without an MCSE has none."""
    testable = {name for name, measured in group.measures.items() if math.isfinite(measured.mcse)}
    if "bias" in testable:
        yield _bias(group)
    if "coverage" in testable:
        yield _proportion(Topic.COVERAGE, group, "coverage", _nominal_coverage(group, manifest))
    for measure, nominal in _nominal_sizes(group, manifest).items():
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


def _nominal_coverage(group: Performance, manifest: Manifest) -> Nominal:
    """Return the level of a group's intervals."""
    level = _level(group, manifest)
    if _is_equivalence_test(group, manifest):
        # Two one-sided tests of size α correspond to an interval of level 1 - 2α.
        level = Nominal(*(2 * each - 1 for each in level))
    if "sensitivity_range" in group.measures:
        return level._replace(high=1.0)  # a union of intervals is conservative by construction
    if "coverage" in group.measures and "interval_width" not in group.measures:
        # The width is infinite. A one-sided interval may be one limit of a two-sided one.
        return level._replace(high=(1 + level.high) / 2)
    return level


def _nominal_sizes(group: Performance, manifest: Manifest) -> dict[str, Nominal]:
    """Return the nominal value of each rejection rate, if the test's null hypothesis holds."""
    test = group.test
    is_inside = _is_inside_one_sided_null(group, manifest)
    if test is None or not (test.at_null or is_inside):
        return {}
    level = _nominal_coverage(group, manifest)
    size = Nominal(*map(size_of_test, (level.value, level.high, level.low)))
    study_size = size_of_test(manifest.study["level"])
    if test.has_any_size and test.p_value_column is None:
        # The default Wald or t test has the study's size, whatever the interval.
        size = Nominal(study_size, study_size, study_size)
    else:
        # The test may follow the estimator's interval, or else its p-value at the study's size.
        size = Nominal(size.value, min(size.low, study_size), max(size.high, study_size))
    sizes = {"power": size}
    for alpha in manifest.alpha:
        sizes[power_at(alpha)] = Nominal(alpha, alpha, alpha)
    if is_inside or "sensitivity_range" in group.measures:
        return {name: size._replace(low=0.0) for name, size in sizes.items()}
    return sizes


def _level(group: Performance, manifest: Manifest) -> Nominal:
    """Return the study's level or the estimator's own, or the range of both if it is unclear."""
    study = manifest.study["level"]
    parameters = group.unit.parameters if group.unit else {}
    own = parameters.get("level", study)
    if own == study or not (is_number(own) and 0 < own < 1):
        return Nominal(study, study, study)
    # The parameter may have another meaning, and an interval that simstudy adds ignores it.
    for level in (study, own):
        wald_width = 2 * quantile((1 + level) / 2) * group.value("mean_se")
        if math.isclose(group.value("interval_width"), wald_width, rel_tol=1e-3):
            return Nominal(level, level, level)
    is_bootstrapped = parameters.get("bootstrap") and "mean_se" in group.measures
    return Nominal(study if is_bootstrapped else own, min(study, own), max(study, own))


def _is_equivalence_test(group: Performance, manifest: Manifest) -> bool:
    """Say whether the test is two-sided and of a margin, as opposed to a null value."""
    if group.unit is None or group.test is None:
        return False
    has_null_value = manifest.nulls.get(group.unit.key, {}).get(group.unit_key, 0) is not None
    return not has_null_value and group.unit.parameters.get("two_sided") is True


def _is_inside_one_sided_null(group: Performance, manifest: Manifest) -> bool:
    """Say whether the default one-sided test has a true value strictly inside its null."""
    test = group.test
    if test is None or test.at_null is not None or manifest.inference.is_two_sided:
        return False
    # A constant true value that is neither the null value nor an alternative is inside the null.
    return test.has_any_size and test.p_value_column is None and group.has_fixed_truth
