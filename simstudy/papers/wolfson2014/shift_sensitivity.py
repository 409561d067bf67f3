"""A sensitivity analysis for equations 12 to 14 of Wolfson and Henn (2014).

Under SA1 and SA2, all that the data leave open is f(s1 | Y0 = 1). Here it is f(s1), shifted and
scaled over a grid. A discrete S is shifted and scaled on its normal scores.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy

from simstudy.core.dataset import Array, Dataset
from simstudy.core.errors import require
from simstudy.core.estimate import Estimate
from simstudy.core.inference import Inference
from simstudy.core.versions import built_in
from simstudy.papers.wolfson2014.declaration import for_analyze
from simstudy.papers.wolfson2014.estimands import checked_numbers
from simstudy.papers.wolfson2014.risk_curves import curve
from simstudy.papers.wolfson2014.risk_curves.delta import Smooth, mean
from simstudy.papers.wolfson2014.trial import Trial, extract_trial


@built_in(version=1)
@for_analyze
@np.errstate(all="ignore")
def shift_sensitivity(
    data: Dataset,
    *,
    shift: Sequence[float] = (-0.5, -0.25, 0.0, 0.25, 0.5),
    scale: Sequence[float] = (0.8, 1.0, 1.25),
    at: Sequence[float] | None = None,
    bandwidth: float | None = None,
    level: float = 0.95,
) -> dict[str, Estimate]:
    """Estimate rd, rr, r0 and r1 given S1, for each guess at S1 among control cases.

    Parameters
    ----------
    data : Dataset
        Columns ``z``, ``s`` and ``y``.
    shift : float or list of float
        The mean of S1 given Y0 = 1 less the mean of S1, in standard deviations of S1.
    scale : float or list of float
        The standard deviation of S1 given Y0 = 1, over that of S1.
    at, bandwidth, level
        As for `closeout`.

    Returns
    -------
    dict of Estimate
        ``sensitivity`` has every shift and scale, with scale changing fastest. ``value`` and
        ``se`` are at the median of each. The interval holds those of all settings.

    Examples
    --------
    >>> z, s, y = [0, 0, 1, 1, 1, 1], [0, 0, 0, 0, 1, 1], [0, 1, 0, 1, 0, 1]
    >>> trial = Dataset(z=z, s=s, y=y, count=[912, 88, 364, 36, 588, 12])
    >>> shift_sensitivity(trial, shift=[-0.5, 0], scale=1)["rd_0_1"].sensitivity.round(3)
    array([-0.039, -0.068])
    """
    shifts, scales = checked_numbers("shift", shift), checked_numbers("scale", scale)
    require((scales > 0).all(), "scale", scale, "positive")
    settings = [(a, b) for a in shifts for b in scales] + [(np.median(shifts), np.median(scales))]
    trial, warning = curve.without_early(extract_trial(data))
    points = curve.points_of(data, trial, at)
    bandwidth = curve.bandwidth_of(trial, points, bandwidth)
    density, r1, failure = curve.treated_risk(trial, points, bandwidth)
    among_cases = _moved_density(trial, points.values, bandwidth, *np.array(settings).T[..., None])
    r0 = among_cases * (mean(trial.y, trial.count * ~trial.treated) / density)  # equation 12
    warning["a setting puts the risk under control above 1"] = (r0.value > 1).any(axis=0)
    estimates = curve.risk_estimates(
        trial, points, r0[-1], r1, level, warning=warning, failure=failure
    )
    z = Inference(level).z
    for name, quantity in {"rd": r1 - r0, "rr": r1 / r0, "r0": r0}.items():
        values, errors = quantity.value[:-1].T, quantity.se(trial.count)[:-1].T
        for where, value, se in zip(points.places, values, errors, strict=True):
            key = f"{name}_{where}"
            if not estimates[key].failure:
                widen = _widened_ratio if name == "rr" else _widened
                estimates[key] = widen(estimates[key], value, z * se)
    return estimates


def _widened(centre: Estimate, values: Array, margin: Array) -> Estimate:
    lower, upper = (values - margin).min(), (values + margin).max()
    return replace(centre, lower=lower, upper=upper, sensitivity=values)


def _widened_ratio(centre: Estimate, values: Array, margin: Array) -> Estimate:
    lower, upper = -np.inf, np.inf
    if (values > 0).all() and np.isfinite(margin).all():
        factor = np.exp(margin / values)
        lower, upper = (values / factor).min(), (values * factor).max()
    excludes_one = not lower <= 1 <= upper
    return replace(centre, lower=lower, upper=upper, reject=excludes_one, sensitivity=values)


def _moved_density(
    trial: Trial, values: Array, bandwidth: float | None, shift: Array, scale: Array
) -> Smooth:
    """Return f(s1 | Y0 = 1), shape (settings, values). The settings have shape (settings, 1)."""
    count = trial.count * trial.treated
    if bandwidth is None:
        upto, below = (
            mean(test(trial.s, values[:, None]), count) for test in (np.less_equal, np.less)
        )
        return _moved_share(upto, shift, scale) - _moved_share(below, shift, scale)
    centre = mean(trial.s, count)
    variance = mean((trial.s - centre.value) ** 2, count)
    sd = variance.through(np.sqrt(variance.value), 0.5 / np.sqrt(variance.value))
    source = centre - (centre + sd * shift - values) * (1 / scale)  # what moves to each value
    u = (source.value[..., None] - trial.s[count > 0]) / bandwidth
    slope = (u * (u**2 - 5) * np.exp(-(u**2) / 2)) @ count[count > 0]  # of curve.nearness
    slope /= np.sqrt(8 * np.pi) * bandwidth**2 * count.sum()
    density = mean(curve.nearness(trial.s, source.value, bandwidth), count)
    return (density + source.through(np.zeros(()), slope)) * (1 / scale)


def _moved_share(share: Smooth, shift: Array, scale: Array) -> Smooth:
    """Return a cumulative share after its normal score is shifted and scaled."""
    score = scipy.special.ndtri(share.value)
    moved = (score - shift) / scale
    slope = np.where(np.isfinite(score), np.exp((score**2 - moved**2) / 2) / scale, 0)
    return share.through(scipy.special.ndtr(moved), slope)
