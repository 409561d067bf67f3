"""The eight observed counts r_zst of Li, Taylor and Elliott (2010), and a monotonicity test."""

from __future__ import annotations

from statistics import NormalDist

import numpy as np

from simstudy.core.dataset import Array, Batch
from simstudy.core.errors import InputError, require

EMPTY_ARM = "an arm has no patient with both s and y"
LEFT_OUT = "patients with z, s or y missing were left out"

# The testable implications of monotonicity (section 3.2) are that treatment makes none of these
# four events less likely. The columns are (S, T) = (0, 0), (0, 1), (1, 0) and (1, 1).
_MONOTONE_EVENTS = np.array(
    [
        [0, 0, 1, 1],  # S = 1
        [0, 1, 0, 1],  # T = 1
        [0, 0, 0, 1],  # both
        [0, 1, 1, 1],  # either
    ]
)
# One-sided tests with a Bonferroni correction. The critical value is negative.
_CRITICAL_Z = NormalDist().inv_cdf(0.05 / len(_MONOTONE_EVENTS))


def count_table(data: Batch) -> tuple[Array, Array]:
    """Return the counts by z, s and y, shape (2, 2, 2, size).

    The second result, shape (size,), says which trials had patients with a missing value.
    """
    for name in ("z", "s", "y"):
        column = data.rows(name)
        require(column.ndim == 2, f"the shape of {name}", column.shape[1:], "(patients,)")
        is_present = column == column  # false for NaN; unlike isnan, it also accepts text
        invalid = column[(column != 0) & (column != 1) & is_present]
        if invalid.size:
            raise InputError(f"column {name} must hold 0 and 1 only, got {invalid.item(0)!r}.")
    table = np.array([data.tally(z=z, s=s, y=y) for z, s, y in np.ndindex(2, 2, 2)], float)
    incomplete = table.sum(axis=0) < data.counts.sum(axis=1)
    return table.reshape(2, 2, 2, -1), incomplete


def contradicts_monotonicity(table: Array) -> bool:
    """Say whether counts of shape (2, 2, 2) significantly contradict monotonicity.

    This makes four one-sided z tests of two proportions, at a familywise level of 5%.
    """
    events = _MONOTONE_EVENTS @ table.reshape(2, 4).T
    arm_sizes = table.sum(axis=(1, 2))
    control, treated = (events / arm_sizes).T
    pooled = events.sum(axis=1) / arm_sizes.sum()
    se = np.sqrt(pooled * (1 - pooled) * (1 / arm_sizes).sum())
    return bool((treated - control < _CRITICAL_Z * se).any())
