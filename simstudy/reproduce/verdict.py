"""Does a printed number reproduce? It carries rounding and its own Monte Carlo error."""

from __future__ import annotations

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
import scipy

from simstudy.reproduce.paper import Claim

#: The chance that any number of a correct table is said to differ.
FALSE_ALARM = 0.01


@dataclass(frozen=True)
class Ours:
    """Our number, from ``n`` replicates. ``value`` is NaN where we have none."""

    value: float
    mcse: float = 0.0
    n: int = 1
    is_proportion: bool = False
    note: str = ""


def judge(claim: Claim, ours: Ours, compared: int) -> tuple[bool, float | None]:
    """Return whether a claim holds, and the tolerance in the paper's units if there is one.

    ``compared`` is the number of compared cells in its table, for Bonferroni's correction.
    """
    printed, scale, theirs = claim.printed, claim.settings.scale, claim.settings.replicates
    if printed.value is None or math.isnan(ours.value) or math.isnan(ours.mcse):
        return False, None
    if printed.relation is not None:
        return printed.relation(scale * ours.value, printed.value), None
    tail, difference = FALSE_ALARM / compared / 2, printed.value - scale * ours.value
    if ours.is_proportion and theirs is not None:
        low, high = plausible_shares(round(ours.value * ours.n), ours.n, math.ceil(theirs), tail)
        noise = max(high - ours.value if difference > 0 else ours.value - low, 0)
    else:
        their_variance = 0 if theirs is None else ours.n / theirs
        noise = -NormalDist().inv_cdf(tail) * ours.mcse * math.sqrt(1 + their_variance)
    tolerance = printed.half_unit + scale * noise
    return abs(difference) <= tolerance * (1 + 1e-9), tolerance  # 0.125 may be printed as 0.13


def plausible_shares(hits: int, n: int, theirs: int, tail: float) -> tuple[float, float]:
    """Return the least and greatest share of ``theirs`` that Fisher's exact test accepts.

    Each one-sided p-value of that test is a tail of a beta-binomial distribution (Altham 1969).
    """

    def lower_limit(hits: int) -> int:
        if hits == 0:
            return 0
        k, beta = np.arange(theirs + 1), scipy.special.betaln
        a, b = hits, n - hits + 1
        mass = np.exp(beta(k + a, theirs - k + b) - beta(a, b) - beta(k + 1, theirs - k + 1))
        return int(np.searchsorted(mass.cumsum() / (theirs + 1), tail))

    return lower_limit(hits) / theirs, 1 - lower_limit(n - hits) / theirs
