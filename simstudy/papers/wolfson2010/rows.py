"""Read, validate and count the rows of a batch of vaccine trials.

A row stands for all patients with the same values, and has a count in each data set. Simulated
trials differ only in those counts, so their columns are read once, with shape (1, rows).
"""

from __future__ import annotations

import copy

import numpy as np

from simstudy.core.dataset import Array, Batch, compact
from simstudy.core.errors import InputError

MAX_LEVELS = 100


class Rows:
    """The rows of a batch. Columns and masks have shape (data sets, rows) or (1, rows)."""

    def __init__(self, data: Batch) -> None:
        self._data = data
        # With shape (rows, data sets), selecting rows copies contiguous memory.
        self._counts = data.counts.T.astype(float, order="C")

    def numbers(self, name: str) -> Array:
        """Return a numeric column as floats."""
        column = self._data.rows(name)
        if column.ndim != 2 or column.dtype.kind not in "biuf":
            raise InputError(f"column {name} must hold one number per patient.")
        return compact(column).astype(float)

    def binary(self, name: str, default: float | None = None) -> Array:
        """Return a column of 0, 1 and NaN. With a ``default``, the column is optional."""
        if default is not None and name not in self._data:
            return np.full((1, len(self._counts)), default)
        column = self.numbers(name)
        require_values(name, column, (column == 0) | (column == 1), "0 or 1")
        return column

    def levels(self, name: str) -> Array:
        """Return a column of biomarker levels and NaN."""
        column = self.numbers(name)
        is_level = (column >= 1) & (column <= MAX_LEVELS) & (column == np.floor(column))
        valid = f"a level from 1 (the placebo's) to at most {MAX_LEVELS}; recode or group it"
        require_values(name, column, is_level, valid)
        return column

    def covariate(self) -> tuple[Array, list[int]]:
        """Return the baseline covariate x, and its levels in increasing order."""
        column = self._data.rows("x")
        if column.ndim != 2:
            raise InputError(
                "x must be one column: combine several covariates into one, with a level for each "
                "combination."
            )
        column = self.numbers("x")
        is_level = np.isfinite(column) & (column == np.floor(column))
        require_values("x", column, is_level, "a level: a whole number; recode or group it")
        levels = np.unique(column[is_level])
        if not 1 <= len(levels) <= MAX_LEVELS:
            raise InputError(f"column x must have 1 to {MAX_LEVELS} levels, got {len(levels)}.")
        # The levels decide which estimands exist, and one batch has one set of estimands.
        for level in levels:
            if not (column == level).any(axis=1).all():
                raise ValueError("these data sets differ in their levels of x: analyse them apart")
        return column, [int(level) for level in levels]

    def where(self, mask: Array) -> Rows:
        """Return the same rows, with no patient in those where ``mask`` is false."""
        subset = copy.copy(self)
        subset._counts = self._counts * mask.T
        return subset

    def count(self, mask: Array) -> Array:
        """Return the number of patients in the rows where ``mask`` is true, shape (data sets,)."""
        # Sums of whole numbers are exact, so both branches give the same result.
        if len(mask) == 1:
            return np.asarray(self._counts[mask[0]].sum(axis=0))
        return np.asarray((self._counts * mask.T).sum(axis=0))

    def count_by_level(self, mask: Array, biomarker: Array, levels: int) -> Array:
        """Return `count` at each level of the column ``biomarker``, shape (J, data sets)."""
        return np.array([self.count(mask & (biomarker == j)) for j in range(1, levels + 1)])

    def number_of_levels(self) -> int:
        """Return J, the highest biomarker level in any row. It is at least 2."""
        # fmax ignores NaN.
        highest_s = np.fmax.reduce(self.levels("s"), axis=1, initial=2)
        highest_closeout = np.fmax.reduce(self.levels("s_closeout"), axis=1, initial=2)
        highest = np.maximum(highest_s, highest_closeout)
        # J decides which estimands exist, and one batch has one set of estimands.
        if highest.min() != highest.max():
            raise ValueError("these data sets differ in their biomarker levels: analyse them apart")
        return int(highest[0])


def require_values(name: str, column: Array, is_valid: Array, valid: str) -> None:
    """Raise an InputError that shows the first value that is neither valid nor missing."""
    invalid = column[~is_valid & ~np.isnan(column)]
    if invalid.size:
        raise InputError(f"column {name} must be {valid}, got {invalid[0].item()!r}.")
