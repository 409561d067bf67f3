"""The priors of models 28 and 29 of Carlotti and Parast (2026), in a common form."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from simstudy.core.dataset import Array
from simstudy.core.errors import is_number, require
from simstudy.papers.carlotti2026.inputs import as_covariance, as_vector


@dataclass(frozen=True)
class OutcomePrior:
    """The prior for k outcomes with d coefficients each.

    Attributes
    ----------
    mean : ndarray, shape (k, d)
        The mean of the normal prior of the coefficients: μ0 in model 28, μβ in model 29.
    outcome_covariance, term_covariance : ndarray, shapes (k, k) and (d, d)
        The prior covariance of the coefficients is the Kronecker product of these. They are Σ0
        and 1 in model 28, and the identity and Σβ in model 29.
    scale : ndarray, shape (k,)
        s, the scale of the half-normal prior of each standard deviation.
    lkj_shape : float
        τ, the shape of the LKJ prior of the correlation matrix of all four potential outcomes.
    """

    mean: Array
    outcome_covariance: Array
    term_covariance: Array
    scale: Array
    lkj_shape: float

    def marginal(self, outcomes: Array) -> OutcomePrior:
        """Return the marginal prior of the outcomes with these indices."""
        return OutcomePrior(
            self.mean[outcomes],
            self.outcome_covariance[outcomes[:, None], outcomes],
            self.term_covariance,
            self.scale[outcomes],
            self.lkj_shape,
        )


def make_prior(
    mean: object, variance: object, scale: object, lkj_shape: float, terms: int
) -> OutcomePrior:
    """Validate the user's prior for (Y1, S1, Y0, S0). ``terms`` counts the intercept and slopes."""
    scales = as_vector("prior_scale", scale, 4)
    require((scales > 0).all(), "prior_scale", scale, "positive")
    require(is_number(lkj_shape) and lkj_shape > 0, "lkj_shape", lkj_shape, "a positive number")

    if terms == 1:  # model 28: one joint prior for the four means
        means = as_vector("prior_mean (Y1, S1, Y0, S0)", mean, 4)
        covariance = as_covariance("prior_variance (Y1, S1, Y0, S0)", variance, 4)
        return OutcomePrior(means[:, None], covariance, np.ones((1, 1)), scales, lkj_shape)

    # Model 29: the same prior for each outcome's coefficients, independently.
    means = as_vector("prior_mean (the intercept, then x)", mean, terms)
    covariance = as_covariance("prior_variance (the intercept, then x)", variance, terms)
    return OutcomePrior(np.tile(means, (4, 1)), np.eye(4), covariance, scales, lkj_shape)
