"""Exponential and Weibull proportional hazards models for right-censored times.

The hazard is λ γ t^(γ - 1) exp(x'β), with γ = 1 for the exponential model. In (log λ, β, γ), the
log-likelihood is concave: it is Poisson's for the events, with log t as one more column whose
coefficient is γ, plus log γ for each event.
"""

import functools
from typing import Literal

import numpy as np

from simstudy.core.batching import batched
from simstudy.core.dataset import Array, Batch
from simstudy.core.declarations import reads
from simstudy.core.estimate import Estimate
from simstudy.core.versions import built_in
from simstudy.models.algebra import Basis, predictor, times
from simstudy.models.fitting import (
    MONOTONE,
    ModelFit,
    choose,
    estimates,
    fit_of,
    sandwich,
    times_and_events,
)
from simstudy.models.formula.matrices import DesignMatrices
from simstudy.models.formula.parse import Formula, model_columns, parse_formula
from simstudy.models.glm import constant_rate, poisson_likelihood
from simstudy.models.newton import maximize


@built_in(version=1)
@reads(model_columns)
@batched
def exponential(
    data: Batch, *, formula: str = "Surv(time, event) ~ z", se: Literal["model", "HC0"] = "model"
) -> dict[str, Estimate]:
    """Fit a model with constant hazards to right-censored times.

    Parameters
    ----------
    data : Dataset, DataFrame or Batch
        The columns of the formula. The event is 1, or 0 for a censored time. Rows with a missing
        value are left out, with a warning.
    formula : str, default "Surv(time, event) ~ z"
        The model, with terms in formulaic's notation.
    se : {"model", "HC0"}, default "model"
        The standard error: the model's own, or the sandwich.

    Returns
    -------
    dict of str to Estimate
        The log hazard ratio of each term, with ``se``. R's ``survreg`` gives the opposite sign.
        A term that is collinear, or infinite because a group has no events, has a ``failure``.

    References
    ----------
    Kalbfleisch JD, Prentice RL (2002). The Statistical Analysis of Failure Time Data, 2nd
    edition, chapter 3.

    Examples
    --------
    >>> from simstudy import Dataset
    >>> from simstudy.estimators import exponential
    >>> trial = Dataset(z=[0, 0, 1, 1], time=[1.0, 3.0, 2.0, 6.0], event=[1, 1, 1, 0])
    >>> round(exponential(trial)["z"].value, 3)  # the log of (1 / 8) / (2 / 4)
    -1.386
    """
    choose("se", se, ("model", "HC0"))
    parsed = parse_formula(formula, survival=True)
    return estimates(data, parsed, functools.partial(_fit_exponential, formula=parsed, se=se))


@built_in(version=1)
@reads(model_columns)
@batched
def weibull(
    data: Batch, *, formula: str = "Surv(time, event) ~ z", se: Literal["model", "HC0"] = "model"
) -> dict[str, Estimate]:
    """Fit a Weibull proportional hazards model to right-censored times.

    Parameters
    ----------
    data : Dataset, DataFrame or Batch
        The columns of the formula. The event is 1, or 0 for a censored time. Times are above 0.
        Rows with a missing value are left out, with a warning.
    formula : str, default "Surv(time, event) ~ z"
        The model, with terms in formulaic's notation.
    se : {"model", "HC0"}, default "model"
        The standard error: the model's own, or the sandwich. Both allow for estimating the shape.

    Returns
    -------
    dict of str to Estimate
        The log hazard ratio of each term, with ``se``. It is minus the coefficient of R's
        ``survreg``, divided by its scale. A term that is collinear, or infinite because a group
        has no events, has a ``failure``.

    References
    ----------
    Kalbfleisch JD, Prentice RL (2002). The Statistical Analysis of Failure Time Data, 2nd
    edition, chapter 3.

    Examples
    --------
    >>> from simstudy import Dataset
    >>> from simstudy.estimators import weibull
    >>> trial = Dataset(z=[0, 0, 1, 1], time=[1.0, 3.0, 2.0, 6.0], event=[1, 1, 1, 0])
    >>> weibull(trial)["z"].value < 0
    True
    """
    choose("se", se, ("model", "HC0"))
    parsed = parse_formula(formula, survival=True)
    return estimates(data, parsed, functools.partial(_fit_weibull, formula=parsed, se=se))


def _fit_exponential(
    design: DesignMatrices, basis: Basis, *, formula: Formula, se: str
) -> ModelFit:
    time, event, failures = times_and_events(design, formula)
    columns, weights = basis.columns, design.weights
    events, exposure = weights * event, weights * time
    start, typical = constant_rate(columns, events, exposure)
    data = (columns, times(columns, events), exposure)
    maximum = maximize(poisson_likelihood, start, data, typical, basis.is_zero)

    fit = fit_of(maximum, design.names[1:], basis.coefficients[:, 1:], MONOTONE)
    fit.failures = failures | fit.failures
    if se == "HC0":
        residuals = event - time * np.exp(predictor(fit.parameters, columns))
        fit.covariance = sandwich(fit.covariance, columns * residuals[:, None], weights)
    return fit


def _fit_weibull(design: DesignMatrices, basis: Basis, *, formula: Formula, se: str) -> ModelFit:
    time, event, failures = times_and_events(design, formula)
    weights = design.weights
    failures["an event is at time 0"] = ((time == 0) & (event == 1)).any(axis=1)
    at_risk = time > 0  # a patient who is censored at 0 adds nothing
    weights = weights * at_risk
    events = weights * event

    # Like the other columns, log t is centred and has length 1. Its parameter is γ × its length.
    rows = np.count_nonzero(at_risk, axis=1)
    log_time = np.log(np.where(at_risk, time, 1))
    log_time -= (log_time.sum(axis=1) / rows)[:, None]
    log_time *= at_risk
    log_time /= np.sqrt(np.vecdot(log_time, log_time))[:, None]
    columns = np.concatenate([basis.columns, log_time[:, None]], axis=1)

    # The SD of log t is near 1 / γ, which gives a start that suits any unit of time and any shape.
    shape = np.sqrt(rows)
    exposure = weights * np.exp(shape[:, None] * log_time)
    start, typical = constant_rate(basis.columns, events, exposure)
    start = np.column_stack([start, shape])
    data = (columns, times(columns, events), weights, events.sum(axis=1))
    is_fixed = np.pad(basis.is_zero, ((0, 0), (0, 1)))
    maximum = maximize(_weibull_likelihood, start, data, typical, is_fixed)

    combinations = np.pad(basis.coefficients[:, 1:], ((0, 0), (0, 0), (0, 1)))
    fit = fit_of(maximum, design.names[1:], combinations, MONOTONE)
    only_shape = np.eye(start.shape[1])[None, -1:]
    has_no_shape = maximum.is_unbounded(only_shape)[:, 0] | np.isnan(log_time[:, 0])
    failures["the shape has no finite estimate"] = has_no_shape
    fit.failures = failures | fit.failures
    if se == "HC0":
        scores = columns * (event - np.exp(predictor(fit.parameters, columns)))[:, None]
        scores[:, -1] += event / fit.parameters[:, -1:]
        fit.covariance = sandwich(fit.covariance, scores, weights)
    return fit


def _weibull_likelihood(
    parameters: Array, columns: Array, totals: Array, weights: Array, events: Array
) -> tuple[Array, Array, Array]:
    value, score, information = poisson_likelihood(parameters, columns, totals, weights)
    shape = parameters[:, -1]
    value += events * np.log(shape)  # NaN if a step went below 0, so that it is halved
    score[:, -1] += events / shape
    information[:, -1, -1] += events / shape**2
    return value, score, information
