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
from simstudy.core.estimate import Estimate
from simstudy.core.inference import Inference
from simstudy.papers.wolfson2014.estimands import RISKS, checked_numbers, location_label
from simstudy.papers.wolfson2014.risk_curves.delta import Statistic, mean
from simstudy.papers.wolfson2014.trial import MAX_LEVELS, Trial, levels_of

#: Whether each message applies: one bool for all points, or an array with one per point.
Flags = dict[str, Any]

_PERCENTILES = (25, 50, 75)
#: A risk or a standard error below this is 0, up to rounding error.
_TOLERANCE = 1e-12


@dataclass(frozen=True)
class Points:
    """The values of S1 at which to estimate, and their labels in the names of the estimands."""

    values: Array
    labels: list[str]
    is_discrete: bool


def drop_early_events(trial: Trial) -> tuple[Trial, Flags]:
    """Return the trial without early events, and a warning if it had any.

    The paper suggests this after equation 10, for a trial in which SA1 nearly holds.
    """
    message = "early events were left out, which assumes that treatment does not affect them"
    return trial.subset(~trial.early), {message: trial.count[trial.early].any()}


def evaluation_points(data: Dataset, trial: Trial, at: Sequence[float] | None) -> Points:
    """Return the requested values of S1, or else its levels (discrete) or its quartiles."""
    s1 = np.where(trial.treated, trial.s, trial.s_crossover)
    s1_levels = levels_of(s1, trial.s_closeout)
    is_discrete = len(s1_levels) <= MAX_LEVELS
    values = requested_values(data, at)

    # With no observed S1 the points are NaN, so that the estimator can still name its failures.
    if values is None and not is_discrete:
        observed = s1.repeat(trial.count * ~np.isnan(s1))
        values = np.percentile(observed if observed.size else np.nan, _PERCENTILES)
        labels = [location_label("percentile", percent) for percent in _PERCENTILES]
        return Points(values, labels, is_discrete)
    if values is None:
        values = s1_levels if s1_levels.size else np.full(1, np.nan)

    # A value of S1 is a principal stratum if S1 is discrete and S0 is constant (SA2).
    s0_levels = levels_of(trial.s[~trial.treated], trial.s_crossover[trial.treated])
    prefix = "at"
    if is_discrete and len(s0_levels) == 1:
        prefix = s0_levels[0]
    labels = [location_label(prefix, value) for value in values]
    return Points(values, labels, is_discrete)


def requested_values(data: Dataset, at: Sequence[float] | None) -> Array | None:
    """Return the sorted values in ``at``, or else those in the data's design, or else None."""
    if at is None:
        at = data.design.get("at")
    if at is None:
        return None
    return np.unique(checked_numbers("at", at))


def choose_bandwidth(trial: Trial, points: Points, bandwidth: float | None) -> float | None:
    """Return the kernel's bandwidth, or None for a discrete S.

    The default undersmooths: it shrinks faster than the bandwidth that minimises the mean squared
    error of a fourth-order kernel, so that intervals can ignore the bias.
    """
    require(bandwidth is None or bandwidth > 0, "bandwidth", bandwidth, "positive")
    if points.is_discrete:
        return None
    if bandwidth is not None:
        return bandwidth
    s1 = trial.s[trial.treated].repeat(trial.count[trial.treated])
    if not s1.size:
        return np.nan
    spread = s1.std()
    # A normal distribution's interquartile range is 1.349 SD. Heavy ties can make it 0.
    robust_spread = np.ptp(np.quantile(s1, [0.25, 0.75])) / 1.349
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
    trial: Trial, points: Points, bandwidth: float | None
) -> tuple[Statistic, Statistic, Flags]:
    """Return f(s1) and R1(s1) of equation 11, and the points with too few treated patients."""
    weights = kernel_weights(trial.s, points.values, bandwidth)
    count = trial.count_in_arm(1)
    density = mean(weights, count)
    r1 = mean(weights * trial.y, count) / density
    return density, r1, flag_sparse_points(trial.s, count, points, bandwidth)


def flag_sparse_points(s1: Array, count: Array, points: Points, bandwidth: float | None) -> Flags:
    """Flag the points that have no patient or, with a kernel, fewer than 5 within a bandwidth."""
    distance = np.abs(s1 - points.values[:, None])
    if bandwidth is None:
        is_sparse = (distance == 0) @ count < 1
    else:
        is_sparse = (distance <= bandwidth) @ count < 5
    return {"too few patients have such an S1": is_sparse}


def risk_estimates(
    trial: Trial,
    points: Points,
    r0: Statistic,
    r1: Statistic,
    level: float,
    *,
    warning: Flags,
    failure: Flags,
) -> dict[str, Estimate]:
    """Return rd (equation 5), rr (equation 6), r0 and r1 at each point, by name."""
    z = Inference(level).z
    if trial.has_empty_arm:
        return failed_estimates(points, "an arm is empty")
    distance_from_half = np.maximum(np.abs(r0.value - 0.5), np.abs(r1.value - 0.5))
    warning = warning | {"a risk is outside [0, 1]": distance_from_half > 0.5 + _TOLERANCE}
    quantities = {"rd": r1 - r0, "rr": r1 / r0, "r0": r0, "r1": r1}
    errors = {quantity: statistic.se(trial.count) for quantity, statistic in quantities.items()}

    estimates = {}
    for i, label in enumerate(points.labels):
        reason = _messages_at(failure, i)
        for quantity, statistic in quantities.items():
            se = errors[quantity][i]
            estimate = Estimate(statistic.value[i], se, failure=reason)
            if quantity != "rd":
                estimate.reject = np.nan  # the default test against 0 suits only a difference
            if quantity == "rr" and not reason:
                estimate = _with_log_interval(estimate, r0.value[i], z)
            if not estimate.failure:
                zero_se = {"the standard error is 0": se < _TOLERANCE}
                estimate.warning = _messages_at(warning | zero_se, i)
            if label.startswith("percentile"):
                estimate.diagnostics = {"s1": points.values[i]}
            estimates[f"{quantity}_{label}"] = estimate
    return estimates


def failed_estimates(points: Points, reason: str) -> dict[str, Estimate]:
    """Return every estimand as failed."""
    estimates = {}
    for label in points.labels:
        for quantity in RISKS:
            estimates[f"{quantity}_{label}"] = Estimate(np.nan, failure=reason)
    return estimates


def _messages_at(flags: Flags, i: int) -> str | None:
    """Return the messages that apply to point ``i``, joined, or None if none does."""
    messages = []
    for message, applies in flags.items():
        if np.ndim(applies):
            applies = applies[i]
        if applies:
            messages.append(message)
    return "; ".join(messages) or None


def _with_log_interval(ratio: Estimate, r0: float, z: float) -> Estimate:
    """Give a relative risk a Wald interval on the log scale, and a test of a ratio of 1."""
    if r0 < _TOLERANCE:
        return Estimate(np.nan, failure="the risk under control is not positive")
    if ratio.value <= 0:  # it has no logarithm
        return Estimate(ratio.value, lower=-np.inf, upper=np.inf, reject=False)
    lower, upper = ratio.value * np.exp(np.array([-z, z]) * ratio.se / ratio.value)
    return Estimate(ratio.value, ratio.se, lower, upper, reject=not lower <= 1 <= upper)
