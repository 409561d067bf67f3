"""The maximum-likelihood fit of the model of Baker (2018), equation 2, under σ² ≥ 0.

The model is y = βx + μ + ε, with μ ~ N(0, σ²) between trials and ε ~ N(0, w) within, w known.
Given σ², β is weighted least squares, so the search is in one dimension.
"""

import numpy as np

from simstudy.core.batching import batched
from simstudy.core.dataset import Array, Batch
from simstudy.core.estimate import Estimate
from simstudy.core.versions import built_in
from simstudy.papers.baker2018.declaration import for_analyze
from simstudy.papers.baker2018.prediction import Line, Trials, estimates

_GRID_POINTS = 32
_BISECTIONS = 40


@built_in(version=1)
@for_analyze
@batched
def baker_mle(
    data: Batch,
    *,
    reml: bool = False,
    x_new: float | None = None,
    n_new: float | None = None,
    level: float = 0.95,
) -> dict[str, Estimate]:
    """Fit Baker's model by maximum likelihood.

    Parameters
    ----------
    data, x_new, n_new, level
        As for `baker_approx`, whose estimands this returns.
    reml : bool
        Whether to maximise the restricted likelihood, which understates σ less.

    Examples
    --------
    >>> from simstudy import Dataset
    >>> data = Dataset(x=[1, 2, 3], y=[2.1, 3.8, 6.3], n=[100] * 3, w=[0.04] * 3)
    >>> round(baker_mle(data)["slope"].value, 2)
    2.04
    """
    with np.errstate(all="ignore"):
        trials = Trials.of(data)
        return estimates(data, trials, likelihood_fit(trials, reml), x_new, n_new, level)


def likelihood_fit(trials: Trials, reml: bool = False) -> Line:
    """Find the best σ² on a grid, then bisect the score between its neighbours.

    The grid comes first because the likelihood can have two peaks where the w differ widely.
    """
    grid = _grid(trials)
    heights = np.array([_log_likelihood(trials, variance, reml) for variance in grid])
    best, sets = heights.argmax(axis=0), np.arange(grid.shape[1])
    low, high = grid[np.maximum(best - 1, 0), sets], grid[np.minimum(best + 1, len(grid) - 1), sets]
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        rises = _score(trials, middle, reml) > 0
        low, high = np.where(rises, middle, low), np.where(rises, high, middle)
    slope, precision, _, _ = _weighted_fit(trials, low)  # `low` stays exactly 0 at the boundary
    return Line(slope, 1 / precision, low)


def _grid(trials: Trials) -> Array:
    """Return values of σ², shape (points, data sets), evenly spaced in log(σ² + least w).

    Beyond the larger of the greatest w and 2 RSS / (k - 1), the score is negative.
    """
    _, residual = trials.least_squares()
    spread = 2 * (residual * residual).sum(axis=1) / max(residual.shape[1] - 1, 1)
    least, top = trials.w.min(axis=1), np.maximum(trials.w.max(axis=1), spread)
    steps = np.linspace(0, 1, _GRID_POINTS)[:, None]
    return np.asarray(least * np.expm1(steps * np.log1p(top / least)))


def _weighted_fit(trials: Trials, variance: Array) -> tuple[Array, Array, Array, Array]:
    """Return the slope (equation 6), its precision, the weights 1 / α and the residuals."""
    weight = 1 / (variance[:, None] + trials.w)
    weighted_x = weight * trials.x
    precision = (weighted_x * trials.x).sum(axis=1)
    slope = (weighted_x * trials.y).sum(axis=1) / precision
    return slope, precision, weight, trials.y - slope[:, None] * trials.x


def _log_likelihood(trials: Trials, variance: Array, reml: bool) -> Array:
    """Return twice equation 2."""
    _, precision, weight, residual = _weighted_fit(trials, variance)
    height = (np.log(weight) - weight * residual * residual).sum(axis=1)
    return np.asarray(height - np.log(precision) if reml else height)


def _score(trials: Trials, variance: Array, reml: bool) -> Array:
    """Return the derivative of `_log_likelihood` in σ²."""
    _, precision, weight, residual = _weighted_fit(trials, variance)
    score = ((weight * residual) ** 2 - weight).sum(axis=1)
    return np.asarray(score + ((weight * trials.x) ** 2).sum(axis=1) / precision if reml else score)
