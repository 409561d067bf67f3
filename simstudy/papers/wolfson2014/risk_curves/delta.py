"""Functions of sample means that carry their own standard errors (the delta method)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from simstudy.core.dataset import Array


@dataclass(frozen=True)
class Smooth:
    """Statistics of any shape, and in one more axis how much a patient of each row moves them.

    Arithmetic follows the chain rule. Division by 0 gives NaN, so work under ``np.errstate``.

    Examples
    --------
    >>> count = np.array([75, 25])
    >>> risk = mean(np.array([0, 1]), count)
    >>> odds = risk / (1 - risk)
    >>> print(odds.value.round(4), odds.se(count).round(4))
    0.3333 0.077
    """

    value: Array
    influence: Array

    def through(self, value: Array, slope: Array | float) -> Smooth:
        """Return a function of the statistics, given its value and its derivative."""
        return Smooth(value, np.asarray(slope)[..., None] * self.influence)

    def se(self, count: Array) -> Array:
        """Return the standard errors, given the patients in each row."""
        return np.asarray(np.sqrt(np.sum(self.influence**2 * count, axis=-1)))

    def __add__(self, other: Smooth | Array | float) -> Smooth:
        other = _smooth(other)
        return Smooth(self.value + other.value, self.influence + other.influence)

    def __mul__(self, other: Smooth | Array | float) -> Smooth:
        if not isinstance(other, Smooth):
            return self.through(self.value * other, other)
        product = self.through(self.value * other.value, other.value)
        return product + other.through(np.zeros(()), self.value)

    def __sub__(self, other: Smooth | Array | float) -> Smooth:
        return self + other * -1

    def __rsub__(self, other: float) -> Smooth:
        return self * -1 + other

    def __truediv__(self, other: Smooth) -> Smooth:
        return self * other.through(1 / other.value, -1 / other.value**2)

    def __getitem__(self, index: int) -> Smooth:
        return Smooth(self.value[index], self.influence[index])


def mean(values: Array, count: Array) -> Smooth:
    """Average ``values``, shape (..., rows). A row with a count of 0 is ignored, NaN or not."""
    counted, total = count > 0, count.sum()
    values = np.where(counted, values, 0)
    value = np.sum(values * count, axis=-1) / total
    return Smooth(value, (values - value[..., None]) * (counted / total))


def regression(design: Array, response: Array, count: Array) -> Smooth:
    """Return least-squares coefficients, shape (p,), for a design of shape (rows, p).

    Where the design is singular they are the smallest that fit.
    """
    inverse = np.linalg.pinv((design.T * count) @ design, hermitian=True, rcond=1e-12)
    response = np.where(count > 0, response, 0)
    value = inverse @ (design.T @ (response * count))
    return Smooth(value, inverse @ design.T * (response - design @ value) * (count > 0))


def _smooth(value: Smooth | Array | float) -> Smooth:
    if isinstance(value, Smooth):
        return value
    return Smooth(np.asarray(value), np.zeros((*np.shape(value), 1)))
