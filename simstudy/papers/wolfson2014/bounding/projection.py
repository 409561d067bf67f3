"""Project the observed margins onto those that the assumptions allow, by maximum likelihood.

Sample data often contradict true assumptions by chance, and then no table fits them exactly.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from simstudy.core.dataset import Array
from simstudy.papers.wolfson2014.bounding.margins import Margins
from simstudy.papers.wolfson2014.bounding.table import Assumptions, Cells

_MAX_ITERATIONS = 25
#: The weight that makes a row of a least-squares problem a constraint, to about 1e-10.
_CONSTRAINT_WEIGHT = 1e5
#: A probability below this is rounding error.
_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Projection:
    """A table that satisfies the assumptions, and how well its margins fit the data.

    ``distance`` is the proportion of patients who would have to be reclassified for an exact
    fit. ``p_value`` is that of an approximate goodness-of-fit test.
    """

    table: Array
    distance: float
    p_value: float


def project(margins: Margins, cells: Cells, assumptions: Assumptions) -> Projection | None:
    """Return the projection, or None if the assumptions allow none of the observed patients."""
    members = margins.members.astype(float)
    if not (margins.proportion @ members).any():
        return None
    no_constraints = np.empty((0, members.shape[1]))
    table = _maximize_likelihood(members, margins, no_constraints)
    table /= table.sum()

    # The orderings come second, because their coefficients depend on the first fit.
    orderings = assumptions.orderings(cells, table)
    if (orderings @ table < -_TOLERANCE).any():
        events = assumptions.conditioning_events(cells)
        table = _impose_orderings(table, members, margins, orderings, events)

    observed = margins.proportion * margins.exposure
    expected = members @ table * margins.exposure
    distance = float(np.abs(observed - expected).sum() / (2 * observed.sum()))
    if distance < _TOLERANCE:
        return Projection(table, distance=0.0, p_value=1.0)
    if observed[~members.any(axis=1)].any():  # one impossible patient refutes an assumption
        return Projection(table, distance, p_value=0.0)

    # The Freeman-Tukey statistic, with one degree of freedom for each constraint that binds:
    # the nonempty margins and binding orderings, less the baseline groups and the fitted cells.
    statistic = 4 * np.sum((np.sqrt(observed) - np.sqrt(expected)) ** 2)
    binding = (orderings @ table < _TOLERANCE) & orderings[:, table > 0].any(axis=1)
    equations = np.count_nonzero(observed + expected) + binding.sum() - len(np.unique(cells.x))
    df = max(1, equations - np.count_nonzero(table))
    return Projection(table, distance, p_value=float(scipy.special.chdtrc(df, statistic)))


def _impose_orderings(
    table: Array, members: Array, margins: Margins, orderings: Array, events: Array
) -> Array:
    """Refit the table under ``orderings @ q >= 0``.

    The conditioning ``events`` keep the probabilities that they have in ``table``, because the
    orderings are linear only for fixed values of those.
    """
    fixed_probabilities = events - (events @ table)[:, None]
    constraints = np.vstack([orderings, fixed_probabilities])
    # Each ordering becomes an equality with a slack variable, which belongs to no margin.
    slack = -np.eye(len(constraints), len(orderings))
    padded_members = np.pad(members, ((0, 0), (0, len(orderings))))
    solution = _maximize_likelihood(padded_members, margins, np.hstack([constraints, slack]))
    refitted = solution[: len(table)]
    return np.asarray(refitted / refitted.sum())


def _maximize_likelihood(members: Array, margins: Margins, constraints: Array) -> Array:
    """Maximise the Poisson likelihood over q >= 0 with ``constraints @ q == 0``.

    The method is Fisher scoring, with nonnegative least squares in each iteration. Every iteration
    gives a vertex that satisfies the constraints, so the last is usable even without convergence.
    """
    proportion = margins.proportion
    relative_exposure = margins.exposure / margins.exposure.max()
    # A fitted margin of 0 would have infinite weight, so it counts as a tenth of a patient.
    floor = 0.1 / margins.exposure.max()
    fitted = proportion
    for _ in range(_MAX_ITERATIONS):
        weight = np.sqrt(relative_exposure / np.maximum(fitted, floor))
        # Where the floor limits a weight, a negative target restores the likelihood's slope.
        target = np.where(proportion > 0, proportion, np.minimum(fitted - floor, 0)) * weight
        design = np.vstack([members * weight[:, None], _CONSTRAINT_WEIGHT * constraints])
        response = np.concatenate([target, np.zeros(len(constraints))])
        solution: Array = scipy.optimize.nnls(design, response, maxiter=50 * design.shape[1])[0]
        previous = fitted
        fitted = members @ solution
        if np.abs(fitted - previous).max() < _TOLERANCE:
            break
    return np.where(solution < _TOLERANCE, 0, solution)
