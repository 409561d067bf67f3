"""Draw from a smooth density in three dimensions: Student-t proposals at its modes, resampled."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from simstudy.core.dataset import Array

#: Takes points of shape (3, k), and returns the log density up to a constant, shape (k,).
LogDensity = Callable[[Array], Array]

_FREEDOM = 6  # of the proposal, whose tails must be heavier than the density's
_ENOUGH = 0.75
_DOUBLINGS = 6  # of the pool of proposals, at most
_NEWTON_STEPS = 100
_NEGLIGIBLE = 12.0  # a mode with e^-12 of the largest one's mass
_UNRESOLVED = 1e13  # a log density so large that its rounding error reaches the weights

# Central differences, as a quadratic fitted to the 27 points of a cube around the centre.
_CUBE = 0.25 * np.array(list(itertools.product((0, -1, 1), repeat=3))).T
_PRODUCTS = (_CUBE[:, None] * _CUBE).reshape(9, -1)
_DERIVATIVES = np.linalg.pinv(np.vstack([np.ones(27), _CUBE, _PRODUCTS / 2]).T)[1:]
_STEP_LENGTHS = np.append(0, 2.0 ** np.arange(-20, 4))


@dataclass(frozen=True)
class Peak:
    """A normal approximation: ``centre + root @ noise``, of shapes (3,) and (3, 3)."""

    centre: Array
    root: Array


def sample(
    density: LogDensity, guesses: Sequence[Peak], draws: int, rng: np.random.Generator
) -> tuple[Array, float]:
    """Return points of shape (3, draws), and their effective number.

    The pool of proposals doubles until three quarters of the points are effective. A density
    too sharp for floating point gives the last guess every time, and an effective number of 1.
    """
    peaks = [peak for guess in guesses if (peak := _climb(density, guess))]
    if not peaks:
        return np.tile(guesses[-1].centre[:, None], draws), 1.0
    peaks = _distinct(density, peaks)
    size = max(draws * 4 // 3, 1000)
    points, log_weights = _propose(density, peaks, size, rng)
    chosen, effective = resample(log_weights, draws, rng)
    for doubling in range(_DOUBLINGS):
        if effective >= _ENOUGH * draws:
            break
        more, more_weights = _propose(density, peaks, size * 2**doubling, rng)
        points, log_weights = np.hstack([points, more]), np.append(log_weights, more_weights)
        chosen, effective = resample(log_weights, draws, rng)
    return points.take(chosen, axis=1), effective


def resample(log_weights: Array, draws: int, rng: np.random.Generator) -> tuple[Array, float]:
    """Return a systematic sample of positions, in random order, and its effective size."""
    weights = np.exp(log_weights - log_weights.max())
    running = weights.cumsum()
    chosen = running.searchsorted((np.arange(draws) + rng.random()) * (running[-1] / draws))
    chosen = np.minimum(chosen, len(weights) - 1)
    return rng.permutation(chosen), min(_effective(weights), _effective(np.bincount(chosen)))


def _effective(weights: Array) -> float:
    """Return Kish's effective sample size."""
    return float(weights.sum() ** 2 / (weights * weights).sum())


def _climb(density: LogDensity, guess: Peak) -> Peak | None:
    """Return the nearest mode and its curvature, by Newton's method, or None if unresolved.

    Each step works in the units of the last approximation, as a peak can be a million times
    narrower in one direction than in another.
    """
    centre, root = guess.centre, guess.root
    for _ in range(_NEWTON_STEPS):
        around = density(centre[:, None] + root @ _CUBE)
        if not around[0] > -_UNRESOLVED:
            return None
        derivatives = _DERIVATIVES @ (around - around[0])
        if not np.isfinite(derivatives).all():
            root = root / 10
            continue
        curvatures, axes = np.linalg.eigh(-derivatives[3:].reshape(3, 3))
        rescale = axes / np.sqrt(np.maximum(np.abs(curvatures), 0.01))
        root, slope = root @ rescale, derivatives[:3] @ rescale
        step = root @ slope
        if slope @ slope < 1 and curvatures[0] > 0.1 and curvatures[2] < 10:
            return Peak(centre + step, root)
        line = centre[:, None] + step[:, None] * _STEP_LENGTHS
        centre = line[:, density(line).argmax()]
    return Peak(centre, root)


def _distinct(density: LogDensity, peaks: list[Peak]) -> list[Peak]:
    """Return the peaks that hold some of the mass, each once."""
    if len(peaks) == 1:
        return peaks
    masses = density(np.array([peak.centre for peak in peaks]).T)
    masses += [np.linalg.slogdet(peak.root)[1] for peak in peaks]
    kept: list[Peak] = []
    for mass, peak in zip(masses, peaks, strict=True):
        is_new = all(np.linalg.norm(_noise_of(old, peak.centre[:, None])) > 1 for old in kept)
        if is_new and mass >= masses.max() - _NEGLIGIBLE:
            kept.append(peak)
    return kept


def _propose(
    density: LogDensity, peaks: list[Peak], size: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return ``size`` points from each peak, and their log importance weights."""
    if len(peaks) == 1:  # the usual case, where a point's distance is that of its own noise
        noise = _student(size, rng)
        points = peaks[0].centre[:, None] + peaks[0].root @ noise
        return points, density(points) - _log_student(noise)
    points = np.hstack([p.centre[:, None] + p.root @ _student(size, rng) for p in peaks])
    each = [_log_student(_noise_of(p, points)) - np.linalg.slogdet(p.root)[1] for p in peaks]
    return points, density(points) - np.logaddexp.reduce(each)


def _student(size: int, rng: np.random.Generator) -> Array:
    return rng.standard_normal((3, size)) * np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM, size))


def _log_student(noise: Array) -> Array:
    return np.asarray(-(_FREEDOM + 3) / 2 * np.log(_FREEDOM + (noise * noise).sum(axis=0)))


def _noise_of(peak: Peak, points: Array) -> Array:
    return np.asarray(np.linalg.inv(peak.root) @ (points - peak.centre[:, None]))
