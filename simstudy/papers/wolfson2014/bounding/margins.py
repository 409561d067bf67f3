"""The margins of the table of potential outcomes that a trial identifies.

A patient's *result* in one arm is the pair (S, Y), coded as 2 S + Y. Every patient shows a
baseline group and the result in their own arm. Closeout and crossover add *extra* information on
the other arm: S1, or the whole result.
"""

from dataclasses import dataclass, replace

import numpy as np

from simstudy.core.dataset import Array
from simstudy.papers.wolfson2014.bounding.table import Cells
from simstudy.papers.wolfson2014.trial import Trial
from simstudy.papers.wolfson2014.two_phase import calibrated_weights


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
