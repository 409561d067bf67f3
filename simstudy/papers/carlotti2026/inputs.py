"""What the rank test and the Bayesian test ask of their data and their parameters."""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal

import numpy as np

from simstudy.core.dataset import Array
from simstudy.core.errors import InputError, is_number, require

LowerIsBetter = bool | Literal["y", "s"]

INCOMPLETE = "patients with a missing value were left out"


def check_test(level: float, power: float, threshold: float | None) -> None:
    """Refuse a level, a power or a threshold that no test can have."""
    for name, value in (("level", level), ("power", power)):
        require(is_number(value) and 0 < value < 1, name, value, "in (0, 1)")
    valid = threshold is None or (is_number(threshold) and 0 <= threshold <= 1)
    require(valid, "threshold", threshold, "in [0, 1], or null to take it from the data")


def trial_columns(
    column: Callable[[str], Array], ndim: int, lower_is_better: LowerIsBetter
) -> tuple[Array, Array, Array]:
    """Return z, y and s as floats, with the outcomes turned so that higher is better."""
    valid = isinstance(lower_is_better, bool) or lower_is_better in ("y", "s")
    require(valid, "lower_is_better", lower_is_better, "true (both outcomes), false, 'y' or 's'")
    z, y, s = (numeric(name, column(name), ndim) for name in "zys")
    if (other := z[(z != 0) & (z != 1) & ~np.isnan(z)]).size:
        raise InputError(f"z must be 0 (control) or 1 (treated), got {other[0]:g}.")
    return (
        z,
        -y if lower_is_better in (True, "y") else y,
        -s if lower_is_better in (True, "s") else s,
    )


def numeric(name: str, column: Array, ndim: int) -> Array:
    """Return a column as floats, or refuse it."""
    if column.ndim > ndim:
        raise InputError(f"column {name} has too many dimensions: its shape is {column.shape}.")
    try:
        return np.asarray(column, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"column {name} must hold numbers: {error}.") from None
