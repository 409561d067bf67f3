"""Read and check the columns of a trial with a marker S and a binary outcome Y."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from simstudy.core.dataset import Array, Dataset
from simstudy.core.errors import InputError, require

#: A column with more distinct values than this is taken to be continuous.
MAX_LEVELS = 10

#: The columns that each design adds, and what they hold.
_DESIGNS = {
    "baseline": (["x"], "a baseline predictor of S"),
    "closeout": (["s_closeout"], "S after event-free controls are treated at the end of the trial"),
    "crossover": (["s_crossover", "y_crossover"], "S and Y in a second period, in the other arm"),
}


@dataclass(frozen=True)
class Trial:
    """The rows of a trial. Each array has shape (rows,), but ``x`` has (rows, p).

    ``s`` is NaN after an early event, and in a control arm where it was never measured. A design
    that is not in use leaves its columns NaN, and p = 0.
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

    def rows(self, kept: Array) -> Trial:
        """Return the rows that a mask picks."""
        return Trial(**{name: column[kept] for name, column in vars(self).items()})

    @property
    def has_empty_arm(self) -> bool:
        """Whether either arm has no patient."""
        return not (self.count[self.treated].any() and self.count[~self.treated].any())


def has_design(data: Dataset, design: str, wanted: bool | None) -> bool:
    """Say whether to use a design: as ``wanted``, or by default if the data have its columns."""
    columns, meaning = _DESIGNS[design]
    present = all(column in data for column in columns)
    if wanted and not present:
        raise InputError(
            f"the {design} design needs {' and '.join(columns)}: {meaning}. "
            f"The data have only {', '.join(data.columns)}."
        )
    return present and wanted is not False


def extract_trial(
    data: Dataset,
    *,
    baseline: bool | None = False,
    closeout: bool | None = False,
    crossover: bool | None = False,
) -> Trial:
    """Return the trial with the columns of the designs in use. None means "if present"."""
    treated = _binary("z", _column(data, "z")) == 1
    blank = np.full(len(treated), np.nan)
    early = _binary("early", _column(data, "early")) == 1 if "early" in data else blank == 1
    s, y = np.where(early, np.nan, _column(data, "s")), _column(data, "y")
    y = _binary("y", np.where(early & np.isnan(y), 1, y))
    measured = ~early & (treated | ~np.isnan(s[~treated]).all())
    if missing := np.isnan(s[measured]).sum():
        raise InputError(
            f"s is missing in {missing} of the rows. It can be missing only where early is 1 "
            "(the event came first), or for all controls."
        )
    x, s_closeout, s_crossover, y_crossover = np.empty((len(s), 0)), blank, blank, blank
    if has_design(data, "baseline", baseline):
        x = _column(data, "x", dimensions=2).reshape(len(s), -1)
        require(not np.isnan(x).any(), "x", np.nan, "known for every patient")
    if has_design(data, "closeout", closeout):
        s_closeout = np.where(treated | early | (y == 1), np.nan, _column(data, "s_closeout"))
    if has_design(data, "crossover", crossover):
        s_crossover, y_crossover = _column(data, "s_crossover"), _column(data, "y_crossover")
        _binary("y_crossover", y_crossover[~np.isnan(y_crossover)])
    return Trial(data.counts, treated, early, s, y, x, s_closeout, s_crossover, y_crossover)


def levels_of(*columns: Array) -> Array:
    """Return the distinct values of some columns in order, without NaN."""
    values = np.concatenate(columns)
    return np.unique(values[~np.isnan(values)])


def groups_of(x: Array) -> Array:
    """Number the distinct rows of ``x``, shape (rows, p), from 0."""
    group = np.zeros(len(x), np.intp)
    for column in x.T:
        code = np.unique(column, return_inverse=True)[1]
        group = np.unique(group * len(x) + code, return_inverse=True)[1]
    return group


def _column(data: Dataset, name: str, dimensions: int = 1) -> Array:
    column = data.rows(name)
    require(column.dtype.kind in "biuf", name, column.dtype.name, "a column of numbers")
    require(column.ndim <= dimensions, f"the shape of {name}", column.shape, "(rows,)")
    require(not np.isinf(column).any(), name, np.inf, "finite")
    return column.astype(float)


def _binary(name: str, column: Array) -> Array:
    wrong = column[(column != 0) & (column != 1)]
    require(not wrong.size, name, wrong[0].item() if wrong.size else None, "0 or 1")
    return column
