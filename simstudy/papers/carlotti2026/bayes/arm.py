"""The posterior of one arm: its coefficients, its two standard deviations and their correlation.

Under LKJ(τ) the correlation within an arm is independent of the rest of the matrix, with density
(1 - ρ²)^τ, so each arm has a posterior of its own. The coefficients integrate out. What is left
is sampled as a point (log σ1, log σ2|1, slope of outcome 2 on outcome 1), in which the likelihood
has no curved ridge even when the data are far from the prior.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from simstudy.core.dataset import Array
from simstudy.papers.carlotti2026.bayes.prior import Prior
from simstudy.papers.carlotti2026.bayes.sampling import Peak, sample

_ROUNDING = 1e-11  # residuals this small, relative to the outcome, are rounding error


class NoPosteriorError(ValueError):
    """A data set for which the model gives no answer. The message says why."""


@dataclass(frozen=True)
class ArmDraws:
    """Posterior draws for (y, s) in one arm, along the last axis.

    ``coefficients`` has shape (2, d, draws) and ``sd`` (2, draws). The correlation is the cosine
    of ``angle``, which keeps its precision near 1.
    """

    coefficients: Array
    sd: Array
    angle: Array
    effective: float


@dataclass(frozen=True)
class Arm:
    """The sufficient statistics of an arm. Outcome 1 is the more variable of y and s.

    The coefficients are ``prior.mean + components @ basis.T``, where a component has one value
    for each outcome and the prior N(0, ``prior.across``). The data measure component j once, as
    ``observed[:, j] = gain[j] * component + error``, and the error has the outcomes' covariance.
    The ``freedom`` residuals have the sum of squares ``squares[0]`` in outcome 1, and
    ``squares[1]`` in outcome 2 about its regression on outcome 1, which has ``slope``.
    """

    prior: Prior
    order: Array
    basis: Array
    gain: Array
    observed: Array
    freedom: int
    squares: Array
    slope: float

    def draw(self, draws: int, rng: np.random.Generator) -> ArmDraws:
        """Return draws from the posterior."""
        points, effective = sample(self._log_density, self._guesses(), draws, rng)
        first, rest, slope = np.exp(points[0]), np.exp(points[1]), points[2]
        coefficients = self._draw_coefficients(first, rest, slope, rng)
        sd = np.array([first, np.hypot(slope * first, rest)])
        angle = np.arctan2(rest, slope * first)
        return ArmDraws(coefficients[self.order], sd[self.order], angle, effective)

    @property
    def is_collinear(self) -> bool:
        """Whether the data say nothing about some combination of the coefficients."""
        return bool(self.gain[-1] < _ROUNDING * self.gain[0])

    @property
    def is_off_scale(self) -> bool:
        """Whether the data are far from the scale that the priors were meant for.

        That is a residual SD above 3 s, or below a hundredth of both s and 1, or coefficients
        more than 5 standard deviations from their prior mean.
        """
        first, rest = self.squares
        variance = np.array([first, rest + self.slope**2 * first]) / self.freedom
        sd, scale = np.sqrt(variance), self.prior.scale
        off = (sd > 3 * scale) | (sd < np.minimum(scale, 1) / 100)
        return bool(off.any() or self._surprise(variance).max() > 5**2)

    def _surprise(self, variance: Array) -> Array:
        """Return the squared z-scores of the measurements under the prior, shape (2, d)."""
        spread = variance[:, None] + self.prior.across.diagonal()[:, None] * self.gain**2
        return np.asarray(self.observed**2 / spread)

    def _log_density(self, points: Array) -> Array:
        """Return the log posterior of points of shape (3, k), up to a constant."""
        log_first, log_rest, slope = points
        first, rest = np.exp(2 * points[:2])
        second = rest + slope**2 * first
        # Each term is -2 times a log density. The prior's includes the Jacobian.
        prior = first / self.prior.scale[0] ** 2 + second / self.prior.scale[1] ** 2
        prior -= 4 * log_first + 2 * (self.prior.shape + 1) * np.log(rest / second)
        residuals = 2 * self.freedom * (log_first + log_rest) + self.squares[0] / first
        residuals += (self.squares[1] + self.squares[0] * (slope - self.slope) ** 2) / rest
        one, two = self.observed[:, :, None]
        variance, regression, remainder = self._measurement(first, rest, slope)
        measured = np.log(variance * remainder) + one**2 / variance
        measured += (two - regression * one) ** 2 / remainder
        return np.asarray(np.fmax(-(prior + residuals + measured.sum(axis=0)) / 2, -np.inf))

    def _measurement(self, first: Array, rest: Array, slope: Array) -> tuple[Array, Array, Array]:
        """Return the covariance of each measurement, given that of the outcomes.

        Both are in the same form: the variance of outcome 1, and the slope and the remaining
        variance of outcome 2 given it. The results have shape (d, k).
        """
        across, weight = self.prior.across, self.gain[:, None] ** 2
        prior_first, prior_slope = weight * across[0, 0], across[0, 1] / across[0, 0]
        prior_rest = weight * (across[1, 1] - prior_slope * across[0, 1])
        variance = first + prior_first
        pull = first / variance * (slope - prior_slope)
        remainder = rest + prior_rest + prior_first * pull * (slope - prior_slope)
        return variance, prior_slope + pull, remainder

    def _draw_coefficients(
        self, first: Array, rest: Array, slope: Array, rng: np.random.Generator
    ) -> Array:
        """Return coefficients given the SDs and the slope, shape (2, d, draws).

        A draw from the prior becomes one from the posterior when it is moved by the regression
        on the difference between the real measurements and simulated ones.
        """
        gain, across = self.gain[:, None], self.prior.across
        noise = rng.standard_normal((4, len(gain), len(first)))
        components = np.einsum("ij,jdt->idt", np.linalg.cholesky(across), noise[:2])
        error = first * noise[2]
        one, two = self.observed[:, :, None] - gain * components
        one -= error
        two -= slope * error + rest * noise[3]
        variance, regression, remainder = self._measurement(first**2, rest**2, slope)
        two = (two - regression * one) / remainder
        one = one / variance - regression * two
        components += gain * np.einsum("ij,jdt->idt", across, [one, two])
        deviations = np.einsum("cd,idt->ict", self.basis, components)
        return np.asarray(self.prior.mean[:, :, None] + deviations)

    def _guesses(self) -> list[Peak]:
        """Return a start for each way to explain the data.

        An outcome far from its prior mean has either unlikely coefficients or a large SD, and
        each explanation can be a mode of its own. The last start is the right one for extreme data.
        """
        usual = self._guess(np.zeros(2))
        far = self._surprise(np.exp(2 * usual.centre[:2])).sum(axis=1) > self.freedom
        ways = list(itertools.product(*([0, 1] if is_far else [0] for is_far in far)))
        return [usual, *(self._guess(np.array(way)) for way in ways[1:])]

    def _guess(self, unexplained: Array) -> Peak:
        """Return a rough peak, taking the measurements of the outcomes marked 1 for residuals."""
        one, two = self.observed * unexplained[:, None]
        first = self.squares[0] + one @ one
        slope = (self.squares[0] * self.slope + one @ two) / first
        rest = self.squares[1] + self.squares[0] * (slope - self.slope) ** 2
        rest += ((two - slope * one) ** 2).sum()
        if self.freedom == 1:  # one residual lies on its own regression line
            rest += slope**2 * first
        precision = self.prior.scale**-2.0
        precision[0] += slope**2 * precision[1]
        squares = np.array([first, rest])
        curvature = np.sqrt(self.freedom**2 + 4 * squares * precision)
        variance = 2 * squares / (self.freedom + curvature)
        widths = np.append(0.5 / curvature, 1 / (first / variance[1] + variance[0] * precision[1]))
        return Peak(np.append(np.log(variance) / 2, slope), np.diag(np.sqrt(widths)))


def summarize_arm(design: Array, outcomes: Array, prior: Prior) -> Arm:
    """Return the statistics of ``design``, shape (m, d), and ``outcomes``, shape (2, m)."""
    patients, terms = design.shape
    if patients <= terms:
        needed = "fewer than two patients" if terms == 1 else "no more patients than coefficients"
        raise NoPosteriorError(f"an arm has {needed}")
    root = np.linalg.cholesky(prior.within)
    directions, gain, rotation = np.linalg.svd(design @ root, full_matrices=False)
    residuals = outcomes - outcomes @ directions @ directions.T
    squares, noise = (residuals**2).sum(axis=1), _ROUNDING**2 * (outcomes**2).sum(axis=1)
    if (squares <= noise).any():
        raise NoPosteriorError("an outcome is constant within an arm, or determined by x")
    order = np.argsort(-squares, kind="stable")
    one, two = residuals[order]
    slope = (one * two).sum() / squares.max()
    squares = np.array([squares.max(), ((two - slope * one) ** 2).sum()])
    if patients > terms + 1 and squares[1] <= noise[order[1]] + slope**2 * noise[order[0]]:
        raise NoPosteriorError("s and y are perfectly correlated within an arm")
    observed = ((outcomes - prior.mean @ design.T) @ directions)[order]
    basis = root @ rotation.T
    return Arm(prior.of(order), order, basis, gain, observed, patients - terms, squares, slope)
