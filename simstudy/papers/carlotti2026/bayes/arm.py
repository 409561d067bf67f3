"""The posterior of one arm's parameters under models 28 and 29 of Carlotti and Parast (2026).

An arm has regression coefficients, two standard deviations and one correlation ρ. Under the LKJ(τ)
prior, ρ has density proportional to (1 - ρ²)^τ and is independent of the partial correlations
that make up the rest of Ω (equation 30). Each arm therefore has its own posterior.

The coefficients are conjugate and integrate out, which leaves three parameters. With the more
variable of y and s called outcome 1, they are sampled as

- log σ1, the log SD of outcome 1,
- log σ2|1, the log conditional SD of outcome 2 given outcome 1, and
- the slope of outcome 2 on outcome 1.

In these coordinates the likelihood has no curved ridge, even if the data conflict with the prior.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from simstudy.core.dataset import Array
from simstudy.papers.carlotti2026.bayes.prior import OutcomePrior
from simstudy.papers.carlotti2026.bayes.sampling import LaplaceApproximation, sample

_ROUNDING = 1e-11  # residuals this small, relative to the outcome, are rounding error


class NoPosteriorError(ValueError):
    """The model cannot be fitted to this data set. The message says why."""


@dataclass(frozen=True)
class ArmDraws:
    """Posterior draws of one arm's parameters, with the outcomes in the order (y, s).

    Attributes
    ----------
    coefficients : ndarray, shape (2, d, draws)
        The intercept and the slopes on x of each outcome.
    sd : ndarray, shape (2, draws)
        The residual standard deviations.
    angle : ndarray, shape (draws,)
        arccos ρ. Unlike ρ itself, it keeps its precision when the correlation is near 1.
    ess : float
        The effective sample size of the draws.
    """

    coefficients: Array
    sd: Array
    angle: Array
    ess: float


@dataclass(frozen=True)
class ArmStatistics:
    """The prior and the sufficient statistics of one arm, with outcome 1 first.

    The coefficients are rotated into d independent *components*, so that they equal
    ``prior.mean + components @ basis.T``. A component has one value per outcome, with the prior
    N(0, ``prior.outcome_covariance``). The data give one noisy observation of component j,
    ``projections[:, j] = singular_values[j] * component + error``, where the error has the
    residual covariance of the outcomes.

    Attributes
    ----------
    prior : OutcomePrior
        The marginal prior of the two outcomes.
    order : ndarray, shape (2,)
        The permutation between (y, s) and (outcome 1, outcome 2). It is its own inverse.
    basis : ndarray, shape (d, d)
        The map from components to coefficients.
    singular_values : ndarray, shape (d,)
        Those of the design matrix scaled by the prior, largest first.
    projections : ndarray, shape (2, d)
        The outcomes less their prior means, projected on the left singular vectors.
    mean_weights : ndarray, shape (d,)
        The weights that combine the projections into the arm's mean times √m, for m patients.
    residual_df : int
        The number of patients less the number of coefficients.
    sum_squares : ndarray, shape (2,)
        The residual sums of squares of outcome 1 given x, and of outcome 2 given x and outcome 1.
    slope : float
        The least-squares slope of outcome 2 on outcome 1, given x.
    """

    prior: OutcomePrior
    order: Array
    basis: Array
    singular_values: Array
    projections: Array
    mean_weights: Array
    residual_df: int
    sum_squares: Array
    slope: float

    def draw(self, draws: int, rng: np.random.Generator) -> ArmDraws:
        """Draw the covariance parameters, and then the coefficients given them."""
        points, ess = sample(self._log_density, self._starting_values(), draws, rng)
        sd1 = np.exp(points[0])
        conditional_sd = np.exp(points[1])
        slope = points[2]
        coefficients = self._draw_coefficients(sd1, conditional_sd, slope, rng)
        sd = np.array([sd1, np.hypot(slope * sd1, conditional_sd)])
        angle = np.arctan2(conditional_sd, slope * sd1)
        return ArmDraws(coefficients[self.order], sd[self.order], angle, ess)

    @property
    def is_collinear(self) -> bool:
        """Whether the design matrix is rank deficient."""
        return bool(self.singular_values[-1] < _ROUNDING * self.singular_values[0])

    @property
    def is_off_scale(self) -> bool:
        """Whether the data are far from the scale of the priors.

        With s the scale of the half-normal prior, that means a residual SD above 3s or below
        min(s, 1) / 100, or coefficients more than 5 standard deviations from their prior mean.
        """
        variance = self._residual_variance()
        sd = np.sqrt(variance)
        too_large = sd > 3 * self.prior.scale
        too_small = sd < np.minimum(self.prior.scale, 1) / 100
        if too_large.any() or too_small.any():
            return True
        return bool(self._squared_z_scores(variance).max() > 5**2)

    @property
    def is_shrunk(self) -> bool:
        """Whether the prior moves the arm's mean of y or s by over 3/4 of its standard error.

        Smaller shifts mostly cancel between the arms, and occur in the paper's own settings when
        the trial is small.
        """
        variance = self._residual_variance()
        # The posterior mean falls short of a projection by variance / predictive variance of it.
        # Dividing that shortfall by the SD puts it in standard errors.
        scaled = self.projections / self._predictive_variance(variance)
        shortfall = np.sqrt(variance) * (scaled @ self.mean_weights)
        return bool(np.abs(shortfall).max() > 0.75)

    def _residual_variance(self) -> Array:
        """Return the least-squares residual variance of each outcome, shape (2,)."""
        squares1, conditional_squares = self.sum_squares
        squares2 = conditional_squares + self.slope**2 * squares1
        return np.asarray(np.array([squares1, squares2]) / self.residual_df)

    def _predictive_variance(self, variance: Array) -> Array:
        """Return the prior predictive variances of the projections, shape (2, d)."""
        prior_variance = self.prior.outcome_covariance.diagonal()[:, None]
        return np.asarray(variance[:, None] + prior_variance * self.singular_values**2)

    def _squared_z_scores(self, variance: Array) -> Array:
        """Return the squared prior predictive z-scores of the projections, shape (2, d)."""
        return np.asarray(self.projections**2 / self._predictive_variance(variance))

    def _log_density(self, points: Array) -> Array:
        """Return the log posterior, up to a constant, of points of shape (3, k)."""
        log_sd1, log_conditional_sd, slope = points
        var1, conditional_var = np.exp(2 * points[:2])
        var2 = conditional_var + slope**2 * var1
        squares1, conditional_squares = self.sum_squares

        # Each of the three terms below is -2 times a log density. First the half-normal and LKJ
        # priors, with the Jacobian of these coordinates; conditional_var / var2 is 1 - ρ².
        prior = var1 / self.prior.scale[0] ** 2 + var2 / self.prior.scale[1] ** 2
        prior -= 4 * log_sd1 + 2 * (self.prior.lkj_shape + 1) * np.log(conditional_var / var2)

        # The likelihood of the residuals, which does not involve the coefficients.
        residuals = 2 * self.residual_df * (log_sd1 + log_conditional_sd) + squares1 / var1
        residuals += (conditional_squares + squares1 * (slope - self.slope) ** 2) / conditional_var

        # The likelihood of the projections, with the coefficients integrated out.
        projection1, projection2 = self.projections[:, :, None]
        variance, regression, remainder = self._predictive_covariance(var1, conditional_var, slope)
        projected = np.log(variance * remainder) + projection1**2 / variance
        projected += (projection2 - regression * projection1) ** 2 / remainder

        # fmax turns the NaN of a point that overflowed into -inf, which is zero weight.
        return np.asarray(np.fmax(-(prior + residuals + projected.sum(axis=0)) / 2, -np.inf))

    def _predictive_covariance(
        self, var1: Array, conditional_var: Array, slope: Array
    ) -> tuple[Array, Array, Array]:
        """Return the covariance of each projection: the residual covariance plus the prior's part.

        It is returned as the variance of outcome 1, the slope of outcome 2 on outcome 1, and the
        conditional variance of outcome 2, each of shape (d, k). In this form the variances are
        sums of positive terms, so they stay accurate when the correlation is near 1.
        """
        covariance = self.prior.outcome_covariance
        weight = self.singular_values[:, None] ** 2
        prior_var1 = weight * covariance[0, 0]
        prior_slope = covariance[0, 1] / covariance[0, 0]
        prior_conditional = weight * (covariance[1, 1] - prior_slope * covariance[0, 1])
        variance = var1 + prior_var1
        shift = var1 / variance * (slope - prior_slope)
        remainder = conditional_var + prior_conditional + prior_var1 * shift * (slope - prior_slope)
        return variance, prior_slope + shift, remainder

    def _draw_coefficients(
        self, sd1: Array, conditional_sd: Array, slope: Array, rng: np.random.Generator
    ) -> Array:
        """Draw the coefficients from their conditional normal posterior, shape (2, d, draws).

        This draws components from the prior, simulates projections from them, and corrects the
        components by their regression on the difference between observed and simulated projections.
        """
        singular_values = self.singular_values[:, None]
        covariance = self.prior.outcome_covariance
        noise = rng.standard_normal((4, len(singular_values), len(sd1)))
        # The einsum indices are outcomes (i, j), components (d), coefficients (c) and draws (t).
        components = np.einsum("ij,jdt->idt", np.linalg.cholesky(covariance), noise[:2])

        error1 = sd1 * noise[2]
        difference1, difference2 = self.projections[:, :, None] - singular_values * components
        difference1 -= error1
        difference2 -= slope * error1 + conditional_sd * noise[3]

        # Multiply the differences by the inverse of the predictive covariance.
        variance, regression, remainder = self._predictive_covariance(
            sd1**2, conditional_sd**2, slope
        )
        solved2 = (difference2 - regression * difference1) / remainder
        solved1 = difference1 / variance - regression * solved2
        components += singular_values * np.einsum("ij,jdt->idt", covariance, [solved1, solved2])

        deviations = np.einsum("cd,idt->ict", self.basis, components)
        return np.asarray(self.prior.mean[:, :, None] + deviations)

    def _starting_values(self) -> list[LaplaceApproximation]:
        """Return a starting value for each mode that the posterior may have.

        An outcome far from its prior mean can be explained by unlikely coefficients or by a large
        SD, and each explanation can be a separate mode. The last starting value uses large SDs for
        all such outcomes, which is the right explanation of extreme data.
        """
        usual = self._starting_value(np.zeros(2))
        z_squared = self._squared_z_scores(np.exp(2 * usual.centre[:2]))
        far_from_prior = z_squared.sum(axis=1) > self.residual_df
        starts = [usual]
        for large_sd in itertools.product((0, 1), repeat=2):
            if any(large_sd) and all(far_from_prior >= large_sd):
                starts.append(self._starting_value(np.array(large_sd)))
        return starts

    def _starting_value(self, large_sd: Array) -> LaplaceApproximation:
        """Return a closed-form approximation to one mode.

        Where ``large_sd``, of shape (2,), is 1, the outcome's coefficients stay at their prior
        mean, so its projections count as residuals.
        """
        extra1, extra2 = self.projections * large_sd[:, None]
        squares1 = self.sum_squares[0] + extra1 @ extra1
        slope = (self.sum_squares[0] * self.slope + extra1 @ extra2) / squares1
        conditional_squares = self.sum_squares[1] + self.sum_squares[0] * (slope - self.slope) ** 2
        conditional_squares += ((extra2 - slope * extra1) ** 2).sum()
        if self.residual_df == 1:
            # A single residual lies on its own regression line, which would start σ2|1 at 0.
            conditional_squares += slope**2 * squares1

        # With a half-normal prior, the mode of each variance v solves
        # precision * v² + residual_df * v = squares. σ1 also enters the prior of σ2, by the slope.
        precision = self.prior.scale**-2.0
        precision[0] += slope**2 * precision[1]
        squares = np.array([squares1, conditional_squares])
        curvature = np.sqrt(self.residual_df**2 + 4 * squares * precision)
        variance = 2 * squares / (self.residual_df + curvature)

        centre = np.append(np.log(variance) / 2, slope)
        slope_precision = squares1 / variance[1] + variance[0] * precision[1]
        posterior_variance = np.append(0.5 / curvature, 1 / slope_precision)
        return LaplaceApproximation(centre, np.diag(np.sqrt(posterior_variance)))


def summarize_arm(design: Array, outcomes: Array, prior: OutcomePrior) -> ArmStatistics:
    """Reduce an arm to its sufficient statistics, or raise `NoPosteriorError`.

    For m patients and d coefficients, ``design`` has shape (m, d) and ``outcomes`` (2, m).
    """
    patients, terms = design.shape
    if patients <= terms:
        if terms == 1:
            raise NoPosteriorError("an arm has fewer than two patients")
        raise NoPosteriorError("an arm has no more patients than coefficients")

    # Scaling the design by the prior makes the components independent in prior and likelihood.
    prior_factor = np.linalg.cholesky(prior.term_covariance)
    left, singular_values, right = np.linalg.svd(design @ prior_factor, full_matrices=False)
    residuals = outcomes - outcomes @ left @ left.T
    squares = (residuals**2).sum(axis=1)
    rounding = _ROUNDING**2 * (outcomes**2).sum(axis=1)
    if (squares <= rounding).any():
        raise NoPosteriorError("an outcome is constant within an arm, or determined by x")

    order = np.argsort(-squares, kind="stable")
    residuals1, residuals2 = residuals[order]
    squares1 = squares.max()
    slope = (residuals1 * residuals2).sum() / squares1
    conditional_squares = ((residuals2 - slope * residuals1) ** 2).sum()
    conditional_rounding = rounding[order[1]] + slope**2 * rounding[order[0]]
    residual_df = patients - terms
    # With one degree of freedom the residuals are always perfectly correlated, so that is allowed.
    if residual_df > 1 and conditional_squares <= conditional_rounding:
        raise NoPosteriorError("s and y are perfectly correlated within an arm")

    projections = (outcomes - prior.mean @ design.T) @ left
    return ArmStatistics(
        prior=prior.marginal(order),
        order=order,
        basis=prior_factor @ right.T,
        singular_values=singular_values,
        projections=projections[order],
        mean_weights=left.sum(axis=0) / patients**0.5,
        residual_df=residual_df,
        sum_squares=np.array([squares1, conditional_squares]),
        slope=slope,
    )
