"""P-values for performance measures, from their values and MCSEs alone.

With many cells, a p-value has to be right far out in the tail, where value / MCSE is not normal.
So proportions have exact tests, and means have a t test that allows for skewness.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import scipy

from simstudy.aggregate.mcse import Measured

# Values that are all equal may come from a discrete distribution whose other values are this rare.
_RARE = 0.01


def proportion_p_value(proportion: Measured, low: float, high: float) -> float:
    """Return the exact two-sided binomial p-value for a probability from ``low`` to ``high``."""
    n = proportion.n
    count = round(proportion.value * n)
    if proportion.value < low:
        return min(1.0, 2 * float(scipy.special.bdtr(count, n, low)))
    if proportion.value > high:
        return min(1.0, 2 * float(scipy.special.bdtrc(count - 1, n, high)))
    return 1.0


def mcnemar_p_value(difference: Measured) -> float:
    """Return the exact two-sided p-value for a paired difference of proportions.

    Each replicate's difference is -1, 0 or 1, so their sum of squares counts the discordant pairs.
    """
    mean, mcse, n = difference
    discordant = round(n * (n - 1) * mcse**2 + n * mean**2)
    fewer = (discordant - round(n * abs(mean))) // 2
    if not discordant:
        return 1.0
    return min(1.0, 2 * float(scipy.special.bdtr(fewer, discordant, 0.5)))


def mean_p_value(mean: Measured, skewness: float) -> float:
    """Return a two-sided p-value for a mean of 0, if the values are at most this skewed.

    A sample that misses a long tail has both a shifted mean and a small SD, which inflates t.
    So t is replaced by the root of the likelihood ratio statistic for a gamma distribution with
    this skewness, whose long tail is on the side of 0. That is about t - skewness t² / (3 √n).
    """
    value, mcse, n = mean
    if is_constant(mean):
        return (1 - _RARE) ** n
    shape = 4 * n / skewness**2  # of the sum of n values
    shift = abs(value) / mcse / math.sqrt(shape)
    deviance = 2 * shape * (math.log1p(shift) - shift / (1 + shift))
    return 2 * upper_tail(math.sqrt(max(deviance, 0)), n)


def is_constant(mean: Measured) -> bool:
    """Say whether the values behind a mean differ by rounding errors at most."""
    return mean.mcse <= 1e-12 * abs(mean.value)


def upper_tail(statistic: float, n: int) -> float:
    """Return the probability above a statistic of n replicates, under Student's t."""
    return float(scipy.special.stdtr(n - 1, -statistic))


def holm(p_values: Sequence[float], alpha: float) -> list[int]:
    """Return the positions that Holm's procedure rejects, in increasing order.

    It holds the family-wise error rate at ``alpha`` however the tests depend on each other.
    """
    rejected: list[int] = []
    for position in sorted(range(len(p_values)), key=p_values.__getitem__):
        if p_values[position] > alpha / (len(p_values) - len(rejected)):
            break
        rejected.append(position)
    return sorted(rejected)
