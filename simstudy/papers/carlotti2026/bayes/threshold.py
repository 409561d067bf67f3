"""The Bayes-factor test that sets the threshold: section 3.3 of Carlotti and Parast (2026).

The test is of V_S = 1/2 against V_S > 1/2 (equation 41), from the binomial number of patients with
S1 > S0 (equation 43). The Bayes factor increases with that number, so the test rejects above a
critical count. The Beta prior therefore changes the critical Bayes factor but not the threshold.
"""

from __future__ import annotations

import bisect
import functools

import numpy as np
import scipy


@functools.lru_cache
def critical_count(n: int, level: float) -> int:
    """Return the ``level`` quantile of Binomial(n, 1/2) (equations 49 and 50)."""

    def binomial_cdf(count: int) -> float:
        # If the level equals a value of the CDF, rounding error must not push the quantile up by 1.
        return float(scipy.special.betainc(n - count, count + 1, 0.5)) * (1 + 1e-14)

    return bisect.bisect_left(range(n), level, key=binomial_cdf)


def detectable_v(n: int, level: float, power: float) -> float:
    """Return v_S of equation 52, or 1 if n is so small that the test never rejects."""
    count = critical_count(n, level)
    if count == n:
        return 1.0
    # P(Binomial(n, v) > count) is an incomplete beta function of v, so no root search is needed.
    return float(scipy.special.betaincinv(count + 1, n - count, power))


def bayes_factor(count: int, n: int, a: float, b: float) -> float:
    """Return equation 51: the Bayes factor for V_S > 1/2 when ``count`` of n patients benefit.

    The prior of V_S is Beta(a, b), truncated to (1/2, 1).
    """
    # On the log scale, because 2^n overflows and the beta function underflows in large trials.
    log_ratio = _log_upper_beta(a + count, b + n - count) - _log_upper_beta(a, b)
    return float(np.exp(log_ratio + n * np.log(2)))


def _log_upper_beta(a: float, b: float) -> float:
    """Return the log of the incomplete beta function over [1/2, 1]."""
    return float(scipy.special.betaln(a, b) + np.log(scipy.special.betainc(b, a, 0.5)))
