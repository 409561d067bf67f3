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
from simstudy.papers.li2010.estimands import DESIGN, OBSERVED, cell_probabilities
from simstudy.papers.li2010.posterior.chains import CHAINS, run_chains
from simstudy.papers.li2010.posterior.coordinates import (
    Transform,
    anchored_coordinates,
    from_log_odds,
    log_odds_coordinates,
    loglinear_coordinates,
    observed_jacobian,
)
from simstudy.papers.li2010.posterior.model import DirichletPrior, Draws, Posterior

_DF = 6  # of the t proposal; any finite number gives heavier tails than the posterior's
_PILOT_DRAWS = 1000
_BLOCK_SIZE = 2000  # arrays of this length stay in the CPU cache

# Efficiency is the effective sample size divided by the number of proposals.
_INITIAL_EFFICIENCY = 0.65  # a guess, which decides how many proposals are drawn first
_GOOD_EFFICIENCY = 0.5  # above this, the search for a better proposal stops
_MIN_EFFICIENCY = 0.15  # below this, the weights are not trusted

# The coordinate systems in the order in which they are tried, with the most pilot runs for each.
_SYSTEMS = ((log_odds_coordinates, 1), (anchored_coordinates, 4), (loglinear_coordinates, 4))

_MAX_NEWTON_STEPS = 200
_STEP_LENGTHS = 0.5 ** np.arange(12)  # multiples of the Newton step, for the line search
_RANDOM_STARTS = 16
_NEGLIGIBLE_LOG_DENSITY = 8  # a mode this far below the main one is ignored


@dataclass(frozen=True)
class _Proposal:
    """The distribution of ``centre + scale @ t``, for a standard multivariate t variable."""

    transform: Transform
    centre: Array
    scale: Array


def sample_posterior(posterior: Posterior, rng: np.random.Generator, draws: int) -> Draws:
    """Return weighted draws with an effective sample size of at least ``draws``, if converged."""
    mode, information = _find_mode(posterior, posterior.prior.mean)
    proposal = _choose_proposal(posterior, mode, information, rng)
    # The search for other modes is slow, so it is skipped if the data dominate the posterior.
    if proposal.transform is not from_log_odds and _has_other_mode(posterior, mode, rng):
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


def _find_mode(posterior: Posterior, start: Array) -> tuple[Array, Array]:
    """Return the mode nearest ``start``, shape (8,), and the information matrix there.

    Newton's method stops about 0.1 posterior SD from the mode, which is enough for a proposal.
    """
    mode = start
    for _ in range(_MAX_NEWTON_STEPS):
        score, information = _score_and_information(posterior, mode)
        step = np.linalg.solve(information, score)
        if score @ step < 0.01:
            break
        # Far from the mode the step can overshoot, so no parameter may change by more than 2.
        step = step / max(1, np.abs(step).max() / 2)
        candidates = mode[:, None] + np.outer(step, _STEP_LENGTHS)
        log_density = posterior.log_density(cell_probabilities(candidates), candidates)
        mode = candidates[:, log_density.argmax()]
    return mode, information


def _has_other_mode(posterior: Posterior, mode: Array, rng: np.random.Generator) -> bool:
    """Say whether a search from random starting values finds another mode that is not negligible.

    Zero counts can leave two explanations of the other counts, such as a large p12 or a large p13.
    """
    if isinstance(posterior.prior, DirichletPrior):
        return False  # the log density is then concave in the cells
    prior_sd = np.sqrt(posterior.prior.variance)
    start_sd = np.minimum(2 * prior_sd, 4)
    starts = posterior.prior.mean + start_sd * rng.standard_normal((_RANDOM_STARTS, 8))
    found = [_find_mode(posterior, start)[0] for start in starts]
    modes = np.array([mode, *found])
    log_density = posterior.log_density(cell_probabilities(modes.T), modes.T)
    is_distinct = (np.abs(modes - mode) > prior_sd / 2).any(axis=1)
    is_high = log_density > log_density[0] - _NEGLIGIBLE_LOG_DENSITY
    return bool((is_distinct & is_high).any())


def _score_and_information(posterior: Posterior, parameters: Array) -> tuple[Array, Array]:
    """Return the gradient of the log posterior, and a positive definite information matrix."""
    counts, prior = posterior.counts, posterior.prior
    cells = cell_probabilities(parameters)
    observed = OBSERVED @ cells
    jacobian = observed_jacobian(cells)
    prior_score, precision = prior.score_and_precision(cells, parameters)
    score = counts @ jacobian + prior_score

    # The observed information. `residuals` are the nine fitted counts less their expectations
    # given the data.
    centred = DESIGN - cells @ DESIGN
    residuals = cells * (counts.sum() - (counts / observed) @ OBSERVED)
    information = precision + (jacobian.T * counts) @ jacobian + (centred.T * residuals) @ centred

    # Away from a mode it can be indefinite or nearly singular. The expected information cannot.
    if np.linalg.eigvalsh(information)[0] < precision.diagonal().min() / 4:
        arm_sizes = counts.reshape(2, 4).sum(axis=1).repeat(4)
        expected_counts = arm_sizes * observed
        information = precision + (jacobian.T * expected_counts) @ jacobian
    return score, information
