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
#: A match is weak evidence if its tolerance is more than this fraction of the number's size.
WEAK_FRACTION = 0.25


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
    if printed.value is None or math.isnan(ours.value) or math.isnan(ours.mcse):
        return False, None
    if printed.relation is not None:
        return printed.relation(scale * ours.value, printed.value), None

    difference = printed.value - scale * ours.value
    below, above = _margins(claim, ours, n_compared)
    # The range of a proportion is not symmetric, so use the side of the published number.
    margin = above if difference > 0 else below
    tolerance = printed.half_unit + scale * margin
    # The slack keeps a tie, such as 0.125 printed as 0.13, from failing on floating-point error.
    return abs(difference) <= tolerance * (1 + 1e-9), tolerance


def evidence_of(claim: Claim, ours: OurResult, n_compared: int) -> str | None:
    """Return how much a match of this number would show, or None if we have no result."""
    settings = claim.settings
    printed = claim.printed
    if printed.value is None or math.isnan(ours.value) or math.isnan(ours.mcse):
        return None
    if settings.calibrated:
        return "calibrated"
    if settings.repeated:
        return "repeated"
    if printed.relation is not None:
        return "weak"  # an inequality accepts an unbounded range

    below, above = _margins(claim, ours, n_compared)
    half_unit = printed.half_unit / settings.scale
    if ours.is_proportion:
        # The tolerance on one side says little: above a result of 1.00, it is 0.
        low = max(ours.value - below - half_unit, 0)
        high = min(ours.value + above + half_unit, 1)
        is_weak = high - low > WEAK_FRACTION
    elif settings.measure in ("bias", "relative_bias"):
        # A bias is usually near 0, and what matters is its size against the estimator's SD.
        is_weak = above + half_unit > WEAK_FRACTION * ours.mcse * math.sqrt(ours.n)
    else:
        is_weak = above + half_unit > WEAK_FRACTION * abs(printed.value) / settings.scale
    return "weak" if is_weak else "sharp"


def paper_mcse(claim: Claim, ours: OurResult) -> float:
    """Return the paper's MCSE in our units: as printed, or else ours rescaled to its replicates."""
    rescaled = None
    if claim.settings.replicates is not None:
        rescaled = ours.mcse * math.sqrt(ours.n / claim.settings.replicates)
    if claim.printed.mcse is None:
        return rescaled or 0.0
    printed = claim.printed.mcse / claim.settings.scale
    if claim.printed.is_mcse_bound and rescaled is not None:
        return min(printed, rescaled)
    return printed


def paper_replicates(claim: Claim, ours: OurResult) -> float | None:
    """Return the paper's number of replicates. For a proportion, a printed MCSE implies it."""
    printed = claim.printed
    stated = claim.settings.replicates
    if not ours.is_proportion or printed.value is None:
        return stated
    variance = printed.value * (claim.settings.scale - printed.value)
    if printed.mcse is None or printed.is_mcse_bound or variance <= 0:
        return stated
    # The stated number is more precise than a rounded MCSE, provided that the two agree.
    if stated and abs(math.sqrt(variance / stated) - printed.mcse) <= printed.mcse_half_unit:
        return stated
    return max(1, round(variance / printed.mcse**2))


def _margins(claim: Claim, ours: OurResult, n_compared: int) -> tuple[float, float]:
    """Return how far below and above our result Monte Carlo error can put the paper's."""
    tail = FAMILYWISE_ERROR_RATE / n_compared / 2
    paper_n = paper_replicates(claim, ours)
    if ours.is_proportion and paper_n is not None:
        # The normal approximation fails near 0 and 1, where the MCSE goes to 0.
        successes = round(ours.value * ours.n)
        low, high = plausible_proportions(successes, ours.n, math.ceil(paper_n), tail)
        return max(ours.value - low, 0), max(high - ours.value, 0)
    z = -NormalDist().inv_cdf(tail)
    margin = z * math.hypot(ours.mcse, paper_mcse(claim, ours))
    return margin, margin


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
