"""Metropolis chains for a posterior that importance sampling does not fit."""

from __future__ import annotations

import numpy as np

from simstudy.core.dataset import Array
from simstudy.papers.li2010.estimands import CONTRASTS, cell_probabilities
from simstudy.papers.li2010.posterior.charts import by_anchor
from simstudy.papers.li2010.posterior.model import Draws, Posterior

CHAINS = 1000
_SWEEPS = (16, 32, 64, 128, 256, 512)
_MAX_MEMORY = 0.15  # a correlation that chance does not reach with this many chains
_MAX_DRIFT = 3  # in standard errors
# A step changes one parameter, or one cell against all the others. The corners are both.
_DIRECTIONS = np.unique(np.vstack([np.eye(8), CONTRASTS.T]), axis=0)


def run_chains(posterior: Posterior, start: Draws, rng: np.random.Generator, draws: int) -> Draws:
    """Return states of chains that begin at a resample of ``start``.

    Their length doubles until they have settled. Further draws lie that far apart. Chains that
    never settle give their last states alone.
    """
    state = CONTRASTS @ np.log(rng.choice(start.cells, CHAINS, p=start.weights, axis=1))
    with np.errstate(all="ignore"):  # a step whose cells underflow is rejected
        state = _advanced(state, posterior, rng, _SWEEPS[0])
        for sweeps in _SWEEPS:
            before, state = state, _advanced(state, posterior, rng, sweeps)
            if settled := _has_settled(before, state):
                break
        states = [state]
        while settled and len(states) * CHAINS < draws:
            states.append(_advanced(states[-1], posterior, rng, sweeps))
    size = len(states) * CHAINS
    return Draws(cell_probabilities(np.hstack(states)), np.full(size, 1 / size), settled)


def _has_settled(before: Array, after: Array) -> bool:
    """Say whether each chain has forgotten its state, and all of them have stopped drifting."""
    memory = np.corrcoef(before, after).diagonal(8)
    change = after - before
    drift = np.abs(change.mean(axis=1)) / change.std(axis=1) * np.sqrt(change.shape[1])
    return bool(memory.max() < _MAX_MEMORY and drift.max() < _MAX_DRIFT)


def _advanced(state: Array, posterior: Posterior, rng: np.random.Generator, sweeps: int) -> Array:
    """Return parameters (8, chains) after sweeps through every kind of step."""
    size = state.shape[1]
    deviations = np.sqrt(posterior.prior.variance)
    # The right length of a step lies anywhere between what the data allow and the prior does.
    shortest = np.log(min(posterior.counts.sum() ** -0.5, deviations.min()))
    longest = np.log(3 * deviations.max())
    density = posterior.log_density(cell_probabilities(state), state)

    def try_step(cells: Array, parameters: Array, log_jacobian: Array | float) -> None:
        proposed = posterior.log_density(cells, parameters)
        gain = proposed + log_jacobian - density
        accepted = np.isfinite(gain) & (gain > -rng.standard_exponential(size))
        np.copyto(state, parameters, where=accepted)
        np.copyto(density, proposed, where=accepted)

    state = state.copy()
    for _ in range(sweeps):
        for direction in _DIRECTIONS:
            steps = np.exp(rng.uniform(shortest, longest, size)) * rng.standard_normal(size)
            moved = state + direction[:, None] * steps
            try_step(cell_probabilities(moved), moved, 0.0)
        for corner in (6, 7):  # the two moves that the likelihood does not see
            points = state.copy()
            points[corner] += deviations[corner] * rng.standard_normal(size)
            try_step(*by_anchor(points, state[6:]))
    return state
