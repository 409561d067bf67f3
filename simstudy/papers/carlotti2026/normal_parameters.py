"""Means and covariances as users write them, for a generator's outcomes or an estimator's prior."""

from __future__ import annotations

import numpy as np

from simstudy.core.dataset import Array
from simstudy.core.errors import is_number, require

__all__: list[str] = []


def as_vector(name: str, value: object, size: int) -> Array:
    """Return one number, or ``size`` numbers, as an array of shape (size,)."""
    vector = _numbers(value)
    require(vector.shape in {(), (size,)}, name, value, f"a number or a list of {size} numbers")
    return np.full(size, vector)


def as_covariance(name: str, value: object, size: int, *, singular: bool = False) -> Array:
    """Return one variance, ``size`` variances or a matrix as a matrix of shape (size, size)."""
    matrix = _numbers(value)
    valid = f"a variance, a list of {size} variances or a {size} by {size} matrix"
    require(matrix.shape in {(), (size,), (size, size)}, name, value, valid)
    if matrix.ndim < 2:
        require((matrix > 0).all(), name, value, "positive")
        return np.diag(np.full(size, matrix))
    require((matrix.diagonal() > 0).all(), name, value, "positive on its diagonal")
    sd = np.sqrt(matrix.diagonal())
    correlation = matrix / np.outer(sd, sd)
    require(np.abs(correlation - correlation.T).max() < 1e-12, name, value, "symmetric")
    floor, kind = (-1e-12, "semidefinite") if singular else (1e-12, "definite")
    require(np.linalg.eigvalsh(correlation)[0] > floor, name, value, f"positive {kind}")
    return matrix


def _numbers(value: object) -> Array:
    """Return nested lists of finite numbers as an array, and anything else as an empty one."""
    cells = np.array(value, dtype=object)
    return cells.astype(float) if all(map(is_number, cells.flat)) else np.empty(0)
