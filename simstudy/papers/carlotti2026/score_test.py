"""A score test and interval for the Mann-Whitney parameter U.

Wald's interval shrinks to a point as the estimate nears 0 or 1, which is common in the small trials
with large effects that the rank test is meant for. Here the variance is that of a proportion at
the hypothesised U, U(1 - U) / m, with an effective sample size m. The interval is then Wilson's.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from simstudy.core.dataset import Array
from simstudy.core.inference import quantile, tail_probability


@dataclass(frozen=True)
class ScoreTest:
    """The score test of U, from its estimates and their effective sample sizes, shape (size,)."""

    u: Array
    effective_size: Array

    def __call__(self, null: float) -> tuple[Array, Array]:
        """Return the p-values against the alternatives "less" and "greater"."""
        # A null value at or beyond 0 or 1 has no variance, so any other estimate refutes it.
        variance = max(null * (1 - null), 0) / self.effective_size
        with np.errstate(divide="ignore", invalid="ignore"):
            statistic = np.where(self.u == null, 0, (self.u - null) / np.sqrt(variance))
        return tail_probability(-statistic), tail_probability(statistic)

    def interval(self, level: float) -> tuple[Array, Array]:
        """Return the limits of the null values that the two-sided test does not reject."""
        u = self.u
        weight = quantile((1 + level) / 2) ** 2 / self.effective_size
        centre = (u + weight / 2) / (1 + weight)
        margin = np.sqrt(weight * u * (1 - u) + weight**2 / 4) / (1 + weight)
        # Rounding must not leave an estimate of 0 or 1 outside its own interval.
        return np.clip(centre - margin, 0, u), np.clip(centre + margin, u, 1)


def effective_size(u: Array, se: Array, n1: Array, n0: Array) -> Array:
    """Return the m for which U(1 - U) / m is the variance of the estimate ``u``.

    DeLong's ``se`` estimates 1 / m as se² / (u(1 - u)). That allows for ties and unequal spreads,
    but is unstable where the arms hardly overlap, and 0/0 where they do not. So it is averaged with
    the value under Hanley and McNeil's model, with the mean arm size in place of both. The weights
    are min(n1, n0) u(1 - u) and 1, so the model's influence vanishes in a large trial.
    """
    shape = (1 - u) / (2 - u) + u / (1 + u)
    modelled = (1 + ((n1 + n0) / 2 - 1) * shape) / (n1 * n0)
    smaller_arm = np.minimum(n1, n0)
    return np.asarray((smaller_arm * u * (1 - u) + 1) / (smaller_arm * se**2 + modelled))
