"""Where an estimator reports the risks, and how it reports them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from simstudy.core.dataset import Array, Dataset
from simstudy.core.errors import require
from simstudy.core.estimate import Estimate
from simstudy.core.inference import Inference
from simstudy.papers.wolfson2014.estimands import RISKS, checked_numbers, place
from simstudy.papers.wolfson2014.risk_curves.delta import Smooth, mean
from simstudy.papers.wolfson2014.trial import MAX_LEVELS, Trial, levels_of

Flags = Mapping[str, Any]

_PERCENTILES = (25, 50, 75)


@dataclass(frozen=True)
class Points:
    """The values of S1 at which to estimate, and the WHERE of each one's estimands."""

    values: Array
    places: list[str]
    is_discrete: bool


def without_early(trial: Trial) -> tuple[Trial, dict[str, Any]]:
    """Leave out early events, as the paper suggests where SA1 nearly holds, and say so."""
    message = "early events were left out, which assumes that treatment does not affect them"
    return trial.rows(~trial.early), {message: trial.count[trial.early].any()}


def points_of(data: Dataset, trial: Trial, at: Sequence[float] | None) -> Points:
    """Return the levels of a discrete S1, or the chosen values of a continuous one.

    A value of S1 is a principal stratum if S1 is discrete and S0 is constant (SA2).
    """
    s1 = np.where(trial.treated, trial.s, trial.s_crossover)
    levels = levels_of(s1, trial.s_closeout)
    s0 = levels_of(trial.s[~trial.treated], trial.s_crossover[trial.treated])
    is_discrete = len(levels) <= MAX_LEVELS
    values = chosen_values(data, at)
    if values is None and not is_discrete:
        known = s1.repeat(trial.count * ~np.isnan(s1))
        values = np.percentile(known if known.size else np.nan, _PERCENTILES)
        return Points(values, [place("percentile", p) for p in _PERCENTILES], is_discrete)
    if values is None:
        values = levels if levels.size else np.full(1, np.nan)
    first = s0[0] if is_discrete and len(s0) == 1 else "at"
    return Points(values, [place(first, value) for value in values], is_discrete)


def chosen_values(data: Dataset, at: Sequence[float] | None) -> Array | None:
    """Return the values in ``at``, else those in the data's design, if any."""
    given = data.design.get("at") if at is None else at
    return None if given is None else np.unique(checked_numbers("at", given))


def bandwidth_of(trial: Trial, points: Points, bandwidth: float | None) -> float | None:
    """Return the kernel's bandwidth, or None for a discrete S.

    The default shrinks faster than the one that minimises the error, so that intervals can
    ignore the bias.
    """
    require(bandwidth is None or bandwidth > 0, "bandwidth", bandwidth, "positive")
    if points.is_discrete:
        return None
    if bandwidth is not None:
        return bandwidth
    s1 = trial.s[trial.treated].repeat(trial.count[trial.treated])
    if not s1.size:
        return np.nan
    spread = np.ptp(np.quantile(s1, [0.25, 0.75])) / 1.349
    return float(1.5 * min(s1.std(), spread or np.inf) * len(s1) ** -0.2)


def nearness(s: Array, values: Array, bandwidth: float | None) -> Array:
    """Return weights, shape (*values.shape, rows), whose mean is the density of ``s``.

    They are indicators for a discrete S, and otherwise a Gaussian kernel of the fourth order.
    """
    if bandwidth is None:
        return np.asarray(s == values[..., None], float)
    square = ((values[..., None] - s) / bandwidth) ** 2
    return np.asarray((3 - square) * np.exp(-square / 2) / (np.sqrt(8 * np.pi) * bandwidth))


def treated_risk(
    trial: Trial, points: Points, bandwidth: float | None
) -> tuple[Smooth, Smooth, Flags]:
    """Return f(s1) and R1(s1) of equation 11, and where the treated arm cannot give them."""
    near, count = nearness(trial.s, points.values, bandwidth), trial.count * trial.treated
    density = mean(near, count)
    return (
        density,
        mean(near * trial.y, count) / density,
        unsupported(trial.s, count, points, bandwidth),
    )


def unsupported(s1: Array, count: Array, points: Points, bandwidth: float | None) -> Flags:
    """Flag the points that have no patient, or for a kernel fewer than five within reach."""
    patients = (np.abs(s1 - points.values[:, None]) <= (bandwidth or 0)) @ count
    return {"too few patients have such an S1": patients < (1 if bandwidth is None else 5)}


def risk_estimates(
    trial: Trial,
    points: Points,
    r0: Smooth,
    r1: Smooth,
    level: float,
    *,
    warning: Flags,
    failure: Flags,
) -> dict[str, Estimate]:
    """Return rd, rr, r0 and r1 at each place. A flag is one bool, or one for each place.

    The ratio's interval is made on the log scale, and its test is of a ratio of 1.
    """
    z = Inference(level).z
    if trial.has_empty_arm:
        return failures(points, "an arm is empty")
    outside = np.maximum(np.abs(r0.value - 0.5), np.abs(r1.value - 0.5)) > 0.5 + 1e-12
    warning = {**warning, "a risk is outside [0, 1]": outside}
    quantities = dict(zip(RISKS, (r1 - r0, r1 / r0, r0, r1), strict=True))
    errors = {name: quantity.se(trial.count) for name, quantity in quantities.items()}
    estimates = {}
    for i, where in enumerate(points.places):
        failed = _flags_at(failure, i)
        for name, quantity in quantities.items():
            test = None if name == "rd" else np.nan  # only rd has 0 for its null
            estimate = Estimate(quantity.value[i], errors[name][i], reject=test, failure=failed)
            if name == "rr" and not failed:
                estimate = _ratio(estimate, r0.value[i], z)
            if not estimate.failure:
                flat = {"the standard error is 0": errors[name] < 1e-12}
                estimate.warning = _flags_at(warning | flat, i)
            if where.startswith("percentile"):
                estimate.diagnostics = {"s1": points.values[i]}
            estimates[f"{name}_{where}"] = estimate
    return estimates


def failures(points: Points, reason: str) -> dict[str, Estimate]:
    """Return every estimand as failed."""
    names = [f"{name}_{where}" for where in points.places for name in RISKS]
    return {name: Estimate(np.nan, failure=reason) for name in names}


def _flags_at(flags: Flags, i: int) -> str | None:
    return "; ".join(k for k, mask in flags.items() if (mask[i] if np.ndim(mask) else mask)) or None


def _ratio(ratio: Estimate, r0: float, z: float) -> Estimate:
    if r0 < 1e-12:
        return Estimate(np.nan, failure="the risk under control is not positive")
    if ratio.value <= 0:
        return Estimate(ratio.value, lower=-np.inf, upper=np.inf, reject=False)
    lower, upper = ratio.value * np.exp(np.array([-z, z]) * ratio.se / ratio.value)
    return Estimate(ratio.value, ratio.se, lower, upper, reject=not lower <= 1 <= upper)
