"""Standard errors and intervals from resampled estimates.

The intervals are the percentile, basic, normal (here "wald") and BCa intervals of Davison and
Hinkley (1997), Bootstrap Methods and their Application, chapter 5. B is the number of resamples
that gave an estimate.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist

import numpy as np
import scipy

from simstudy.core.dataset import Array

INTERVALS = ("percentile", "basic", "wald", "bca")


@dataclass(frozen=True)
class Distribution:
    """The bootstrap distributions of an array of estimates.

    NaN and infinite values are expected, so call its methods with NumPy's warnings off.

    Parameters
    ----------
    estimate : ndarray
        The estimates from the original data, of any shape.
    ordered : ndarray, shape (*estimate.shape, resamples)
        The estimates from the resamples in increasing order, then NaN for each failed resample.
    acceleration : ndarray, optional
        The acceleration of the BCa interval, in the shape of ``estimate``.
    """

    estimate: Array
    ordered: Array
    acceleration: Array | None = None

    @cached_property
    def usable(self) -> Array:
        """The number of resamples that gave an estimate, B."""
        return np.asarray(self.ordered.shape[-1] - np.isnan(self.ordered).sum(axis=-1))

    @cached_property
    def se(self) -> Array:
        """The standard deviation of the usable resamples."""
        failed = np.isnan(self.ordered)
        # Subtracting the smallest value first gives exactly 0 if all resamples are equal.
        shifted = np.where(failed, 0, self.ordered - self.ordered[..., :1])
        mean = shifted.sum(axis=-1) / self.usable
        deviations = np.where(failed, 0, shifted - mean[..., None])
        return np.asarray(np.sqrt((deviations**2).sum(axis=-1) / (self.usable - 1)))

    def quantile(self, probability: Array | float) -> Array:
        """Return the order statistic of rank (B + 1) ``probability``, interpolated."""
        last = np.maximum(self.usable - 1, 0)
        position = np.clip((self.usable + 1) * probability - 1, 0, last)
        # Rounding error must not make a whole rank interpolate with an infinite neighbour.
        position = position.round(9)
        below = self._order_statistic(np.floor(position))
        above = self._order_statistic(np.ceil(position))
        interpolated = below + (position % 1) * (above - below)
        # Next to an infinite value, take the neighbour that makes the interval wider.
        outer = np.where(np.less(probability, 0.5), below, above)
        return np.where(np.isfinite(interpolated), interpolated, outer)

    def limits(self, interval: str, tail: float) -> tuple[Array, Array, Array]:
        """Return the lower and upper limits, and where the interval is undefined.

        ``tail`` is the probability beyond each limit. Where the interval is undefined, the limits
        are those of the percentile interval, which exists even if some estimates are infinite.
        """
        low, high = self.quantile(tail), self.quantile(1 - tail)
        z = NormalDist().inv_cdf(1 - tail)
        if interval == "basic":
            lower, upper = 2 * self.estimate - high, 2 * self.estimate - low
        elif interval == "wald":
            lower, upper = self.estimate - z * self.se, self.estimate + z * self.se
        elif interval == "bca":
            lower, upper = self._bca_limit(-z), self._bca_limit(z)
        else:
            return low, high, np.zeros(low.shape, bool)
        defined = np.isfinite(lower) & np.isfinite(upper)
        return np.where(defined, lower, low), np.where(defined, upper, high), ~defined

    def _order_statistic(self, position: Array) -> Array:
        """Return each distribution's value at a whole ``position``, counted from 0."""
        index = position.astype(int)[..., None]
        return np.take_along_axis(self.ordered, index, axis=-1)[..., 0]

    def _bca_limit(self, z: float) -> Array:
        """Return the BCa limit for the normal quantile ``z``, or NaN where there is none."""
        estimate = self.estimate[..., None]
        # Ties count half, so that a discrete statistic does not appear biased.
        below = (self.ordered < estimate).sum(axis=-1)
        ties = (self.ordered == estimate).sum(axis=-1)
        bias = scipy.special.ndtri((below + ties / 2) / self.usable)
        scale = 1 - self.acceleration * (bias + z)
        defined = np.isfinite(bias) & (scale > 0)
        # Where the limit is undefined, 0.5 only keeps `quantile` from indexing with NaN.
        probability = np.where(defined, scipy.special.ndtr(bias + (bias + z) / scale), 0.5)
        return np.where(defined, self.quantile(probability), np.nan)


def acceleration(left_out: Array, counts: Array, arm: Array) -> Array:
    """Return the acceleration of the BCa interval from a jackknife within arms.

    Parameters
    ----------
    left_out : ndarray, shape (rows, settings)
        The estimates without one patient of each row.
    counts, arm : ndarray, shape (rows,)
        The number of patients that each row represents, and their arm.

    Returns
    -------
    ndarray, shape (settings,)
        The acceleration. It is NaN for a setting that is NaN in any row.
    """
    shifted = left_out - left_out[0]  # so that equal estimates have an influence of exactly 0
    influence = np.empty_like(shifted)
    for label in np.unique(arm):
        rows = arm == label
        mean = np.average(shifted[rows], axis=0, weights=counts[rows])
        # The jackknife influence value, (n - 1) (mean - estimate), over the arm's size n.
        influence[rows] = (1 - 1 / counts[rows].sum()) * (mean - shifted[rows])
    sum_of_squares = (counts[:, None] * influence**2).sum(axis=0)
    sum_of_cubes = (counts[:, None] * influence**3).sum(axis=0)
    return np.where(sum_of_squares == 0, 0, sum_of_cubes / (6 * sum_of_squares**1.5))
