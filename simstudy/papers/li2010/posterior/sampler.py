"""Draws from the posterior of the log-linear model.

The paper's data augmentation needs 200,000 iterations of burn-in. This is adaptive importance
sampling of the same posterior: a multivariate t in the coordinates of `charts`, which starts from
Laplace's approximation and is refitted to its own weighted draws. Where it fits badly, as under
a vague prior, its draws only start the Markov chains of `chains`. Where there are several modes,
of which the weights would not show one that was missed, the chains start from the prior.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from simstudy.core.dataset import Array
from simstudy.papers.li2010.posterior.chains import CHAINS, run_chains
from simstudy.papers.li2010.posterior.charts import (
    Chart,
    anchor_near,
    by_odds,
    odds_near,
    parameters_near,
)
from simstudy.papers.li2010.posterior.model import Draws, Posterior
from simstudy.papers.li2010.posterior.modes import find_mode, has_rival

_DEGREES = 6  # of the t; any finite number gives heavier tails than the posterior's
_PILOT = 1000
# Efficiency is the effective share of the draws. Below the least, weights are not trusted.
_GOOD_EFFICIENCY, _MIN_EFFICIENCY = 0.5, 0.15
_CHUNK = 2000  # arrays of this length stay in the processor's cache


@dataclass(frozen=True)
class _Proposal:
    """A multivariate t on a chart."""

    chart: Chart
    centre: Array
    scale: Array


def sample_posterior(posterior: Posterior, rng: np.random.Generator, draws: int) -> Draws:
    """Return weighted draws whose effective sample size is at least ``draws``."""
    mode, information = find_mode(posterior, posterior.prior.mean)
    proposal = _adapted(posterior, mode, information, rng)
    if proposal.chart is not by_odds and has_rival(posterior, mode, rng):
        return run_chains(posterior, posterior.prior.sample(rng, CHAINS), rng, draws)
    cells, logs = [], np.empty(0)
    effective, efficiency = 0.0, 0.65
    while effective < draws and efficiency >= _MIN_EFFICIENCY:
        wanted = math.ceil(1.1 * (draws - effective) / efficiency)
        parts = [
            _propose(proposal, posterior, rng, min(_CHUNK, wanted - start))
            for start in range(0, wanted, _CHUNK)
        ]
        cells += [part[1] for part in parts]
        logs = np.concatenate([logs, *(part[2] for part in parts)])
        weights = _normalised(logs)
        effective = _effective_size(weights)
        efficiency = effective / logs.size
    kept = weights > 0
    weighted = Draws(np.hstack(cells).compress(kept, axis=1), weights[kept])
    return weighted if effective >= draws else run_chains(posterior, weighted, rng, draws)


def _adapted(
    posterior: Posterior, mode: Array, information: Array, rng: np.random.Generator
) -> _Proposal:
    """Return a proposal fitted to pilot draws: the first that fits well, or else the best."""
    root = np.linalg.inv(np.linalg.cholesky(information)).T
    tried = []
    for near, refits in ((odds_near, 1), (anchor_near, 4), (parameters_near, 4)):
        chart, centre, tangent = near(mode)
        proposal = _Proposal(chart, centre, _factor(tangent @ root))
        for _ in range(refits):
            points, _, logs = _propose(proposal, posterior, rng, _PILOT)
            if np.isfinite(logs).sum() < _PILOT / 2:
                break
            efficiency = _effective_size(_normalised(logs)) / _PILOT
            proposal = _refitted(chart, points, logs)
            if efficiency > _GOOD_EFFICIENCY:
                return proposal
            tried.append((efficiency, proposal))
    return max(tried, key=lambda pair: pair[0])[1]


def _refitted(chart: Chart, points: Array, logs: Array) -> _Proposal:
    """Return the proposal with the weighted mean and covariance of the points."""
    # Flatten weights that rest on a few draws, which could not estimate a covariance.
    while _effective_size(weights := _normalised(logs)) < _PILOT / 10:
        logs = 0.7 * logs
    centre = (points * weights).sum(axis=1)
    return _Proposal(chart, centre, _factor((points - centre[:, None]) * np.sqrt(weights)))


def _factor(spread: Array) -> Array:
    """Return a matrix L with L Lᵀ = spread spreadᵀ, without squaring the condition number."""
    return np.asarray(np.linalg.qr(spread.T, mode="r")).T


def _propose(
    proposal: _Proposal, posterior: Posterior, rng: np.random.Generator, size: int
) -> tuple[Array, Array, Array]:
    """Return points of the chart, their tables and their log weights."""
    standard = rng.standard_normal((8, size)) * np.sqrt(_DEGREES / rng.chisquare(_DEGREES, size))
    points = proposal.centre[:, None] + proposal.scale @ standard
    log_proposal = -(_DEGREES + 8) / 2 * np.log1p(np.square(standard).sum(axis=0) / _DEGREES)
    with np.errstate(all="ignore"):  # far out in the tails of the t, cells underflow
        cells, parameters, log_jacobian = proposal.chart(points)
        logs = posterior.log_density(cells, parameters) + log_jacobian - log_proposal
    return points, cells, np.where(np.isfinite(logs), logs, -np.inf)


def _normalised(logs: Array) -> Array:
    weights = np.exp(logs - logs.max())
    return np.asarray(weights / weights.sum())


def _effective_size(weights: Array) -> float:
    """Return Kish's effective sample size."""
    return float(1 / np.square(weights).sum())
