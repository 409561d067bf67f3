"""Turn a trial into the categories that the table of potential outcomes is made of."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from simstudy.core.dataset import Array
from simstudy.core.errors import InputError, require
from simstudy.papers.wolfson2014.bounding.table import Cells
from simstudy.papers.wolfson2014.estimands import checked_numbers
from simstudy.papers.wolfson2014.trial import Trial, levels_of

_MARKERS = ("s", "s_closeout", "s_crossover")


@dataclass(frozen=True)
class Coded:
    """A trial whose S is an index into ``levels``. One past the last is an early event."""

    trial: Trial
    levels: Array

    def seen(self, z: int) -> Array:
        """Return the indices of S that the trial shows for arm ``z``."""
        trial, own = self.trial, self.trial.treated == z
        closeouts = [trial.s_closeout] if z else []
        seen = levels_of(trial.s[own], trial.s_crossover[~own], *closeouts)
        return np.asarray(seen[seen < len(self.levels)], np.intp)

    def possible(self, cells: Cells) -> Array:
        """Return the cells whose early events are of a kind that the trial shows."""
        trial, early = self.trial, len(self.levels)
        outcomes = levels_of(
            trial.y[trial.s == early], trial.y_crossover[trial.s_crossover == early]
        )
        return np.asarray((~cells.early | np.isin(cells.y, outcomes)).all(axis=0))


def cut(trial: Trial, cuts: Sequence[float] | None) -> Trial:
    """Replace S by the number of cuts that it reaches."""
    if cuts is None:
        return trial
    edges = checked_numbers("cuts", cuts)
    require((np.diff(edges) > 0).all(), "cuts", cuts, "in increasing order")
    columns = {name: getattr(trial, name) for name in _MARKERS}
    levels = {k: np.where(np.isnan(s), s, np.digitize(s, edges)) for k, s in columns.items()}
    return replace(trial, **levels)


def with_constant_s0(trial: Trial) -> tuple[Trial, bool]:
    """Give everyone the commonest S0, and say if it varied. Unmeasured, it is min(0, S1)."""
    s0 = np.where(trial.treated, trial.s_crossover, trial.s)
    known = ~np.isnan(s0)
    values, index = np.unique(s0[known], return_inverse=True)
    patients = np.bincount(index, trial.count[known])
    constant = values[patients.argmax()] if known.any() else levels_of(trial.s).min(initial=0)
    s = np.where(trial.treated | trial.early, trial.s, constant)
    s_crossover = np.where(trial.treated & known, constant, trial.s_crossover)
    return replace(trial, s=s, s_crossover=s_crossover), bool(np.count_nonzero(patients) > 1)


def code(trial: Trial, max_levels: int, *, has_early: bool) -> Coded:
    """Number the levels of S. A second period with Y but no S had an early event, if any can."""
    if np.isnan(trial.s[~trial.early]).any():
        raise InputError("s is missing for all controls. If it is constant there, set sa2=true.")
    levels = levels_of(*(getattr(trial, name) for name in _MARKERS))
    if len(levels) > max_levels:
        raise InputError(
            f"bounds need a discrete S, but s has {len(levels)} values. Group them with "
            f"cuts=[...], or raise max_levels from {max_levels}."
        )

    def index(s: Array, early: Array | bool) -> Array:
        return np.where(np.isnan(s), np.where(early, len(levels), s), np.searchsorted(levels, s))

    numbered = replace(
        trial,
        s=index(trial.s, trial.early),
        s_closeout=index(trial.s_closeout, False),
        s_crossover=index(trial.s_crossover, has_early & ~np.isnan(trial.y_crossover)),
    )
    return Coded(numbered, levels)
