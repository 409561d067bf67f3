"""The unknown table of potential outcomes, and what each assumption says about it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from simstudy.core.dataset import Array

Direction = Literal["increasing", "decreasing"] | None


@dataclass(frozen=True)
class Cells:
    """The cells of the table, as whole numbers along the last axis of each array.

    ``s`` and ``y`` have a row for each arm. S is numbered from 0, and ``levels`` stands for an
    early event. ``closeout`` is what closeout would measure: S1, or anything if S1 is undefined.
    """

    levels: int
    x: Array
    s: Array
    y: Array
    closeout: Array

    @classmethod
    def every(cls, groups: int, levels: int) -> Cells:
        """Return all cells for a number of baseline groups and of levels of S."""
        shape = (groups, levels + 1, levels + 1, 2, 2, levels)
        index = np.indices(shape).reshape(len(shape), -1)
        cells = cls(levels, index[0], index[1:3], index[3:5], index[5])
        return cells.where(cells.early[1] | (cells.closeout == cells.s[1]))

    def where(self, kept: Array) -> Cells:
        """Return the cells that a mask picks."""
        parts = (self.x, self.s, self.y, self.closeout)
        return Cells(self.levels, *(part[..., kept] for part in parts))

    @property
    def early(self) -> Array:
        """Whether each arm has an early event, shape (2, cells)."""
        return np.asarray(self.s == self.levels)

    @property
    def defined(self) -> Array:
        """Whether S is defined in both arms, which every estimand conditions on."""
        return np.asarray(~self.early.any(axis=0))


@dataclass(frozen=True)
class Assumptions:
    """Monotonicity within each patient, and orderings of distributions. See `bounds`."""

    monotone_y: Direction
    monotone_s: Direction
    monotone_early: Direction
    equal_early: bool
    order_s: Direction
    order_risk: Direction
    order_cases: Direction

    @property
    def is_conditional(self) -> bool:
        """Whether an ordering concerns distributions given Y."""
        return bool(self.order_risk or self.order_cases)

    def allow(self, cells: Cells) -> Array:
        """Return which cells can hold anyone."""
        early = cells.early.astype(int)
        return np.asarray(
            (_sign(self.monotone_y) * (cells.y[1] - cells.y[0]) >= 0)
            & (_sign(self.monotone_s) * (cells.s[1] - cells.s[0]) * cells.defined >= 0)
            & (_sign(self.monotone_early) * (early[1] - early[0]) >= 0)
            & ((early[0] == early[1]) | (not self.equal_early))
        )

    def conditions(self, cells: Cells) -> Array:
        """Return the events that the orderings condition on, shape (events, cells)."""
        events = [cells.y[0] == 0, cells.y[0] == 1] if self.order_risk else []
        events += [cells.y[0] == 1, cells.y[1] == 1] if self.order_cases else []
        return np.asarray(np.array(events, bool).reshape(-1, len(cells.x)) & cells.defined)

    def orderings(self, cells: Cells, table: Array) -> Array:
        """Return G, shape (constraints, cells), such that the orderings say G q >= 0.

        An ordering of conditional distributions is linear in the table q only because the
        probabilities of the `conditions` are identified. They are taken from ``table``.
        """
        above = (cells.s[:, None] > np.arange(cells.levels - 1)[:, None]) & cells.defined

        def excess(one: Array, other: Array) -> Array:
            """P(S1 > s | one) - P(S1 > s | other), times a constant that is not negative."""
            sizes = np.array([one, other]) * cells.defined @ table
            return np.asarray(above[1] * (one * sizes[1] - other * sizes[0]) / (sizes.max() or 1))

        cases = cells.y == 1
        rows = [np.empty((0, len(table)))]
        if self.order_s:
            rows.append(_sign(self.order_s) * (above[1].astype(float) - above[0]))
        if self.order_risk:
            rows.append(_sign(self.order_risk) * excess(cases[0], ~cases[0]))
        if self.order_cases:
            rows.append(_sign(self.order_cases) * excess(cases[1], cases[0]))
        return np.vstack(rows)


def _sign(direction: Direction) -> int:
    return {"increasing": 1, "decreasing": -1, None: 0}[direction]
