"""Draw from the posterior of the log-linear model by adaptive importance sampling.

The paper's data augmentation (section 4.4) needs 200,000 iterations of burn-in. This sampler has
the same posterior and needs none. Its proposal is a multivariate t distribution in one of the
systems of `coordinates`. It starts from the Laplace approximation, and is refitted to its own
weighted draws.

The Metropolis chains of `chains` take over in two cases. If the proposal fits badly, as under a
vague prior, they start from the weighted draws. If there are several modes, they start from the
prior, because importance weights cannot reveal a mode that the proposal misses.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from simstudy.core.dataset import Array
from simstudy.papers.li2010.posterior.chains import CHAINS, run_chains
from simstudy.papers.li2010.posterior.coordinates import (
    Transform,
    anchored_coordinates,
    from_log_odds,
    log_odds_coordinates,
    loglinear_coordinates,
)
from simstudy.papers.li2010.posterior.model import Draws, Posterior
from simstudy.papers.li2010.posterior.modes import find_mode, has_other_mode

_DF = 6  # of the t proposal; any finite number gives heavier tails than the posterior's
_PILOT_DRAWS = 1000
_BLOCK_SIZE = 2000  # arrays of this length stay in the CPU cache

# Efficiency is the effective sample size divided by the number of proposals.
_INITIAL_EFFICIENCY = 0.65  # a guess, which decides how many proposals are drawn first
_GOOD_EFFICIENCY = 0.5  # above this, the search for a better proposal stops
_MIN_EFFICIENCY = 0.15  # below this, the weights are not trusted

# The coordinate systems in the order in which they are tried, with the most pilot runs for each.
_SYSTEMS = ((log_odds_coordinates, 1), (anchored_coordinates, 4), (loglinear_coordinates, 4))


@dataclass(frozen=True)
class _Proposal:
    """The distribution of ``centre + scale @ t``, for a standard multivariate t variable."""

    transform: Transform
    centre: Array
    scale: Array


def sample_posterior(posterior: Posterior, rng: np.random.Generator, draws: int) -> Draws:
    """Return weighted draws with an effective sample size of at least ``draws``, if converged."""
    mode, information = find_mode(posterior, posterior.prior.mean)
    proposal = _choose_proposal(posterior, mode, information, rng)
    # The search for other modes is slow, so it is skipped if the data dominate the posterior.
    if proposal.transform is not from_log_odds and has_other_mode(posterior, mode, rng):
        return run_chains(posterior, posterior.prior.sample(rng, CHAINS), rng, draws)

    cell_blocks = []
    log_weight_blocks = []
    ess = 0.0
    efficiency = _INITIAL_EFFICIENCY
    while ess < draws and efficiency >= _MIN_EFFICIENCY:
        # A margin of 10% usually saves another round.
        needed = math.ceil(1.1 * (draws - ess) / efficiency)
        for start in range(0, needed, _BLOCK_SIZE):
            size = min(_BLOCK_SIZE, needed - start)
            _, cells, log_weights = _propose(proposal, posterior, rng, size)
            cell_blocks.append(cells)
            log_weight_blocks.append(log_weights)
        weights = _normalise(np.concatenate(log_weight_blocks))
        ess = _effective_sample_size(weights)
        efficiency = ess / weights.size

    kept = weights > 0  # invalid tables hold NaN, which would spread to the summaries
    weighted = Draws(np.hstack(cell_blocks).compress(kept, axis=1), weights[kept])
    if ess >= draws:
        return weighted
    return run_chains(posterior, weighted, rng, draws)


def _choose_proposal(
    posterior: Posterior, mode: Array, information: Array, rng: np.random.Generator
) -> _Proposal:
    """Return a proposal fitted to pilot draws: the first that is efficient, or else the best."""
    covariance_factor = np.linalg.inv(np.linalg.cholesky(information)).T
    proposals = []
    efficiencies = []
    for coordinates, pilot_runs in _SYSTEMS:
        # The delta method carries the Laplace approximation over to these coordinates.
        transform, centre, jacobian = coordinates(mode)
        proposal = _Proposal(transform, centre, _triangular_factor(jacobian @ covariance_factor))
        for _ in range(pilot_runs):
            points, _, log_weights = _propose(proposal, posterior, rng, _PILOT_DRAWS)
            if np.isfinite(log_weights).sum() < _PILOT_DRAWS / 2:
                break  # most points are not valid tables, so try the next system
            efficiency = _effective_sample_size(_normalise(log_weights)) / _PILOT_DRAWS
            proposal = _refit(transform, points, log_weights)
            if efficiency > _GOOD_EFFICIENCY:
                return proposal
            proposals.append(proposal)
            efficiencies.append(efficiency)
    return proposals[efficiencies.index(max(efficiencies))]


def _refit(transform: Transform, points: Array, log_weights: Array) -> _Proposal:
    """Return the proposal with the weighted mean and covariance of the points."""
    # A few dominant draws cannot estimate a covariance, so such weights are tempered first.
    weights = _normalise(log_weights)
    while _effective_sample_size(weights) < _PILOT_DRAWS / 10:
        log_weights = 0.7 * log_weights
        weights = _normalise(log_weights)
    centre = (points * weights).sum(axis=1)
    deviations = (points - centre[:, None]) * np.sqrt(weights)
    return _Proposal(transform, centre, _triangular_factor(deviations))


def _triangular_factor(matrix: Array) -> Array:
    """Return L with L Lᵀ = M Mᵀ, by QR, since forming M Mᵀ would square the condition number."""
    return np.asarray(np.linalg.qr(matrix.T, mode="r")).T


def _propose(
    proposal: _Proposal, posterior: Posterior, rng: np.random.Generator, size: int
) -> tuple[Array, Array, Array]:
    """Return proposed points (8, size), their cells (9, size) and their log importance weights."""
    standard = rng.standard_normal((8, size)) * np.sqrt(_DF / rng.chisquare(_DF, size))
    points = proposal.centre[:, None] + proposal.scale @ standard
    log_proposal = -(_DF + 8) / 2 * np.log1p(np.square(standard).sum(axis=0) / _DF)
    with np.errstate(all="ignore"):  # cells underflow far out in the tails of the t distribution
        cells, parameters, log_jacobian = proposal.transform(points)
        log_weights = posterior.log_density(cells, parameters) + log_jacobian - log_proposal
    return points, cells, np.where(np.isfinite(log_weights), log_weights, -np.inf)


def _normalise(log_weights: Array) -> Array:
    """Return weights that sum to 1."""
    weights = np.exp(log_weights - log_weights.max())
    return np.asarray(weights / weights.sum())


def _effective_sample_size(weights: Array) -> float:
    """Return Kish's effective sample size of weights that sum to 1."""
    return float(1 / np.square(weights).sum())
