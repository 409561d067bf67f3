"""The Bayesian imputation test of a surrogate by Carlotti and Parast (2026).

The estimand is θ = V_Y - V_S, where V is the chance that a patient does better treated than
untreated. The model takes (Y1, S1, Y0, S0) to be normal with one covariance matrix, and with
means that are constant (model 28) or linear in the covariates (model 29). No trial identifies the
correlations between the two worlds, so their prior matters at every sample size.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from simstudy.core.dataset import Array, Dataset
from simstudy.core.declarations import declare
from simstudy.core.estimate import Estimate, flag_text
from simstudy.core.versions import built_in
from simstudy.papers.carlotti2026.bayes.arm import NoPosteriorError
from simstudy.papers.carlotti2026.bayes.posterior import Posterior, draw_posterior
from simstudy.papers.carlotti2026.bayes.settings import Settings
from simstudy.papers.carlotti2026.inputs import LowerIsBetter


@built_in(version=1)
@declare(
    conclusions="simstudy.papers.carlotti2026.conclusions.validity_in_words",
    figure="simstudy.papers.carlotti2026.figures.draw_fit",
)
def bayes_imputation(
    data: Dataset,
    rng: np.random.Generator,
    *,
    draws: int = 750,
    threshold: float | None = None,
    power: float = 0.8,
    level: float = 0.95,
    lower_is_better: LowerIsBetter = False,
    covariates: bool = True,
    standardize: bool = False,
    prior_mean: float | Sequence[float] = 0.0,
    prior_variance: float | Sequence[float] | Sequence[Sequence[float]] = 10.0,
    prior_scale: float | Sequence[float] = 2.0,
    lkj_shape: float = 1.0,
    bayes_factor_prior: float | Sequence[float] = 1.0,
    cross_correlation: float | None = None,
    partial_correlations: Sequence[float | None] | None = None,
    sensitivity_correlations: Sequence[float] | None = None,
) -> dict[str, Estimate]:
    """Test whether nearly as many patients benefit in the surrogate as in the outcome.

    Parameters
    ----------
    data : Dataset
        The columns ``z`` (0 or 1), ``s`` and ``y``, of shape (n,), and optionally ``x``, of
        shape (n,) or (n, p).
    rng : numpy.random.Generator
    draws : int
        Posterior draws. There is no burn-in.
    threshold : float, optional
        η, the θ below which a surrogate is valid. By default it is how far the estimate of V_Y
        exceeds the smallest V that the Bayes-factor test detects with ``power`` (equation 42).
    power : float
        See ``threshold``.
    level : float
        The level of the credible intervals, 1 - α.
    lower_is_better : bool or {"y", "s"}
        Whether low values are the good ones, of both outcomes or of the one named. The priors
        are for the outcomes after this change of sign.
    covariates : bool
        Whether to use ``x`` where the data have it. It gets an intercept.
    standardize : bool
        Whether to give y, s and x mean 0 and variance 1 first, over both arms together.
    prior_mean, prior_variance : float or array_like
        The normal prior of the means of (Y1, S1, Y0, S0), or with covariates of each outcome's
        intercept and p slopes. The variance is one number, one a term, or a matrix.
    prior_scale : float or array_like, shape (4,)
        s, the scale of the half-normal prior of the standard deviations.
    lkj_shape : float
        τ, the shape of the LKJ prior of the correlations.
    bayes_factor_prior : float or array_like, shape (2,)
        (a, b) of equation 44. It changes the critical Bayes factor, and not the threshold.
    cross_correlation : float, optional
        Fix cor(Y1, Y0) and cor(S1, S0), given x, at this value. 0 makes the worlds independent.
    partial_correlations : list of 4, optional
        Or fix any of cor(S1, Y0), cor(Y1, Y0 | S1), cor(S1, S0 | Y0) and cor(Y1, S0 | S1, Y0).
        An entry of None is drawn from the prior.
    sensitivity_correlations : list of float, optional
        Values of ``cross_correlation`` at which to estimate as well, as ``sensitivity``.

    Returns
    -------
    dict of str to Estimate
        Posterior means and standard deviations. ``theta`` has the interval (-1, ``upper``), and
        ``reject`` says that the surrogate is valid. Its diagnostics are the effective sample
        size ``ess`` and ``probability_valid``, the share of draws below η. ``v_y`` and ``v_s``
        have two-sided intervals and tests of 1/2. ``threshold`` is η.

    Examples
    --------
    >>> from simstudy.generators import gaussian_outcomes
    >>> rng = np.random.default_rng(1)
    >>> data, _ = gaussian_outcomes(means=[5, 5, 0, 0])(rng)
    >>> bayes_imputation(data, rng)["theta"].reject
    True
    """
    parameters = {name: value for name, value in locals().items() if name not in ("data", "rng")}
    try:
        posterior = posterior_of(data, rng, **parameters)
    except NoPosteriorError as reason:
        names = ("theta", "v_y", "v_s", "threshold")
        return {name: Estimate(np.nan, failure=str(reason)) for name in names}
    results = {
        "theta": _one_sided(posterior, level),
        "v_y": _two_sided(posterior, "v_y", level),
        "v_s": _two_sided(posterior, "v_s", level),
        "threshold": Estimate(
            posterior.threshold, reject=np.nan, diagnostics=posterior.threshold_diagnostics
        ),
    }
    for name, result in results.items():
        result.sensitivity = posterior.sensitivity.get(name)
        result.warning = flag_text(posterior.warnings)
    return results


def posterior_of(data: Dataset, rng: np.random.Generator, **parameters: Any) -> Posterior:
    """Return the draws that `bayes_imputation` summarises when it gets the same arguments.

    Raises `NoPosteriorError` where that reports a failure.
    """
    defaults = bayes_imputation.__kwdefaults__ or {}
    return draw_posterior(data, rng, Settings(**defaults | parameters))


def _one_sided(posterior: Posterior, level: float) -> Estimate:
    """Return the test of equations 26 and 27."""
    theta, eta = posterior.draws["theta"], posterior.threshold
    (upper,) = _quantiles(theta, level)
    diagnostics = {"ess": posterior.effective, "probability_valid": float((theta < eta).mean())}
    mean, sd = float(theta.mean()), float(theta.std(ddof=1))
    return Estimate(mean, sd, -1.0, upper, upper < eta, diagnostics=diagnostics)


def _two_sided(posterior: Posterior, name: str, level: float) -> Estimate:
    v = posterior.draws[name]
    lower, upper = _quantiles(v, (1 - level) / 2, (1 + level) / 2)
    return Estimate(float(v.mean()), float(v.std(ddof=1)), lower, upper, not lower <= 0.5 <= upper)


def _quantiles(draws: Array, *levels: float) -> list[float]:
    """Return what `numpy.quantile` and R's default do. NumPy's takes five times as long."""
    last = len(draws) - 1
    positions = [level * last for level in levels]
    return [float(q) for q in np.interp(positions, np.arange(last + 1), np.sort(draws))]
