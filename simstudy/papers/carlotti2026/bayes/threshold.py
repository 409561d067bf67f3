"""The Bayes-factor test behind the validation threshold (section 3.3).

The Bayes factor rises with the number of patients who benefit. So the test rejects above a
critical count, and the Beta prior changes the critical Bayes factor but not the threshold.
"""

from __future__ import annotations

import bisect
import functools

import numpy as np
import scipy


@functools.lru_cache
def critical_count(n: int, level: float) -> int:
    """Return the ``level`` quantile of Binomial(n, 1/2) (equations 49 and 50)."""

    def at_most(count: int) -> float:
        # The nudge keeps a level that is exactly a step of the distribution on that step.
        return float(scipy.special.betainc(n - count, count + 1, 0.5)) * (1 + 1e-14)

    return bisect.bisect_left(range(n), level, key=at_most)


def detectable(n: int, level: float, power: float) -> float:
    """Return v_S of equation 52, or 1 if n is so small that the test never rejects."""
    count = critical_count(n, level)
    return 1.0 if count == n else float(scipy.special.betaincinv(count + 1, n - count, power))


def bayes_factor(count: int, n: int, a: float, b: float) -> float:
    """Return equation 51: the evidence for V_S > 1/2 under a Beta(a, b) prior cut at 1/2."""

    def log_upper_beta(a: float, b: float) -> float:
        return float(scipy.special.betaln(a, b) + np.log(scipy.special.betainc(b, a, 0.5)))

    log_ratio = log_upper_beta(a + count, b + n - count) - log_upper_beta(a, b)
    return float(np.exp(log_ratio + n * np.log(2)))
