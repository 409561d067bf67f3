"""Linear algebra on stacks of small matrices, in which a singular one does not stop the rest.

No result depends on the other matrices of a stack, to the last bit.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from simstudy.core.dataset import Array

# A column is collinear if the earlier ones leave less than this proportion of its variance.
_COLLINEAR = 1e-12
# A column takes part in a collinearity if it contributes more than this to it.
_INVOLVED = 1e-5


@dataclass(frozen=True)
class Basis:
    """Orthonormal columns that span a design, in which a fit does not depend on the units.

    Attributes
    ----------
    columns : ndarray, shape (size, p, rows)
        Column j combines the first j + 1 of the design. It is zero if that adds nothing new.
    coefficients : ndarray, shape (size, p, p)
        Row j turns the parameters of ``columns`` into the design's coefficient j.
    is_zero : ndarray, shape (size, p)
        Which of ``columns`` are zero.
    is_collinear : ndarray, shape (size, p)
        The coefficients of the design that the data cannot tell apart.
    """

    columns: Array
    coefficients: Array
    is_zero: Array
    is_collinear: Array


def orthonormal_basis(matrix: Array, weights: Array, *, has_intercept: bool) -> Basis:
    """Return the basis of designs of shape (size, p, rows), which are overwritten."""
    size, p, _ = matrix.shape
    means = np.zeros((size, p))
    if has_intercept:
        # Cross-products of a covariate far from 0, such as a year, would lose its variation.
        totals = matrix.sum(axis=2)
        means[:, 1:] = totals[:, 1:] / np.maximum(totals[:, :1], 1)
        matrix[:, 1:] -= means[:, 1:, None]
        if not weights.all():
            matrix *= matrix[:, :1].copy()  # the intercept is 0 in the unused rows
    gram = cross_products(matrix, matrix)
    combinations, lengths = _gram_schmidt(gram, _COLLINEAR)
    is_new = lengths > 0
    scales = np.where(is_new, 1 / lengths, 0)[:, :, None]
    columns = (combinations * scales) @ matrix
    combinations[:, :, 0] -= (combinations * means[:, None]).sum(axis=2)

    # Each combination of length zero is a collinearity. It names the columns involved.
    norms = np.sqrt(np.diagonal(gram, axis1=1, axis2=2))
    is_involved = np.abs(combinations) * norms[:, None] > _INVOLVED * norms[:, :, None]
    is_collinear = ~is_new | (is_involved & ~is_new[:, :, None]).any(axis=1)
    coefficients = (combinations * scales).transpose(0, 2, 1).copy()
    return Basis(columns, coefficients, ~is_new, is_collinear)


def inverse(matrix: Array) -> Array:
    """Invert positive semidefinite matrices. A singular one gets a generalised inverse."""
    combinations, lengths = _gram_schmidt(matrix, 0)
    root = combinations * np.where(lengths > 0, 1 / lengths, 0)[:, :, None]
    return np.asarray(root.transpose(0, 2, 1) @ root)


def cross_products(left: Array, right: Array) -> Array:
    """Return the sums over rows of two arrays of shape (size, p, rows), shape (size, p, p)."""
    return np.asarray(left @ right.transpose(0, 2, 1))


def times(matrix: Array, vector: Array) -> Array:
    """Multiply matrices of shape (size, p, q) by vectors of shape (size, q)."""
    return np.asarray(matrix @ vector[:, :, None])[:, :, 0]


def predictor(coefficients: Array, columns: Array) -> Array:
    """Return the linear predictor of columns of shape (size, p, rows), shape (size, rows)."""
    return np.asarray(coefficients[:, None] @ columns)[:, 0]


def _gram_schmidt(gram: Array, tolerance: float) -> tuple[Array, Array]:
    """Orthogonalise vectors, given their cross-products.

    Row j of the first result combines the vectors into the part of vector j that is orthogonal to
    the earlier ones. The second has that part's length, or 0 if it is negligible. This is a
    Cholesky decomposition, but NumPy's fails for the whole stack if one matrix is singular.
    """
    size, p, _ = gram.shape
    # With the data sets last, each step works on long runs of memory.
    work = np.zeros((p, 2 * p, size))
    work[:, :p] = gram.transpose(1, 2, 0)
    work[range(p), range(p, 2 * p)] = 1
    squares = np.empty((size, p))
    for j in range(p):
        pivot = work[j, j]
        is_new = pivot > tolerance * gram[:, j, j]
        squares[:, j] = np.where(is_new, pivot, 0)
        multipliers = np.where(is_new, work[j + 1 :, j] / pivot, 0)
        active = slice(j + 1, p + j + 1)  # the other columns are finished, or still zero
        work[j + 1 :, active] -= multipliers[:, None] * work[j, active]
    return work[:, p:].transpose(2, 0, 1).copy(), np.sqrt(squares)
