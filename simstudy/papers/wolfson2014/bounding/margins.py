"""The margins of the table that a trial identifies, and the nearest that the assumptions allow.

A patient's *result* in one arm is the pair (S, Y), coded as 2 S + Y. Every patient shows a
baseline group and the result in their own arm. Closeout and crossover add *extra* information on
the other arm: S1, or the whole result.

Sample data often contradict true assumptions by chance, and then no table fits them exactly.
So the observed margins are projected onto the possible ones, by maximum likelihood.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from simstudy.core.dataset import Array
from simstudy.papers.wolfson2014.bounding.table import Assumptions, Cells
from simstudy.papers.wolfson2014.trial import Trial
from simstudy.papers.wolfson2014.two_phase import calibrated_weights

_MAX_ITERATIONS = 25
#: The weight that makes a row of a least-squares problem a constraint, to about 1e-10.
_CONSTRAINT_WEIGHT = 1e5
#: A probability below this is rounding error.
_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Margins:
    """The constraints ``members @ table == proportion``, one per observable pattern of data.

    Parameters
    ----------
    members : ndarray of bool, shape (patterns, cells)
        The cells whose patients would show each pattern.
    proportion : ndarray, shape (patterns,)
        The estimated probability of those cells.
    exposure : ndarray, shape (patterns,)
        The effective sample size: ``proportion * exposure`` patients show the pattern.
    """

    members: Array
    proportion: Array
    exposure: Array


def observed_margins(trial: Trial, group: Array, cells: Cells) -> Margins | None:
    """Return the margins of both arms. S in ``trial`` is coded as it is in ``cells``.

    Under two-phase sampling, the patients with S represent all those of their arm, baseline group
    and outcome. The result is None if some such patients have no one to represent them.
    """
    if trial.is_two_phase:
        has_marker = ~np.isnan(trial.s)
        first_phase = ((group * 2 + trial.treated) * 2 + trial.early) * 2 + trial.y.astype(int)
        weight = calibrated_weights(trial.weight, has_marker, trial.count, first_phase)
        if np.isnan(weight).any():
            return None
        count = trial.count * weight * has_marker
        trial = replace(trial, count=count, weight=weight, s=np.nan_to_num(trial.s))
    control = _arm_margins(0, trial, group, cells)
    treated = _arm_margins(1, trial, group, cells)
    return Margins(
        members=np.concatenate([control.members, treated.members]),
        proportion=np.concatenate([control.proportion, treated.proportion]),
        exposure=np.concatenate([control.exposure, treated.exposure]),
    )


def _arm_margins(z: int, trial: Trial, group: Array, cells: Cells) -> Margins:
    """Tabulate arm ``z`` by baseline group, own result and extra information."""
    results = 2 * (cells.levels + 1)
    shape = (group.max() + 1, results, results)
    result = trial.s * 2 + trial.y
    extra, cell_extra = _extra_information(z, trial, cells)
    in_arm = trial.treated == z

    def tabulate(rows: Array, last_index: Array | int) -> Array:
        index = (group * results + result) * results + last_index
        counts = np.bincount(index[rows].astype(np.intp), trial.count[rows], np.prod(shape))
        return counts.reshape(shape)

    # Patients with extra information represent all who have their group and result. Where no
    # patient has any, all are counted at index 0 of the last axis.
    all_counts = tabulate(in_arm, 0)
    extra_counts = tabulate(in_arm & ~np.isnan(extra), extra)
    has_extra = extra_counts.sum(axis=2, keepdims=True) > 0
    counts = np.where(has_extra, extra_counts, all_counts)
    result_counts = all_counts[..., :1]
    sampled = counts.sum(axis=2, keepdims=True)
    sampling_fraction = np.where(has_extra, sampled / np.where(has_extra, result_counts, 1), 1)

    # Randomisation gives both arms the same distribution of x, so each arm is standardised to
    # the baseline groups of the whole trial.
    group_size_in_arm = result_counts.sum(axis=(1, 2))
    group_size = np.bincount(group, trial.count)
    effective_size = group_size_in_arm * group_size.sum() / np.maximum(group_size, 1)
    exposure = np.broadcast_to(effective_size[:, None, None] * sampling_fraction, shape).ravel()

    # The pattern that the patients of each cell would show, as a flat index into `counts`.
    cell_result = cells.s[z] * 2 + cells.y[z]
    cell_extra = np.where(has_extra[cells.x, cell_result, 0], cell_extra, 0)
    cell_pattern = np.ravel_multi_index((cells.x, cell_result, cell_extra), shape)

    # Keep observed patterns that no cell allows: they are evidence against the assumptions.
    patterns = np.union1d(cell_pattern, np.flatnonzero(counts))
    patterns = patterns[exposure[patterns] > 0]  # a group that this arm lacks is unconstrained
    design_effect = np.broadcast_to(_design_effect(z, trial, group, cells)[..., None], shape)
    return Margins(
        members=cell_pattern == patterns[:, None],
        proportion=counts.ravel()[patterns] / exposure[patterns],
        exposure=exposure[patterns] / design_effect.ravel()[patterns],
    )


def _design_effect(z: int, trial: Trial, group: Array, cells: Cells) -> Array:
    """Return how many patients each sampled one of arm ``z`` represents, (groups, results)."""
    groups = group.max() + 1
    count = trial.count_in_arm(z) * ~trial.early
    index = group * 2 + trial.y.astype(int)
    size = np.bincount(index, count, 2 * groups)
    weighted_size = np.bincount(index, count * trial.weight, 2 * groups)
    by_outcome = np.divide(weighted_size, size, out=np.ones(2 * groups), where=size > 0)
    # It is the same at every level of S. The last two results are early events, which all count.
    by_result = np.tile(by_outcome.reshape(groups, 2), cells.levels)
    return np.hstack([by_result, np.ones((groups, 2))])


def _extra_information(z: int, trial: Trial, cells: Cells) -> tuple[Array, Array]:
    """Return what each row (NaN for nothing) and each cell shows of the arm other than ``z``."""
    if np.isnan(trial.y_crossover).all():
        return trial.s_closeout, cells.closeout
    row_result = trial.s_crossover * 2 + trial.y_crossover
    cell_result = cells.s[1 - z] * 2 + cells.y[1 - z]
    return row_result, cell_result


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
