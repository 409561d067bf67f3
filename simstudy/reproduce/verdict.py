"""Test whether our result matches a published number, given rounding and Monte Carlo error."""

from __future__ import annotations

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
import scipy

from simstudy.reproduce.paper import Claim

#: The probability that any number in a correct table is reported to differ.
FAMILYWISE_ERROR_RATE = 0.01


@dataclass(frozen=True)
class OurResult:
    """Our result from ``n`` replicates. ``value`` is NaN if it could not be computed."""

    value: float
    mcse: float = 0.0
    n: int = 1
    is_proportion: bool = False
    note: str = ""


def judge(claim: Claim, ours: OurResult, n_compared: int) -> tuple[bool, float | None]:
    """Return whether our result matches, and the tolerance in the paper's units, if any.

    ``n_compared`` is the number of comparisons in the table, for the Bonferroni correction.
    """
    printed = claim.printed
    scale = claim.settings.scale
    paper_n = claim.settings.replicates
    if printed.value is None or math.isnan(ours.value) or math.isnan(ours.mcse):
        return False, None
    if printed.relation is not None:
        return printed.relation(scale * ours.value, printed.value), None

    tail = FAMILYWISE_ERROR_RATE / n_compared / 2
    difference = printed.value - scale * ours.value
    if ours.is_proportion and paper_n is not None:
        # The normal approximation fails near 0 and 1, where the MCSE goes to 0.
        successes = round(ours.value * ours.n)
        low, high = plausible_proportions(successes, ours.n, math.ceil(paper_n), tail)
        # The range is not symmetric, so use the side on which the published number lies.
        distance = high - ours.value if difference > 0 else ours.value - low
        margin = max(distance, 0)
    else:
        # The paper's Monte Carlo variance is taken to be ours, rescaled to its replicates.
        variance_ratio = 0 if paper_n is None else ours.n / paper_n
        z = -NormalDist().inv_cdf(tail)
        margin = z * ours.mcse * math.sqrt(1 + variance_ratio)
    tolerance = printed.half_unit + scale * margin
    # The slack keeps a tie, such as 0.125 printed as 0.13, from failing on floating-point error.
    return abs(difference) <= tolerance * (1 + 1e-9), tolerance


def plausible_proportions(successes: int, n: int, paper_n: int, tail: float) -> tuple[float, float]:
    """Return the range of published proportions that Fisher's exact test does not reject.

    We have ``successes`` in ``n`` replicates, and the paper has ``paper_n`` replicates. ``tail``
    is the size of each one-sided test, whose p-value is a tail probability of a beta-binomial
    distribution (Altham 1969).
    """

    def lower_limit(count: int) -> int:
        if count == 0:
            return 0
        log_beta = scipy.special.betaln
        k = np.arange(paper_n + 1)
        a = count
        b = n - count + 1
        # The binomial coefficient is 1 / ((paper_n + 1) B(k + 1, paper_n - k + 1)).
        mass = np.exp(
            log_beta(k + a, paper_n - k + b) - log_beta(a, b) - log_beta(k + 1, paper_n - k + 1)
        )
        cdf = mass.cumsum() / (paper_n + 1)
        return int(np.searchsorted(cdf, tail))

    # The upper limit for successes follows from the lower limit for failures.
    return lower_limit(successes) / paper_n, 1 - lower_limit(n - successes) / paper_n
