"""The closed-form fit of Baker (2018), section 2.1.

The model is y = βx + μ + ε, with μ ~ N(0, σ²) between trials and ε ~ N(0, w) within, w known.
The line has no intercept, and x is taken as observed, since the aim is to predict.
"""

import numpy as np

from simstudy.core.batching import batched
from simstudy.core.dataset import Batch
from simstudy.core.estimate import Estimate
from simstudy.core.versions import built_in
from simstudy.papers.baker2018.declaration import for_analyze
from simstudy.papers.baker2018.prediction import Line, Trials, estimates


@built_in(version=1)
@for_analyze
@batched
def baker_approx(
    data: Batch, *, x_new: float | None = None, n_new: float | None = None, level: float = 0.95
) -> dict[str, Estimate]:
    """Fit Baker's model by his approximation to maximum likelihood.

    The standard error of the slope (equation 12) is far too small: its 95% interval covers
    the slope about one time in three with 10 trials. `baker_mle` has a sound one.

    Parameters
    ----------
    data : Dataset or Batch
        Columns ``x``, ``y``, ``n`` and ``w``, one row a trial.
    x_new, n_new : float, optional
        The new trial's effect on the surrogate, and its patients an arm. By default those of
        the data's design, or else the medians of the previous trials.
    level : float
        The level of the prediction band.

    Returns
    -------
    dict
        ``slope``, ``sigma``, ``new_effect`` and ``new_estimate`` (the same prediction and
        band), ``sample_size_multiplier``, ``separation_score`` and ``correlation``.

    Examples
    --------
    >>> from simstudy import Dataset
    >>> data = Dataset(x=[1, 2, 3], y=[2.1, 3.8, 6.3], n=[100] * 3, w=[0.04] * 3)
    >>> round(baker_approx(data)["slope"].value, 2)
    2.09
    """
    with np.errstate(all="ignore"):
        trials = Trials.of(data)
        return estimates(data, trials, approximate_fit(trials), x_new, n_new, level)


def approximate_fit(trials: Trials) -> Line:
    """Return equations 8, 9 and 12.

    With residuals r from b0, h = r² and q = x / r, they are b = b0 + Σq / Σq² and varb = 1 / Σq².
    """
    start, residual = trials.least_squares()
    q = trials.x / residual
    if not trials.x.all():
        q = np.where(trials.x == 0, 0, q)  # a trial at the origin says nothing of the slope
    precision = (q * q).sum(axis=1)
    # A trial exactly on the line takes all the weight, and in that limit b is b0.
    slope = start + np.where(np.isinf(precision), 0, q.sum(axis=1) / precision)
    excess = (residual * residual).mean(axis=1) - trials.w.mean(axis=1)
    return Line(slope, 1 / precision, np.maximum(excess, 0))
