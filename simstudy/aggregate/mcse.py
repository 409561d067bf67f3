"""Monte Carlo standard errors that more than one measure needs."""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from simstudy.core.dataset import Array
from simstudy.core.streams import Streams

#: The number of bootstrap resamples, which estimates an MCSE to within about 5%.
RESAMPLES = 200
#: The measures that are binomial proportions of the replicates.
PROPORTIONS = ("coverage", "bias_eliminated_coverage", "power")
#: The paired differences of two such proportions.
PROPORTION_DIFFERENCES = ("coverage_difference", "power_difference")
# These are proportions as well, but their MCSE is by bootstrap and not binomial.
_BOOTSTRAPPED_PROPORTIONS = ("power_empirical_se", "sensitivity_coverage")

# A fixed stream, so that the same replicates always give the same bootstrap MCSE.
_STREAMS = Streams().named("mcse")
# Resamples are drawn in batches of about this many values, to bound memory.
_VALUES_AT_ONCE = 1 << 16


class Measured(NamedTuple):
    """A measure's value, its MCSE (NaN if undefined), and the number of replicates used."""

    value: float
    mcse: float
    n: int


def is_binomial(measure: str) -> bool:
    """Return whether a measure is a binomial proportion of the replicates."""
    return (
        measure in PROPORTIONS
        or re.fullmatch(r"power_at_(0\.\d+|[\d.]+e-\d+)", measure) is not None
    )


def is_proportion(measure: str) -> bool:
    """Return whether a measure is a proportion of the replicates, binomial or not."""
    return is_binomial(measure) or measure in _BOOTSTRAPPED_PROPORTIONS


def is_on_proportion_scale(measure: str) -> bool:
    """Return whether a measure is a proportion, or a difference of two."""
    return is_proportion(measure) or measure in PROPORTION_DIFFERENCES


def sd(values: Array) -> float:
    """Return the sample standard deviation, or NaN for fewer than two values."""
    if len(values) < 2:
        return math.nan
    # Subtracting the first value makes the SD of equal values exactly 0. Their mean can be
    # off by a rounding error, which would turn ratios to the SD into huge numbers.
    centred = values - values[0]
    centred -= centred.mean()
    centred *= centred
    return math.sqrt(centred.sum() / (len(values) - 1))


def mean_of(values: Array) -> Measured:
    """Return the mean of n values, with the MCSE SD / √n."""
    n = len(values)
    return Measured(float(values.mean()), sd(values) / math.sqrt(n), n)


def proportion_of(successes: Array) -> Measured:
    """Return the proportion p of n values that are true, with the MCSE √(p (1 - p) / n)."""
    n = len(successes)
    p = np.count_nonzero(successes) / n
    if n < 2:
        return Measured(p, math.nan, n)
    return Measured(p, math.sqrt(p * (1 - p) / n), n)


def median_of(values: Array) -> Measured:
    """Return the median, with its bootstrap MCSE."""
    n = len(values)
    if n < 2:
        return Measured(float(values[0]), math.nan, n)
    low, high = _middle_ranks(n)
    # Only the ranks near the middle are needed, and sorting all of them takes four times as long.
    first, last = low.min(), high.max()
    ordered = np.partition(values, [first, last])
    ordered[first:last].sort()
    median = float(ordered[(n - 1) // 2] + ordered[n // 2]) / 2
    resampled_medians = (ordered[low] + ordered[high]) / 2
    return Measured(median, sd(resampled_medians), n)


@functools.lru_cache(maxsize=16)
def _middle_ranks(n: int, draws: int = 10_000) -> tuple[Array, Array]:
    """Draw the ranks of the two middle values of bootstrap resamples, without resampling.

    A resample takes the ranks floor(n U) for n uniform variates U. The k-th smallest U is
    Beta(k, n - k + 1), and the next is the minimum of the n - k uniform variates above it.
    """
    rng = _STREAMS.at(0)
    k = (n + 1) // 2
    low = rng.beta(k, n - k + 1, draws)
    high = low
    if n % 2 == 0:
        high = low + (1 - low) * rng.beta(1, n - k, draws)
    # A variate can round to exactly 1, which would index past the end.
    return np.minimum(n * low, n - 1).astype(int), np.minimum(n * high, n - 1).astype(int)


def resampled_rows(n: int, width: int = 1) -> Iterator[Array]:
    """Yield the row indices of seeded bootstrap resamples, in batches of shape (resamples, n).

    ``width`` is the number of values that the caller holds per row. It sets the batch size.
    """
    rng = _STREAMS.at(1)
    batch_size = max(1, _VALUES_AT_ONCE // (n * width))
    for start in range(0, RESAMPLES, batch_size):
        size = min(batch_size, RESAMPLES - start)
        yield (n * rng.random((size, n))).astype(np.intp)


def bootstrapped(statistic: Callable[[Array], Array], n: int) -> Measured:
    """Return a statistic of n replicates, with its bootstrap MCSE.

    ``statistic`` maps row indices of shape (resamples, n) to values of shape (resamples,).
    """
    all_rows = np.arange(n)[None]
    value = float(statistic(all_rows)[0])
    resampled = np.concatenate([statistic(rows) for rows in resampled_rows(n)])
    return Measured(value, sd(resampled), n)


def wilson_interval(share: Array | float, n: Array | float, z: float) -> tuple[Array, Array]:
    """Return the Wilson score interval for the proportion ``share`` of ``n`` replicates.

    Unlike the Wald interval, it has a positive width at a proportion of 0 or 1.
    """
    centre = (share + z * z / (2 * n)) / (1 + z * z / n)
    half_width = z * np.sqrt(share * (1 - share) / n + z * z / (4 * n * n)) / (1 + z * z / n)
    return np.asarray(centre - half_width), np.asarray(centre + half_width)
