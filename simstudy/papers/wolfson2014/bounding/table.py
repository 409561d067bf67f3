"""The unknown table of potential outcomes, and the constraints that the assumptions put on it.

The assumptions are the individual-level and distribution-level forms of monotonicity in Wolfson
and Henn (2014), section "[SA3] Monotonic treatment effect".
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from simstudy.core.dataset import Array

Direction = Literal["increasing", "decreasing"] | None

#: None has the sign 0, so every cell satisfies an assumption that is not made.
_SIGNS: dict[Direction, int] = {"increasing": 1, "decreasing": -1, None: 0}


@dataclass(frozen=True)
class Cells:
    """The cells of the table, each described by integer codes.

    Parameters
    ----------
    levels : int
        The number of levels of S.
    x : ndarray, shape (cells,)
        The baseline group.
    s : ndarray, shape (2, cells)
        S0 and S1, numbered from 0. The code ``levels`` stands for an early event.
    y : ndarray, shape (2, cells)
        Y0 and Y1.
    closeout : ndarray, shape (cells,)
        What closeout would measure: S1, or any level if S1 is undefined.
    """

    levels: int
    x: Array
    s: Array
    y: Array
    closeout: Array

    @classmethod
    def full_table(cls, groups: int, levels: int) -> Cells:
        """Return all cells for a number of baseline groups and of levels of S."""
        shape = (groups, levels + 1, levels + 1, 2, 2, levels)  # x, S0, S1, Y0, Y1, closeout
        index = np.indices(shape).reshape(len(shape), -1)
        cells = cls(levels, x=index[0], s=index[1:3], y=index[3:5], closeout=index[5])
        # Time constancy: closeout measures S1 wherever S1 is defined.
        return cells.subset(cells.early[1] | (cells.closeout == cells.s[1]))

    def subset(self, mask: Array) -> Cells:
        """Return the cells where ``mask`` is true."""
        return Cells(
            self.levels, self.x[mask], self.s[:, mask], self.y[:, mask], self.closeout[mask]
        )

    @property
    def early(self) -> Array:
        """Whether there is an early event in each arm, shape (2, cells)."""
        return np.asarray(self.s == self.levels)

    @property
    def defined(self) -> Array:
        """Whether S is defined in both arms, which equations 1 and 2 condition on."""
        return np.asarray(~self.early.any(axis=0))


@dataclass(frozen=True)
class Assumptions:
    """Monotonicity within each patient, and stochastic orderings. `bounds` describes each."""

    monotone_y: Direction
    monotone_s: Direction
    monotone_early: Direction
    equal_early: bool
    order_s: Direction
    order_risk: Direction
    order_cases: Direction

    @property
    def has_conditional_ordering(self) -> bool:
        """Whether an ordering compares distributions given Y."""
        return bool(self.order_risk or self.order_cases)

    def allowed_cells(self, cells: Cells) -> Array:
        """Mark the cells that satisfy the individual-level assumptions."""
        early = cells.early.astype(int)
        y_effect = cells.y[1] - cells.y[0]
        s_effect = np.where(cells.defined, cells.s[1] - cells.s[0], 0)
        early_effect = early[1] - early[0]

        allowed = _SIGNS[self.monotone_y] * y_effect >= 0
        allowed &= _SIGNS[self.monotone_s] * s_effect >= 0
        allowed &= _SIGNS[self.monotone_early] * early_effect >= 0
        if self.equal_early:
            allowed &= early_effect == 0
        return np.asarray(allowed)

    def conditioning_events(self, cells: Cells) -> Array:
        """Return the events that the orderings condition on, shape (events, cells)."""
        y0, y1 = cells.y
        events = []
        if self.order_risk:
            events += [y0 == 0, y0 == 1]
        if self.order_cases:
            events += [y0 == 1, y1 == 1]
        return np.asarray(np.array(events, bool).reshape(-1, len(cells.x)) & cells.defined)

    def orderings(self, cells: Cells, table: Array) -> Array:
        """Return G, shape (constraints, cells), such that the orderings say G q >= 0.

        An ordering of conditional distributions is linear in the table q only because the
        probabilities of the `conditioning_events` are identified. They are taken from ``table``.
        """
        # A stochastic ordering compares P(S > s) at every level s but the highest.
        thresholds = np.arange(cells.levels - 1)[:, None]
        s0_exceeds = (cells.s[0] > thresholds) & cells.defined
        s1_exceeds = (cells.s[1] > thresholds) & cells.defined

        def survival_difference(first: Array, second: Array) -> Array:
            """Return P(S1 > s | first) - P(S1 > s | second), times a nonnegative constant."""
            # Multiplying by both probabilities avoids dividing by one that is 0.
            probabilities = np.array([first, second]) * cells.defined @ table
            difference = s1_exceeds * (first * probabilities[1] - second * probabilities[0])
            return np.asarray(difference / (probabilities.max() or 1))

        control_case, treated_case = cells.y == 1
        rows = [np.empty((0, len(table)))]
        if self.order_s:
            rows.append(_SIGNS[self.order_s] * (s1_exceeds.astype(float) - s0_exceeds))
        if self.order_risk:
            rows.append(_SIGNS[self.order_risk] * survival_difference(control_case, ~control_case))
        if self.order_cases:
            rows.append(_SIGNS[self.order_cases] * survival_difference(treated_case, control_case))
        return np.vstack(rows)
