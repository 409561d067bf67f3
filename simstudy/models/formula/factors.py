"""Design matrices with factors, splines or other transformations, from formulaic."""

from __future__ import annotations

import functools
import re
import warnings
import zlib
from collections.abc import Iterator
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning
from formulaic.transforms import TRANSFORMS
from formulaic.transforms.contrasts import TreatmentContrasts

from simstudy.core.dataset import Array
from simstudy.core.errors import InputError
from simstudy.models.formula.columns import Column, Factor, as_factor
from simstudy.models.formula.expression import FUNCTIONS, ColumnExpression
from simstudy.models.formula.matrices import DesignMatrices
from simstudy.models.formula.parse import Formula

# formulaic gets the value of each expression under such a name, and codes and combines them. It
# does not evaluate them itself, so that conditions work as they do without it.
_PLACEHOLDER = "_factor_{}_"


def _factor_with_base(values: Any, contrasts: Any = None, **options: Any) -> Any:
    """Do as formulaic's C(), but keep a stated reference level that has no rows."""
    base = getattr(contrasts, "base", None)
    is_stated = isinstance(base, str | int | float) and "levels" not in options
    if is_stated and not hasattr(values, "cat") and not (values == base).any():
        options["levels"] = [base, *pd.Categorical(values).categories]
    return TRANSFORMS["C"](values, contrasts, **options)


_FUNCTIONS = FUNCTIONS | TRANSFORMS | {"C": _factor_with_base}


def factor_designs(
    formula: Formula, columns: dict[str, Column], is_used: Array
) -> Iterator[DesignMatrices]:
    """Yield a design for each group of data sets in which the same levels occur.

    A group's rows are stacked for one call of formulaic. So if the formula is not elementwise,
    the columns must hold only one data set.
    """
    if not is_used.any(axis=1).all():  # then there are no levels to name the terms by
        raise ValueError("no row is complete")
    factors = _factor_columns(formula, columns)
    occurs = {name: _occurring_levels(factor, is_used) for name, factor in factors.items()}
    patterns = np.hstack([np.zeros((len(is_used), 1), bool), *occurs.values()])
    groups: dict[bytes, list[int]] = {}
    for position, pattern in enumerate(patterns):
        groups.setdefault(pattern.tobytes(), []).append(position)

    for members in groups.values():
        positions = np.array(members)
        used = is_used[positions]
        frame = {}
        observed = {}
        for name in formula.columns:
            column = columns[name]
            if name in factors:
                is_there = occurs[name][members[0]]
                observed[name] = np.array(factors[name].levels, object)[is_there].tolist()
            if isinstance(column, Factor):
                frame[name] = _labels(column, column.codes[positions][used])
            else:
                frame[name] = _numbers(column[positions][used], is_factor=name in factors)
        yield _design(formula, pd.DataFrame(frame), positions, used, observed)


def _factor_columns(formula: Formula, columns: dict[str, Column]) -> dict[str, Factor]:
    """Return the columns of labels, and the numeric ones that C() makes factors."""
    in_c = {each.factor for each in formula.factors}
    factors = {}
    for name in formula.columns:
        column = columns[name]
        if isinstance(column, Factor):
            factors[name] = column
        elif name in in_c:
            factors[name] = as_factor(column)
    return factors


def _occurring_levels(factor: Factor, is_used: Array) -> Array:
    """Return which levels each data set has, shape (size, levels)."""
    occurs = np.zeros((len(is_used), len(factor.levels) + 1), bool)
    # Missing values and unused rows go to the last column, which is dropped.
    occurs[np.arange(len(is_used))[:, None], np.where(is_used, factor.codes, -1)] = True
    return occurs[:, :-1]


def _labels(factor: Factor, codes: Array) -> Any:
    if factor.is_declared:
        return pd.Categorical.from_codes(codes, pd.Index(factor.levels), ordered=True)
    return pd.Series(np.array([*factor.levels, None], object)[codes], dtype=object)


def _numbers(values: Array, *, is_factor: bool) -> Array:
    """Make whole levels ints, so that a missing value does not turn C(g)[T.2] into [T.2.0]."""
    if is_factor and (values % 1 == 0).all():
        return values.astype(np.int64)
    return values


def _design(
    formula: Formula,
    frame: pd.DataFrame,
    positions: Array,
    is_used: Array,
    observed: dict[str, list[Any]],
) -> DesignMatrices:
    """Build the design of the stacked rows in ``frame``, which are those where ``is_used``."""
    columns = {name: frame[name] for name in formula.columns}
    evaluated = [_as_term(each.evaluate(columns, _FUNCTIONS)) for each in formula.factors]
    stacked = _model_matrix(formula, evaluated, len(frame))
    spec = stacked.model_spec
    outcomes = [_outcome(each, columns, len(frame)) for each in formula.outcomes]
    values = np.column_stack([stacked, *outcomes]).astype(float, copy=False)
    # Rows that are still here with a missing value are for terms such as x.fillna(0) to handle.
    is_left_out = frame.isna().any(axis=1).to_numpy() & np.isnan(values).any(axis=1)
    for factor, value in zip(formula.factors, evaluated, strict=True):
        if _levels_of(formula, factor, spec) is not None:  # it would be coded as the reference
            is_left_out |= np.asarray(pd.isna(getattr(value, "__wrapped__", value)))
    values[is_left_out] = 0

    size, rows = is_used.shape
    spread = np.zeros((size, rows, values.shape[1]))
    spread[is_used] = values
    spread = spread.transpose(0, 2, 1)
    weights = np.zeros((size, rows))
    weights[is_used] = ~is_left_out
    names = [_with_texts(formula, name) for name in spec.column_names]
    outcomes = [spread[:, number].copy() for number in range(len(names), values.shape[1])]
    design = DesignMatrices(positions, names, spread[:, : len(names)].copy(), outcomes, weights)
    _describe_levels(design, formula, spec, observed)
    return design


def _as_term(values: Any) -> Any:
    """Make text a factor, such as that of np.where(x > 0, "high", "low")."""
    if type(values) in (np.ndarray, pd.Series) and values.dtype.kind in "OUT":
        return pd.Series(values).astype("category")
    return values


def _model_matrix(formula: Formula, evaluated: list[Any], rows: int) -> Any:
    context = {_PLACEHOLDER.format(number): value for number, value in enumerate(evaluated)}
    try:
        # Otherwise, a label that C(g, levels=[...]) lacks would be taken for the reference.
        with warnings.catch_warnings(action="error", category=DataMismatchWarning):
            return _in_placeholders(formula).get_model_matrix(
                pd.DataFrame(index=range(rows)), context=context, output="numpy", na_action="ignore"
            )
    except DataMismatchWarning as warning:
        raise InputError(f"in {formula.text!r}: {warning}".partition(" They are")[0]) from None


@functools.lru_cache(maxsize=256)
def _in_placeholders(formula: Formula) -> Any:
    terms = ["1" if formula.has_intercept else "0"]
    for term in filter(None, formula.terms):
        terms.append(":".join(_placeholder(formula, factor) for factor in term))
    return formulaic.Formula(" + ".join(terms))


def _placeholder(formula: Formula, factor: ColumnExpression) -> str:
    return _PLACEHOLDER.format([each.text for each in formula.factors].index(factor.text))


def _with_texts(formula: Formula, name: str) -> str:
    """Put each expression back in the place of its placeholder."""
    return re.sub(_PLACEHOLDER.format(r"(\d+)"), lambda m: formula.factors[int(m[1])].text, name)


def _levels_of(
    formula: Formula, factor: ColumnExpression, spec: Any
) -> tuple[list[Any], Any] | None:
    """Return the levels and the contrasts with which a factor was coded, or None for a number."""
    _, state = spec.encoder_state.get(_placeholder(formula, factor), (None, {}))
    if "categories" not in state:
        return None
    return list(state["categories"]), state["contrasts"].contrasts


def _outcome(outcome: ColumnExpression, columns: dict[str, Any], rows: int) -> Array:
    values = outcome.evaluate(columns, _FUNCTIONS)
    # Even numbers are refused if they are categories, since their codes might be meant.
    array = np.asarray(values)
    if array.dtype.kind not in "biuf" or hasattr(values, "cat"):
        raise InputError(
            f"{outcome.text} must be numbers, and is a factor. To make it 0 or 1, compare it in "
            f"the formula, as in {outcome.text} == {array.tolist()[0]!r}."
        )
    if array.shape != (rows,):
        raise InputError(f"{outcome.text} must be one number per row, got shape {array.shape}.")
    return array


def _describe_levels(
    design: DesignMatrices, formula: Formula, spec: Any, observed: dict[str, list[Any]]
) -> None:
    """Warn of empty levels, and identify the levels on which each coefficient's meaning rests."""
    everywhere = np.ones(len(design.positions), bool)
    bases = {}
    for factor in formula.factors:
        coded = _levels_of(formula, factor, spec)
        if coded is None:
            continue
        levels, contrasts = coded
        design.levels += len(levels)
        name = factor.factor or factor.text
        for level in levels:
            if level not in observed.get(name, levels):
                design.warnings[f"the level {level!r} of {name} has no rows"] = everywhere
        if len(levels) == 1:
            design.warnings[f"{name} has only the level {levels[0]!r}"] = everywhere
        bases[factor.text] = _basis_of_contrasts(contrasts, levels)
    for each in formula.expressions:
        for name, label in each.comparisons:  # it may be mistyped
            if isinstance(label, str) and label not in observed[name]:
                design.warnings[f"the level {label!r} of {name} has no rows"] = everywhere

    texts = [{factor.text for factor in term} for term in formula.terms]
    for term, numbers in spec.term_indices.items():
        own = {_with_texts(formula, factor.expr) for factor in term.factors} - {"1"}
        # In z * g, the coefficient of z is the effect at g's reference level.
        related = set().union(*(other for other in texts if other >= own))
        basis = [(text, bases[text]) for text in sorted(related & bases.keys())]
        for number in numbers:
            design.codings[design.names[number]] = zlib.crc32(repr(basis).encode())


def _basis_of_contrasts(contrasts: Any, levels: list[Any]) -> list[str]:
    """Return the levels that all of a factor's coefficients are measured against."""
    if type(contrasts) is not TreatmentContrasts:
        return list(map(str, levels))
    if contrasts.base in levels:
        return [str(contrasts.base)]
    return [str(levels[0])]
