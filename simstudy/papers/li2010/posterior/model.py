"""The priors and the posterior density of the table of potential outcomes (sections 4 and 8).

In Li, Taylor and Elliott (2010), exp(λ) has a nearly flat gamma prior. It integrates out, which
leaves eight parameters with normal priors, and a multinomial likelihood for each arm. The
Dirichlet prior of section 8 is written in the same parameters, so one sampler serves both.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from simstudy.core.dataset import Array
from simstudy.core.errors import is_number, require, unknown
from simstudy.papers.li2010.estimands import (
    CELLS,
    CONTRASTS,
    DESIGN,
    OBSERVED,
    PARAMETERS,
    cell_probabilities,
)

ASSOCIATION = 0.7  # u of section 4.3
VARIANCE = 2.25  # v² of section 4.3
# Far beyond these limits, the smallest cell of a draw is lost to rounding or underflow.
_MEAN_LIMITS = (-20, 20)
_VARIANCE_LIMITS = (1e-8, 100)
_CONCENTRATION_LIMITS = (0.5, 1000)


@dataclass(frozen=True)
class Draws:
    """Draws of the cell probabilities, shape (9, n), with weights, shape (n,), that sum to 1."""

    cells: Array
    weights: Array
    converged: bool = True


@dataclass(frozen=True)
class LoglinearPrior:
    """Independent normal priors: means and variances, shape (8,), in the order of PARAMETERS."""

    mean: Array
    variance: Array

    def sample(self, rng: np.random.Generator, draws: int) -> Draws:
        """Return independent, equally weighted draws from the prior."""
        noise = np.sqrt(self.variance)[:, None] * rng.standard_normal((8, draws))
        cells = cell_probabilities(self.mean[:, None] + noise)
        return Draws(cells, np.full(draws, 1 / draws))

    def log_density(self, cells: Array, parameters: Array) -> Array:
        """Return the log density, up to a constant, of parameters of shape (8, n)."""
        z_squared = np.square(parameters - self.mean[:, None]) / self.variance[:, None]
        return np.asarray(-z_squared.sum(axis=0) / 2)

    def score_and_precision(self, cells: Array, parameters: Array) -> tuple[Array, Array]:
        """Return the gradient and minus the Hessian of the log density at one point."""
        return -(parameters - self.mean) / self.variance, np.diag(1 / self.variance)


@dataclass(frozen=True)
class DirichletPrior:
    """A Dirichlet prior of the cells. ``concentration`` has shape (9,), in the order of CELLS."""

    concentration: Array

    @property
    def mean(self) -> Array:
        """The approximate means of the log-linear parameters, where the sampler starts."""
        return np.asarray(CONTRASTS @ np.log(self.concentration))

    @property
    def variance(self) -> Array:
        """Their approximate variances, which set the sampler's step sizes."""
        return np.asarray(np.square(CONTRASTS) @ (1 / self.concentration))

    def sample(self, rng: np.random.Generator, draws: int) -> Draws:
        """Return independent, equally weighted draws from the prior."""
        return Draws(rng.dirichlet(self.concentration, draws).T, np.full(draws, 1 / draws))

    def log_density(self, cells: Array, parameters: Array) -> Array:
        """Return the log density, up to a constant, of parameters of shape (8, n)."""
        # The Jacobian of the cells in the parameters is their product, which cancels the -1 in
        # the exponents of the Dirichlet density.
        return np.asarray((self.concentration[:, None] * np.log(cells)).sum(axis=0))

    def score_and_precision(self, cells: Array, parameters: Array) -> tuple[Array, Array]:
        """Return the gradient and minus the Hessian of the log density at one point."""
        centred = DESIGN - cells @ DESIGN
        precision = self.concentration.sum() * (centred.T * cells) @ centred
        return self.concentration @ centred, precision


@dataclass(frozen=True)
class Posterior:
    """The posterior given the counts r_zst, shape (8,), in the order 000, 001, ..., 111."""

    prior: LoglinearPrior | DirichletPrior
    counts: Array

    def log_density(self, cells: Array, parameters: Array) -> Array:
        """Return the log posterior, up to a constant, of parameters of shape (8, n).

        The caller passes their ``cells``, shape (9, n), because it has already computed them.
        """
        log_likelihood = (self.counts[:, None] * np.log(OBSERVED @ cells)).sum(axis=0)
        return np.asarray(log_likelihood + self.prior.log_density(cells, parameters))


def make_prior(
    association: float = ASSOCIATION,
    prior_mean: Mapping[str, float] | None = None,
    prior_variance: float | Mapping[str, float] = VARIANCE,
) -> LoglinearPrior:
    """Validate these arguments of `loglinear`, and return the prior that they describe."""
    u = _check_range("association", association, _MEAN_LIMITS)
    by_name = prior_mean is None or isinstance(prior_mean, Mapping)
    require(by_name, "prior_mean", prior_mean, "numbers by name, as in {lambda_1s: 0.15}")
    # The log corner odds ratios are λ11, λ33, -λ13 and -λ31 (section 4.2), and each gets mean u.
    default_means = [0, 0, 0, 0, u, u, -u, -u]
    mean = _override(default_means, "prior_mean", prior_mean or {}, _MEAN_LIMITS)
    if isinstance(prior_variance, Mapping):
        variance = _override([VARIANCE] * 8, "prior_variance", prior_variance, _VARIANCE_LIMITS)
    else:
        variance = np.full(8, _check_range("prior_variance", prior_variance, _VARIANCE_LIMITS))
    return LoglinearPrior(mean, variance)


def make_dirichlet_prior(concentration: float | Mapping[str, float]) -> DirichletPrior:
    """Validate this argument of `multinomial`, and return the prior that it describes."""
    limits = _CONCENTRATION_LIMITS
    if isinstance(concentration, Mapping):
        return DirichletPrior(_override([1] * 9, "concentration", concentration, limits, CELLS))
    return DirichletPrior(np.full(9, _check_range("concentration", concentration, limits)))


def _override(
    defaults: list[float],
    name: str,
    given: Mapping[str, float],
    limits: tuple[float, float],
    keys: tuple[str, ...] = PARAMETERS,
) -> Array:
    """Return one value per key: the one given under its name, or else the default."""
    values = dict(zip(keys, defaults, strict=True))
    for key, value in given.items():
        if key not in values:
            raise unknown(f"key of {name}:", key, keys)
        values[key] = _check_range(f"{name}.{key}", value, limits)
    return np.array(list(values.values()), float)


def _check_range(name: str, value: float, limits: tuple[float, float]) -> float:
    low, high = limits
    require(is_number(value) and low <= value <= high, name, value, f"from {low} to {high}")
    return float(value)
