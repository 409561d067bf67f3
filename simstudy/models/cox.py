"""Cox's proportional hazards model for right-censored times, by maximum partial likelihood.

The sums over risk sets take time that is linear in the number of patients.
Patients are sorted by stratum, and then from the latest time to the earliest, with censored times
before events at the same time. The risk set of an event is then every row up to its last tie.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from simstudy.core.batching import batched
from simstudy.core.dataset import Array, Batch
from simstudy.core.declarations import reads
from simstudy.core.estimate import Estimate
from simstudy.core.versions import built_in
from simstudy.models.algebra import Basis, cross_products, predictor, times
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
from simstudy.models.formula.parse import Formula, model_columns, parse_formula, strata_names
from simstudy.models.newton import maximize

# Times that agree to about 11 digits are tied, as 0.1 + 0.2 and 0.3 are meant to be.
_DROPPED_BITS = 16
_SPARE_BITS = _DROPPED_BITS - 1  # one of them holds the event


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


def _fit_cox(
    design: DesignMatrices, basis: Basis, *, formula: Formula, is_efron: bool, se: str
) -> ModelFit:
    time, event, failures = times_and_events(design, formula)
    is_used = design.weights > 0
    order, risk_sets = _sort_patients(time, event, is_used, design.strata, is_efron=is_efron)
    event = _take_rows(event, order)
    # The intercept's place holds ones, so that one pass sums both the hazards and the covariates.
    columns = _take_rows(basis.columns, order)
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


@dataclass(frozen=True)
class RiskSets:
    """The strata and ties of sorted data sets. Each array has shape (size, rows).

    Attributes
    ----------
    stratum : ndarray or None
        The stratum of each row.
    first, last : ndarray or None
        The first and the last row of the events that a row is tied with, if any are tied.
    fraction : ndarray or None
        Efron's l / d for the event number l, from 0, of d that are tied: how much of all of them
        has left its risk set. It is 0 for Breslow's method.
    """

    stratum: Array | None = None
    first: Array | None = None
    last: Array | None = None
    fraction: Array | None = None

    def __getitem__(self, chosen: Array) -> RiskSets:
        """Return those of some data sets."""
        arrays = (self.stratum, self.first, self.last, self.fraction)
        return RiskSets(*(None if array is None else array[chosen] for array in arrays))

    def over_risk_set(self, values: Array) -> Array:
        """Sum values of shape (size, k, rows) over the risk set of each row."""
        sums = _running_sums(values, self.stratum)
        if self.first is None or self.last is None or self.fraction is None:
            return sums
        with_ties = np.take_along_axis(sums, self.last[:, None], axis=2)
        without_ties = np.take_along_axis(sums, self.first[:, None] - 1, axis=2)
        without_ties = np.where(self._has_earlier_rows[:, None], without_ties, 0)
        fraction = self.fraction[:, None]
        return np.asarray((1 - fraction) * with_ties + fraction * without_ties)

    def while_at_risk(self, values: Array) -> Array:
        """Sum values of shape (size, rows) over the risk sets that each row is in.

        This is the transpose of `over_risk_set`.
        """
        if self.first is not None and self.last is not None and self.fraction is not None:
            before = self.fraction * self._has_earlier_rows * values
            values = _add_at(self.last, (1 - self.fraction) * values)
            values += _add_at(np.maximum(self.first - 1, 0), before)
        stratum = None if self.stratum is None else self.stratum[:, ::-1]
        return _running_sums(values[:, None, ::-1], stratum)[:, 0, ::-1]

    def over_ties(self, values: Array) -> Array:
        """Average values of shape (size, rows) over the events that each row is tied with."""
        if self.first is None or self.last is None:
            return values
        totals = np.take_along_axis(_add_at(self.last, values), self.last, axis=1)
        return np.asarray(totals / (self.last - self.first + 1))

    @property
    def _has_earlier_rows(self) -> Array:
        """Whether the stratum has a row before a row's ties."""
        assert self.first is not None
        has_rows = self.first > 0
        if self.stratum is not None:
            has_rows &= np.take_along_axis(self.stratum, self.first - 1, axis=1) == self.stratum
        return has_rows


def _sort_patients(
    time: Array, event: Array, is_used: Array, stratum: Array | None, *, is_efron: bool
) -> tuple[Array, RiskSets]:
    """Return the order of the rows, shape (size, rows), and the risk sets in that order."""
    # The bits of a positive float sort as it does, so one integer can hold the time and the event.
    rounded = (np.abs(time).view(np.int64) + (1 << _DROPPED_BITS) // 2) >> _DROPPED_BITS
    key = -2 * (rounded + 1) + event.astype(np.int64)
    key *= is_used  # an unused row comes last, where it is in no risk set
    order = _stable_order(key)
    if stratum is not None:
        by_stratum = np.argsort(_take_rows(stratum, order), axis=1, kind="stable")
        order = _take_rows(order, by_stratum)
        stratum = _take_rows(stratum, order)

    key = _take_rows(key, order)
    is_tied = (key[:, 1:] == key[:, :-1]) & (key[:, 1:] & 1).astype(bool)  # with the row before
    if stratum is not None:
        is_tied &= stratum[:, 1:] == stratum[:, :-1]
    if not is_tied.any():
        return order, RiskSets(stratum)
    rows = np.arange(time.shape[1])
    first = np.maximum.accumulate(np.where(np.pad(is_tied, ((0, 0), (1, 0))), 0, rows), axis=1)
    last = np.where(np.pad(is_tied, ((0, 0), (0, 1))), len(rows), rows)
    last = np.minimum.accumulate(last[:, ::-1], axis=1)[:, ::-1]
    fraction = is_efron * (rows - first) / (last - first + 1)
    return order, RiskSets(stratum, first, last, fraction)


def _take_rows(values: Array, order: Array) -> Array:
    """Reorder the rows of each data set. This is several times faster than take_along_axis."""
    starts = np.arange(0, values.size, values.shape[-1]).reshape(*values.shape[:-1], 1)
    if values.ndim == 3:
        order = order[:, None]
    return np.asarray(values.ravel().take(starts + order))


def _stable_order(key: Array) -> Array:
    """Return a stable argsort of each row of keys that need at most 48 bits and a sign."""
    rows = key.shape[1]
    if rows > 1 << _SPARE_BITS:
        return np.argsort(key, axis=1, kind="stable")
    # Sorting values is several times faster than argsort, so each key carries its row number.
    numbered = (key << _SPARE_BITS) + np.arange(rows)
    numbered.sort(axis=1)
    return numbered & ((1 << _SPARE_BITS) - 1)


def _running_sums(values: Array, stratum: Array | None) -> Array:
    """Return cumulative sums along the last axis, which start again in each stratum."""
    if stratum is None:
        return values.cumsum(axis=2)
    # Subtracting the earlier strata would cancel digits where their hazards are far greater. So
    # each row adds the sum 1, 2, 4, ... rows before it, as long as that is in its stratum.
    sums = values.copy()
    distance = 1
    while (is_same := stratum[:, distance:] == stratum[:, :-distance]).any():
        sums[:, :, distance:] += np.where(is_same[:, None], sums[:, :, :-distance], 0)
        distance *= 2
    return sums


def _add_at(rows: Array, values: Array) -> Array:
    """Return, for each row, the sum of the values that ``rows`` sends to it."""
    starts = np.arange(0, values.size, values.shape[1])[:, None]
    return np.bincount((starts + rows).ravel(), values.ravel(), values.size).reshape(values.shape)
