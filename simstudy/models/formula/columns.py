"""Read the columns that a model needs from a batch, as numbers or as factors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from simstudy.core.dataset import Array, Batch, compact, declared_levels
from simstudy.core.errors import InputError, MissingColumnError


@dataclass(frozen=True)
class Factor:
    """A column of labels.

    Attributes
    ----------
    codes : ndarray, shape (size, rows)
        The position of each label in ``levels``, or -1 where it is missing.
    levels : list
        The labels, in their declared order or else sorted.
    is_declared : bool
        Whether ``levels`` came with the data, and so can include some that never occur.
    """

    codes: Array
    levels: list[Any]
    is_declared: bool = False


#: A numeric column is an array of floats, of shape (size, rows), with NaN where it is missing.
Column = Array | Factor


def read_column(batch: Batch, name: str) -> Column:
    """Return a column as numbers if it holds only numbers, and otherwise as a factor."""
    values = batch.rows(name)
    if values.ndim > 2:
        if values.shape[2:] != (1,):
            raise InputError(
                f"{name} has {values.shape[2]} columns. Name them in the formula as {name}1, "
                f"{name}2 and so on."
            )
        values = values[..., 0]
    levels = declared_levels(batch, name)
    if levels is None and values.dtype.kind in "biuf":
        return np.broadcast_to(compact(values).astype(float, copy=False), values.shape)
    if levels is None and values.dtype.kind not in "OUST":
        raise InputError(f"{name} must hold numbers or labels, and holds {values.dtype}.")
    factor = as_factor(values, levels)
    if levels is None and all(isinstance(level, Real | np.bool_) for level in factor.levels):
        return np.array([*factor.levels, np.nan], float)[factor.codes]  # numbers mixed with None
    return factor


def read_columns(batch: Batch, names: Sequence[str]) -> dict[str, Column]:
    """Return columns by name. ``x2`` can be the second column of a matrix ``x``."""
    columns: dict[str, Column] = {}
    for name in names:
        matrix = name.rstrip("0123456789")
        if name not in batch and matrix in batch and batch.rows(matrix).ndim == 3:
            number = int(name.removeprefix(matrix))
            if 1 <= number <= batch.rows(matrix).shape[2]:
                columns[name] = batch.rows(matrix)[..., number - 1].astype(float)
                continue
        if name not in batch:
            for other in batch.columns:
                if other.startswith(f"{name}."):
                    raise MissingColumnError(
                        f"the data have no column {name!r}. Inside a function, write {other} in "
                        f"backticks: `{other}`."
                    )
        columns[name] = read_column(batch, name)
    return columns


def as_factor(values: Array, levels: Sequence[Any] | None = None) -> Factor:
    """Code labels or numbers. None, NaN and empty text are missing."""
    import pandas as pd

    codes, found = pd.factorize(values.ravel())
    labels = [label for label in found.tolist() if label != ""]
    is_declared = levels is not None
    if levels is None:
        try:
            levels = sorted(labels)
        except TypeError:
            raise InputError(f"a column mixes text and numbers: {labels[:5]}.") from None
    position = {level: number for number, level in enumerate(levels)}
    # The last entry serves the code -1, which pandas gives to a missing value.
    recoded = [position.get(label, -1) for label in found.tolist()] + [-1]
    return Factor(np.array(recoded)[codes].reshape(values.shape), list(levels), is_declared)


def is_missing(column: Column) -> Array:
    """Return where a column has no value, shape (size, rows)."""
    if isinstance(column, Factor):
        return column.codes < 0
    return np.isnan(column)


def codes_of(column: Column) -> Array:
    """Number the distinct values of a column from 0, in order. A missing one gets -1."""
    if isinstance(column, Factor):
        return column.codes
    return as_factor(column).codes
