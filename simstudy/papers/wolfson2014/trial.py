"""Read and validate the columns of a trial with a marker S and a binary outcome Y.

The designs are those of Wolfson and Henn (2014), section "Auxiliary data and augmented study
designs".
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from simstudy.core.dataset import Array, Dataset
from simstudy.core.errors import InputError, require
from simstudy.papers.wolfson2014 import two_phase

#: A column with more distinct values than this is treated as continuous.
MAX_LEVELS = 10

NO_SECOND_MARKER = "patients without a second period's marker were left out of the crossover"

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
    are NaN, and p is 0 if no baseline predictor is in use. ``early_crossover`` marks an early
    event in the second period.

    Under two-phase sampling, ``s`` is also NaN where ``sampled`` is false, and ``weight`` is 1 over
    the probability of being sampled. ``warning`` says which doubts about the weights apply.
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
    early_crossover: Array
    sampled: Array
    weight: Array
    warning: dict[str, bool]

    def subset(self, mask: Array) -> Trial:
        """Return the rows where ``mask`` is true."""
        columns = {name: column[mask] for name, column in vars(self).items() if name != "warning"}
        return replace(self, **columns)

    def count_in_arm(self, z: int) -> Array:
        """Return ``count`` with 0 for the rows that are not in arm ``z``."""
        return np.asarray(self.count * (self.treated == z))

    @property
    def marker_weight(self) -> Array:
        """The weight of one patient in an average over markers: 0 if they were not sampled."""
        return np.asarray(self.weight * self.sampled)

    @property
    def is_two_phase(self) -> bool:
        """Whether any patient could have been left out of the second phase."""
        return bool((self.marker_weight != 1).any())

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
    sampled, weight, warning = _second_phase(data, s, y, treated, early)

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
        # Without its markers, the second period of an unsampled patient has no stratum.
        y_crossover = np.where(sampled, y_crossover, np.nan)

    # The second period has no column `early`, so an event without a marker is read as one. Y = 0
    # without a marker is a missing value, unless the first period has early events with Y = 0.
    early_crossover = np.zeros(rows, bool)
    if "early" in data:
        early_outcomes = np.append(y[early], 1)
        early_crossover = np.isnan(s_crossover) & np.isin(y_crossover, early_outcomes)
    return Trial(
        count=data.counts,
        treated=treated,
        early=early,
        s=s,
        y=y,
        x=x,
        s_closeout=s_closeout,
        s_crossover=s_crossover,
        y_crossover=y_crossover,
        early_crossover=early_crossover,
        sampled=sampled,
        weight=weight,
        warning=warning,
    )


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


def _second_phase(
    data: Dataset, s: Array, y: Array, treated: Array, early: Array
) -> tuple[Array, Array, dict[str, bool]]:
    """Return which rows were sampled for the marker, their weights, and any warning."""
    expected = ~early
    if np.isnan(s[~treated]).all():
        # Under SA2, S0 is a constant, so a trial need not measure it.
        expected = expected & treated
    sampled = ~(expected & np.isnan(s))
    if "sampling_weight" not in data and sampled.all():
        return sampled, np.ones(len(s)), {}

    count = data.counts * expected
    arm_and_outcome = (2 * treated + y).astype(np.intp)
    if "sampling_weight" in data:
        weight = np.where(early, 1, _numeric_column(data, "sampling_weight"))
        two_phase.check_weights(weight)
        disagree = two_phase.weights_disagree(weight, sampled, count, arm_and_outcome)
        return sampled, weight, {two_phase.WRONG_WEIGHTS: disagree}

    weight = two_phase.calibrated_weights(np.ones(len(s)), sampled, count, arm_and_outcome)
    if np.isnan(weight).any():
        raise InputError(
            f"s is missing in {np.sum(~sampled)} of the rows, which include all the patients of "
            "an arm with one of the outcomes. It can be missing where early is 1 (the event came "
            "first), for all controls, or outside a second phase that sampling_weight describes."
        )
    return sampled, np.where(early, 1, weight), {two_phase.NO_WEIGHTS: bool(count[~sampled].any())}
