"""Monte Carlo standard errors that more than one measure needs."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from simstudy.core.dataset import Array
from simstudy.core.streams import Streams

#: Enough to know an MCSE to about 5%.
RESAMPLES = 200
#: The measures that are a plain share of replicates.
PROPORTIONS = ("coverage", "bias_eliminated_coverage", "power")

_STREAMS = Streams().named("mcse")
_VALUES_AT_ONCE = 1 << 16


class Measured(NamedTuple):
    """A measure, its MCSE (NaN if it has none), and the number of replicates it rests on."""

    value: float
    mcse: float
    n: int


def sd(values: Array) -> float:
    """Return the sample standard deviation: NaN for one value, and exactly 0 for equal ones."""
    if len(values) < 2:
        return math.nan
    centred = values - values[0]
    centred -= centred.mean()
    centred *= centred
    return math.sqrt(centred.sum() / (len(values) - 1))


def mean_of(values: Array) -> Measured:
    """Return a mean, whose MCSE is SD / √R."""
    return Measured(float(values.mean()), sd(values) / math.sqrt(len(values)), len(values))


def share_of(hits: Array) -> Measured:
    """Return the share of true values, whose MCSE is √(p (1 - p) / R)."""
    n = len(hits)
    share = np.count_nonzero(hits) / n
    return Measured(share, math.sqrt(share * (1 - share) / n) if n > 1 else math.nan, n)


def median_of(values: Array) -> Measured:
    """Return a median with its bootstrap MCSE."""
    ordered, n = np.sort(values), len(values)
    low, high = _middle_ranks(n)
    mcse = sd((ordered[low] + ordered[high]) / 2) if n > 1 else math.nan
    return Measured(float(ordered[(n - 1) // 2] + ordered[n // 2]) / 2, mcse, n)


@functools.lru_cache(maxsize=16)
def _middle_ranks(n: int, draws: int = 10_000) -> tuple[Array, Array]:
    """Draw the ranks of the middle two values of a resample, without drawing the resample.

    A resample picks the ranks floor(n U) for n uniform U. The k-th smallest U is
    Beta(k, n - k + 1), and the next is the least of the n - k that lie above it.
    """
    rng, k = _STREAMS.at(0), (n + 1) // 2
    low = rng.beta(k, n - k + 1, draws)
    high = low if n % 2 else low + (1 - low) * rng.beta(1, n - k, draws)
    return np.minimum(n * low, n - 1).astype(int), np.minimum(n * high, n - 1).astype(int)


def resampled_rows(n: int, width: int = 1) -> Iterator[Array]:
    """Yield the rows of seeded resamples, shape (resamples, n), a few at a time.

    ``width`` is the number of values that the caller holds for each row.
    """
    rng, step = _STREAMS.at(1), max(1, _VALUES_AT_ONCE // (n * width))
    for done in range(0, RESAMPLES, step):
        yield (n * rng.random((min(step, RESAMPLES - done), n))).astype(np.intp)


def bootstrapped(statistic: Callable[[Array], Array], n: int) -> Measured:
    """Return a statistic with its bootstrap MCSE. It maps rows (resamples, n) to (resamples,)."""
    value = float(statistic(np.arange(n)[None])[0])
    return Measured(value, sd(np.concatenate([statistic(rows) for rows in resampled_rows(n)])), n)


def wilson_interval(share: Array | float, n: Array | float, z: float) -> tuple[Array, Array]:
    """Return Wilson's interval for a proportion, which has a width at 0 and 1 too."""
    centre = (share + z * z / (2 * n)) / (1 + z * z / n)
    half = z * np.sqrt(share * (1 - share) / n + z * z / (4 * n * n)) / (1 + z * z / n)
    return np.asarray(centre - half), np.asarray(centre + half)
