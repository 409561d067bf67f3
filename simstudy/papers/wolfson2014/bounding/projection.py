"""Move observed margins to the nearest ones that the assumptions allow.

Sample data often contradict true assumptions by chance, and then no table fits them exactly.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from simstudy.core.dataset import Array
from simstudy.papers.wolfson2014.bounding.margins import Margins
from simstudy.papers.wolfson2014.bounding.table import Assumptions, Cells

_PASSES = 25
#: The weight that makes a row of a least-squares problem a constraint, to about 1e-10.
_BINDING = 1e5
#: A probability below this is rounding error.
_TINY = 1e-9


@dataclass(frozen=True)
class Projection:
    """A table that obeys the assumptions, and how well its margins fit the data.

    ``distance`` is the share of patients who would have to be counted differently.
    """

    table: Array
    distance: float
    p_value: float


def project(margins: Margins, cells: Cells, assumptions: Assumptions) -> Projection | None:
    """Return the projection, or None if the assumptions allow none of the observed patients.

    The orderings come second, and keep the probabilities of the events that they condition on.
    """
    members = margins.members.astype(float)
    if not (margins.share @ members).any():
        return None
    table = _most_likely(members, margins, np.empty((0, members.shape[1])))
    table /= table.sum()
    orderings = assumptions.orderings(cells, table)
    if (orderings @ table < -_TINY).any():
        events = assumptions.conditions(cells)
        zero = np.vstack([orderings, events - (events @ table)[:, None]])
        slack = -np.eye(len(zero), len(orderings))
        padded = np.pad(members, ((0, 0), (0, len(orderings))))
        table = _most_likely(padded, margins, np.hstack([zero, slack]))[: len(table)]
        table /= table.sum()
    observed, expected = margins.share * margins.exposure, members @ table * margins.exposure
    distance = float(np.abs(observed - expected).sum() / (2 * observed.sum()))
    if distance < _TINY:
        return Projection(table, 0.0, 1.0)
    if observed[~members.any(axis=1)].any():  # one impossible patient refutes an assumption
        return Projection(table, distance, 0.0)
    # Freeman and Tukey's statistic, with a degree of freedom for each constraint that binds.
    statistic = 4 * np.sum((np.sqrt(observed) - np.sqrt(expected)) ** 2)
    binding = (orderings @ table < _TINY) & orderings[:, table > 0].any(axis=1)
    known = np.count_nonzero(observed + expected) + binding.sum() - len(np.unique(cells.x))
    freedom = max(1, known - np.count_nonzero(table))
    return Projection(table, distance, float(scipy.special.chdtrc(freedom, statistic)))


def _most_likely(members: Array, margins: Margins, zero: Array) -> Array:
    """Maximise the Poisson likelihood over q >= 0 with ``zero @ q == 0``, by Fisher scoring.

    Every pass gives a vertex that obeys the constraints, so the last is usable even if the
    weights have not settled.
    """
    share, exposure = margins.share, margins.exposure / margins.exposure.max()
    floor, fitted = 0.1 / margins.exposure.max(), share
    for _ in range(_PASSES):
        weight = np.sqrt(exposure / np.maximum(fitted, floor))
        # Where the floor holds a weight down, a target below 0 restores the likelihood's slope.
        target = np.where(share > 0, share, np.minimum(fitted - floor, 0)) * weight
        design = np.vstack([members * weight[:, None], _BINDING * zero])
        solution: Array = scipy.optimize.nnls(
            design, np.concatenate([target, np.zeros(len(zero))]), maxiter=50 * design.shape[1]
        )[0]
        before, fitted = fitted, members @ solution
        if np.abs(fitted - before).max() < _TINY:
            break
    return np.where(solution < _TINY, 0, solution)
