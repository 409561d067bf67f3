"""The delta method: functions of sample means that carry their influence functions."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from simstudy.core.dataset import Array


@dataclass(frozen=True)
class Statistic:
    """An array of statistics with their influence functions.

    Arithmetic follows the chain rule. Division by 0 gives NaN, so work under ``np.errstate``.

    Parameters
    ----------
    value : ndarray
        The statistics, of any shape.
    influence : ndarray, shape (*value.shape, rows)
        The derivative of each statistic in the number of patients in each row.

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

    def transform(self, value: Array, derivative: Array | float) -> Statistic:
        """Return a function of the statistics, given its value and its derivative."""
        return Statistic(value, np.asarray(derivative)[..., None] * self.influence)

    def se(self, count: Array) -> Array:
        """Return the standard errors, given the number of patients in each row."""
        return np.asarray(np.sqrt(np.sum(self.influence**2 * count, axis=-1)))

    def __add__(self, other: Statistic | Array | float) -> Statistic:
        other = _as_statistic(other)
        return Statistic(self.value + other.value, self.influence + other.influence)

    def __mul__(self, other: Statistic | Array | float) -> Statistic:
        if not isinstance(other, Statistic):
            return self.transform(self.value * other, other)
        # The product rule. The second term adds influence only, so its value is 0.
        product = self.transform(self.value * other.value, other.value)
        return product + other.transform(np.zeros(()), self.value)

    def __sub__(self, other: Statistic | Array | float) -> Statistic:
        return self + other * -1

    def __rsub__(self, other: float) -> Statistic:
        return self * -1 + other

    def __truediv__(self, other: Statistic) -> Statistic:
        reciprocal = other.transform(1 / other.value, -1 / other.value**2)
        return self * reciprocal

    def __getitem__(self, index: int) -> Statistic:
        return Statistic(self.value[index], self.influence[index])


def mean(values: Array, count: Array, weight: Array | float = 1.0) -> Statistic:
    """Average ``values``, shape (..., rows), with a sampling weight for each patient.

    Rows with a count or a weight of 0 are ignored, even if NaN.
    """
    count = count * weight
    included = count > 0
    total = count.sum()
    values = np.where(included, values, 0)
    average = np.sum(values * count, axis=-1) / total
    return Statistic(average, (values - average[..., None]) * (included * weight / total))


def regression(
    design: Array, response: Array, count: Array, weight: Array | float = 1.0
) -> Statistic:
    """Return weighted least-squares coefficients, shape (p,), for a design of shape (rows, p).

    If the design is singular, they are the solution of minimum norm.
    """
    count = count * weight
    inverse = np.linalg.pinv((design.T * count) @ design, hermitian=True, rcond=1e-12)
    included = count > 0
    response = np.where(included, response, 0)  # the other rows may be NaN
    coefficients = inverse @ (design.T @ (response * count))
    residual = response - design @ coefficients
    return Statistic(coefficients, inverse @ design.T * residual * (included * weight))


def _as_statistic(value: Statistic | Array | float) -> Statistic:
    """Treat a constant as a statistic with no influence."""
    if isinstance(value, Statistic):
        return value
    return Statistic(np.asarray(value), np.zeros((*np.shape(value), 1)))
