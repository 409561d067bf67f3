"""Coordinates for the monotone table that separate what the data identify from what they do not.

Moving probability from p12 and p23 to p13 and p22 changes nothing that can be observed, and
neither does moving it from p21 and p32 to p31 and p22. In the log-linear parameters these moves
are curves, so a large trial has a thin, bent posterior that no simple proposal fits.

In `by_odds` and `by_anchor`, a point is six coordinates that fix the observed probabilities, and
then λ13 and λ31. Each table with positive cells has exactly one point. A chart takes points, shape
(8, n), and returns their cells, their parameters and log |d parameters / d point|.
"""

from collections.abc import Callable

import numpy as np

from simstudy.core.dataset import Array
from simstudy.papers.li2010.estimands import CONTRASTS, DESIGN, OBSERVED, cell_probabilities

Located = tuple[Array, Array, Array]
Chart = Callable[[Array], Located]

_CENTRE = 4  # p22
_CORNERS = [2, 6]  # p13 and p31
_SIDES = np.array([[1, 3], [5, 7]])  # what they take from: p12 and p21, and p23 and p32
_LOG_ODDS = np.kron(np.eye(2), np.column_stack([np.eye(3), -np.ones(3)]))
_MAX_STEPS = 100


def by_odds(points: Array) -> Located:
    """Locate points that begin with each arm's log odds of three outcomes against S = T = 1.

    This suits a posterior that the data shape. Points that contradict monotonicity give NaN.
    """
    odds = np.ones((2, 4, points.shape[1]))
    odds[:, :3] = np.exp(points[:6]).reshape(2, 3, -1)
    control, treated = observed = odds / odds.sum(axis=1, keepdims=True)
    # Any one table with these observed probabilities, in the terms of `_moved`.
    room = np.minimum(control[1:3], treated[1:3])
    excess = np.array([treated[1:3], control[1:3]]) - room
    total = control[0] - treated[0] - excess[0].sum(axis=0)
    side = np.minimum(np.where(total > 0, total, np.nan), room) / 3
    start = np.empty((9, points.shape[1]))
    start[0], start[8], start[_CENTRE] = treated[0], control[3], total - side.sum(axis=0)
    start[_SIDES], start[_CORNERS] = side + excess, room - side
    return _located(start, points, np.log(observed).sum(axis=(0, 1)))


def by_anchor(points: Array, anchor: Array) -> Located:
    """Locate points that begin with six parameters of a table whose λ13 and λ31 are ``anchor``.

    This suits a posterior that the prior or monotonicity shapes, since every point is valid.
    ``anchor`` has shape (2, 1) or (2, n).
    """
    anchored = points.copy()
    anchored[6:] = anchor
    start = cell_probabilities(anchored)
    return _located(start, points, _log_volume(start, np.log(start)))


def odds_near(parameters: Array) -> tuple[Chart, Array, Array]:
    """Return `by_odds`, the point of ``parameters`` (8,), and d point / d parameters there."""
    cells = cell_probabilities(parameters)
    observed = OBSERVED @ cells
    point, tangent = parameters.copy(), np.eye(8)
    point[:6] = _LOG_ODDS @ np.log(observed)
    tangent[:6] = _LOG_ODDS @ observed_slopes(cells)
    return by_odds, point, tangent


def anchor_near(parameters: Array) -> tuple[Chart, Array, Array]:
    """Return the same for `by_anchor`, anchored at ``parameters``."""
    slopes = _LOG_ODDS @ observed_slopes(cell_probabilities(parameters))
    tangent = np.eye(8)
    tangent[:6] = np.linalg.solve(slopes[:, :6], slopes)
    return lambda points: by_anchor(points, parameters[6:, None]), parameters, tangent


def parameters_near(parameters: Array) -> tuple[Chart, Array, Array]:
    """Return the same for the parameters themselves, which suit a tiny or contradictory trial."""

    def chart(points: Array) -> Located:
        return cell_probabilities(points), points, np.zeros(points.shape[1])

    return chart, parameters, np.eye(8)


def observed_slopes(cells: Array) -> Array:
    """Return d log(observed probabilities) / d parameters, shape (8, 8), at one table."""
    return np.asarray((OBSERVED * cells / (OBSERVED @ cells)[:, None] - cells) @ DESIGN)


def _located(start: Array, points: Array, log_volume: Array) -> Located:
    """Finish a chart, given log |d observed probabilities / d first six coordinates|."""
    cells = _moved(start, np.exp(points[6:]))
    log_cells = np.log(cells)
    return cells, CONTRASTS @ log_cells, log_volume - _log_volume(cells, log_cells)


def _moved(start: Array, odds: Array) -> Array:
    """Return the tables that look like ``start`` and have exp(λ13), exp(λ31) = ``odds``.

    Each move keeps the gap between its two sides, and its room: the corner plus the smaller
    side. Given p22, that side solves odds * side * (side + gap) = p22 * (room - side). And p22
    plus the two smaller sides stays what it was. That sum is concave and rising in p22, so
    Newton's method climbs to the root from any point below it.
    """
    smaller = start[_SIDES].min(axis=0)
    excess = start[_SIDES] - smaller
    gap, room = excess.sum(axis=0), start[_CORNERS] + smaller
    total = start[_CENTRE] + smaller.sum(axis=0)
    # Below the root, since raising odds by a factor raises p22 by no more than that factor.
    start_odds = start[_CORNERS] * start[_CENTRE] / start[_SIDES].prod(axis=0)
    centre = start[_CENTRE] * np.minimum((odds / start_odds).min(axis=0), 1)
    odds_gap, odds_room = odds * gap, 4 * odds * room
    for _ in range(_MAX_STEPS):
        linear = odds_gap + centre
        root = np.sqrt(linear * linear + odds_room * centre)
        side = 2 * room * centre / (linear + root)
        shortfall = total - centre - side.sum(axis=0)
        if not (shortfall > 1e-12 * total).any():
            break
        centre = centre + np.maximum(shortfall, 0) / (1 + ((room - side) / root).sum(axis=0))
    cells = start.copy()
    cells[_CENTRE], cells[_SIDES] = centre, side + excess
    cells[_CORNERS] = odds * side * (side + gap) / centre
    return cells


def _log_volume(cells: Array, log_cells: Array) -> Array:
    """Return log |d observed probabilities / d first six parameters| at fixed λ13 and λ31."""
    inverse = 1 / cells
    first, second = inverse[_CORNERS] + inverse[_SIDES].sum(axis=0)
    return np.asarray(
        log_cells.sum(axis=0) + np.log(first * second + inverse[_CENTRE] * (first + second))
    )
