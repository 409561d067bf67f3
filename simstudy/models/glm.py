"""Logistic and Poisson regression by maximum likelihood, with Wald intervals and tests."""

import functools
from typing import Literal

import numpy as np

from simstudy.core.batching import batched
from simstudy.core.dataset import Array, Batch
from simstudy.core.declarations import reads
from simstudy.core.errors import InputError
from simstudy.core.estimate import Estimate
from simstudy.core.versions import built_in
from simstudy.models.algebra import Basis, cross_products, predictor, times
from simstudy.models.fitting import (
    ModelFit,
    choose,
    estimates,
    fit_of,
    require_binary,
    robust_covariance,
)
from simstudy.models.formula.matrices import DesignMatrices
from simstudy.models.formula.parse import Formula, model_columns, parse_formula
from simstudy.models.newton import maximize


@built_in(version=1)
@reads(model_columns)
@batched
def logistic(
    data: Batch, *, formula: str = "y ~ z", se: Literal["model", "HC0", "HC3"] = "model"
) -> dict[str, Estimate]:
    """Fit a logistic regression. The coefficients are log odds ratios.

    An odds ratio depends on what it is adjusted for, even in a randomised trial. So ``y ~ z`` and
    ``y ~ z + x`` have different estimands if ``x`` affects the outcome.

    Parameters
    ----------
    data : Dataset, DataFrame or Batch
        The columns of the formula. The outcome is 0 or 1. Rows with a missing value are left out,
        with a warning.
    formula : str, default "y ~ z"
        The model, in formulaic's notation, such as ``"y ~ z * x + C(centre)"``.
    se : {"model", "HC0", "HC3"}, default "model"
        The standard error: the model's own, the sandwich, or the sandwich with each residual
        divided by 1 - leverage.

    Returns
    -------
    dict of str to Estimate
        One for each term, such as ``Intercept``, ``z`` and ``g[T.b]``, with ``se``. A term that is
        collinear, or infinite because of separation, has a ``failure``.

    References
    ----------
    McCullagh P, Nelder JA (1989). Generalized Linear Models, 2nd edition, chapter 4.

    Examples
    --------
    >>> from simstudy import Dataset
    >>> from simstudy.estimators import logistic
    >>> table = Dataset(z=[0, 0, 1, 1], y=[0, 1, 0, 1], count=[30, 20, 40, 10])
    >>> effect = logistic(table)["z"]
    >>> round(effect.value, 3), round(effect.se, 3)
    (-0.981, 0.456)
    """
    choose("se", se, ("model", "HC0", "HC3"))
    parsed = parse_formula(formula)
    return estimates(data, parsed, functools.partial(_fit_logistic, formula=parsed, se=se))


@built_in(version=1)
@reads(model_columns)
@batched
def poisson(
    data: Batch,
    *,
    formula: str = "y ~ z",
    exposure: str | None = None,
    se: Literal["model", "HC0", "HC3"] = "model",
) -> dict[str, Estimate]:
    """Fit a Poisson regression. The coefficients are log rate ratios.

    Parameters
    ----------
    data : Dataset, DataFrame or Batch
        The columns of the formula. Rows with a missing value are left out, with a warning.
    formula : str, default "y ~ z"
        The model, in formulaic's notation, such as ``"y ~ z * x + C(centre)"``.
    exposure : str, optional
        The column of each row's time at risk. Its logarithm is the offset.
    se : {"model", "HC0", "HC3"}, default "model"
        The standard error: the model's own, the sandwich, or the sandwich with each residual
        divided by 1 - leverage. Overdispersed counts need a sandwich, and so does a binary
        outcome, for which the coefficients are log risk ratios.

    Returns
    -------
    dict of str to Estimate
        One for each term, such as ``Intercept``, ``z`` and ``g[T.b]``, with ``se``. A term that is
        collinear, or infinite because a group has no events, has a ``failure``.

    References
    ----------
    McCullagh P, Nelder JA (1989). Generalized Linear Models, 2nd edition, chapter 6.

    Examples
    --------
    >>> from simstudy import Dataset
    >>> from simstudy.estimators import poisson
    >>> arms = Dataset(z=[0, 1], y=[40, 10], years=[200.0, 100.0])
    >>> effect = poisson(arms, exposure="years")["z"]
    >>> round(effect.value, 3), round(effect.se, 3)
    (-0.693, 0.354)
    """
    choose("se", se, ("model", "HC0", "HC3"))
    parsed = parse_formula(formula, exposure=exposure)
    return estimates(data, parsed, functools.partial(_fit_poisson, formula=parsed, se=se))


def _fit_logistic(design: DesignMatrices, basis: Basis, *, formula: Formula, se: str) -> ModelFit:
    (y,), weights = design.outcomes, design.weights
    name = formula.outcomes[0].text
    require_binary(y, name, f"A formula can compare it, as in {name} == 2 ~ z.")
    events, patients = np.vecdot(weights, y), weights.sum(axis=1)
    risk = events / patients
    typical = risk * (1 - risk) * patients / np.count_nonzero(weights, axis=1)
    start = basis.columns.sum(axis=2) * np.log(risk / (1 - risk))[:, None]

    # With these signs, a row's predictor is the log odds of the outcome that it did not have.
    signs = 1 - 2 * y
    signed = basis.columns * signs[:, None]
    maximum = maximize(_logistic_likelihood, start, (signed, weights), typical, basis.is_zero)
    fit = fit_of(maximum, design.names, basis.coefficients, "separation")
    fit.failures = {"the outcome is the same in every row": typical == 0} | fit.failures
    if se != "model":
        fitted = 1 / (1 + np.exp(-predictor(fit.parameters, basis.columns)))
        fit.covariance = robust_covariance(
            se, fit.covariance, basis.columns, y - fitted, fitted * (1 - fitted), weights
        )
    return fit


def _logistic_likelihood(
    parameters: Array, signed: Array, weights: Array
) -> tuple[Array, Array, Array]:
    odds = np.exp(predictor(parameters, signed))
    total = 1 + odds
    other = odds / total  # the probability of the other outcome
    other *= weights
    information = cross_products(signed * (other / total)[:, None], signed)
    return -np.vecdot(weights, np.log(total)), -times(signed, other), information


def _fit_poisson(design: DesignMatrices, basis: Basis, *, formula: Formula, se: str) -> ModelFit:
    y, weights = design.outcomes[0], design.weights
    if (y < 0).any():
        raise InputError(f"{formula.outcomes[0].text} must be at least 0, got {y.min():g}.")
    exposure = np.ones_like(y)
    if len(design.outcomes) > 1:
        exposure = design.outcomes[1]
    # A row with no time at risk and no event adds nothing, and does no harm.
    is_impossible = (exposure < 0) | ((exposure == 0) & (y > 0))

    events = weights * y
    start, typical = constant_rate(basis.columns, events, weights * exposure)
    data = (basis.columns, times(basis.columns, events), weights * exposure)
    maximum = maximize(poisson_likelihood, start, data, typical, basis.is_zero)
    fit = fit_of(maximum, design.names, basis.coefficients, "a group with no events")
    fit.failures = {
        "an exposure is not above 0": is_impossible.any(axis=1),
        "there are no events": typical == 0,
    } | fit.failures
    if se == "model":
        message = "the outcome is not a whole number, so the standard error needs se=HC0"
        fit.warnings[message] = (y != np.rint(y)).any(axis=1)
    else:
        mean = exposure * np.exp(predictor(fit.parameters, basis.columns))
        fit.covariance = robust_covariance(
            se, fit.covariance, basis.columns, y - mean, mean, weights
        )
    return fit


def constant_rate(columns: Array, events: Array, exposure: Array) -> tuple[Array, Array]:
    """Return the parameters that give every row the overall rate, and the typical information."""
    total = events.sum(axis=1)
    start = columns.sum(axis=2) * np.log(total / exposure.sum(axis=1))[:, None]
    return start, total / np.maximum(np.count_nonzero(exposure, axis=1), 1)


def poisson_likelihood(
    parameters: Array, columns: Array, totals: Array, exposure: Array
) -> tuple[Array, Array, Array]:
    """Return the log-likelihood and its derivatives. ``totals`` sums the columns over events."""
    mean = np.exp(predictor(parameters, columns))
    mean *= exposure
    value = np.vecdot(parameters, totals) - mean.sum(axis=1)
    return value, totals - times(columns, mean), cross_products(columns * mean[:, None], columns)
