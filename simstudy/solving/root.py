"""Fit a line or a quadratic to noisy points, and find where it is zero, with Fieller's interval."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy

from simstudy.core.dataset import Array

# Below this p-value of the lack-of-fit test, the points do not follow the curve.
_LACK_OF_FIT = 0.01
# With a slope of fewer standard errors than this, a crossing may be nothing but noise.
_MIN_SLOPE_Z = 4


@dataclass(frozen=True)
class Curve:
    """A line or a quadratic in a position, fitted between ``start`` and ``stop``.

    The coefficients, constant first, are those of the position rescaled to run from -1 to 1.
    """

    start: float
    stop: float
    coefficients: Array
    covariance: Array
    #: The multiple of a standard error that gives a 95% interval.
    critical: float
    #: Whether the points' Monte Carlo errors explain their scatter about the curve.
    fits: bool

    def __call__(self, position: Array) -> Array:
        """Return the height of the curve at each position."""
        return np.asarray(_design(position, self.start, self.stop) @ self.coefficients)

    def root(self) -> tuple[float, float, float] | None:
        """Return where the curve rises through zero, and the 95% limits of that position.

        Return None if it does not clearly rise through zero. The root may be past either end.
        """
        constant, linear, quadratic = self.coefficients
        discriminant = linear**2 - 4 * quadratic * constant
        if discriminant <= 0:
            return None
        slope = math.sqrt(discriminant)
        if linear + slope <= 0:
            return None
        root = -2 * constant / (linear + slope)  # this form also holds for a straight line

        gradients = np.array([[1, root, root**2], [0, 1, 2 * root]])
        (height_variance, covariance), (_, slope_variance) = (
            gradients @ self.covariance @ gradients.T
        )
        if slope**2 <= max(_MIN_SLOPE_Z, self.critical) ** 2 * slope_variance:
            return None
        # Fieller (1954): the distances d at which the tangent is not significantly different from
        # zero solve (slope d)² = critical² var(height + slope d), or a d² - 2 b d - c = 0.
        a = slope**2 - self.critical**2 * slope_variance
        b = self.critical**2 * covariance
        c = self.critical**2 * max(height_variance, 0)
        margin = math.sqrt(b**2 + a * c)
        rescaled = root + np.array([0, b - margin, b + margin]) / a
        solution, lower, upper = self.start + (rescaled + 1) * (self.stop - self.start) / 2
        return float(solution), float(lower), float(upper)


def fit_curve(position: Array, height: Array, se: Array, replicates: Array, degree: int) -> Curve:
    """Fit a curve of degree 1 or 2 to four or more independent points, each array (points,)."""
    start, stop = float(position.min()), float(position.max())
    design = _design(position, start, stop)
    if degree == 1:
        design[:, 2] = 0  # the pseudoinverse then gives this term a coefficient and variance of 0
    df = len(position) - degree - 1
    # A point's estimated SE is often correlated with its value, so weights of 1 / SE² would bias
    # the fit. The weights use one pooled variance, and only the covariance uses each point's SE.
    pooled = np.average(se**2 * replicates, weights=replicates) / replicates

    def projection(extra_variance: float) -> Array:
        root_weights = 1 / np.sqrt(pooled + extra_variance)
        return np.asarray(np.linalg.pinv(design * root_weights[:, None]) * root_weights)

    def chi_square(extra_variance: float) -> float:
        residuals = height - design @ projection(extra_variance) @ height
        return float(np.sum(residuals**2 / (pooled + extra_variance)))

    fits = bool(scipy.special.chdtrc(df, chi_square(0)) >= _LACK_OF_FIT)
    extra_variance = 0.0
    critical = scipy.special.ndtri(0.975)
    if not fits:
        # The scatter beyond Monte Carlo error, such as the sawtooth of a discrete test, counts as
        # a random effect. Its variance makes chi-square equal its df (Paule and Mandel, 1982).
        largest = float(np.sum((height - height.mean()) ** 2))
        extra_variance = scipy.optimize.brentq(
            lambda variance: chi_square(variance) - df, 0, 2 * largest, xtol=1e-30, disp=False
        )
        critical = scipy.special.stdtrit(df, 0.975)
    weights = projection(extra_variance)
    covariance = (weights * (se**2 + extra_variance)) @ weights.T
    return Curve(start, stop, weights @ height, covariance, float(critical), fits)


def _design(position: Array, start: float, stop: float) -> Array:
    rescaled = 2 * (position - start) / (stop - start) - 1
    return np.vander(rescaled, 3, increasing=True)
