"""The priors of models 28 and 29, in one form."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from simstudy.core.dataset import Array
from simstudy.core.errors import is_number, require
from simstudy.papers.carlotti2026.normal_parameters import as_covariance, as_vector


@dataclass(frozen=True)
class Prior:
    """The prior for k outcomes with d coefficients each.

    Attributes
    ----------
    mean : ndarray, shape (k, d)
        Of the coefficients, which are normal.
    across, within : ndarray, shapes (k, k) and (d, d)
        Their covariance is the Kronecker product of these two. Model 28 has Σ0 across the
        outcomes, and model 29 has Σβ within each.
    scale : ndarray, shape (k,)
        s, of the half-normal standard deviations.
    shape : float
        τ, of the LKJ distribution of all four outcomes' correlations.
    """

    mean: Array
    across: Array
    within: Array
    scale: Array
    shape: float

    def of(self, outcomes: Array) -> Prior:
        """Return the marginal prior of some of the outcomes, given by position."""
        across = self.across[outcomes[:, None], outcomes]
        return Prior(self.mean[outcomes], across, self.within, self.scale[outcomes], self.shape)


def make_prior(mean: object, variance: object, scale: object, shape: float, terms: int) -> Prior:
    """Return the prior of (Y1, S1, Y0, S0) for ``terms`` coefficients, the intercept included."""
    scales = as_vector("prior_scale", scale, 4)
    require((scales > 0).all(), "prior_scale", scale, "positive")
    require(is_number(shape) and shape > 0, "lkj_shape", shape, "a positive number")
    size, order = (4, "Y1, S1, Y0, S0") if terms == 1 else (terms, "the intercept, then x")
    means = as_vector(f"prior_mean ({order})", mean, size)
    covariance = as_covariance(f"prior_variance ({order})", variance, size)
    if terms == 1:
        return Prior(means[:, None], covariance, np.ones((1, 1)), scales, shape)
    return Prior(np.tile(means, (4, 1)), np.eye(4), covariance, scales, shape)
