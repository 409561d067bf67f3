"""A trial with binary S and T as its eight counts, and what those say of monotonicity."""

from __future__ import annotations

from statistics import NormalDist

import numpy as np

from simstudy.core.dataset import Array, Batch
from simstudy.core.errors import InputError, require

EMPTY_ARM = "an arm has no patient with both s and y"
LEFT_OUT = "patients with z, s or y missing were left out"

# Monotonicity implies exactly this: treatment makes none of these outcomes rarer.
_CANNOT_FALL = np.array(
    [
        [0, 0, 1, 1],  # S
        [0, 1, 0, 1],  # T
        [0, 0, 0, 1],  # both
        [0, 1, 1, 1],  # either
    ]
)
_CRITICAL = NormalDist().inv_cdf(0.05 / len(_CANNOT_FALL))


def count_table(data: Batch) -> tuple[Array, Array]:
    """Return the counts by z, s and y, shape (2, 2, 2, size), and where patients were left out."""
    for name in ("z", "s", "y"):
        column = data.rows(name)
        require(column.ndim == 2, f"the shape of {name}", column.shape[1:], "(patients,)")
        other = column[(column != 0) & (column != 1) & (column == column)]  # NaN is missing
        if other.size:
            raise InputError(f"column {name} must hold 0 and 1 only, got {other.item(0)!r}.")
    table = np.array([data.tally(z=z, s=s, y=y) for z, s, y in np.ndindex(2, 2, 2)], float)
    return table.reshape(2, 2, 2, -1), table.sum(axis=0) < data.counts.sum(axis=1)


def contradicts_monotonicity(table: Array) -> bool:
    """Say whether counts, shape (2, 2, 2), go against monotonicity by more than chance.

    There are four one-sided tests of two proportions, at 5% in all.
    """
    events, sizes = _CANNOT_FALL @ table.reshape(2, 4).T, table.sum(axis=(1, 2))
    control, treated = (events / sizes).T
    pooled = events.sum(axis=1) / sizes.sum()
    se = np.sqrt(pooled * (1 - pooled) * (1 / sizes).sum())
    return bool((treated - control < _CRITICAL * se).any())
