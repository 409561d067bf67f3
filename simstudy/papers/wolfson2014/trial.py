"""Read and validate the columns of a trial with a marker S and a binary outcome Y.

The designs are those of Wolfson and Henn (2014), section "Auxiliary data and augmented study
designs".
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from simstudy.core.dataset import Array, Dataset
from simstudy.core.errors import InputError, require

#: A column with more distinct values than this is treated as continuous.
MAX_LEVELS = 10

#: The columns that each design adds, and what they hold.
_DESIGNS = {
    "baseline": (["x"], "a baseline predictor of S"),
    "closeout": (["s_closeout"], "S after event-free controls are treated at the end of the trial"),
    "crossover": (["s_crossover", "y_crossover"], "S and Y in a second period, in the other arm"),
}


@dataclass(frozen=True)
class Trial:
    """The rows of a trial. Each array has shape (rows,), except ``x``, which has (rows, p).

    ``count`` is the number of patients that a row represents. ``s`` is NaN after an early event,
    and in a control arm where it was never measured. The columns of a design that is not in use
    are NaN, and p is 0 if no baseline predictor is in use.
    """

    count: Array
    treated: Array
    early: Array
    s: Array
    y: Array
    x: Array
    s_closeout: Array
    s_crossover: Array
    y_crossover: Array

    def subset(self, mask: Array) -> Trial:
        """Return the rows where ``mask`` is true."""
        return Trial(**{name: column[mask] for name, column in vars(self).items()})

    def count_in_arm(self, z: int) -> Array:
        """Return ``count`` with 0 for the rows that are not in arm ``z``."""
        return np.asarray(self.count * (self.treated == z))

    @property
    def has_empty_arm(self) -> bool:
        """Whether either arm has no patient."""
        return not (self.count[self.treated].any() and self.count[~self.treated].any())


def uses_design(data: Dataset, design: str, requested: bool | None) -> bool:
    """Return whether to use a design. If ``requested`` is None, use it if its columns exist."""
    columns, meaning = _DESIGNS[design]
    present = all(column in data for column in columns)
    if requested and not present:
        raise InputError(
            f"the {design} design needs {' and '.join(columns)}: {meaning}. "
            f"The data have only {', '.join(data.columns)}."
        )
    return present and requested is not False


def extract_trial(
    data: Dataset,
    *,
    baseline: bool | None = False,
    closeout: bool | None = False,
    crossover: bool | None = False,
) -> Trial:
    """Return the trial with the columns of the designs in use. None means "if present"."""
    treated = _binary_column(data, "z") == 1
    rows = len(treated)
    early = np.zeros(rows, bool)
    if "early" in data:
        early = _binary_column(data, "early") == 1

    s = np.where(early, np.nan, _numeric_column(data, "s"))
    y = _numeric_column(data, "y")
    y = np.where(early & np.isnan(y), 1, y)  # an early event is an event, so Y may be left blank
    _check_binary("y", y)
    _check_marker_is_measured(s, treated, early)

    x = np.empty((rows, 0))
    if uses_design(data, "baseline", baseline):
        x = _numeric_column(data, "x", dimensions=2).reshape(rows, -1)
        require(not np.isnan(x).any(), "x", np.nan, "known for every patient")

    s_closeout = s_crossover = y_crossover = np.full(rows, np.nan)
    if uses_design(data, "closeout", closeout):
        # Only event-free controls are eligible for closeout (the paper's Figure 1).
        ineligible = treated | early | (y == 1)
        s_closeout = np.where(ineligible, np.nan, _numeric_column(data, "s_closeout"))
    if uses_design(data, "crossover", crossover):
        s_crossover = _numeric_column(data, "s_crossover")
        y_crossover = _numeric_column(data, "y_crossover")
        _check_binary("y_crossover", y_crossover[~np.isnan(y_crossover)])
    return Trial(data.counts, treated, early, s, y, x, s_closeout, s_crossover, y_crossover)


def levels_of(*columns: Array) -> Array:
    """Return the sorted distinct values of one or more columns, without NaN."""
    values = np.concatenate(columns)
    return np.unique(values[~np.isnan(values)])


def groups_of(x: Array) -> Array:
    """Return a group number for each row of ``x``, shape (rows, p). Equal rows share a number."""
    group = np.zeros(len(x), np.intp)
    for column in x.T:
        _, code = np.unique(column, return_inverse=True)
        # Renumber from 0 after each column, so that the combined code cannot overflow.
        _, group = np.unique(group * len(x) + code, return_inverse=True)
    return group


def _numeric_column(data: Dataset, name: str, dimensions: int = 1) -> Array:
    column = data.rows(name)
    require(column.dtype.kind in "biuf", name, column.dtype.name, "a column of numbers")
    require(column.ndim <= dimensions, f"the shape of {name}", column.shape, "(rows,)")
    require(not np.isinf(column).any(), name, np.inf, "finite")
    return column.astype(float)


def _binary_column(data: Dataset, name: str) -> Array:
    column = _numeric_column(data, name)
    _check_binary(name, column)
    return column


def _check_binary(name: str, column: Array) -> None:
    invalid = column[(column != 0) & (column != 1)]
    if invalid.size:
        raise InputError(f"{name} must be 0 or 1, got {invalid[0].item()!r}.")


def _check_marker_is_measured(s: Array, treated: Array, early: Array) -> None:
    required = ~early
    if np.isnan(s[~treated]).all():
        # Under SA2, S0 is a constant, so a trial need not measure it.
        required = required & treated
    missing = np.isnan(s[required]).sum()
    if missing:
        raise InputError(
            f"s is missing in {missing} of the rows. It can be missing only where early is 1 "
            "(the event came first), or for all controls."
        )
