"""What a trial shows of the table of potential outcomes: the totals of some sets of cells."""

from dataclasses import dataclass

import numpy as np

from simstudy.core.dataset import Array
from simstudy.papers.wolfson2014.bounding.table import Cells
from simstudy.papers.wolfson2014.trial import Trial


@dataclass(frozen=True)
class Margins:
    """Linear constraints, ``members @ table == share``, one for each kind of observed patient.

    ``share * exposure`` is the number of such patients.
    """

    members: Array
    share: Array
    exposure: Array


def observed_margins(trial: Trial, group: Array, cells: Cells) -> Margins:
    """Return the margins of both arms. S in ``trial`` is numbered as it is in ``cells``."""
    arms = [_arm(z, trial, group, cells) for z in (0, 1)]
    return Margins(*(np.concatenate(parts) for parts in zip(*arms, strict=True)))


def _arm(z: int, trial: Trial, group: Array, cells: Cells) -> tuple[Array, Array, Array]:
    """Count an arm by baseline group, own course (S and Y) and what it shows of the other arm.

    Both arms get the baseline groups of the whole trial, as randomisation implies. Patients with
    closeout or crossover values stand for all who share their group and course.
    """
    courses = 2 * (cells.levels + 1)
    own = trial.s * 2 + trial.y
    other, cell_other = _other_arm(z, trial, cells)
    rows, shown = trial.treated == z, ~np.isnan(other)
    shape = (group.max() + 1, courses, courses)

    def tally(among: Array, detail: Array | int) -> Array:
        index = (group * courses + own) * courses + detail
        counts = np.bincount(index[among].astype(np.intp), trial.count[among], np.prod(shape))
        return counts.reshape(shape)

    plain, detailed = tally(rows, 0), tally(rows & shown, other)
    has_detail = detailed.sum(axis=2, keepdims=True) > 0
    counts = np.where(has_detail, detailed, plain)
    in_course = plain[..., :1]
    measured = np.where(has_detail, counts.sum(axis=2, keepdims=True) / np.maximum(in_course, 1), 1)
    in_arm, in_trial = in_course.sum(axis=(1, 2)), np.bincount(group, trial.count)
    size = in_arm * in_trial.sum() / np.maximum(in_trial, 1)
    exposure = np.broadcast_to(size[:, None, None] * measured, shape).ravel()

    cell_own = cells.s[z] * 2 + cells.y[z]
    cell_detail = cell_other * has_detail[cells.x, cell_own, 0]
    kind = np.ravel_multi_index((cells.x, cell_own, cell_detail), shape)
    kinds = np.union1d(kind, np.flatnonzero(counts))
    kinds = kinds[exposure[kinds] > 0]  # a group that this arm lacks is left free
    return kind == kinds[:, None], counts.ravel()[kinds] / exposure[kinds], exposure[kinds]


def _other_arm(z: int, trial: Trial, cells: Cells) -> tuple[Array, Array]:
    """Return what each patient (NaN: nothing) and each cell shows of the other arm."""
    if np.isnan(trial.y_crossover).all():
        return trial.s_closeout, cells.closeout
    return trial.s_crossover * 2 + trial.y_crossover, cells.s[1 - z] * 2 + cells.y[1 - z]
