"""Whether two computations of one replicate gave the same results."""

from __future__ import annotations

import numpy as np

from simstudy.core.dataset import Array
from simstudy.core.outcomes import NUMBERS, OPTIONAL, WHOLE, Outcomes
from simstudy.runner.workers.duplicates import CHECKSUM
from simstudy.runner.workers.generating import GENERATOR
from simstudy.runner.workers.worker import TaskResult

# Diagnostics are left out, since they often hold the time taken.
_COMPARED = ("truth", *NUMBERS, *OPTIONAL, "sensitivity")
# Another processor or order of summation changes the last bits: of the number itself, and of the
# larger ones that it is a difference of. An optimiser magnifies that, to far less than the spread.
_OF_THE_NUMBER = 1e-9
_OF_THE_LARGEST = 1e-14
_OF_THE_SPREAD = 1e-5


def differing_steps(one: TaskResult, other: TaskResult) -> set[int]:
    """Return the positions of the steps that differ, on the replicates that both results have."""
    steps = set()
    others = dict(zip(other.task.units, other.outcomes, strict=True))
    for row in range(min(one.truths.size, other.truths.size)):
        truths = one.truths, row, other.truths, row
        if differs(*truths) or has_other_data(*truths):
            return {GENERATOR}  # the estimators then got other data, which says nothing about them
        for unit, outcomes in zip(one.task.units, one.outcomes, strict=True):
            if differs(outcomes, row, others[unit], row):
                steps.add(unit)
    return steps


def differs(known: Outcomes, row: int, new: Outcomes, new_row: int = 0) -> bool:
    """Say whether a row of some outcomes differs from a row of others, beyond last bits."""
    fields = []
    for estimand in {*known.estimands, *new.estimands}:
        present = {*known.columns.get(estimand, ()), *new.columns.get(estimand, ())}
        for name in present.intersection(_COMPARED):
            column = known.get(estimand, name)
            fields.append(
                (_present(column[row]), _present(new.get(estimand, name)[new_row]), column)
            )
    unequal = [field for field in fields if field[0].tobytes() != field[1].tobytes()]
    if not unequal:
        return False
    largest = max(np.abs(old[np.isfinite(old)]).max(initial=0) for old, _, _ in fields)
    for old, now, column in unequal:
        margin = _OF_THE_LARGEST * largest + _OF_THE_SPREAD * _spread(column)
        if old.shape != now.shape or not np.allclose(now, old, _OF_THE_NUMBER, margin):
            return True
    return False


def has_other_data(known: Outcomes, row: int, new: Outcomes, new_row: int = 0) -> bool:
    """Say whether the true values of two data sets come with different checksums."""
    difference = known.get(WHOLE, CHECKSUM)[row] - new.get(WHOLE, CHECKSUM)[new_row]
    return bool(abs(difference) > 0)


def _present(values: Array) -> Array:
    values = np.ravel(values)
    return np.asarray(values[~np.isnan(values)])


def _spread(column: Array) -> float:
    """Return the median absolute deviation, which a few wild replicates do not widen."""
    finite = column[np.isfinite(column)]
    return float(np.median(np.abs(finite - np.median(finite)))) if finite.size else 0.0
