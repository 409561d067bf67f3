"""The least values of many ratios of linear functions over one set of tables.

The programs are small and share their constraints and a known vertex, so the simplex method runs
on all of them at once. A general solver spends most of its time setting each one up. The tests
compare the results with ``scipy.optimize.linprog`` on the Charnes-Cooper form.
"""

import numpy as np

from simstudy.core.dataset import Array

#: Smaller pivots and denominators are rounding error.
_ZERO = 1e-9
#: A column that gains less than this does not enter the basis.
_GAIN = 1e-12
#: Steps a constraint, after which Bland's rule takes over: it is slow, but cannot cycle.
_PATIENCE = 10
#: About how many numbers the programs that run together hold. It keeps them in the cache.
_WORKSPACE = 200_000


def least_ratios(above: Array, below: Array, equal: Array, greater: Array, table: Array) -> Array:
    """Minimise each ``above[k] @ q / below[k] @ q``, a ratio that lies in [-1, 1].

    The tables q >= 0 are those that sum to 1, agree with ``table`` on ``equal @ q`` and have
    ``greater @ q >= 0``. ``table`` must be a vertex of that set. The result is NaN where every
    such table gives a denominator of 0.
    """
    equal, slack = np.vstack([equal, np.ones(len(table))]), len(greater)
    matrix = np.block([[equal, np.zeros((len(equal), slack))], [greater, -np.eye(slack)]])
    start = _tableau(matrix, np.concatenate([table, np.maximum(greater @ table, 0)]))
    ratios = np.zeros((len(above), 2, matrix.shape[1]))
    ratios[:, 0, : len(table)], ratios[:, 1, : len(table)] = above, below
    step = max(1, _WORKSPACE // len(matrix) ** 2)
    return np.concatenate(
        [_simplex(ratios[k : k + step], *start) for k in range(0, len(above), step)]
    )


def _tableau(matrix: Array, vertex: Array) -> tuple[Array, Array, Array]:
    """Return the constraints solved for a basis of ``vertex``, the basis, and its values."""
    matrix, rows, basis = matrix.copy(), [], []
    for i, row in enumerate(matrix):
        usable = np.abs(row) > _ZERO
        if usable.any():  # or else the constraint follows from earlier ones
            column = np.where(usable, vertex, -1).argmax()
            pivot = row / row[column]
            others = matrix[:, column].nonzero()[0]
            matrix[others] -= matrix[others, column, None] * pivot
            matrix[i] = pivot
            rows.append(i)
            basis.append(column)
    values = matrix[rows] @ vertex
    if values.min() < -100 * _ZERO:
        raise ArithmeticError("the table to start from is not a vertex")
    return matrix[rows], np.array(basis), np.maximum(values, 0)


def _simplex(ratios: Array, matrix: Array, basis: Array, values: Array) -> Array:
    """Minimise numerator - λ denominator, with λ the least ratio so far (Dinkelbach's method).

    ``ratios`` has shape (programs, 2, columns). A program leaves the arrays when it is solved.
    """
    programs, height = len(ratios), len(matrix)
    least, active = np.full(programs, 2.0), np.arange(programs)  # 2 is more than any ratio
    basis, values = np.tile(basis, (programs, 1)), np.tile(values, (programs, 1))
    inverse = np.tile(np.eye(height), (programs, 1, 1))
    for step in range(1000 * height):
        each = np.arange(len(active))
        basic = ratios[each[:, None], :, basis]
        numerator, denominator = (values[:, None] @ basic)[:, 0].T
        ratio = np.where(denominator > _ZERO, numerator / np.maximum(denominator, _ZERO), 2)
        least[active] = np.minimum(least[active], ratio)
        best = least[active, None]
        prices = ((basic[..., 0] - best * basic[..., 1])[:, None] @ inverse)[:, 0]
        gain = prices @ matrix - (ratios[:, 0] - best * ratios[:, 1])
        gain[each[:, None], basis] = 0
        entering = (gain if step < _PATIENCE * height else gain > _GAIN).argmax(axis=1)
        going = gain[each, entering] > _GAIN
        if not going.any():
            return np.where(least < 2, least, np.nan)
        if not going.all():
            arrays = (active, ratios, basis, values, inverse, entering)
            active, ratios, basis, values, inverse, entering = (array[going] for array in arrays)
        _pivot(matrix, basis, values, inverse, entering)
    raise ArithmeticError("the simplex method did not finish")


def _pivot(matrix: Array, basis: Array, values: Array, inverse: Array, entering: Array) -> None:
    """Bring a column into each basis, in place. Of the rows that could leave, the first does."""
    each = np.arange(len(basis))
    column = (inverse @ matrix.T[entering, :, None])[..., 0]
    room = np.where(column > _ZERO, values / np.maximum(column, _ZERO), np.inf)
    length = room.min(axis=1, keepdims=True)
    leaving = np.where(room == length, basis, matrix.shape[1]).argmin(axis=1)
    values -= length * column
    values[values < 1e-14] = 0
    row = inverse[each, leaving] / column[each, leaving, None]
    inverse -= column[:, :, None] * row[:, None]
    basis[each, leaving], values[each, leaving], inverse[each, leaving] = (
        entering,
        length[:, 0],
        row,
    )
