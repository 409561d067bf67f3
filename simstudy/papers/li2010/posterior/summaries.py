"""Posterior summaries of one estimand, from weighted draws."""

from __future__ import annotations

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from simstudy.core.dataset import Array
from simstudy.papers.li2010.estimands import causal_measures
from simstudy.papers.li2010.posterior.model import Draws

# The bins of `Marginal.overlap`, as cumulative posterior probabilities. They are finer in the
# tails, which is where the density of a wide prior crosses that of the posterior.
_BIN_EDGES = np.array([NormalDist().cdf(z) for z in np.linspace(-3, 3, 21)])
_BIN_PROBABILITIES = np.diff([0, *_BIN_EDGES, 1])


@dataclass(frozen=True)
class Marginal:
    """Draws of one estimand in increasing order, shape (n,), with weights that sum to 1."""

    values: Array
    weights: Array

    def moments(self) -> tuple[float, float, float]:
        """Return the mean, the SD, and the effective sample size of the mean."""
        mean = (self.weights * self.values).sum()
        squares = self.weights * np.square(self.values - mean)
        variance = squares.sum()
        monte_carlo_variance = (self.weights * squares).sum()  # of the weighted mean
        return float(mean), float(variance**0.5), float(variance / monte_carlo_variance)

    def quantiles(self, probabilities: ArrayLike) -> Array:
        """Return weighted quantiles, placing each draw at the midpoint of its weight."""
        midpoints = self.weights.cumsum() - self.weights / 2
        return np.asarray(np.interp(np.asarray(probabilities), midpoints, self.values))

    def probability_below(self, value: float) -> float:
        """Return the distribution function at ``value``, which is the inverse of `quantiles`."""
        midpoints = self.weights.cumsum() - self.weights / 2
        return float(np.interp(value, self.values, midpoints, left=0, right=1))

    def overlap(self, prior_draws: Array) -> float:
        """Return the area under both this density and that of unweighted draws, from 0 to 1."""
        below_edge = np.sort(prior_draws).searchsorted(self.quantiles(_BIN_EDGES))
        bin_counts = np.diff(np.concatenate([[0], below_edge, [prior_draws.size]]))
        prior_probabilities = bin_counts / prior_draws.size
        return float(np.minimum(prior_probabilities, _BIN_PROBABILITIES).sum())


def marginals(draws: Draws) -> dict[str, Marginal]:
    """Return the marginal posterior of each estimand."""
    result = {}
    for name, values in causal_measures(draws.cells).items():
        order = values.argsort()
        result[name] = Marginal(values[order], draws.weights[order])
    return result


@dataclass(frozen=True)
class CredibleTest:
    """The test of a positive estimand that inverts its equal-tailed credible interval.

    It takes a null value, and returns the p-values against the alternatives "less" and "greater".
    """

    marginal: Marginal

    def __call__(self, null: float) -> tuple[float, float]:
        if null <= 0:  # the prior alone rules this out, whatever the data
            return np.nan, np.nan
        # The sum of the weights can exceed 1 by a rounding error, and a p-value cannot.
        below = min(self.marginal.probability_below(null), 1.0)
        return 1 - below, below
