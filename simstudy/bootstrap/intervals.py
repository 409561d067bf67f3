"""Standard errors and intervals from resampled estimates.

The intervals are the percentile, basic, normal and BCa intervals of Davison and Hinkley (1997),
Bootstrap Methods and their Application, chapter 5.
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

    Its methods meet NaN and infinities by design: call them with NumPy's warnings off.

    Parameters
    ----------
    estimate : ndarray
        The estimates from the data, of any shape.
    ordered : ndarray, shape (*estimate.shape, resamples)
        Those from the resamples in rising order, then NaN for each resample that failed.
    acceleration : ndarray, optional
        For BCa, in the shape of ``estimate``.
    """

    estimate: Array
    ordered: Array
    acceleration: Array | None = None

    @cached_property
    def usable(self) -> Array:
        """The number of resamples that gave an estimate."""
        return np.asarray(self.ordered.shape[-1] - np.isnan(self.ordered).sum(axis=-1))

    @cached_property
    def se(self) -> Array:
        """The standard deviation of the usable resamples: exactly 0 if they are all the same."""
        failed = np.isnan(self.ordered)
        shifted = np.where(failed, 0, self.ordered - self.ordered[..., :1])
        deviations = np.where(failed, 0, shifted - (shifted.sum(axis=-1) / self.usable)[..., None])
        return np.asarray(np.sqrt((deviations**2).sum(axis=-1) / (self.usable - 1)))

    def quantile(self, probability: Array | float) -> Array:
        """Return the order statistic of rank (B + 1) ``probability``, interpolated."""
        last = np.maximum(self.usable - 1, 0)
        position = np.clip((self.usable + 1) * probability - 1, 0, last)
        position = position.round(9)  # a whole rank must not take in an infinite neighbour
        below, above = (
            np.take_along_axis(self.ordered, index.astype(int)[..., None], axis=-1)[..., 0]
            for index in (np.floor(position), np.ceil(position))
        )
        between = below + (position % 1) * (above - below)
        outer = np.where(np.less(probability, 0.5), below, above)
        return np.where(np.isfinite(between), between, outer)

    def limits(self, interval: str, tail: float) -> tuple[Array, Array, Array]:
        """Return the limits with ``tail`` beyond each, and where the interval is undefined.

        There the limits are percentiles. They always exist, even among infinite estimates.
        """
        low, high = self.quantile(tail), self.quantile(1 - tail)
        z = NormalDist().inv_cdf(1 - tail)
        if interval == "basic":
            lower, upper = 2 * self.estimate - high, 2 * self.estimate - low
        elif interval == "wald":
            lower, upper = self.estimate - z * self.se, self.estimate + z * self.se
        elif interval == "bca":
            lower, upper = self._corrected(-z), self._corrected(z)
        else:
            return low, high, np.zeros(low.shape, bool)
        defined = np.isfinite(lower) & np.isfinite(upper)
        return np.where(defined, lower, low), np.where(defined, upper, high), ~defined

    def _corrected(self, z: float) -> Array:
        """Return the BCa limit for the normal quantile ``z``, or NaN where there is none."""
        estimate = self.estimate[..., None]
        below = (self.ordered < estimate).sum(axis=-1) + (self.ordered == estimate).sum(axis=-1) / 2
        bias = scipy.special.ndtri(below / self.usable)
        scale = 1 - self.acceleration * (bias + z)
        defined = np.isfinite(bias) & (scale > 0)
        probability = np.where(defined, scipy.special.ndtr(bias + (bias + z) / scale), 0.5)
        return np.where(defined, self.quantile(probability), np.nan)


def acceleration(left_out: Array, patients: Array, arm: Array) -> Array:
    """Return BCa's acceleration from a jackknife within arms, shape (settings,).

    Parameters
    ----------
    left_out : ndarray, shape (rows, settings)
        The estimates without one patient of each row. One NaN makes the result NaN.
    patients, arm : ndarray, shape (rows,)
        How many patients each row stands for, and their arm.
    """
    shifted = left_out - left_out[0]  # so that equal estimates have no influence at all
    influence = np.empty_like(shifted)
    for label in np.unique(arm):
        rows = arm == label
        mean = np.average(shifted[rows], axis=0, weights=patients[rows])
        influence[rows] = (1 - 1 / patients[rows].sum()) * (mean - shifted[rows])
    second, third = ((patients[:, None] * influence**power).sum(axis=0) for power in (2, 3))
    return np.where(second == 0, 0, third / (6 * second**1.5))
