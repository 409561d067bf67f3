"""Minimise many ratios of linear functions over one set of tables.

The programs are small and share their constraints and a known vertex, so the simplex method runs
on all of them at once. A general solver would spend most of its time setting each one up. The
tests compare the results with ``scipy.optimize.linprog`` on the Charnes-Cooper form.
"""

import numpy as np

from simstudy.core.dataset import Array

#: Smaller pivots and denominators are rounding error.
_TOLERANCE = 1e-9
#: A column enters the basis only if it lowers the objective at a faster rate than this.
_MIN_GAIN = 1e-12
#: After this many steps per constraint, Bland's rule takes over: it is slow, but cannot cycle.
_STEPS_BEFORE_BLAND = 10
#: The solver gives up after this many steps per constraint.
_MAX_STEPS = 1000
#: Programs are solved in blocks of about this many numbers, which fit in the processor's cache.
_BLOCK_SIZE = 200_000
#: Stands for a ratio whose denominator is 0. It is larger than any true ratio.
_UNDEFINED = 2.0


def minimize_ratios(
    numerator: Array, denominator: Array, equalities: Array, inequalities: Array, table: Array
) -> Array:
    """Minimise each ratio ``numerator[k] @ q / denominator[k] @ q`` over tables q.

    Parameters
    ----------
    numerator, denominator : ndarray, shape (programs, cells)
        The weights of the cells. Each ratio must lie in [-1, 1].
    equalities : ndarray, shape (constraints, cells)
        A feasible q is nonnegative, sums to 1, and has ``equalities @ q == equalities @ table``.
    inequalities : ndarray, shape (constraints, cells)
        A feasible q also has ``inequalities @ q >= 0``.
    table : ndarray, shape (cells,)
        A vertex of the feasible set, at which the search starts.

    Returns
    -------
    ndarray, shape (programs,)
        The minima. NaN where every feasible table has a denominator of 0.
    """
    cells = len(table)
    equalities = np.vstack([equalities, np.ones(cells)])
    # Standard form: a slack variable turns each inequality into an equality.
    slacks = len(inequalities)
    matrix = np.block(
        [[equalities, np.zeros((len(equalities), slacks))], [inequalities, -np.eye(slacks)]]
    )
    vertex = np.concatenate([table, np.maximum(inequalities @ table, 0)])
    tableau, basis, values = _initial_tableau(matrix, vertex)

    ratios = np.zeros((len(numerator), 2, matrix.shape[1]))
    ratios[:, 0, :cells] = numerator
    ratios[:, 1, :cells] = denominator
    # Each program keeps its own inverse of the basis, a square matrix.
    per_block = max(1, _BLOCK_SIZE // len(matrix) ** 2)
    minima = []
    for start in range(0, len(ratios), per_block):
        minima.append(_simplex(ratios[start : start + per_block], tableau, basis, values))
    return np.concatenate(minima)


def _initial_tableau(matrix: Array, vertex: Array) -> tuple[Array, Array, Array]:
    """Find a basis of ``vertex`` by Gauss-Jordan elimination.

    Return the independent constraints solved for the basis, the basis, and its variables' values.
    """
    matrix = matrix.copy()
    independent_rows, basis = [], []
    for i, row in enumerate(matrix):
        nonzero = np.abs(row) > _TOLERANCE
        if not nonzero.any():  # the constraint follows from earlier ones
            continue
        # Every positive variable of the vertex must be in the basis, so choose the largest.
        column = np.where(nonzero, vertex, -1).argmax()
        pivot_row = row / row[column]
        affected = matrix[:, column].nonzero()[0]
        matrix[affected] -= matrix[affected, column, None] * pivot_row
        matrix[i] = pivot_row
        independent_rows.append(i)
        basis.append(column)

    tableau = matrix[independent_rows]
    values = tableau @ vertex
    if values.min() < -100 * _TOLERANCE:
        raise ArithmeticError("the table to start from is not a vertex")
    return tableau, np.array(basis), np.maximum(values, 0)


def _simplex(ratios: Array, tableau: Array, basis: Array, values: Array) -> Array:
    """Minimise each ratio by Dinkelbach's method, with the revised simplex method.

    The objective is numerator - λ denominator, where λ is the smallest ratio found so far. When
    no pivot can lower the objective, λ is the minimum. ``ratios`` has shape (programs, 2, columns).
    """
    programs, constraints = len(ratios), len(tableau)
    minima = np.full(programs, _UNDEFINED)
    active = np.arange(programs)
    basis = np.tile(basis, (programs, 1))
    values = np.tile(values, (programs, 1))
    inverse = np.tile(np.eye(constraints), (programs, 1, 1))

    for step in range(_MAX_STEPS * constraints):
        # Update λ with the ratio at the current vertex.
        program = np.arange(len(active))
        basic_weights = ratios[program[:, None], :, basis]  # (programs, constraints, 2)
        numerator, denominator = (values[:, None] @ basic_weights)[:, 0].T
        ratio = numerator / np.maximum(denominator, _TOLERANCE)
        ratio = np.where(denominator > _TOLERANCE, ratio, _UNDEFINED)
        minima[active] = np.minimum(minima[active], ratio)
        smallest = minima[active, None]

        # The gain of a column is minus its reduced cost.
        costs = ratios[:, 0] - smallest * ratios[:, 1]
        basic_costs = basic_weights[..., 0] - smallest * basic_weights[..., 1]
        prices = (basic_costs[:, None] @ inverse)[:, 0]
        gain = prices @ tableau - costs
        gain[program[:, None], basis] = 0  # exactly, or rounding could re-enter a basic column
        if step < _STEPS_BEFORE_BLAND * constraints:
            entering = gain.argmax(axis=1)
        else:
            entering = (gain > _MIN_GAIN).argmax(axis=1)  # Bland's rule: the first that gains

        unsolved = gain[program, entering] > _MIN_GAIN
        if not unsolved.any():
            return np.where(minima < _UNDEFINED, minima, np.nan)
        if not unsolved.all():
            # Drop the solved programs, so that later steps cost less.
            active = active[unsolved]
            ratios = ratios[unsolved]
            basis = basis[unsolved]
            values = values[unsolved]
            inverse = inverse[unsolved]
            entering = entering[unsolved]
        _pivot(tableau, basis, values, inverse, entering)
    raise ArithmeticError("the simplex method did not finish")


def _pivot(tableau: Array, basis: Array, values: Array, inverse: Array, entering: Array) -> None:
    """Bring a column into each program's basis. Update basis, values and inverse in place."""
    program = np.arange(len(basis))
    column = (inverse @ tableau.T[entering, :, None])[..., 0]

    # The ratio test. Among ties the variable with the lowest index leaves, as Bland's rule needs.
    limits = np.where(column > _TOLERANCE, values / np.maximum(column, _TOLERANCE), np.inf)
    step_length = limits.min(axis=1, keepdims=True)
    leaving = np.where(limits == step_length, basis, tableau.shape[1]).argmin(axis=1)

    values -= step_length * column
    values[values < 1e-14] = 0  # rounding error must not make a variable negative
    pivot_row = inverse[program, leaving] / column[program, leaving, None]
    inverse -= column[:, :, None] * pivot_row[:, None]
    basis[program, leaving] = entering
    values[program, leaving] = step_length[:, 0]
    inverse[program, leaving] = pivot_row
