"""A vaccine trial reduced to counts, and the marginal risks that they identify.

Wolfson and Gilbert (2010), sections 3 and 4. The marginal risks are identified if the biomarker
is constant under placebo, the vaccine causes no early infection, and closeout vaccination shows
the biomarker that an uninfected placebo recipient would have had.

Arrays have the shape (data sets,), or (J, data sets) where they are by level.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simstudy.core.dataset import Array, Batch, compact
from simstudy.core.errors import InputError, require
from simstudy.papers.wolfson2010.estimands import Risks

MAX_LEVELS = 100
#: The one-sided 1% point of the normal distribution.
_SIGNIFICANT = 2.326


class Rows:
    """The rows of a batch of trials. Rows that all data sets share are looked at once."""

    def __init__(self, data: Batch) -> None:
        self._data = data
        self._counts = data.counts.T.astype(float, order="C")

    def numbers(self, name: str) -> Array:
        """Return a column as floats, shape (data sets or 1, rows)."""
        column = self._data.rows(name)
        if column.ndim != 2 or column.dtype.kind not in "biuf":
            raise InputError(f"column {name} must hold one number a patient.")
        return compact(column).astype(float)

    def binary(self, name: str, absent: float | None = None) -> Array:
        """Return a column of 0, 1 and NaN. If it may be ``absent``, that is its value then."""
        if absent is not None and name not in self._data:
            return np.full((1, len(self._counts)), absent)
        column = self.numbers(name)
        _refuse(name, column, (column == 0) | (column == 1), "0 or 1")
        return column

    def levels(self, name: str) -> Array:
        """Return a column of biomarker levels and NaN."""
        column = self.numbers(name)
        valid = f"a level from 1 (the placebo's) to at most {MAX_LEVELS}; recode or group it"
        is_level = (column >= 1) & (column <= MAX_LEVELS) & (column == np.floor(column))
        _refuse(name, column, is_level, valid)
        return column

    def count(self, where: Array) -> Array:
        """Count the patients in the rows that a mask picks. Whole numbers add up exactly."""
        chosen = self._counts[where[0]] if len(where) == 1 else self._counts * where.T
        return np.asarray(chosen.sum(axis=0))


@dataclass(frozen=True)
class Arm:
    """The patients of one arm whose outcome is known."""

    early: Array
    infected: Array  # later
    uninfected: Array

    @cached_property
    def not_early(self) -> Array:
        """The patients with no early infection."""
        return np.asarray(self.infected + self.uninfected)

    @cached_property
    def size(self) -> Array:
        """All its patients."""
        return np.asarray(self.early + self.not_early)


@dataclass(frozen=True)
class CountTable:
    """The counts that the estimated likelihood depends on. Divisions by 0 give NaN."""

    vaccine: Arm
    placebo: Arm
    infected: Array  # vaccine recipients by level, scaled up for those with no biomarker
    uninfected: Array
    closeout: Array  # placebo recipients by closeout level, weighted by 1 / η
    warnings: dict[str, Array]

    @cached_property
    def biomarker(self) -> Array:
        """The distribution p of S1 among those with no early infection under vaccine."""
        return np.asarray((self.infected + self.uninfected) / self.vaccine.not_early)

    @cached_property
    def mean_pi(self) -> Array:
        """π̄ = (1 - θ0) / (1 - θ1), where θ is an arm's risk of early infection."""
        placebo, vaccine = self.placebo, self.vaccine
        return np.asarray(placebo.not_early * vaccine.size / (placebo.size * vaccine.not_early))

    @cached_property
    def survivors(self) -> Array:
        """q: of placebo recipients with no early infection, the share uninfected at a level."""
        return spread(self.placebo.uninfected, self.closeout) / self.placebo.not_early

    def marginal_risks(self, mean_pi: Array, survivors: Array) -> Risks:
        """Return the risks of those with no early infection under vaccine (equations 8 and 9)."""
        vaccine = self.infected / (self.infected + self.uninfected)
        return Risks(vaccine, 1 - mean_pi * survivors / self.biomarker)

    def failures(self, levels: int | Array) -> dict[str, Array]:
        """Say why there is no estimate of something that involves these levels, from 0."""
        no_arm = (self.vaccine.not_early == 0) | (self.placebo.not_early == 0)
        shares = self.biomarker[levels].reshape(-1, len(no_arm))
        return {
            "an arm has no patient free of early infection": no_arm,
            "no placebo recipient has a closeout biomarker": ~no_arm & np.isnan(self.survivors[0]),
            "s is missing for all infected, or all uninfected, vaccine recipients": (
                ~no_arm & np.isnan(shares[0])
            ),
            "no vaccine recipient has this biomarker level": (shares == 0).any(axis=0),
        }


def tabulate(rows: Rows, levels: int, eta: Array | None = None) -> CountTable:
    """Count the patients. ``eta``, shape (J,), is the chance to stay uninfected in closeout."""
    z, early, y = (rows.binary(name) for name in ("z", "early", "y"))
    s, s_closeout = rows.levels("s"), rows.levels("s_closeout")
    y_closeout = rows.binary("y_closeout", absent=np.nan)
    sick, well = ((early == 0) & (y == outcome) for outcome in (1, 0))
    vaccine, placebo = (
        Arm(*(rows.count((z == arm) & state) for state in (early == 1, sick, well)))
        for arm in (1, 0)
    )

    def count_levels(where: Array, column: Array) -> Array:
        return np.array([rows.count(where & (column == j)) for j in range(1, levels + 1)])

    closeout = count_levels((z == 0) & well & (y_closeout != 1), s_closeout)
    if eta is not None:
        closeout = spread(total(closeout), closeout / eta[:, None])
    concerns = {
        "patients with z, early or y missing were left out": (
            np.isnan(z) | ~((early == 1) | sick | well)
        ),
        "patients with early = 1 and y = 0 were counted as infected": (early == 1) & (y == 0),
        "s is missing for some vaccine recipients, and taken to be missing at random given y": (
            (z == 1) & (sick | well) & np.isnan(s)
        ),
        "s is not constant at 1 under placebo, as the method assumes": (
            (z == 0) & (early == 0) & (s > 1)
        ),
        "infections during closeout were taken to be unrelated to the biomarker": (
            (z == 0) & (y_closeout == 1) & (eta is None)
        ),
    }
    warnings = {text: rows.count(where) > 0 for text, where in concerns.items() if where.any()}
    return CountTable(
        vaccine,
        placebo,
        spread(vaccine.infected, count_levels((z == 1) & sick, s)),
        spread(vaccine.uninfected, count_levels((z == 1) & well, s)),
        closeout,
        warnings | _doubts(vaccine, placebo),
    )


def number_of_levels(rows: Rows) -> int:
    """Return J: the highest level in any row, and at least 2."""
    highest = [np.fmax.reduce(rows.levels(name), axis=1, initial=2) for name in ("s", "s_closeout")]
    levels = np.maximum(*highest)
    if np.ptp(levels):
        raise ValueError("these data sets differ in their biomarker levels: analyse them apart")
    return int(levels[0])


def risk_warnings(*risks: Array) -> dict[str, Array]:
    """Flag the data sets in which one of the risks is impossible, beyond rounding."""
    outside = [np.abs(risk - 0.5) > 0.5 + 1e-12 for risk in risks]
    return {"an estimated risk lies outside [0, 1]": np.logical_or.reduce(outside)}


def total(by_level: Array) -> Array:
    """Add up the levels in order. NumPy's own order depends on the number of data sets."""
    return np.asarray(sum(by_level))


def spread(patients: Array, seen: Array) -> Array:
    """Share ``patients`` out over the levels in proportion to those ``seen`` at each."""
    return np.asarray(seen * np.where(patients == 0, 0, patients / total(seen)))


def _doubts(vaccine: Arm, placebo: Arm) -> dict[str, Array]:
    pooled = (vaccine.early + placebo.early) / (vaccine.size + placebo.size)
    se = np.sqrt(pooled * (1 - pooled) * (1 / vaccine.size + 1 / placebo.size))
    excess = vaccine.early / vaccine.size - placebo.early / placebo.size
    return {
        "an arm has no later infection": (vaccine.infected == 0) | (placebo.infected == 0),
        "more early infections under vaccine (p < 0.01) speak against monotonicity": (
            excess > _SIGNIFICANT * se
        ),
    }


def _refuse(name: str, column: Array, is_valid: Array, valid: str) -> None:
    wrong = column[~is_valid & ~np.isnan(column)]
    require(not wrong.size, f"column {name}", wrong[:1].sum().item(), valid)
