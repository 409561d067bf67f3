"""Validation of the mean vectors and covariance matrices of generators and priors."""

from __future__ import annotations

import numpy as np

from simstudy.core.dataset import Array
from simstudy.core.errors import is_number, require

__all__: list[str] = []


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
