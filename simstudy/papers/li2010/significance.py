"""Tests that agree with the intervals of the estimands of Li, Taylor and Elliott (2010).

Each takes a null value, and returns the p-values against the alternatives "less" and "greater".
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from simstudy.core.dataset import Array
from simstudy.core.inference import tail_probability
from simstudy.papers.li2010.posterior.summaries import Marginal

#: A standard error below this is 0 but for rounding.
ZERO_SE = 1e-12


@dataclass(frozen=True)
class FiellerTest:
    """The test of a ratio, ``value`` = a / ``denominator``, that inverts Fieller's interval.

    ``variance`` is that of a - value * denominator, and ``covariance`` is its covariance with the
    denominator. All arrays have shape (size,).
    """

    value: Array
    denominator: Array
    variance: Array
    covariance: Array
    denominator_variance: Array

    def __call__(self, null: float) -> tuple[Array, Array]:
        shift = null - self.value
        with np.errstate(all="ignore"):
            variance = self.variance - 2 * shift * self.covariance
            variance += shift**2 * self.denominator_variance
            contrast_z = np.abs(shift * self.denominator) / np.sqrt(np.maximum(variance, 0))
            denominator_z = np.abs(self.denominator) / np.sqrt(self.denominator_variance)
            # The interval is the whole line unless the denominator is significant too.
            statistic = -np.sign(shift) * np.minimum(contrast_z, denominator_z)
        return _normal_p_values(np.where(shift == 0, 0.0, statistic))


@dataclass(frozen=True)
class CorrelationTest:
    """Wald's test on Fisher's z scale. ``se`` is on the scale of the correlation ``value``."""

    value: Array
    se: Array

    def __call__(self, null: float) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            distance = np.arctanh(self.value) - np.arctanh(np.clip(null, -1, 1))
            statistic = distance * (1 - self.value**2) / self.se
            # A correlation of ±1 is infinite on that scale, and its interval is a single point.
            statistic = np.where(self.se < ZERO_SE, (self.value - null) * np.inf, statistic)
        return _normal_p_values(np.where(self.value == null, 0.0, statistic))


@dataclass(frozen=True)
class CredibleTest:
    """The test of a positive estimand that inverts its equal-tailed credible interval."""

    marginal: Marginal

    def __call__(self, null: float) -> tuple[float, float]:
        if null <= 0:  # the prior alone rules this out, whatever the data
            return np.nan, np.nan
        # The sum of the weights can exceed 1 by a rounding error, and a p-value cannot.
        below = min(self.marginal.probability_below(null), 1.0)
        return 1 - below, below


def _normal_p_values(statistic: Array) -> tuple[Array, Array]:
    return tail_probability(-statistic), tail_probability(statistic)
