"""Validation of the data and the parameters that this paper's methods and generators share."""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal

import numpy as np

from simstudy.core.dataset import Array
from simstudy.core.errors import InputError, is_number, require

LowerIsBetter = bool | Literal["y", "s"]

INCOMPLETE = "patients with a missing value were left out"
ZERO_THRESHOLD = (
    "the threshold is 0, so validity cannot be judged: the test assumes a benefit in the outcome "
    "that a trial of this size can detect"
)


def check_test_parameters(level: float, power: float, threshold: float | None) -> None:
    """Raise `InputError` if the level, the power or the threshold is out of range."""
    for name, value in (("level", level), ("power", power)):
        require(is_number(value) and 0 < value < 1, name, value, "in (0, 1)")
    valid = threshold is None or (is_number(threshold) and 0 <= threshold <= 1)
    require(valid, "threshold", threshold, "in [0, 1], or null to take it from the data")


def check_hypothesised_effect(name: str, effect: float | None, threshold: float | None) -> None:
    """Raise `InputError` if ``u_y`` or ``v_y`` is out of range, or would be ignored."""
    if effect is None:
        return
    valid = is_number(effect) and 0 <= effect <= 1
    require(valid, name, effect, "a probability in [0, 1], or null to take it from the data")
    if threshold is not None:
        raise InputError(
            f"set threshold or {name}, not both: {name} only determines the threshold."
        )


def trial_columns(
    column: Callable[[str], Array], ndim: int, lower_is_better: LowerIsBetter
) -> tuple[Array, Array, Array]:
    """Return z, y and s as floats, with signs such that higher values of y and s are better.

    ``column`` looks up a column by name. ``ndim`` is 1 for a data set, and 2 for a batch.
    """
    valid = isinstance(lower_is_better, bool) or lower_is_better in ("y", "s")
    require(valid, "lower_is_better", lower_is_better, "true (both outcomes), false, 'y' or 's'")
    z = as_floats("z", column("z"), ndim)
    y = as_floats("y", column("y"), ndim)
    s = as_floats("s", column("s"), ndim)
    invalid = z[(z != 0) & (z != 1) & ~np.isnan(z)]
    if invalid.size:
        raise InputError(f"z must be 0 (control) or 1 (treated), got {invalid[0]:g}.")
    if lower_is_better in (True, "y"):
        y = -y
    if lower_is_better in (True, "s"):
        s = -s
    return z, y, s


def as_floats(name: str, column: Array, ndim: int) -> Array:
    """Return a numeric column of at most ``ndim`` dimensions as floats, or raise `InputError`."""
    if column.ndim > ndim:
        raise InputError(f"column {name} has too many dimensions: its shape is {column.shape}.")
    try:
        return np.asarray(column, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"column {name} must hold numbers: {error}.") from None


def as_vector(name: str, value: object, size: int) -> Array:
    """Return one number, or ``size`` numbers, as an array of shape (size,)."""
    vector = _finite_array(value)
    require(vector.shape in {(), (size,)}, name, value, f"a number or a list of {size} numbers")
    return np.full(size, vector)


def as_covariance(name: str, value: object, size: int, *, singular: bool = False) -> Array:
    """Return one variance, ``size`` variances or a matrix as a matrix of shape (size, size)."""
    matrix = _finite_array(value)
    valid = f"a variance, a list of {size} variances or a {size} by {size} matrix"
    require(matrix.shape in {(), (size,), (size, size)}, name, value, valid)
    if matrix.ndim < 2:
        require((matrix > 0).all(), name, value, "positive")
        return np.diag(np.full(size, matrix))
    require((matrix.diagonal() > 0).all(), name, value, "positive on its diagonal")

    # Checking the correlations makes the tolerances independent of the units.
    sd = np.sqrt(matrix.diagonal())
    correlation = matrix / np.outer(sd, sd)
    require(np.abs(correlation - correlation.T).max() < 1e-12, name, value, "symmetric")
    smallest_eigenvalue = np.linalg.eigvalsh(correlation)[0]
    if singular:
        require(smallest_eigenvalue > -1e-12, name, value, "positive semidefinite")
    else:
        require(smallest_eigenvalue > 1e-12, name, value, "positive definite")
    return matrix


def _finite_array(value: object) -> Array:
    """Return nested lists of finite numbers as an array.

    Anything else gives an empty array, which then fails the caller's check of the shape.
    """
    entries = np.array(value, dtype=object)
    if all(map(is_number, entries.flat)):
        return entries.astype(float)
    return np.empty(0)
