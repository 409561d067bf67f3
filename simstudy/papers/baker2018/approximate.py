"""The approximate maximum likelihood estimator of Baker (2018), section 2.1.

The estimands are the slope β and the between-trial standard deviation σ of the model

    y = βx + μ + ε,    μ ~ N(0, σ²),    ε ~ N(0, w)    (equation 1),

where x and y are a trial's estimated effects on the surrogate and on the true endpoint. The model
assumes independent trials, no intercept and a known sampling variance w. Its purpose is
prediction, so it conditions on the observed x and has no term for the error in x.
"""

import numpy as np

from simstudy.core.batching import batched
from simstudy.core.dataset import Batch
from simstudy.core.estimate import Estimate
from simstudy.core.versions import built_in
from simstudy.papers.baker2018.declaration import for_analyze
from simstudy.papers.baker2018.prediction import FittedLine, Trials, estimates_from_line


@built_in(version=2)
@for_analyze
@batched
def baker_approx(
    data: Batch, *, x_new: float | None = None, n_new: float | None = None, level: float = 0.95
) -> dict[str, Estimate]:
    """Fit Baker's meta-analytic model in closed form, and predict the effect in a new trial.

    The model is y = βx + μ + ε, with no intercept, a random effect μ ~ N(0, σ²) and a sampling
    error ε ~ N(0, w) of known variance. The fit is the approximation to maximum likelihood in
    equations 7 to 9 of Baker (2018).

    The standard error of the slope (equation 12) is far too small: with 10 trials, the 95%
    interval has a coverage of about 0.35. Use `baker_mle` for inference on the slope.

    Parameters
    ----------
    data : Dataset or Batch
        One row per previous trial, and at least two rows. The columns are ``x`` (the estimated
        effect on the surrogate), ``y`` (the estimated effect on the true endpoint), ``n``
        (patients per arm) and ``w`` (the sampling variance of ``y``, which is the square of its
        standard error). Censored times are not handled: the effects and ``w`` must already allow
        for any censoring.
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

        - ``slope``: β (equation 8), with its standard error (equation 12).
        - ``sigma``: σ, the square root of equation 9.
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
    >>> from simstudy.estimators import baker_approx
    >>> data = Dataset(x=[1, 2, 3], y=[2.1, 3.8, 6.3], n=[100] * 3, w=[0.04] * 3)
    >>> fit = baker_approx(data, x_new=2.5)
    >>> round(fit["slope"].value, 2)
    2.09
    >>> round(fit["new_effect"].lower, 2), round(fit["new_effect"].upper, 2)
    (4.78, 5.65)
    """
    # Data that cannot be fitted give NaN, and `Trials.failures` supplies the reason.
    with np.errstate(all="ignore"):
        trials = Trials.from_batch(data)
        line = _approximate_fit(trials)
        return estimates_from_line(data, trials, line, x_new, n_new, level)


def _approximate_fit(trials: Trials) -> FittedLine:
    """Return the slope b, its variance and the between-trial variance v (equations 8, 12, 9).

    The paper weights each trial by 1 / h, where h = r² and r is its residual from the least
    squares slope b0 (equation 7). With q = x / r, equation 8 becomes b = b0 + Σq / Σq², and
    equation 12 becomes 1 / Σq².
    """
    initial_slope, residual = trials.least_squares()
    q = trials.x / residual
    if not trials.x.all():
        # A trial with x = 0 has no information on the slope, even if its residual is 0 too.
        q = np.where(trials.x == 0, 0, q)
    precision = (q * q).sum(axis=1)

    # A trial with a residual of exactly 0 has infinite weight, and in that limit b = b0.
    correction = np.where(np.isinf(precision), 0, q.sum(axis=1) / precision)
    slope = initial_slope + correction  # equation 8

    excess_variance = (residual * residual).mean(axis=1) - trials.w.mean(axis=1)
    between_variance = np.maximum(excess_variance, 0)  # equation 9
    return FittedLine(slope, 1 / precision, between_variance)
