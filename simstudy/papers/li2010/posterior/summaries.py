"""Summaries of the weighted draws of one quantity."""

from __future__ import annotations

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from simstudy.core.dataset import Array
from simstudy.papers.li2010.estimands import causal_measures
from simstudy.papers.li2010.posterior.model import Draws

# Bins are finer in the posterior's tails, where a wide prior's density crosses it.
_BIN_EDGES = np.array([NormalDist().cdf(z) for z in np.linspace(-3, 3, 21)])
_BIN_SHARES = np.diff([0, *_BIN_EDGES, 1])


@dataclass(frozen=True)
class Marginal:
    """Draws of one quantity in rising order, shape (n,), with weights that sum to 1."""

    values: Array
    weights: Array

    def moments(self) -> tuple[float, float, float]:
        """Return the mean, the SD, and how many independent draws would give as good a mean."""
        mean = (self.weights * self.values).sum()
        squares = self.weights * np.square(self.values - mean)
        variance = squares.sum()
        return float(mean), float(variance**0.5), float(variance / (self.weights * squares).sum())

    def quantiles(self, shares: ArrayLike) -> Array:
        """Return quantiles, with each draw at the middle of its weight."""
        middles = self.weights.cumsum() - self.weights / 2
        return np.asarray(np.interp(np.asarray(shares), middles, self.values))

    def overlap(self, other: Array) -> float:
        """Return the area under both this density and that of unweighted draws, from 0 to 1."""
        below = np.sort(other).searchsorted(self.quantiles(_BIN_EDGES))
        shares = np.diff(np.concatenate([[0], below, [other.size]])) / other.size
        return float(np.minimum(shares, _BIN_SHARES).sum())


def marginals(draws: Draws) -> dict[str, Marginal]:
    """Return the draws of each estimand."""
    result = {}
    for name, values in causal_measures(draws.cells).items():
        order = values.argsort()
        result[name] = Marginal(values[order], draws.weights[order])
    return result
