"""The Bayesian imputation test of a surrogate by Carlotti and Parast (2026).

The estimand is θ = V_Y - V_S (equation 25), where V is the probability that a patient does better
with treatment than without it. The method assumes a randomised trial of independent patients whose
potential outcomes (Y1, S1, Y0, S0) are normal with a common covariance matrix. Their means are
constant (model 28) or linear in the covariates (model 29). No trial identifies the correlations
between treated and untreated outcomes, so their prior matters at every sample size (section 3.2).

The steps of Algorithm 1 are in the package `bayes`, starting from `bayes.posterior`.
"""

from __future__ import annotations

import inspect
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from simstudy.core.dataset import Array, Dataset
from simstudy.core.declarations import declare
from simstudy.core.estimate import Estimate, flag_text
from simstudy.core.versions import built_in
from simstudy.evaluation.significance import against_margin, with_test
from simstudy.papers.carlotti2026.bayes.arm import NoPosteriorError
from simstudy.papers.carlotti2026.bayes.posterior import (
    ImputationSettings,
    PosteriorDraws,
    draw_posterior,
)
from simstudy.papers.carlotti2026.inputs import ZERO_THRESHOLD, LowerIsBetter


@built_in(version=2)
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
    v_y: float | None = None,
) -> dict[str, Estimate]:
    """Test a surrogate by Bayesian imputation of each patient's missing potential outcomes.

    V_Y = P(Y1 > Y0) and V_S = P(S1 > S0) are the probabilities that a patient benefits from
    treatment in the outcome and in the surrogate. The surrogate is declared valid if the upper
    credible limit of θ = V_Y - V_S is below a threshold η. The model takes (Y1, S1, Y0, S0) to be
    normal. The data do not identify the cross-world correlations, between treated and untreated
    outcomes, so the result depends on their prior at any sample size. Binary or heavily tied
    outcomes give a warning, and censored times are not supported.

    Parameters
    ----------
    data : Dataset
        The columns ``z`` (0 for control, 1 for treated), ``s`` (surrogate) and ``y`` (outcome), of
        shape (n,), and optionally the covariates ``x``, of shape (n,) or (n, p). Patients with a
        missing value are left out, with a warning.
    rng : numpy.random.Generator
        The source of the posterior draws.
    draws : int, default 750
        The number of posterior draws. The sampler needs no burn-in. The paper keeps 375.
    threshold : float, optional
        η, in [0, 1]. By default it is the posterior mean of V_Y less the smallest V that the
        Bayes-factor test detects with ``power``, or 0 if that is negative (equation 42).
    power : float, default 0.8
        The power, 1 - β, that defines the default threshold (equation 52).
    level : float, default 0.95
        The level of the credible intervals, 1 - α. The Bayes-factor test uses the same α.
    lower_is_better : bool or {"y", "s"}, default False
        Whether low values are favourable: True for both y and s, or the name of one. Their sign
        is then reversed, and the priors apply to the reversed values.
    covariates : bool, default True
        Whether to adjust for ``x`` if the data have it (model 29, with an intercept added).
        Otherwise the means are constant (model 28).
    standardize : bool, default False
        Whether to scale y, s and x to mean 0 and variance 1 first, pooling the arms. The default
        priors suit data near that scale.
    prior_mean : float or array_like, default 0
        The mean of the normal prior. Without covariates it is μ0, for the means of
        (Y1, S1, Y0, S0), of shape (4,). With covariates it is μβ, for the intercept and slopes of
        each outcome, of shape (p + 1,). A single number applies to all.
    prior_variance : float or array_like, default 10
        The covariance of that prior, Σ0 or Σβ: one variance, one variance per entry of
        ``prior_mean``, or a full matrix.
    prior_scale : float or array_like, shape (4,), default 2
        s, the scale of the half-normal prior of the standard deviations.
    lkj_shape : float, default 1
        τ, the shape of the LKJ prior of the correlation matrix. At 1 the prior is uniform.
    bayes_factor_prior : float or array_like, shape (2,), default 1
        The shapes (a, b) of the Beta prior in equation 44. They change the critical Bayes factor
        but not the threshold.
    cross_correlation : float, optional
        Fixes both cor(Y1, Y0) and cor(S1, S0), given x, at this value. At 0 the treated and the
        untreated outcomes are independent. By default they are drawn from the prior.
    partial_correlations : list of 4 floats or None, optional
        An alternative to ``cross_correlation``. Fixes any of cor(S1, Y0), cor(Y1, Y0 | S1),
        cor(S1, S0 | Y0) and cor(Y1, S0 | S1, Y0). An entry of None is drawn from the prior.
    sensitivity_correlations : list of float, optional
        Further values of ``cross_correlation``. The posterior means at these values are returned
        in the ``sensitivity`` field of ``theta``, ``v_y`` and ``v_s``.
    v_y : float, optional
        A hypothesised V_Y, which replaces the posterior mean in the default threshold.

    Returns
    -------
    dict of str to Estimate
        For the first three, ``value`` is the posterior mean and ``se`` the posterior SD.

        ``theta``
            θ, with the one-sided interval (-1, ``upper``). ``reject`` is true if the surrogate is
            declared valid, whatever the study's hypothesis. The diagnostics are ``ess``, the
            effective sample size, and ``probability_valid``, the posterior probability that θ < η.
        ``v_y``, ``v_s``
            V_Y and V_S, with equal-tailed intervals and the matching tests, by default of no
            effect (V = 1/2). ``p_value`` is a posterior tail probability, doubled if two-sided.
        ``threshold``
            η. Unless it was given, its diagnostics are ``detectable_v`` (v_S of equation 52) and
            ``critical_bayes_factor``. If it is computed as 0, validity cannot be judged, and it and
            ``theta`` warn.

    References
    ----------
    Carlotti P, Parast L. A Bayesian critique of rank-based methods for surrogate marker
    evaluation. 2026. arXiv:2603.14381v1.

    Examples
    --------
    >>> import numpy as np
    >>> from simstudy.estimators import bayes_imputation
    >>> from simstudy.generators import gaussian_outcomes
    >>> rng = np.random.default_rng(1)
    >>> data, _ = gaussian_outcomes(means=[5, 5, 0, 0])(rng)
    >>> bayes_imputation(data, rng)["theta"].reject
    True
    """
    # This must stay the first statement, while locals() holds only the arguments.
    parameters = {name: value for name, value in locals().items() if name not in ("data", "rng")}
    try:
        posterior = posterior_of(data, rng, **parameters)
    except NoPosteriorError as reason:
        names = ("theta", "v_y", "v_s", "threshold")
        return {name: Estimate(np.nan, failure=str(reason)) for name in names}
    results = {
        "theta": against_margin(
            _summarize_theta(posterior, level), depends_on_level=threshold is None
        ),
        "v_y": _summarize_v(posterior, "v_y", level),
        "v_s": _summarize_v(posterior, "v_s", level),
        "threshold": Estimate(
            posterior.threshold, reject=np.nan, diagnostics=posterior.threshold_diagnostics
        ),
    }
    for name, result in results.items():
        result.sensitivity = posterior.sensitivity.get(name)
        result.warning = flag_text(posterior.warnings)
    if threshold is None and posterior.threshold == 0:
        warning = flag_text(posterior.warnings | {ZERO_THRESHOLD: True})
        results["theta"].warning = results["threshold"].warning = warning
    return results


def posterior_of(data: Dataset, rng: np.random.Generator, **parameters: Any) -> PosteriorDraws:
    """Return the draws that `bayes_imputation` summarises, given the same arguments.

    Raises `NoPosteriorError` for data on which `bayes_imputation` reports a failure.
    """
    defaults = inspect.unwrap(bayes_imputation).__kwdefaults__
    settings = ImputationSettings(**(defaults | parameters))
    return draw_posterior(data, rng, settings)


def _summarize_theta(posterior: PosteriorDraws, level: float) -> Estimate:
    """Return θ with its upper credible limit (equation 26) and the test of equation 27."""
    theta = posterior.draws["theta"]
    (upper,) = _quantiles(np.sort(theta), level)
    probability_valid = float((theta < posterior.threshold).mean())
    return Estimate(
        float(theta.mean()),
        se=float(theta.std(ddof=1)),
        lower=-1.0,
        upper=upper,
        reject=upper < posterior.threshold,
        diagnostics={"ess": posterior.ess, "probability_valid": probability_valid},
    )


def _summarize_v(posterior: PosteriorDraws, name: str, level: float) -> Estimate:
    """Return V_Y or V_S with its equal-tailed interval, and the matching test."""
    v = posterior.draws[name]
    ascending = np.sort(v)
    lower, upper = _quantiles(ascending, (1 - level) / 2, (1 + level) / 2)
    reject = not lower <= 0.5 <= upper
    estimate = Estimate(float(v.mean()), float(v.std(ddof=1)), lower, upper, reject)
    return with_test(estimate, _QuantileTest(ascending), null=0.5, level=level)


def _quantiles(ascending: Array, *probabilities: float) -> list[float]:
    """Return the default quantiles of R and NumPy, five times as fast as `numpy.quantile`."""
    last = len(ascending) - 1
    positions = [probability * last for probability in probabilities]
    quantiles = np.interp(positions, np.arange(last + 1), ascending)
    return [float(quantile) for quantile in quantiles]


@dataclass(frozen=True)
class _QuantileTest:
    """Posterior tail probabilities that invert `_quantiles`.

    The limits interpolate between draws, so a plain proportion of draws could contradict them.
    """

    ascending: Array

    def __call__(self, null: float) -> tuple[float, float]:
        return _lower_tail(-self.ascending[::-1], -null), _lower_tail(self.ascending, null)


def _lower_tail(ascending: Array, value: float) -> float:
    """Return the smallest probability whose quantile is above ``value``, or 1 if there is none."""
    count = int(ascending.searchsorted(value, side="right"))
    if count in (0, len(ascending)):
        return count / len(ascending)
    below, above = ascending[count - 1 : count + 1].tolist()
    # Intervals are closed, so a limit that equals the value must give a p-value just above α.
    fraction = max((value - below) / (above - below), 1e-6)
    return float((count - 1 + fraction) / (len(ascending) - 1))
