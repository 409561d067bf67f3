"""The maximum likelihood estimator for the model of Baker (2018), section 2.

The estimands are the slope β and the between-trial standard deviation σ of the model

    y = βx + μ + ε,    μ ~ N(0, σ²),    ε ~ N(0, w)    (equation 1),

where x and y are a trial's estimated effects on the surrogate and on the true endpoint. The model
assumes independent trials, no intercept and a known sampling variance w, and conditions on x.

The log-likelihood (equation 2) is maximised subject to σ² ≥ 0. For a given σ², the best β is the
weighted least squares slope (equation 6), so only the profile likelihood of σ² is searched.
"""

from typing import NamedTuple

import numpy as np

from simstudy.core.batching import batched
from simstudy.core.dataset import Array, Batch
from simstudy.core.estimate import Estimate
from simstudy.core.versions import built_in
from simstudy.papers.baker2018.declaration import for_analyze
from simstudy.papers.baker2018.prediction import FittedLine, Trials, estimates_from_line

_GRID_POINTS = 32
# This narrows the bracket by a factor of about 1e12. The number is fixed so that an estimate does
# not depend on the other data sets in its batch.
_BISECTIONS = 40


@built_in(version=2)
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
    """Fit Baker's meta-analytic model by maximum likelihood, and predict the effect in a new trial.

    The model is y = βx + μ + ε, with no intercept, a random effect μ ~ N(0, σ²) and a sampling
    error ε ~ N(0, w) of known variance. The fit maximises equation 2 of Baker (2018) subject to
    σ² ≥ 0.

    The prediction interval is the paper's, which treats σ as known and is too short with few
    trials: with 5, its coverage of ``new_estimate`` is about 0.87. So is a bootstrap interval for
    the slope, which replaces Student's.

    Parameters
    ----------
    data : Dataset or Batch
        One row per previous trial, and at least two rows. The columns are ``x`` (the estimated
        effect on the surrogate), ``y`` (the estimated effect on the true endpoint), ``n``
        (patients per arm) and ``w`` (the sampling variance of ``y``, which is the square of its
        standard error). Censored times are not handled: the effects and ``w`` must already allow
        for any censoring.
    reml : bool, default False
        Whether to use restricted maximum likelihood, which reduces the downward bias of σ.
    x_new : float, optional
        The new trial's effect on the surrogate. The default is ``data.design["x_new"]`` if the
        generator set it, and otherwise the median of ``x``.
    n_new : float, optional
        The new trial's number of patients per arm. The default is ``data.design["n_new"]`` if
        the generator set it, and otherwise the median of ``n``. Count patients as the column
        ``n`` does. In the paper's data sets (``baker/table1`` to ``table3``), ``n`` probably counts
        both arms, although the paper calls it the size of one: with them, give the total size.
    level : float, default 0.95
        The level of the prediction interval. The separation score always uses 95%.

    Returns
    -------
    dict of str to Estimate
        For a Batch, the numbers are arrays of shape (data sets,). Only ``slope`` has a test.

        - ``slope``: β, with the standard error 1 / √Σ(x² / (σ² + w)). With k trials, its interval
          and test are Student's on k - 1 degrees of freedom (``df``).
        - ``sigma``: σ.
        - ``new_effect``: βx + μ in the new trial, with the prediction interval (equations 14
          and 15).
        - ``new_estimate``: βx + μ + ε, the effect that the new trial would observe. It has the
          same estimate and interval as ``new_effect``, but a different true value.
        - ``sample_size_multiplier``: how many times larger a trial must be if it uses the
          surrogate (equation 16). The paper accepts values below 1.5.
        - ``separation_score``: the range of the predicted effects divided by the width of the
          prediction band (equation 17). The paper accepts values above 1.
        - ``correlation``: the Pearson correlation of ``x`` and ``y``.

    References
    ----------
    Baker SG (2018). Five criteria for using a surrogate endpoint to predict treatment effect
    based on data from multiple previous trials. Statistics in Medicine 37(4):507-518.
    doi:10.1002/sim.7561

    Examples
    --------
    >>> from simstudy import Dataset
    >>> from simstudy.estimators import baker_mle
    >>> data = Dataset(x=[1, 2, 3], y=[2.1, 3.8, 6.3], n=[100] * 3, w=[0.04] * 3)
    >>> slope = baker_mle(data)["slope"]
    >>> round(slope.value, 2), round(slope.se, 3)
    (2.04, 0.053)
    """
    # Data that cannot be fitted give NaN, and `Trials.failures` supplies the reason.
    with np.errstate(all="ignore"):
        trials = Trials.from_batch(data)
        line = _maximize_likelihood(trials, reml)
        return estimates_from_line(data, trials, line, x_new, n_new, level)


def _maximize_likelihood(trials: Trials, reml: bool) -> FittedLine:
    """Find the root of the score for σ² by bisection, and return the fit at that root."""
    lower, upper = _bracket_maximum(trials, reml)
    for _ in range(_BISECTIONS):
        middle = (lower + upper) / 2
        is_increasing = _score(trials, middle, reml) > 0
        lower = np.where(is_increasing, middle, lower)
        upper = np.where(is_increasing, upper, middle)
    # Unlike the midpoint, the lower end is exactly 0 when the maximum is on the boundary.
    fit = _weighted_fit(trials, lower)
    # The slope's variance treats σ² as known, so with few trials a normal interval is too short.
    slope_df = trials.y.shape[1] - 1
    return FittedLine(fit.slope, 1 / fit.precision, between_variance=lower, slope_df=slope_df)


def _bracket_maximum(trials: Trials, reml: bool) -> tuple[Array, Array]:
    """Return the two neighbours of the best σ² on a grid, each of shape (data sets,).

    A grid is needed because the likelihood can have two local maxima if the w differ widely.
    """
    grid = _variance_grid(trials)
    log_likelihoods = np.array([_twice_log_likelihood(trials, variance, reml) for variance in grid])
    best = log_likelihoods.argmax(axis=0)
    below = np.maximum(best - 1, 0)
    above = np.minimum(best + 1, len(grid) - 1)
    data_sets = np.arange(grid.shape[1])
    return grid[below, data_sets], grid[above, data_sets]


def _variance_grid(trials: Trials) -> Array:
    """Return values of σ² from 0, evenly spaced in log(σ² + min w), shape (points, data sets)."""
    _, residual = trials.least_squares()
    degrees_of_freedom = max(residual.shape[1] - 1, 1)
    twice_mean_square = 2 * (residual * residual).sum(axis=1) / degrees_of_freedom
    # The score is negative above this bound, so the maximum cannot lie there.
    upper_bound = np.maximum(trials.w.max(axis=1), twice_mean_square)
    smallest_w = trials.w.min(axis=1)
    steps = np.linspace(0, 1, _GRID_POINTS)[:, None]
    return np.asarray(smallest_w * np.expm1(steps * np.log1p(upper_bound / smallest_w)))


class _WeightedFit(NamedTuple):
    """Weighted least squares through the origin, at one value of σ² per data set."""

    slope: Array  # shape (data sets,)
    precision: Array  # 1 / the variance of the slope, shape (data sets,)
    weight: Array  # 1 / α, where α = σ² + w, shape (data sets, trials)
    residual: Array  # shape (data sets, trials)


def _weighted_fit(trials: Trials, between_variance: Array) -> _WeightedFit:
    """Return the slope that maximises the likelihood for a given σ² (equation 6)."""
    weight = 1 / (between_variance[:, None] + trials.w)
    weighted_x = weight * trials.x
    precision = (weighted_x * trials.x).sum(axis=1)
    slope = (weighted_x * trials.y).sum(axis=1) / precision
    residual = trials.y - slope[:, None] * trials.x
    return _WeightedFit(slope, precision, weight, residual)


def _twice_log_likelihood(trials: Trials, between_variance: Array, reml: bool) -> Array:
    """Return twice the log-likelihood (equation 2) at the best slope for a given σ²."""
    _, precision, weight, residual = _weighted_fit(trials, between_variance)
    value = (np.log(weight) - weight * residual * residual).sum(axis=1)
    if reml:
        # This term comes from integrating the slope out of the likelihood.
        value = value - np.log(precision)
    return np.asarray(value)


def _score(trials: Trials, between_variance: Array, reml: bool) -> Array:
    """Return the derivative of `_twice_log_likelihood` with respect to σ²."""
    _, precision, weight, residual = _weighted_fit(trials, between_variance)
    score = ((weight * residual) ** 2 - weight).sum(axis=1)
    if reml:
        score = score + ((weight * trials.x) ** 2).sum(axis=1) / precision
    return np.asarray(score)
