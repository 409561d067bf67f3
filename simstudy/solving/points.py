"""The points of a search, and what they show without a model: a direction and a bracket."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simstudy.core.dataset import Array

#: A point is not used if a larger proportion of its replicates have failed.
MAX_FAILED = 0.1

# A point that is this many standard errors from the target bounds the solution.
_BRACKET_Z = 3.0
# A search compares about 500 pairs of points, so a reversal needs stronger evidence.
_REVERSAL_Z = 4.0
# A reversal of up to this proportion of the measure's range does not stop a search.
_SMALL_REVERSAL = 0.2
# The deepest tooth of a discrete test's power, on the arcsine scale: from 0.8 to about 0.6.
_DEEPEST_TOOTH = 0.2


@dataclass(frozen=True)
class Question:
    """Where between ``low`` and ``high`` does ``measure`` equal ``target``?"""

    parameter: str
    low: float
    high: float
    measure: str
    target: float
    #: Whether the parameter takes only whole numbers.
    is_integer: bool = False

    @property
    def is_logarithmic(self) -> bool:
        """Whether the search uses the log of the parameter, in which most curves are straighter."""
        return self.low > 0

    def position(self, value: Array) -> Array:
        """Convert values of the parameter to the scale of the search."""
        return np.log(value) if self.is_logarithmic else value

    def value(self, position: Array) -> Array:
        """Convert positions on the scale of the search to values of the parameter."""
        return np.exp(position) if self.is_logarithmic else position


@dataclass(frozen=True)
class Point:
    """The measure at one value of the parameter, from ``n_used`` of its ``replicates``."""

    at: float
    replicates: int
    value: float
    mcse: float
    n_used: int
    #: The most common reason why a replicate failed.
    failure: str = ""

    @property
    def is_usable(self) -> bool:
        """Whether it has a value and an MCSE, from nearly all its replicates."""
        has_enough = self.n_used >= (1 - MAX_FAILED) * self.replicates
        return has_enough and math.isfinite(self.value) and math.isfinite(self.mcse)


class Evidence:
    """The usable points of a search, as arrays in the order of the parameter.

    ``height`` is the distance of the measure from the target, with the sign that makes it rise
    with the parameter, and ``se`` is its standard error. Both are on the ``scale`` on which one
    replicate's variance is most nearly constant: "arcsine", "log" or "identity". If the target
    is negative, the scale applies to minus the measure.
    """

    def __init__(self, question: Question, points: Sequence[Point]) -> None:
        self._question = question
        self.at = np.array([point.at for point in points], float)
        self.n = np.array([point.n_used for point in points], float)
        # The sign of a difference is arbitrary, so it must not decide which scales are available.
        self.sign = -1 if question.target < 0 else 1
        target = self.sign * question.target
        self._values = self.sign * np.array([point.value for point in points])
        mcse = np.array([point.mcse for point in points])
        self.scale = _choose_scale(target, self._values, mcse, self.n)

        # A measure without any noise still has rounding errors.
        self._mcse = np.maximum(mcse, 1e-12 * np.abs(self._values) + 1e-100)
        if self.scale == "arcsine":
            # Adding 1/4 to each count removes the bias of order 1/n.
            scaled = np.arcsin(np.sqrt((self._values * self.n + 0.25) / (self.n + 0.5)))
            self._target = math.asin(math.sqrt(target))
            self.se = 0.5 / np.sqrt(self.n)
        elif self.scale == "log":
            self.se = self._mcse / self._values
            scaled = np.log(self._values) + self.se**2 / 2  # the log of a mean is biased downwards
            self._target = math.log(target)
        else:
            self.se = self._mcse
            scaled = self._values
            self._target = target

        self._cautious_se = self.se
        if self.scale == "identity":
            self._cautious_se = _guarded_se(target, self._values, self.se, self.n)
        # An MCSE from a few skewed replicates can be far too small. For squared errors, this factor
        # restores about the normal tail at 3 standard errors (by the Cornish-Fisher expansion).
        if self.scale != "arcsine":
            self._cautious_se = self._cautious_se * (1 + 3 / np.sqrt(self.n))

        ranks = np.arange(len(points))
        self.direction = 1 if (ranks - ranks.mean()) @ scaled >= 0 else -1
        self.height = self.direction * (scaled - self._target)
        #: Whether each point is clearly before the solution, and clearly after it.
        self.is_before = self.height < -_BRACKET_Z * self._cautious_se
        self.is_after = self.height > _BRACKET_Z * self._cautious_se

    def measure(self, height: Array) -> Array:
        """Convert heights back to values of the measure."""
        scaled = self._target + self.direction * height
        if self.scale == "arcsine":
            return np.asarray(self.sign * np.sin(np.clip(scaled, 0, np.pi / 2)) ** 2)
        if self.scale == "log":
            return np.asarray(self.sign * np.exp(scaled))
        return np.asarray(self.sign * scaled)

    def bracket(self) -> tuple[float, float]:
        """Return the values that enclose the solution. They are equal if the range has none."""
        before, after = self.at[self.is_before], self.at[self.is_after]
        start = before.max(initial=self._question.low)
        stop = after.min(initial=self._question.high)
        if start > stop:  # a sawtooth crosses the target more than once, so enclose them all
            first, last = stop, start
            start = before[before < first].max(initial=self._question.low)
            stop = after[after > last].min(initial=self._question.high)
        return float(start), float(stop)

    def has_both_sides(self) -> bool:
        """Say whether the measure clearly passes from one side of the target to the other."""
        # Several points together can be clear where none is alone.
        z = self.height / self._cautious_se
        root_counts = np.sqrt(np.arange(1, len(z) + 1))
        starts_before = self.is_before.any() or min(z.cumsum() / root_counts) < -_BRACKET_Z
        ends_after = self.is_after.any() or max(z[::-1].cumsum() / root_counts) > _BRACKET_Z
        return bool(starts_before and ends_after)

    def reversal(self, tooth: Array | float = 0) -> float:
        """Return the smaller of the largest rise and the largest fall, or 0 if there is only one.

        It is a proportion of the measure's range. A change does not count if Monte Carlo error
        explains it, together with a ``tooth`` of this depth at the point where it starts.
        """
        # Entry (i, j) above the diagonal is the change from point i to the later point j.
        change = np.triu(self.height - self.height[:, None])
        noise = _REVERSAL_Z * np.hypot(self._cautious_se, self._cautious_se[:, None])
        counts = np.abs(change) > noise + np.reshape(tooth, (-1, 1))
        size = np.abs(self._values - self._values[:, None])
        rise = size[counts & (change > 0)].max(initial=0)
        fall = size[counts & (change < 0)].max(initial=0)
        if min(rise, fall) == 0:
            return 0.0
        return float(min(rise, fall) / np.ptp(self._values))

    def is_monotone(self, scanned: Sequence[float]) -> bool:
        """Say whether the measure may be monotone, apart from a sawtooth or a small reversal."""
        is_clear = (self.is_before | self.is_after) & np.isin(self.at, scanned)
        sides = self.is_after[is_clear]
        if sides.any() and not sides.all() and sides[0] == sides[-1]:
            return False  # over the whole range, it crosses the target and comes back
        tooth: Array | float = 0
        if self._question.is_integer and self.scale == "arcsine":
            # One step of a count among n observations moves its z statistic by about 2 / √n, and
            # the arcsine of the power by at most half of that.
            tooth = np.minimum(1 / np.sqrt(np.maximum(self.at, 1)), _DEEPEST_TOOTH)
        return self.reversal(tooth) <= _SMALL_REVERSAL


def _choose_scale(target: float, values: Array, mcse: Array, n: Array) -> str:
    # A proportion is recognised by its MCSE, which also works for a user's own measure.
    if 0 <= target <= 1 and values.min() >= 0 and values.max() <= 1:
        binomial_variance = values * (1 - values) / n
        if np.allclose(mcse**2, binomial_variance, rtol=0.06, atol=1e-15):
            return "arcsine"
    if target > 0 and mcse.min() > 0 and (values > mcse).all():
        log_sd = np.log(mcse * np.sqrt(n))
        if np.std(log_sd - np.log(values)) < np.std(log_sd):
            return "log"
    return "identity"


def _guarded_se(target: float, values: Array, mcse: Array, n: Array) -> Array:
    """Return standard errors for comparing each point with a target of 0 or more.

    A point that happens to have few of the rare events that drive a measure has an MCSE that is
    too small, or 0. With that MCSE it would seem to be clearly on one side of the target.
    """
    # A replicate's variance is at least that of its point pooled with the two adjacent points.
    own_variance = mcse**2 * n
    adjacent = np.ones(3)
    pooled = np.convolve(own_variance * n, adjacent) / np.convolve(n, adjacent)
    variance = np.maximum(own_variance, pooled[1:-1])

    # A paired difference of proportions is recognised by its totals, which are whole numbers.
    totals = values * n
    has_whole_totals = np.allclose(totals, totals.round(), rtol=0, atol=1e-6)
    if has_whole_totals and target < 1 and np.abs(values).max() <= 1:
        # As in a score test, include the discordant pairs that it would take to reach the target.
        shortfall = np.maximum(target - np.abs(values), 0)
        variance += shortfall * (1 - target)
        variance = np.maximum(variance, 1 / n)  # that of one discordant pair
    return np.asarray(np.sqrt(variance / n))
