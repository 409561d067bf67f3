"""Design matrices with factors, splines or other transformations, from formulaic."""

from __future__ import annotations

import warnings
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning, FactorEvaluationError
from formulaic.transforms import TRANSFORMS
from formulaic.transforms.contrasts import TreatmentContrasts

from simstudy.core.dataset import Array
from simstudy.core.errors import InputError, describe
from simstudy.models.columns import Column, Factor, as_factor
from simstudy.models.design import Design
from simstudy.models.expression import FUNCTIONS, Expression
from simstudy.models.formula import Formula

_FUNCTIONS = FUNCTIONS | TRANSFORMS


def factor_designs(
    formula: Formula, columns: dict[str, Column], is_used: Array
) -> Iterator[Design]:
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
                frame[name] = _categorical(column, column.codes[positions][used], observed[name])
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


def _categorical(factor: Factor, codes: Array, observed: list[Any]) -> Any:
    values = pd.Categorical.from_codes(codes, pd.Index(factor.levels))
    if factor.is_declared:
        return values
    return values.set_categories(observed)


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
) -> Design:
    """Build the design of the stacked rows in ``frame``, which are those where ``is_used``."""
    stacked = _model_matrix(formula, frame)
    spec = stacked.model_spec
    values = np.column_stack([stacked, *(_outcome(each, frame) for each in formula.outcomes)])
    values = values.astype(float, copy=False)
    # Rows that are still here with a missing value are for terms such as x.fillna(0) to handle.
    is_left_out = frame.isna().any(axis=1).to_numpy() & np.isnan(values).any(axis=1)
    values[is_left_out] = 0

    size, rows = is_used.shape
    spread = np.zeros((size, rows, values.shape[1]))
    spread[is_used] = values
    spread = spread.transpose(0, 2, 1)
    weights = np.zeros((size, rows))
    weights[is_used] = ~is_left_out
    names = list(spec.column_names)
    outcomes = [spread[:, number].copy() for number in range(len(names), values.shape[1])]
    design = Design(positions, names, spread[:, : len(names)].copy(), outcomes, weights)
    _describe_levels(design, formula, spec, observed)
    return design


def _model_matrix(formula: Formula, frame: pd.DataFrame) -> Any:
    try:
        # Otherwise, a label that C(g, levels=[...]) lacks would be taken for the reference.
        with warnings.catch_warnings(action="error", category=DataMismatchWarning):
            return formula.for_formulaic().get_model_matrix(
                frame, context=_FUNCTIONS, output="numpy", na_action="ignore"
            )
    except DataMismatchWarning as warning:
        raise InputError(f"in {formula.text!r}: {warning}".partition(" They are")[0]) from None
    except FactorEvaluationError as error:
        if isinstance(error.__cause__, NameError | TypeError | AttributeError):
            raise _cannot_evaluate(repr(formula.text), error.__cause__) from error
        raise


def _cannot_evaluate(text: str, error: BaseException) -> InputError:
    message = f"cannot evaluate {text}: {describe(error)}."
    if isinstance(error, NameError):
        message += " A formula knows np and formulaic's functions. Make other columns beforehand."
    return InputError(message)


def _outcome(outcome: Expression, frame: pd.DataFrame) -> Array:
    try:
        values = outcome.evaluate({name: frame[name] for name in outcome.columns}, _FUNCTIONS)
    except (NameError, TypeError, AttributeError) as error:
        raise _cannot_evaluate(outcome.text, error) from error
    # Even numbers are refused if they are categories, since their codes might be meant.
    array = np.asarray(values)
    if array.dtype.kind not in "biuf" or hasattr(values, "cat"):
        raise InputError(
            f"{outcome.text} must be numbers, and is a factor. To make it 0 or 1, compare it in "
            f"the formula, as in {outcome.text} == {array.tolist()[0]!r}."
        )
    if array.shape != (len(frame),):
        raise InputError(f"{outcome.text} must be one number per row, got shape {array.shape}.")
    return array


def _describe_levels(
    design: Design, formula: Formula, spec: Any, observed: dict[str, list[Any]]
) -> None:
    """Warn of empty levels, and identify the levels on which each coefficient's meaning rests."""
    everywhere = np.ones(len(design.positions), bool)
    bases = {}
    for factor in formula.factors:
        _, state = spec.encoder_state.get(factor.text, (None, {}))
        if "categories" not in state:
            continue
        levels = list(state["categories"])
        design.levels += len(levels)
        name = factor.factor or factor.text
        for level in levels:
            if level not in observed.get(name, levels):
                design.warnings[f"the level {level!r} of {name} has no rows"] = everywhere
        if len(levels) == 1:
            design.warnings[f"{name} has only the level {levels[0]!r}"] = everywhere
        bases[factor.text] = _basis_of_contrasts(state["contrasts"].contrasts, levels)

    texts = [{factor.text for factor in term} for term in formula.terms]
    for term, numbers in spec.term_indices.items():
        own = {factor.expr for factor in term.factors} - {"1"}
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
