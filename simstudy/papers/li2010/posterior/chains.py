"""Parallel Metropolis chains, for a posterior on which importance sampling fails."""

from __future__ import annotations

import numpy as np

from simstudy.core.dataset import Array
from simstudy.papers.li2010.estimands import CONTRASTS, cell_probabilities
from simstudy.papers.li2010.posterior.coordinates import from_anchored
from simstudy.papers.li2010.posterior.model import Draws, Posterior

CHAINS = 1000
_SWEEPS = (16, 32, 64, 128, 256, 512)  # the run lengths to try, in order
_MAX_AUTOCORRELATION = 0.15  # with this many chains, chance alone does not reach it
_MAX_DRIFT = 3  # in standard errors
# A step changes one parameter, or one cell relative to all the others. For the four corner cells
# these are the same step, so duplicates are removed.
_DIRECTIONS = np.unique(np.vstack([np.eye(8), CONTRASTS.T]), axis=0)


def run_chains(posterior: Posterior, start: Draws, rng: np.random.Generator, draws: int) -> Draws:
    """Return at least ``draws`` states of chains that begin at a resample of ``start``.

    The run length doubles until the chains converge, and is then the thinning interval. If they
    never converge, only their final states are returned, marked as not converged.
    """
    start_cells = rng.choice(start.cells, CHAINS, p=start.weights, axis=1)
    state = CONTRASTS @ np.log(start_cells)
    with np.errstate(all="ignore"):  # a proposal whose cells underflow is rejected
        state = _run_sweeps(state, posterior, rng, _SWEEPS[0])  # burn-in
        for sweeps in _SWEEPS:
            previous = state
            state = _run_sweeps(previous, posterior, rng, sweeps)
            converged = _has_converged(previous, state)
            if converged:
                break
        states = [state]
        while converged and len(states) * CHAINS < draws:
            states.append(_run_sweeps(states[-1], posterior, rng, sweeps))
    size = len(states) * CHAINS
    return Draws(cell_probabilities(np.hstack(states)), np.full(size, 1 / size), converged)


def _has_converged(before: Array, after: Array) -> bool:
    """Say whether every parameter has low autocorrelation, and a stable mean over the chains."""
    # The diagonal at offset 8 pairs each parameter before the run with itself after it.
    autocorrelation = np.corrcoef(before, after).diagonal(8)
    change = after - before
    drift = np.abs(change.mean(axis=1)) / change.std(axis=1) * np.sqrt(change.shape[1])
    return bool(autocorrelation.max() < _MAX_AUTOCORRELATION and drift.max() < _MAX_DRIFT)


def _run_sweeps(state: Array, posterior: Posterior, rng: np.random.Generator, sweeps: int) -> Array:
    """Return the parameters, shape (8, chains), after ``sweeps`` passes through all the updates."""
    state = state.copy()
    size = state.shape[1]
    prior_sd = np.sqrt(posterior.prior.variance)
    # The best step size lies somewhere between the sampling error and the prior SD, so each step
    # draws its size log-uniformly from that range.
    log_min_step = np.log(min(posterior.counts.sum() ** -0.5, prior_sd.min()))
    log_max_step = np.log(3 * prior_sd.max())
    log_density = posterior.log_density(cell_probabilities(state), state)

    def accept_or_reject(cells: Array, parameters: Array, log_jacobian: Array | float) -> None:
        proposed = posterior.log_density(cells, parameters)
        log_ratio = proposed + log_jacobian - log_density
        # Minus a standard exponential variable is the log of a uniform one.
        accepted = np.isfinite(log_ratio) & (log_ratio > -rng.standard_exponential(size))
        np.copyto(state, parameters, where=accepted)
        np.copyto(log_density, proposed, where=accepted)

    for _ in range(sweeps):
        for direction in _DIRECTIONS:
            step_size = np.exp(rng.uniform(log_min_step, log_max_step, size))
            steps = step_size * rng.standard_normal(size)
            proposal = state + direction[:, None] * steps
            accept_or_reject(cell_probabilities(proposal), proposal, 0.0)
        # Change λ13, then λ31, at fixed observed probabilities. The likelihood is constant along
        # these moves, so they can be as long as the prior SD.
        for index in (6, 7):
            points = state.copy()
            points[index] += prior_sd[index] * rng.standard_normal(size)
            accept_or_reject(*from_anchored(points, state[6:]))
    return state
