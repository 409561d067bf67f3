"""Turn a batch and a formula into design matrices, without letting the data sets mix."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from simstudy.core.dataset import Array, Batch, part_of, patients_of
from simstudy.core.errors import InputError
from simstudy.models.formula.columns import Column, Factor, codes_of, is_missing, read_columns
from simstudy.models.formula.matrices import DesignMatrices
from simstudy.models.formula.parse import INTERCEPT, Formula

# Data sets are fitted in parts of about this many numbers, which stay in the processor's cache.
_PART_SIZE = 1 << 19
_LEFT_OUT = "rows with a missing value were left out"


def designs(
    batch: Batch, formula: Formula, strata: Sequence[str] = (), *, needs_patients: bool = False
) -> Iterator[DesignMatrices]:
    """Yield designs that cover a batch. With ``needs_patients``, no weight is above 1."""
    # A mean or a spline's knots would be wrong if each row counted once.
    expands = batch.has_counts and (needs_patients or not formula.is_elementwise)
    step = max(_PART_SIZE // max(batch.counts.shape[1] * (len(formula.terms) + 1), 1), 1)
    if expands or not formula.is_elementwise:
        step = 1
    for start in range(0, batch.size, step):
        part = part_of(batch, start, start + step)
        if expands:
            part = patients_of(part)
        for design in _designs_of_part(part, formula, strata):
            design.positions += start
            yield design


def _designs_of_part(
    batch: Batch, formula: Formula, strata: Sequence[str]
) -> Iterator[DesignMatrices]:
    columns = read_columns(batch, [*formula.columns, *strata])
    counts = batch.counts
    if not counts.shape[1]:
        raise ValueError("the data have no rows")
    is_used = counts > 0
    optional: set[str] = set()
    for each in formula.expressions:
        if each.handles_missing:
            optional.update(each.columns)
        for name, constant in each.comparisons:
            _require_comparable(each.text, name, columns[name], constant)
    for name, column in columns.items():
        if name not in optional:
            is_used &= ~is_missing(column)

    found: Iterator[DesignMatrices] | list[DesignMatrices]
    if _is_numeric(formula, columns):
        found = [_numeric_design(formula, columns, is_used)]
    else:
        # This loads formulaic and pandas, which takes as long as many studies.
        from simstudy.models.formula.factors import factor_designs

        found = factor_designs(formula, columns, is_used)
    stratum = _strata([columns[name] for name in strata])
    for design in found:
        own_counts = counts
        if len(design.positions) < batch.size:
            own_counts = counts[design.positions]
        if stratum is not None:
            design.strata = stratum[design.positions]
        design.warnings[_LEFT_OUT] = np.any((own_counts > 0) & (design.weights == 0), axis=1)
        design.failures["no row is complete"] = np.all(design.weights == 0, axis=1)
        if batch.has_counts:
            design.weights *= own_counts
        _fail_non_finite(design, formula)
        yield design


def _require_comparable(text: str, name: str, column: Column, constant: object) -> None:
    """Refuse to compare labels with a number, or the reverse, which no row could ever equal."""
    if not isinstance(column, Factor):
        if isinstance(constant, str):
            raise InputError(
                f"{text} compares numbers with {constant!r}. In a data file, yes and no are read "
                "as 1 and 0."
            )
    elif not isinstance(constant, str) and all(isinstance(each, str) for each in column.levels):
        raise InputError(
            f"{text} compares labels, such as {column.levels[0]!r}, with {constant!r}. Compare "
            f"with a label. For a file's codes, give analyze codes=[{name}]."
        )


def _is_numeric(formula: Formula, columns: dict[str, Column]) -> bool:
    """Say whether the terms are products of numbers, which need no formulaic."""
    for each in formula.expressions:
        if each.factor or each.handles_missing or not each.is_elementwise:
            return False
    return not any(isinstance(columns[name], Factor) for name in formula.columns)


def _numeric_design(formula: Formula, columns: dict[str, Column], is_used: Array) -> DesignMatrices:
    size, rows = is_used.shape
    values = {}
    for each in formula.expressions:
        values[each.text] = np.broadcast_to(each.evaluate(columns), is_used.shape)

    names = []
    matrix = np.empty((size, len(formula.terms), rows))
    for number, term in enumerate(formula.terms):
        names.append(":".join(factor.text for factor in term) or INTERCEPT)
        matrix[:, number] = values[term[0].text] if term else 1
        for factor in term[1:]:
            matrix[:, number] *= values[factor.text]
    outcomes = [np.array(values[each.text], float, order="C") for each in formula.outcomes]
    if not is_used.all():
        np.copyto(matrix, 0, where=~is_used[:, None])
        for outcome in outcomes:
            outcome[~is_used] = 0
    return DesignMatrices(np.arange(size), names, matrix, outcomes, is_used.astype(float))


def _strata(columns: list[Column]) -> Array | None:
    """Number the combinations of some columns, in the order of their values."""
    if not columns:
        return None
    stratum = codes_of(columns[0])
    for column in columns[1:]:
        codes = codes_of(column)
        stratum = codes_of(stratum * (codes.max() + 2.0) + codes)
    return stratum


def _fail_non_finite(design: DesignMatrices, formula: Formula) -> None:
    """Fail a data set with an infinite value, or the NaN of a function such as log(-1)."""
    names = [*design.names, *(each.text for each in formula.outcomes)]
    columns = [*design.matrix.transpose(1, 0, 2), *design.outcomes]
    for name, values in zip(names, columns, strict=True):
        if np.isfinite(values.sum()):  # one pass shows that every value is finite
            continue
        is_bad = ~np.isfinite(values)
        design.failures[f"{name} is not finite in some rows"] = np.any(is_bad, axis=1)
        values[is_bad] = 0
