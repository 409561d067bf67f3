"""Sampling-importance-resampling in three dimensions, from Student-t proposals at the modes."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from simstudy.core.dataset import Array

#: Takes points of shape (3, k), and returns the log density up to a constant, shape (k,).
LogDensity = Callable[[Array], Array]

_DF = 6  # of the t proposal, whose tails must be heavier than the target density's
_TARGET_EFFICIENCY = 0.75  # the effective sample size to reach, as a proportion of the draws
_MAX_DOUBLINGS = 6  # of the number of proposals
_MAX_NEWTON_STEPS = 100
_NEGLIGIBLE_LOG_MASS = 12.0  # a mode with under exp(-12) of the largest one's mass is dropped
_MIN_LOG_DENSITY = -1e13  # below this, rounding error in the log density would distort the weights

# Finite differences: a quadratic is fitted by least squares to a 3 x 3 x 3 grid, whose first point
# is the centre. _DERIVATIVES maps the 27 values to the gradient (3) and the flattened Hessian (9).
_GRID = 0.25 * np.array(list(itertools.product((0, -1, 1), repeat=3))).T
_PRODUCTS = (_GRID[:, None] * _GRID).reshape(9, -1)
_DERIVATIVES = np.linalg.pinv(np.vstack([np.ones(27), _GRID, _PRODUCTS / 2]).T)[1:]
# Multiples of the Newton step for the line search. With 0 among them, the density never falls.
_STEP_LENGTHS = np.append(0, 2.0 ** np.arange(-20, 4))


@dataclass(frozen=True)
class LaplaceApproximation:
    """A normal approximation at a mode: ``centre + scale @ z`` for standard normal z.

    ``centre`` has shape (3,), and ``scale``, a square root of the covariance, has shape (3, 3).
    """

    centre: Array
    scale: Array

    def standardize(self, points: Array) -> Array:
        """Return the z of points of shape (3, k)."""
        return np.asarray(np.linalg.inv(self.scale) @ (points - self.centre[:, None]))

    def log_determinant(self) -> float:
        """Return log |det scale|."""
        return float(np.linalg.slogdet(self.scale)[1])


def sample(
    log_density: LogDensity,
    starts: Sequence[LaplaceApproximation],
    draws: int,
    rng: np.random.Generator,
) -> tuple[Array, float]:
    """Return draws of shape (3, draws) from a density, and their effective sample size.

    A mode is searched for from each of ``starts``. The number of proposals doubles until the
    effective sample size is three quarters of ``draws``. If floating point cannot resolve the
    density, every draw is the last starting value, and the effective sample size is 1.
    """
    modes = []
    for start in starts:
        mode = _find_mode(log_density, start)
        if mode is not None:
            modes.append(mode)
    if not modes:
        return np.tile(starts[-1].centre[:, None], draws), 1.0
    modes = _distinct_modes(log_density, modes)

    size = max(draws * 4 // 3, 1000)
    points, log_weights = _propose(log_density, modes, size, rng)
    chosen, ess = resample(log_weights, draws, rng)
    for doubling in range(_MAX_DOUBLINGS):
        if ess >= _TARGET_EFFICIENCY * draws:
            break
        new_points, new_log_weights = _propose(log_density, modes, size * 2**doubling, rng)
        points = np.hstack([points, new_points])
        log_weights = np.append(log_weights, new_log_weights)
        chosen, ess = resample(log_weights, draws, rng)
    return points.take(chosen, axis=1), ess


def resample(log_weights: Array, draws: int, rng: np.random.Generator) -> tuple[Array, float]:
    """Return indices chosen by systematic resampling, and their effective sample size."""
    weights = np.exp(log_weights - log_weights.max())
    cumulative = weights.cumsum()
    spacing = cumulative[-1] / draws
    chosen = cumulative.searchsorted((np.arange(draws) + rng.random()) * spacing)
    chosen = np.minimum(chosen, len(weights) - 1)  # rounding can put the last one past the end
    # Both uneven weights and repeated indices reduce the information in the sample.
    ess = min(_effective_sample_size(weights), _effective_sample_size(np.bincount(chosen)))
    # The two arms' draws are paired by position, so their order must be random.
    return rng.permutation(chosen), ess


def _effective_sample_size(weights: Array) -> float:
    """Return Kish's effective sample size."""
    return float(weights.sum() ** 2 / (weights * weights).sum())


def _find_mode(log_density: LogDensity, start: LaplaceApproximation) -> LaplaceApproximation | None:
    """Find the nearest mode by Newton's method. Return None if floating point cannot resolve it.

    Each step works in the standardised coordinates of the previous approximation, because the
    density can be a million times narrower in one direction than in another.
    """
    centre, scale = start.centre, start.scale
    for _ in range(_MAX_NEWTON_STEPS):
        on_grid = log_density(centre[:, None] + scale @ _GRID)
        if not on_grid[0] > _MIN_LOG_DENSITY:
            return None
        derivatives = _DERIVATIVES @ (on_grid - on_grid[0])
        if not np.isfinite(derivatives).all():
            scale = scale / 10  # part of the grid overflowed, so try a smaller one
            continue

        # Absolute curvatures keep the step uphill where the log density is not concave.
        curvatures, axes = np.linalg.eigh(-derivatives[3:].reshape(3, 3))
        rescale = axes / np.sqrt(np.maximum(np.abs(curvatures), 0.01))
        scale = scale @ rescale
        gradient = derivatives[:3] @ rescale
        step = scale @ gradient

        # A proposal need not be exact: stop within one SD of the mode, if the grid was of about
        # the right size for the derivatives to be trusted.
        if gradient @ gradient < 1 and curvatures[0] > 0.1 and curvatures[2] < 10:
            return LaplaceApproximation(centre + step, scale)
        candidates = centre[:, None] + step[:, None] * _STEP_LENGTHS
        centre = candidates[:, log_density(candidates).argmax()]
    return LaplaceApproximation(centre, scale)


def _distinct_modes(
    log_density: LogDensity, modes: list[LaplaceApproximation]
) -> list[LaplaceApproximation]:
    """Drop modes with negligible mass, and those within one SD of an earlier mode."""
    if len(modes) == 1:
        return modes
    centres = np.array([mode.centre for mode in modes]).T
    log_masses = log_density(centres)
    log_masses += [mode.log_determinant() for mode in modes]

    kept: list[LaplaceApproximation] = []
    for log_mass, mode in zip(log_masses, modes, strict=True):
        centre = mode.centre[:, None]
        is_new = all(np.linalg.norm(earlier.standardize(centre)) > 1 for earlier in kept)
        if is_new and log_mass >= log_masses.max() - _NEGLIGIBLE_LOG_MASS:
            kept.append(mode)
    return kept


def _propose(
    log_density: LogDensity, modes: list[LaplaceApproximation], size: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return ``size`` proposals from each mode, and their log importance weights."""
    if len(modes) == 1:
        # The usual case is faster, because the standardised points are already known.
        standard = _draw_t(size, rng)
        points = modes[0].centre[:, None] + modes[0].scale @ standard
        return points, log_density(points) - _log_t_density(standard)

    # Otherwise the proposal is an equal mixture of one t distribution per mode.
    points = np.hstack([mode.centre[:, None] + mode.scale @ _draw_t(size, rng) for mode in modes])
    log_components = []
    for mode in modes:
        log_components.append(_log_t_density(mode.standardize(points)) - mode.log_determinant())
    return points, log_density(points) - np.logaddexp.reduce(log_components)


def _draw_t(size: int, rng: np.random.Generator) -> Array:
    """Draw from the standard trivariate t distribution, shape (3, size)."""
    return rng.standard_normal((3, size)) * np.sqrt(_DF / rng.chisquare(_DF, size))


def _log_t_density(standard: Array) -> Array:
    """Return the log density of the standard trivariate t distribution, up to a constant."""
    return np.asarray(-(_DF + 3) / 2 * np.log(_DF + (standard * standard).sum(axis=0)))
