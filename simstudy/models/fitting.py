"""What the regressions share: fit each design in its basis, and report an estimate per term."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from simstudy.core.coding import Coefficient
from simstudy.core.dataset import Array, Batch
from simstudy.core.errors import InputError, unknown
from simstudy.core.estimate import Estimate
from simstudy.models.algebra import Basis, cross_products, orthonormal_basis
from simstudy.models.formula.build import designs
from simstudy.models.formula.matrices import DesignMatrices
from simstudy.models.formula.parse import Formula
from simstudy.models.newton import Maximum

#: Messages, each with a mask of the data sets that it applies to.
Flags = dict[str, Array]

_COLLINEAR = "its column is constant, or collinear with others"

MONOTONE = "a monotone likelihood, as when a group has no events"


@dataclass
class ModelFit:
    """A model's fit to the data sets of one design.

    Attributes
    ----------
    names : list of str
        The q coefficients to report.
    combinations : ndarray, shape (size, q, p)
        How each of them follows from the parameters.
    parameters, covariance : ndarray, shapes (size, p) and (size, p, p)
    warnings, failures : dict
        What applies to every coefficient.
    lost : dict of str to ndarray of shape (size, q)
        Reasons why single coefficients have no estimate.
    """

    names: list[str]
    combinations: Array
    parameters: Array
    covariance: Array
    df: Array | None = None
    warnings: Flags = field(default_factory=dict)
    failures: Flags = field(default_factory=dict)
    lost: Flags = field(default_factory=dict)


def fit_of(maximum: Maximum, names: list[str], combinations: Array, cause: str) -> ModelFit:
    """Return the fit at a maximum. ``cause`` says why a likelihood may have none."""
    fit = ModelFit(names, combinations, maximum.parameters, maximum.covariance)
    fit.failures[f"the fit did not converge, perhaps because of {cause}"] = ~maximum.has_converged
    fit.lost[f"there is no finite estimate, because of {cause}"] = maximum.is_unbounded(
        combinations
    )
    return fit


def sandwich(covariance: Array, scores: Array, weights: Array) -> Array:
    """Return the robust covariance, given each row's score, shape (size, p, rows)."""
    return np.asarray(covariance @ cross_products(scores * weights[:, None], scores) @ covariance)


def robust_covariance(
    kind: str, covariance: Array, columns: Array, residuals: Array, variances: Any, weights: Array
) -> Array:
    """Return HC0 or HC3 for a generalised linear model whose outcomes have these ``variances``."""
    if kind == "HC3":
        leverage = variances * ((covariance @ columns) * columns).sum(axis=1)
        # A patient who alone decides a coefficient cannot be left out, as HC3 in effect does.
        residuals = np.where(leverage < 1 - 1e-8, residuals / (1 - leverage), np.nan)
    return sandwich(covariance, columns * residuals[:, None], weights)


def choose(name: str, value: object, choices: Sequence[str]) -> None:
    """Refuse a parameter that is not one of its choices."""
    if value not in choices:
        raise unknown(f"value of {name}:", value, choices)


def require_binary(values: Array, name: str, advice: str = "") -> None:
    """Refuse an outcome that has other values than 0 and 1."""
    is_other = (values != 0) & (values != 1)
    if is_other.any():
        raise InputError(f"{name} must be 0 or 1, got {values[is_other][0]:g}. {advice}".strip())


def estimates(
    batch: Batch,
    formula: Formula,
    model: Callable[[DesignMatrices, Basis], ModelFit],
    strata: Sequence[str] = (),
    *,
    needs_patients: bool = False,
) -> dict[str, Estimate]:
    """Fit a model to each data set of a batch, and return an estimate for each term."""
    if not isinstance(batch, Batch):
        raise InputError(f"the data must be a DataFrame or a Dataset, got {type(batch).__name__}.")
    terms: dict[str, Coefficient] = {}
    # Overflow and 0 / 0 occur only in steps that are halved, and in data sets that are failed.
    with np.errstate(all="ignore"):
        for design in designs(batch, formula, strata, needs_patients=needs_patients):
            basis = orthonormal_basis(
                design.matrix, design.weights, has_intercept=formula.has_intercept
            )
            _record(terms, batch.size, design, basis, model(design, basis))
    if not terms:
        raise ValueError("no term is left, since a factor has only one level")
    return dict(terms)


def _record(
    terms: dict[str, Coefficient], size: int, design: DesignMatrices, basis: Basis, fit: ModelFit
) -> None:
    values = (fit.combinations * fit.parameters[:, None]).sum(axis=2)
    variances = ((fit.combinations @ fit.covariance) * fit.combinations).sum(axis=2)
    lost = {_COLLINEAR: basis.is_collinear[:, -len(fit.names) :]} | fit.lost
    failures = _that_apply(design.failures | fit.failures)
    warnings = _that_apply(design.warnings | fit.warnings)
    lost = _that_apply(lost)
    for reason, where in lost.items():
        warnings[f"another term has no estimate: {reason}"] = np.any(where, axis=1)

    positions = design.positions
    for number, name in enumerate(fit.names):
        if name not in terms:
            terms[name] = _blank(size, has_df=fit.df is not None)
        term = terms[name]
        has_failed = np.zeros(len(positions), bool)
        reasons = failures | {reason: where[:, number] for reason, where in lost.items()}
        for reason, where in reasons.items():  # only the first reason is given
            _flag(term.failure, reason, positions[where & ~has_failed], size)
            has_failed |= where
        for message, where in warnings.items():
            if message in design.warnings:  # an empty level, say, explains a failure
                _flag(term.warning, message, positions[where], size)
            else:
                _flag(term.warning, message, positions[where & ~has_failed], size)
        term.value[positions] = np.where(has_failed, np.nan, values[:, number])
        term.se[positions] = np.where(has_failed, np.nan, np.sqrt(variances[:, number]))
        if fit.df is not None:
            term.df[positions] = fit.df
        term.is_present[positions] = True
        if design.levels:
            if term.levels is None:
                term.levels, term.coding = np.full((2, size), np.nan)
            term.levels[positions] = design.levels
            term.coding[positions] = design.codings[name]


def _that_apply(flags: Flags) -> Flags:
    return {message: where for message, where in flags.items() if where.any()}


def _blank(size: int, *, has_df: bool) -> Coefficient:
    value, se, df = np.full((3, size), np.nan)
    term = Coefficient(value, se, warning={}, failure={}, is_present=np.zeros(size, bool))
    if has_df:
        term.df = df
    return term


def _flag(flags: Any, message: str, positions: Array, size: int) -> None:
    if len(positions):
        flags.setdefault(message, np.zeros(size, bool))[positions] = True


def times_and_events(design: DesignMatrices, formula: Formula) -> tuple[Array, Array, Flags]:
    """Return the times and events, each of shape (size, rows), and the data sets that fail."""
    time, event = design.outcomes
    time_name, event_name = (each.text for each in formula.outcomes)
    advice = f"Say which value is an event, as in Surv({time_name}, {event_name} == 2)."
    require_binary(event, event_name, advice)
    failures = {
        f"{time_name} is negative in some rows": np.min(time, axis=1) < 0,
        "there are no events": ~event.any(axis=1),
    }
    return time, event, failures
