"""Coordinates for the table of potential outcomes that separate its identified part from the rest.

Moving probability from p12 and p23 to p13 and p22 leaves the observed-data likelihood (section 4.1)
unchanged, and so does moving it from p21 and p32 to p31 and p22. In the log-linear parameters these
two moves are curves. A large trial therefore has a thin, curved posterior that no simple proposal
distribution fits.

The sampler can choose among three coordinate systems. In the first two, six coordinates determine
the observed probabilities and the last two are λ13 and λ31. The third is the log-linear parameters
themselves. In each, a table with positive cells corresponds to exactly one point.
"""

import functools
from collections.abc import Callable

import numpy as np

from simstudy.core.dataset import Array
from simstudy.papers.li2010.estimands import CONTRASTS, DESIGN, OBSERVED, cell_probabilities

#: Cell probabilities (9, n), log-linear parameters (8, n), and log |d parameters / d point| (n,).
Transformed = tuple[Array, Array, Array]
#: Maps points of a coordinate system, shape (8, n), to their tables.
Transform = Callable[[Array], Transformed]
#: A coordinate system around one table: its transform, that table's point (8,), and the Jacobian
#: d point / d parameters there (8, 8).
Coordinates = tuple[Transform, Array, Array]

# Indices of the cells that the two moves involve.
_CENTRE = 4  # p22
_CORNERS = [2, 6]  # p13 and p31
_SIDES = np.array([[1, 3], [5, 7]])  # a column per corner: its neighbours p12, p23 and p21, p32

# Maps the logs of the eight observed probabilities to six log odds against S = T = 1.
_LOG_ODDS = np.kron(np.eye(2), np.column_stack([np.eye(3), -np.ones(3)]))
_MAX_NEWTON_STEPS = 100


def log_odds_coordinates(parameters: Array) -> Coordinates:
    """Return coordinates of observed log odds, which suit a posterior dominated by the data."""
    cells = cell_probabilities(parameters)
    point = parameters.copy()
    point[:6] = _LOG_ODDS @ np.log(OBSERVED @ cells)
    jacobian = np.eye(8)
    jacobian[:6] = _LOG_ODDS @ observed_jacobian(cells)
    return from_log_odds, point, jacobian


def anchored_coordinates(parameters: Array) -> Coordinates:
    """Return coordinates anchored at the λ13 and λ31 of ``parameters``.

    Every point is a valid table, which suits a posterior shaped by the prior or by monotonicity.
    """
    log_odds_jacobian = _LOG_ODDS @ observed_jacobian(cell_probabilities(parameters))
    jacobian = np.eye(8)
    jacobian[:6] = np.linalg.solve(log_odds_jacobian[:, :6], log_odds_jacobian)
    transform = functools.partial(from_anchored, anchor=parameters[6:, None])
    return transform, parameters, jacobian


def loglinear_coordinates(parameters: Array) -> Coordinates:
    """Return the parameters as coordinates, for a tiny trial or one that violates monotonicity."""
    return _from_parameters, parameters, np.eye(8)


def from_log_odds(points: Array) -> Transformed:
    """Transform points whose first six coordinates are each arm's log odds against S = T = 1.

    A point that contradicts monotonicity gives NaN.
    """
    odds = np.ones((2, 4, points.shape[1]))
    odds[:, :3] = np.exp(points[:6]).reshape(2, 3, -1)
    observed = odds / odds.sum(axis=1, keepdims=True)
    control, treated = observed

    # Build one table with these observed probabilities. `_equivalent_tables` defines the terms.
    corner_limit = np.minimum(control[1:3], treated[1:3])
    excess = np.array([treated[1:3], control[1:3]]) - corner_limit
    centre_limit = control[0] - treated[0] - excess[0].sum(axis=0)
    # A third of the smaller limit leaves every cell positive.
    side = np.minimum(np.where(centre_limit > 0, centre_limit, np.nan), corner_limit) / 3
    start = np.empty((9, points.shape[1]))
    start[0] = treated[0]  # p11
    start[8] = control[3]  # p33
    start[_CENTRE] = centre_limit - side.sum(axis=0)
    start[_SIDES] = side + excess
    start[_CORNERS] = corner_limit - side

    # The Jacobian determinant of multinomial probabilities in their log odds is their product.
    return _with_interactions(start, points, np.log(observed).sum(axis=(0, 1)))


def from_anchored(points: Array, anchor: Array) -> Transformed:
    """Transform points whose first six coordinates are the parameters of a reference table.

    The reference table has the same observed probabilities as the point's own, but its λ13 and λ31
    are ``anchor``, of shape (2, 1) or (2, n).
    """
    anchored = points.copy()
    anchored[6:] = anchor
    start = cell_probabilities(anchored)
    return _with_interactions(start, points, _log_determinant(start, np.log(start)))


def _from_parameters(points: Array) -> Transformed:
    return cell_probabilities(points), points, np.zeros(points.shape[1])


def observed_jacobian(cells: Array) -> Array:
    """Return d log(observed probabilities) / d parameters, shape (8, 8), for cells (9,)."""
    cell_given_observed = OBSERVED * cells / (OBSERVED @ cells)[:, None]
    return np.asarray((cell_given_observed - cells) @ DESIGN)


def _with_interactions(start: Array, points: Array, log_determinant: Array) -> Transformed:
    """Give the tables ``start`` the λ13 and λ31 of ``points``, at the same observed probabilities.

    ``log_determinant`` is log |d observed probabilities / d first six coordinates|.
    """
    cells = _equivalent_tables(start, np.exp(points[6:]))
    log_cells = np.log(cells)
    log_jacobian = log_determinant - _log_determinant(cells, log_cells)
    return cells, CONTRASTS @ log_cells, log_jacobian


def _equivalent_tables(start: Array, odds: Array) -> Array:
    """Return tables with the observed probabilities of ``start`` and exp(λ13, λ31) = ``odds``.

    Call the smaller of a corner's two neighbours its ``side``. The two moves keep these fixed:

    - ``gap``, the difference between the corner's neighbours,
    - ``corner_limit``, the corner plus its side, and
    - ``centre_limit``, p22 plus the sides of both corners.

    Given p22, each side solves the quadratic equation

        odds * side * (side + gap) = p22 * (corner_limit - side).

    The sum of p22 and both sides is then concave and increasing in p22, so Newton's method finds
    where it equals ``centre_limit`` from any starting value below the root.
    """
    start_side = start[_SIDES].min(axis=0)
    excess = start[_SIDES] - start_side
    gap = excess.sum(axis=0)
    corner_limit = start[_CORNERS] + start_side
    centre_limit = start[_CENTRE] + start_side.sum(axis=0)

    # This starts below the root, because scaling the odds changes p22 by at most the same factor.
    start_odds = start[_CORNERS] * start[_CENTRE] / start[_SIDES].prod(axis=0)
    centre = start[_CENTRE] * np.minimum((odds / start_odds).min(axis=0), 1)
    odds_gap = odds * gap
    odds_limit = 4 * odds * corner_limit
    for _ in range(_MAX_NEWTON_STEPS):
        # The positive solution of the quadratic, in the form that avoids cancellation.
        linear = odds_gap + centre
        radical = np.sqrt(linear * linear + odds_limit * centre)
        side = 2 * corner_limit * centre / (linear + radical)
        shortfall = centre_limit - centre - side.sum(axis=0)
        if not (shortfall > 1e-12 * centre_limit).any():
            break
        derivative = 1 + ((corner_limit - side) / radical).sum(axis=0)
        centre = centre + np.maximum(shortfall, 0) / derivative

    cells = start.copy()
    cells[_CENTRE] = centre
    cells[_SIDES] = side + excess
    # This equals corner_limit - side, but stays accurate when the corner is tiny.
    cells[_CORNERS] = odds * side * (side + gap) / centre
    return cells


def _log_determinant(cells: Array, log_cells: Array) -> Array:
    """Return log |d observed probabilities / d first six parameters| at fixed λ13 and λ31."""
    inverse = 1 / cells
    sum13, sum31 = inverse[_CORNERS] + inverse[_SIDES].sum(axis=0)
    return np.asarray(
        log_cells.sum(axis=0) + np.log(sum13 * sum31 + inverse[_CENTRE] * (sum13 + sum31))
    )
