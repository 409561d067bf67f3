"""Parse a model's formula once. formulaic reads the terms, unless they are a sum of columns."""

from __future__ import annotations

import functools
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from simstudy.core.brackets import split_outside_brackets
from simstudy.core.errors import InputError, require
from simstudy.models.formula.expression import (
    ColumnExpression,
    column,
    parse_expression,
    refuse_r_functions,
)

INTERCEPT = "Intercept"

_NAME = r"\s*[A-Za-z_][A-Za-z0-9_]*\s*"
_SUM_OF_COLUMNS = re.compile(rf"{_NAME}(\+{_NAME})*")
_SURV = re.compile(r"\s*Surv\s*\((.*)\)\s*", re.DOTALL)


@dataclass(frozen=True)
class Formula:
    """A parsed formula.

    Attributes
    ----------
    outcomes : tuple of ColumnExpression
        The left side: the outcome, or the time and the event. An exposure is appended to them.
    terms : tuple of tuple of ColumnExpression
        The factors of each term. The intercept has none, and comes first.
    """

    text: str
    outcomes: tuple[ColumnExpression, ...]
    terms: tuple[tuple[ColumnExpression, ...], ...]

    @property
    def has_intercept(self) -> bool:
        """Whether the model has an intercept."""
        return () in self.terms

    @functools.cached_property
    def factors(self) -> list[ColumnExpression]:
        """The distinct expressions on the right side."""
        by_text = {factor.text: factor for term in self.terms for factor in term}
        return list(by_text.values())

    @functools.cached_property
    def expressions(self) -> list[ColumnExpression]:
        """The expressions on both sides."""
        return [*self.outcomes, *self.factors]

    @functools.cached_property
    def columns(self) -> list[str]:
        """The columns that the formula reads."""
        return list(dict.fromkeys(name for each in self.expressions for name in each.columns))

    @functools.cached_property
    def is_elementwise(self) -> bool:
        """Whether data sets may be evaluated together."""
        return all(each.is_elementwise for each in self.expressions)


def parse_formula(text: str, *, survival: bool = False, exposure: str | None = None) -> Formula:
    """Parse ``outcome ~ terms``, or ``Surv(time, event) ~ terms`` for a ``survival`` model."""
    example = "Surv(time, event) ~ z + x" if survival else "y ~ z + x"
    has_two_sides = isinstance(text, str) and re.fullmatch(r"\s*[^~\s][^~]*~.*\S\s*", text, re.S)
    require(has_two_sides, "formula", text, f"like {example!r}")
    require(isinstance(exposure, str | None), "exposure", exposure, "the name of a column")
    return _parse(text, survival, exposure)


def strata_names(strata: object) -> list[str]:
    """Return the columns that the parameter ``strata`` names."""
    names: Any = [strata] if isinstance(strata, str) else strata or []
    is_valid = isinstance(names, list | tuple) and all(isinstance(name, str) for name in names)
    require(is_valid, "strata", strata, "the name of a column, or a list of names")
    return list(names)


def model_columns(parameters: Mapping[str, Any]) -> list[str]:
    """Return the columns that a model with these parameters reads."""
    text = parameters["formula"]
    survival = bool(_SURV.fullmatch(split_outside_brackets(str(text), "~")[0]))
    formula = parse_formula(text, survival=survival, exposure=parameters.get("exposure"))
    return [*formula.columns, *strata_names(parameters.get("strata"))]


@functools.lru_cache(maxsize=256)
def _parse(text: str, survival: bool, exposure: str | None) -> Formula:
    left, *others = split_outside_brackets(text, "~")  # inside brackets, ~ means "not"
    require(len(others) == 1, "formula", text, "two sides with one ~ between them")
    (right,) = others
    outcomes = _outcomes(left, survival)
    if exposure is not None:
        outcomes.append(column(exposure))

    terms: tuple[tuple[ColumnExpression, ...], ...]
    if _SUM_OF_COLUMNS.fullmatch(right):  # importing formulaic takes as long as many studies
        names = dict.fromkeys(name.strip() for name in right.split("+"))
        terms = ((), *[(column(name),) for name in names])
    else:
        terms = tuple(map(_factors, _parse_with_formulaic(right)))
    formula = Formula(text, tuple(outcomes), terms)

    if survival and not formula.has_intercept:
        raise InputError(
            f"a survival model has a baseline hazard, so leave 0 or -1 out of {text!r}."
        )
    if len(formula.terms) < 1 + survival:
        raise InputError(f"the formula {text!r} has no term to estimate.")
    for outcome in formula.outcomes[: 1 + survival]:
        if any(factor.text == outcome.text for factor in formula.factors):
            raise InputError(f"{outcome.text} is on both sides of the formula {text!r}.")
    return formula


def _outcomes(left: str, survival: bool) -> list[ColumnExpression]:
    """Parse the left side, which is arithmetic as in R: ``y - x`` is a change from baseline."""
    match = _SURV.fullmatch(left)
    if not survival:
        if match:
            raise InputError(f"{left.strip()} needs cox, weibull or exponential.")
        return [parse_expression(left)]
    arguments = split_outside_brackets(match[1], ",") if match else []
    if len(arguments) != 2:
        raise InputError(
            f"the formula must begin with Surv(time, event), got {left.strip()!r}. Only right "
            "censoring is supported."
        )
    return [parse_expression(argument) for argument in arguments]


def _parse_with_formulaic(right: str) -> Any:
    import formulaic

    code = re.sub(r"`[^`]*`|'[^']*'|\"[^\"]*\"", "name", right)
    refuse_r_functions(code)
    if re.search(r"(^|[\s+(])\.($|[\s+)])", code):
        raise InputError("a formula cannot use . for all other columns. Name the terms.")
    if re.search(r"\(\s*[01][\w\s+]*\|", code):
        raise InputError(f"{right.strip()!r} has a random effect, which these models do not fit.")
    try:
        parsed = formulaic.Formula(right)
    except (formulaic.errors.FormulaicError, SyntaxError) as error:
        reason = str(error).partition("\n")[0]
        raise InputError(f"cannot read {right.strip()!r} in the formula: {reason}") from None
    if not isinstance(parsed, formulaic.SimpleFormula):
        raise InputError(f"the formula must have no |, got the terms {right.strip()!r}.")
    return parsed


def _factors(term: Any) -> tuple[ColumnExpression, ...]:
    factors = []
    for factor in term.factors:
        kind = factor.eval_method.value
        if kind == "lookup":
            factors.append(column(factor.expr))
        elif kind == "python":
            factors.append(parse_expression(factor.expr))
        elif factor.expr != "1":
            raise InputError(f"to multiply by {factor.expr}, write I({factor.expr} * x).")
    return tuple(factors)
