"""Cox's proportional hazards model for right-censored times, by maximum partial likelihood."""

import functools
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from simstudy.core.batching import batched
from simstudy.core.dataset import Array, Batch
from simstudy.core.declarations import reads
from simstudy.core.estimate import Estimate
from simstudy.core.versions import built_in
from simstudy.models.algebra import Basis, cross_products, predictor, times
from simstudy.models.fitting import Fit, choose, estimates, fit_of, sandwich
from simstudy.models.formula.matrices import Design
from simstudy.models.formula.parse import Formula, model_columns, parse_formula, strata_names
from simstudy.models.newton import maximize
from simstudy.models.risk_sets import RiskSets, sort_patients, take_rows
from simstudy.models.survival import MONOTONE, times_and_events


@built_in(version=1)
@reads(model_columns)
@batched
def cox(
    data: Batch,
    *,
    formula: str = "Surv(time, event) ~ z",
    ties: Literal["efron", "breslow"] = "efron",
    strata: str | Sequence[str] | None = None,
    se: Literal["model", "HC0"] = "model",
) -> dict[str, Estimate]:
    """Fit Cox's proportional hazards model to right-censored times.

    A hazard ratio depends on what it is adjusted for, even in a randomised trial. So ``~ z`` and
    ``~ z + x`` have different estimands if ``x`` affects the hazard.

    Parameters
    ----------
    data : Dataset, DataFrame or Batch
        The columns of the formula. The event is 1, or 0 for a censored time. Rows with a missing
        value are left out, with a warning.
    formula : str, default "Surv(time, event) ~ z"
        The model, with terms in formulaic's notation.
    ties : {"efron", "breslow"}, default "efron"
        The approximation for events at the same time. R's default is Efron's. That of Stata and
        SAS is Breslow's.
    strata : str or list of str, optional
        The columns whose groups each have their own baseline hazard.
    se : {"model", "HC0"}, default "model"
        The standard error: the model's own, or Lin and Wei's sandwich.

    Returns
    -------
    dict of str to Estimate
        The log hazard ratio of each term, such as ``z`` and ``g[T.b]``, with ``se``. A term that
        is collinear, or infinite because the likelihood is monotone, has a ``failure``.

    References
    ----------
    Cox DR (1972). Regression models and life-tables. Journal of the Royal Statistical Society B
    34(2):187-220.

    Efron B (1977). The efficiency of Cox's likelihood function for censored data. Journal of the
    American Statistical Association 72(359):557-565.

    Examples
    --------
    >>> from simstudy import Dataset
    >>> from simstudy.estimators import cox
    >>> trial = Dataset(z=[0, 1, 0], time=[1.0, 2.0, 3.0], event=[1, 1, 0])
    >>> round(cox(trial)["z"].value, 4)  # half of log 2
    0.3466
    """
    choose("ties", ties, ("efron", "breslow"))
    choose("se", se, ("model", "HC0"))
    names = strata_names(strata)
    parsed = parse_formula(formula, survival=True)
    model = functools.partial(_fit_cox, formula=parsed, is_efron=ties == "efron", se=se)
    return estimates(data, parsed, model, names, needs_patients=True)


def _fit_cox(design: Design, basis: Basis, *, formula: Formula, is_efron: bool, se: str) -> Fit:
    time, event, failures = times_and_events(design, formula)
    is_used = design.weights > 0
    order, risk_sets = sort_patients(time, event, is_used, design.strata, is_efron=is_efron)
    event = take_rows(event, order)
    # The intercept's place holds ones, so that one pass sums both the hazards and the covariates.
    columns = take_rows(basis.columns, order)
    columns[:, 0] = 1

    totals = times(columns[:, 1:], event)
    typical = event.sum(axis=1) / is_used.sum(axis=1)
    data: Any = (columns, totals, event, risk_sets)
    is_fixed = basis.is_zero[:, 1:]
    maximum = maximize(_partial_likelihood, np.zeros_like(totals), data, typical, is_fixed)

    cause = MONOTONE
    if design.strata is not None:
        cause += ", or a term that is constant within strata"
    fit = fit_of(maximum, design.names[1:], basis.coefficients[:, 1:, 1:], cause)
    fit.failures = failures | fit.failures
    if se == "HC0":
        scores = _score_residuals(fit.parameters, columns, event, risk_sets)
        fit.covariance = sandwich(fit.covariance, scores, np.ones_like(event))
    return fit


def _partial_likelihood(
    parameters: Array, columns: Array, totals: Array, event: Array, risk_sets: RiskSets
) -> tuple[Array, Array, Array]:
    """Return the log partial likelihood and its derivatives.

    The information is the sum, over events, of the covariates' covariance in the risk set. Its
    second moments are summed by patient instead, which needs no p × p matrix for each row.
    """
    covariates = columns[:, 1:]
    hazard = np.exp(predictor(parameters, covariates))
    weighted = columns * hazard[:, None]
    sums = risk_sets.over_risk_set(weighted)
    value = np.vecdot(parameters, totals) - np.vecdot(event, np.log(sums[:, 0]))

    baseline = event / sums[:, 0]  # the jumps of Breslow's cumulative hazard
    means = sums[:, 1:] * baseline[:, None]  # 0 where there is no event
    expected = weighted[:, 1:] * np.ascontiguousarray(risk_sets.while_at_risk(baseline))[:, None]
    information = cross_products(expected, covariates) - cross_products(means, means)
    return value, totals - means.sum(axis=2), information


def _score_residuals(parameters: Array, columns: Array, event: Array, risk_sets: RiskSets) -> Array:
    """Return each patient's contribution to the score, shape (size, p, rows)."""
    hazard = np.exp(predictor(parameters, columns[:, 1:]))
    sums = risk_sets.over_risk_set(columns * hazard[:, None])
    baseline = event / sums[:, 0]
    cumulative = risk_sets.while_at_risk(baseline)
    residuals = []
    for number in range(1, columns.shape[1]):
        covariate, mean = columns[:, number], sums[:, number] / sums[:, 0]
        observed = event * (covariate - risk_sets.over_ties(mean))
        expected = hazard * (covariate * cumulative - risk_sets.while_at_risk(baseline * mean))
        residuals.append(observed - expected)
    return np.stack(residuals, axis=1)
