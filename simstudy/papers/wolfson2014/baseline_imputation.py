"""Impute the other arm's S from baseline predictors: Wolfson and Henn (2014), equations 15, 16.

The risk model is the one below those equations, with θ = S1 - S0. The estimate is consistent
under SA1 if the risk is linear in θ, x has no effect on it given the stratum, and S0 and S1 are
uncorrelated given x (as under SA2).
"""

import itertools
from collections.abc import Sequence

import numpy as np

from simstudy.core.dataset import Array, Dataset
from simstudy.core.estimate import Estimate
from simstudy.core.versions import built_in
from simstudy.papers.wolfson2014.declaration import for_analyze
from simstudy.papers.wolfson2014.estimands import place
from simstudy.papers.wolfson2014.risk_curves import curve
from simstudy.papers.wolfson2014.risk_curves.delta import Smooth, regression
from simstudy.papers.wolfson2014.risk_curves.marker import WEAK, is_weak, linear_design
from simstudy.papers.wolfson2014.trial import MAX_LEVELS, Trial, extract_trial, levels_of


@built_in(version=1)
@for_analyze
@np.errstate(all="ignore")
def baseline_imputation(
    data: Dataset, *, at: Sequence[float] | None = None, level: float = 0.95
) -> dict[str, Estimate]:
    """Estimate rd, rr, r0 and r1 by linear regressions, of S on x and then of Y on S1 - S0.

    Standard errors allow for the imputation.

    Parameters
    ----------
    data : Dataset
        Columns ``z``, ``s``, ``y`` and ``x``, which may have several columns.
    at : list of float, optional
        As for `closeout`. If S0 is continuous and varies, these are values of S1 - S0, by default
        0 and 1.
    level : float
        The confidence level.

    Examples
    --------
    >>> from simstudy.generators import continuous_marker
    >>> trial = continuous_marker(n=100_000, link="identity", slope0=0, slope1=-0.04)
    >>> data, truth = trial(np.random.default_rng(1))
    >>> found = baseline_imputation(data)["rd_at_1"]
    >>> print(f"{found.value:.3f} ± {found.se:.3f}, truth {truth['rd_at_1']:.3f}")
    -0.195 ± 0.004, truth -0.190
    """
    trial, warning = curve.without_early(extract_trial(data, baseline=True))
    is_constant = len(levels_of(trial.s[~trial.treated])) <= 1
    design = linear_design(trial)
    s = np.where(is_constant & ~trial.treated, 0, trial.s)  # so that θ is S1 under SA2
    counts = [trial.count * (trial.treated == z) for z in (0, 1)]
    models = [regression(design, s, count) for count in counts]  # equations 15 and 16
    s0, s1 = (np.where(trial.treated == z, s, design @ models[z].value) for z in (0, 1))
    points = _differences(data, trial, at)
    # In each arm, θ moves with the other arm's model: upwards with S1, downwards with S0.
    r0 = _linear_risk(trial, counts[0], s1 - s0, points.values, design, models[1])
    r1 = _linear_risk(trial, counts[1], s1 - s0, points.values, -design, models[0])
    warning[WEAK] = is_constant and is_weak(design, s, counts[1])
    warning["S0 varies, so this assumes that S0 and S1 are uncorrelated given x"] = not is_constant
    failure = {"S1 - S0 does not vary in an arm once it is imputed": np.isnan(r0.value + r1.value)}
    return curve.risk_estimates(trial, points, r0, r1, level, warning=warning, failure=failure)


def _differences(data: Dataset, trial: Trial, at: Sequence[float] | None) -> curve.Points:
    """Return the places at which to report the risks, with θ as their values."""
    points, s0 = curve.points_of(data, trial, at), levels_of(trial.s[~trial.treated])
    if len(s0) <= 1:
        return points
    if points.is_discrete and len(s0) <= MAX_LEVELS:
        strata = list(itertools.product(s0, points.values))
        theta = np.array([b - a for a, b in strata])
        return curve.Points(theta, [place(a, b) for a, b in strata], True)
    chosen = curve.chosen_values(data, at)
    theta = np.array([0.0, 1.0]) if chosen is None else chosen
    return curve.Points(theta, [place("diff", value) for value in theta], False)


def _linear_risk(
    trial: Trial, count: Array, theta: Array, at: Array, gradient: Array, imputation: Smooth
) -> Smooth:
    """Regress Y on ``theta``, whose derivative in the imputation's coefficients is ``gradient``."""
    centre = theta @ count / count.sum()
    spread = np.sqrt((theta - centre) ** 2 @ count / count.sum())
    if not spread > 1e-9 * np.abs(trial.s[trial.treated]).max(initial=0):
        return Smooth(np.full(len(at), np.nan), np.zeros((len(at), len(count))))
    design = np.column_stack([np.ones(len(theta)), (theta - centre) / spread])  # orthonormal
    fit = regression(design, trial.y, count)
    residual = trial.y - design @ fit.value
    score_slope = (np.outer([0, 1], residual) - fit.value[1] * design.T) / spread
    passed_on = (score_slope * count) @ gradient @ imputation.influence / count.sum()
    points = np.column_stack([np.ones(len(at)), (at - centre) / spread])
    return Smooth(points @ fit.value, points @ (fit.influence + passed_on))
