"""Code the marker of a trial as the categories of the table of potential outcomes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from simstudy.core.dataset import Array
from simstudy.core.errors import InputError, require
from simstudy.papers.wolfson2014.bounding.table import Cells
from simstudy.papers.wolfson2014.estimands import checked_numbers
from simstudy.papers.wolfson2014.trial import Trial, levels_of


@dataclass(frozen=True)
class CodedTrial:
    """A trial whose S is an index into ``levels``. The code ``len(levels)`` is an early event."""

    trial: Trial
    levels: Array

    def observed_levels(self, z: int) -> Array:
        """Return the codes of the observed values of S0 (``z`` is 0) or of S1 (``z`` is 1)."""
        trial = self.trial
        in_arm = trial.treated == z
        columns = [trial.s[in_arm], trial.s_crossover[~in_arm]]
        if z == 1:
            columns.append(trial.s_closeout)
        codes = levels_of(*columns)
        return np.asarray(codes[codes < len(self.levels)], np.intp)

    def possible_cells(self, cells: Cells) -> Array:
        """Mark the cells in which any early event has a Y that is observed with early events.

        That Y is usually 1. If the trial has no early events, no marked cell has one.
        """
        trial = self.trial
        early_code = len(self.levels)
        early_outcomes = levels_of(
            trial.y[trial.s == early_code], trial.y_crossover[trial.s_crossover == early_code]
        )
        possible_in_arm = ~cells.early | np.isin(cells.y, early_outcomes)
        return np.asarray(possible_in_arm.all(axis=0))


def discretize(trial: Trial, cuts: Sequence[float]) -> Trial:
    """Replace S by the number of cuts at or below it."""
    edges = checked_numbers("cuts", cuts)
    require((np.diff(edges) > 0).all(), "cuts", cuts, "in increasing order")

    def level(s: Array) -> Array:
        return np.where(np.isnan(s), s, np.digitize(s, edges))

    return replace(
        trial,
        s=level(trial.s),
        s_closeout=level(trial.s_closeout),
        s_crossover=level(trial.s_crossover),
    )


def with_constant_s0(trial: Trial) -> tuple[Trial, bool]:
    """Impose SA2: set S0 to its most common value. Also return whether it varied."""
    s0 = np.where(trial.treated, trial.s_crossover, trial.s)
    known = ~np.isnan(s0)
    values, index = np.unique(s0[known], return_inverse=True)
    frequencies = np.bincount(index, (trial.count * trial.weight)[known])
    # If S0 was never measured, it is taken to be 0, or the lowest S1 if that is negative.
    constant = levels_of(trial.s).min(initial=0)
    if known.any():
        constant = values[frequencies.argmax()]

    s = np.where(trial.treated | trial.early, trial.s, constant)
    s_crossover = np.where(trial.treated & known, constant, trial.s_crossover)
    varied = bool(np.count_nonzero(frequencies) > 1)
    return replace(trial, s=s, s_crossover=s_crossover), varied


def encode(trial: Trial, max_levels: int, *, has_early: bool) -> CodedTrial:
    """Replace each S by the index of its level. ``has_early`` says if early events can occur."""
    if np.isnan(trial.s[~trial.early & trial.sampled]).any():
        raise InputError("s is missing for all controls. If it is constant there, set sa2=true.")
    levels = levels_of(trial.s, trial.s_closeout, trial.s_crossover)
    if len(levels) > max_levels:
        raise InputError(
            f"bounds need a discrete S, but s has {len(levels)} values. Group them with "
            f"cuts=[...], or raise max_levels from {max_levels}."
        )

    def codes(s: Array, early: Array | bool) -> Array:
        if_missing = np.where(early, len(levels), np.nan)
        return np.where(np.isnan(s), if_missing, np.searchsorted(levels, s))

    coded = replace(
        trial,
        s=codes(trial.s, trial.early),
        s_closeout=codes(trial.s_closeout, early=False),
        s_crossover=codes(trial.s_crossover, has_early & trial.early_crossover),
    )
    return CodedTrial(coded, levels)
