"""Choose the marker values at which to estimate the risks, smooth over them, and report.

Equation numbers are those of Wolfson and Henn (2014).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from simstudy.core.dataset import Array, Dataset
from simstudy.core.errors import require
from simstudy.core.estimate import Estimate, flag_text
from simstudy.core.inference import Inference
from simstudy.evaluation.significance import WaldTest, with_test
from simstudy.papers.wolfson2014.estimands import RISKS, checked_numbers, location_label
from simstudy.papers.wolfson2014.risk_curves.delta import Statistic, mean
from simstudy.papers.wolfson2014.trial import MAX_LEVELS, Trial, levels_of

#: Whether each message applies: one bool for all points, or an array with one per point.
Flags = dict[str, Any]

_PERCENTILES = (25, 50, 75)
#: A risk or a standard error below this is 0, up to rounding error.
_TOLERANCE = 1e-12
#: A Wald interval for a risk needs about this many events, and as many patients without one.
_MIN_EVENTS = 10
_FEW_TREATED_EVENTS = "too few events or non-events under treatment: the interval is unreliable"
_FEW_CONTROL_EVENTS = "too few events or non-events under control: the interval is unreliable"
_IMPRECISE_DENOMINATOR = (
    "the risk under control is within about 3 standard errors of 0: the ratio is unreliable"
)
#: Goes with the interval (-inf, inf): its one-sided p-values are 1/2 at any ratio.
NEVER_REJECTS = WaldTest(1.0, np.inf)


@dataclass(frozen=True)
class MarkerPoints:
    """The values of S1 at which to estimate, and their labels in the names of the estimands."""

    values: Array
    labels: list[str]
    is_discrete: bool


def drop_early_events(trial: Trial) -> tuple[Trial, Flags]:
    """Return the trial without early events, and the warnings about its data.

    The paper suggests this after equation 10, for a trial in which SA1 nearly holds.
    """
    message = "early events were left out, which assumes that treatment does not affect them"
    return trial.subset(~trial.early), trial.warning | {message: trial.count[trial.early].any()}


def evaluation_points(data: Dataset, trial: Trial, at: Sequence[float] | None) -> MarkerPoints:
    """Return the requested values of S1, or else its levels (discrete) or its quartiles."""
    s1 = np.where(trial.treated, trial.s, trial.s_crossover)
    s1_levels = levels_of(s1, trial.s_closeout)
    is_discrete = len(s1_levels) <= MAX_LEVELS
    values = requested_values(data, at)

    # With no observed S1 the points are NaN, so that the estimator can still name its failures.
    if values is None and not is_discrete:
        values = _percentiles(s1, trial)
        labels = [location_label("percentile", percent) for percent in _PERCENTILES]
        return MarkerPoints(values, labels, is_discrete)
    if values is None:
        values = s1_levels if s1_levels.size else np.full(1, np.nan)

    # A value of S1 is a principal stratum if S1 is discrete and S0 is constant (SA2).
    s0_levels = levels_of(trial.s[~trial.treated], trial.s_crossover[trial.treated])
    prefix = "at"
    if is_discrete and len(s0_levels) == 1:
        prefix = s0_levels[0]
    labels = [location_label(prefix, value) for value in values]
    return MarkerPoints(values, labels, is_discrete)


def _percentiles(s1: Array, trial: Trial) -> Array:
    """Return the quartiles of the observed values of S1, weighted if they are a second phase."""
    count = trial.count * ~np.isnan(s1)
    if not count.any():
        return np.full(len(_PERCENTILES), np.nan)
    if not trial.is_two_phase:
        return np.percentile(s1.repeat(count), _PERCENTILES)
    weights = trial.weight.repeat(count)
    return np.percentile(s1.repeat(count), _PERCENTILES, weights=weights, method="inverted_cdf")


def requested_values(data: Dataset, at: Sequence[float] | None) -> Array | None:
    """Return the sorted values in ``at``, or else those in the data's design, or else None."""
    if at is None:
        at = data.design.get("at")
    if at is None:
        return None
    return np.unique(checked_numbers("at", at))


def choose_bandwidth(trial: Trial, points: MarkerPoints, bandwidth: float | None) -> float | None:
    """Return the kernel's bandwidth, or None for a discrete S.

    The default undersmooths: it shrinks faster than the bandwidth that minimises the mean squared
    error of a fourth-order kernel, so that intervals can ignore the bias.
    """
    require(bandwidth is None or bandwidth > 0, "bandwidth", bandwidth, "positive")
    if points.is_discrete:
        return None
    if bandwidth is not None:
        return bandwidth
    count = trial.count_in_arm(1) * trial.sampled
    s1 = trial.s.repeat(count)
    if not s1.size:
        return np.nan
    if trial.is_two_phase:
        variance = np.cov(s1, aweights=trial.weight.repeat(count), ddof=0)
        spread = np.sqrt(variance)
        quartiles = _percentiles(np.where(trial.treated, trial.s, np.nan), trial)
    else:
        spread = s1.std()
        quartiles = np.quantile(s1, [0.25, 0.75])
    # A normal distribution's interquartile range is 1.349 SD. Heavy ties can make it 0.
    robust_spread = np.ptp(quartiles) / 1.349
    if robust_spread > 0:
        spread = min(spread, robust_spread)
    return float(1.5 * spread * len(s1) ** -0.2)


def kernel_weights(s: Array, values: Array, bandwidth: float | None) -> Array:
    """Return weights, shape (*values.shape, rows), whose mean is the density of ``s``.

    They are indicators for a discrete S, and otherwise a fourth-order Gaussian kernel.
    """
    if bandwidth is None:
        return np.asarray(s == values[..., None], float)
    square = ((values[..., None] - s) / bandwidth) ** 2
    return np.asarray((3 - square) * np.exp(-square / 2) / (np.sqrt(8 * np.pi) * bandwidth))


def treated_risk(
    trial: Trial, points: MarkerPoints, bandwidth: float | None
) -> tuple[Statistic, Statistic, Flags]:
    """Return f(s1) and R1(s1) of equation 11, and the points with too few treated patients."""
    weights = kernel_weights(trial.s, points.values, bandwidth)
    count = trial.count_in_arm(1)
    density = mean(weights, count, trial.marker_weight)
    r1 = mean(weights * trial.y, count, trial.marker_weight) / density
    return density, r1, flag_sparse_points(trial.s, count, points, bandwidth)


def patients_near(s1: Array, count: Array, points: MarkerPoints, bandwidth: float | None) -> Array:
    """Return the number of patients at each point or, with a kernel, within a bandwidth of it."""
    distance = np.abs(s1 - points.values[:, None])
    return np.asarray((distance <= (bandwidth or 0)) @ count)


def flag_sparse_points(
    s1: Array, count: Array, points: MarkerPoints, bandwidth: float | None
) -> Flags:
    """Flag the points that have no patient or, with a kernel, fewer than 5 within a bandwidth."""
    required = 1 if bandwidth is None else 5
    is_sparse = patients_near(s1, count, points, bandwidth) < required
    return {"too few patients have such an S1": is_sparse}


def flag_detection_limit(
    s1: Array, count: Array, points: MarkerPoints, bandwidth: float | None
) -> Flags:
    """Flag the points at which the kernel reaches an end of S1 that over 5% of patients share."""
    known = ~np.isnan(s1) & (count > 0)
    if bandwidth is None or not known.any():
        return {}
    s1, count = s1[known], count[known]
    is_near = np.zeros(len(points.values), bool)
    for limit in (s1.min(), s1.max()):
        if count[s1 == limit].sum() > max(0.05 * count.sum(), 5):
            is_near |= np.abs(points.values - limit) < 3 * bandwidth
    message = (
        "many patients have the same lowest or highest S1, as at a detection limit: smoothing "
        "assumes a density, and is biased near that value"
    )
    return {message: is_near}


def risk_estimates(
    trial: Trial,
    points: MarkerPoints,
    r0: Statistic,
    r1: Statistic,
    level: float,
    *,
    warning: Flags,
    failure: Flags,
    few_control_events: Array | None = None,
) -> dict[str, Estimate]:
    """Return rd (equation 5), rr (equation 6), r0 and r1 at each point, by name.

    ``few_control_events`` marks the points at which r0 rests on too few events. By default the
    events of the whole control arm count.
    """
    z = Inference(level).z
    if trial.has_empty_arm:
        return failed_estimates(points, "an arm is empty")
    distance_from_half = np.maximum(np.abs(r0.value - 0.5), np.abs(r1.value - 0.5))
    warning = warning | {"a risk is outside [0, 1]": distance_from_half > 0.5 + _TOLERANCE}
    quantities = {"rd": r1 - r0, "rr": r1 / r0, "r0": r0, "r1": r1}
    errors = {quantity: statistic.se(trial.count) for quantity, statistic in quantities.items()}

    if few_control_events is None:
        few_control_events = np.asarray(rarer_control_outcome(trial) < _MIN_EVENTS)
    control = {_FEW_CONTROL_EVENTS: few_control_events}
    treated = {_FEW_TREATED_EVENTS: has_few_events(r1.value, errors["r1"])}
    denominator = {_IMPRECISE_DENOMINATOR: r0.value**2 < _MIN_EVENTS * errors["r0"] ** 2}
    warnings = {
        "rd": warning | control | treated,
        "rr": warning | control | treated | denominator,
        "r0": warning | control,
        "r1": warning | treated,
    }

    estimates = {}
    for i, label in enumerate(points.labels):
        reason = _messages_at(failure, i)
        for quantity, statistic in quantities.items():
            value, se = statistic.value[i], errors[quantity][i]
            if quantity == "rr" and not reason:
                estimate = _relative_risk(value, se, r0.value[i], z, level)
            else:
                estimate = Estimate(value, se, value - z * se, value + z * se, failure=reason)
            if quantity in ("r0", "r1"):
                estimate.reject = np.nan  # a risk has no natural null value
            if not estimate.failure:
                zero_se = {"the standard error is 0": se < _TOLERANCE}
                estimate.warning = _messages_at(warnings[quantity] | zero_se, i)
            if label.startswith("percentile"):
                estimate.diagnostics = {"s1": points.values[i]}
            estimates[f"{quantity}_{label}"] = estimate
    return estimates


def rarer_control_outcome(trial: Trial) -> float:
    """Return the number of controls with the event or without it, whichever is smaller."""
    count = trial.count_in_arm(0)
    return float(min(count @ trial.y, count @ (1 - trial.y)))


def has_few_events(risk: Array, se: Array) -> Array:
    """Return where a risk is no more precise than a proportion with ``_MIN_EVENTS`` events."""
    # A proportion with this standard error has risk (1 - risk) / se² patients.
    rarer = np.minimum(risk, 1 - risk)
    return np.asarray(rarer**2 * (1 - rarer) <= _MIN_EVENTS * se**2)


def failed_estimates(points: MarkerPoints, reason: str) -> dict[str, Estimate]:
    """Return every estimand as failed."""
    estimates = {}
    for label in points.labels:
        for quantity in RISKS:
            estimates[f"{quantity}_{label}"] = Estimate(np.nan, failure=reason)
    return estimates


def _messages_at(flags: Flags, i: int) -> str | None:
    """Return the messages that apply to point ``i``, joined, or None if none does."""
    at_point = {}
    for message, applies in flags.items():
        at_point[message] = applies[i] if np.ndim(applies) else applies
    return flag_text(at_point)


def _relative_risk(value: float, se: float, r0: float, z: float, level: float) -> Estimate:
    """Return a relative risk with a Wald interval and test on the log scale."""
    if r0 < _TOLERANCE:
        return Estimate(np.nan, failure="the risk under control is not positive")
    if value <= 0:  # it has no logarithm
        unbounded = Estimate(value, lower=-np.inf, upper=np.inf, reject=False)
        return with_test(unbounded, NEVER_REJECTS, null=1, level=level)
    lower, upper = value * np.exp(np.array([-z, z]) * se / value)
    estimate = Estimate(value, se, lower, upper, reject=not lower <= 1 <= upper)
    return with_test(estimate, WaldTest(value, se / value, "log"), null=1, level=level)
