"""The prior and the posterior density of the log-linear model (sections 4.1 and 4.3).

The paper's near-flat prior on exp(λ) integrates out, which leaves eight parameters with normal
priors, and a multinomial likelihood for each arm.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from simstudy.core.dataset import Array
from simstudy.core.errors import is_number, require, unknown
from simstudy.papers.li2010.estimands import OBSERVED, PARAMETERS, cell_probabilities

ASSOCIATION = 0.7
VARIANCE = 2.25
# Far beyond these, the smallest cell of a draw is lost to rounding or underflow.
_MAX_MEAN = 20
_VARIANCES = (1e-8, 100)


@dataclass(frozen=True)
class Draws:
    """Tables, shape (9, n), and their weights, shape (n,), which sum to 1."""

    cells: Array
    weights: Array
    converged: bool = True


@dataclass(frozen=True)
class Prior:
    """Independent normal priors: means and variances, shape (8,), in the order of PARAMETERS."""

    mean: Array
    variance: Array

    def sample(self, rng: np.random.Generator, draws: int) -> Draws:
        """Return independent draws."""
        noise = np.sqrt(self.variance)[:, None] * rng.standard_normal((8, draws))
        return Draws(cell_probabilities(self.mean[:, None] + noise), np.full(draws, 1 / draws))


@dataclass(frozen=True)
class Posterior:
    """A prior, and the eight counts by (z, s, t)."""

    prior: Prior
    counts: Array

    def log_density(self, cells: Array, parameters: Array) -> Array:
        """Return the log density of parameters (8, n) with cells (9, n), up to a constant."""
        distances = np.square(parameters - self.prior.mean[:, None]) / self.prior.variance[:, None]
        log_likelihood = (self.counts[:, None] * np.log(OBSERVED @ cells)).sum(axis=0)
        return np.asarray(log_likelihood - distances.sum(axis=0) / 2)


def make_prior(
    association: float = ASSOCIATION,
    prior_mean: Mapping[str, float] | None = None,
    prior_variance: float | Mapping[str, float] = VARIANCE,
) -> Prior:
    """Return the prior that these arguments of `loglinear` describe, or refuse them."""
    means = (-_MAX_MEAN, _MAX_MEAN)
    u = _within("association", association, means)
    by_name = prior_mean is None or isinstance(prior_mean, Mapping)
    require(by_name, "prior_mean", prior_mean, "numbers by name, as in {lambda_1s: 0.15}")
    mean = _replaced([0, 0, 0, 0, u, u, -u, -u], "prior_mean", prior_mean or {}, means)
    if isinstance(prior_variance, Mapping):
        return Prior(mean, _replaced([VARIANCE] * 8, "prior_variance", prior_variance, _VARIANCES))
    return Prior(mean, np.full(8, _within("prior_variance", prior_variance, _VARIANCES)))


def _replaced(
    defaults: list[float], name: str, given: Mapping[str, float], limits: tuple[float, float]
) -> Array:
    values = dict(zip(PARAMETERS, defaults, strict=True))
    for key, value in given.items():
        if key not in values:
            raise unknown(f"key of {name}:", key, PARAMETERS)
        values[key] = _within(f"{name}.{key}", value, limits)
    return np.array(list(values.values()), float)


def _within(name: str, value: float, limits: tuple[float, float]) -> float:
    low, high = limits
    require(is_number(value) and low <= value <= high, name, value, f"from {low} to {high}")
    return float(value)
