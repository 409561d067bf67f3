"""Normal potential outcomes, which may depend on a covariate.

This is equation 6 of Carlotti and Parast (2026) with means that are linear in the covariate. It
covers their settings 1, 2, 3, 5 and 6.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from simstudy.core.dataset import Array, Dataset
from simstudy.core.errors import is_number, require, unknown, whole_number
from simstudy.core.versions import built_in
from simstudy.papers.carlotti2026.estimands import gaussian_values
from simstudy.papers.carlotti2026.inputs import as_covariance, as_vector

Covariance = float | Sequence[float] | Sequence[Sequence[float]]


@built_in(version=1)
@dataclass(frozen=True, kw_only=True)
class gaussian_outcomes:
    """Simulate a trial with normal potential outcomes, whose means may depend on a covariate.

    Each patient's outcome and surrogate under treatment and control, (Y1, S1, Y0, S0), are normal
    with mean ``means + slopes * x`` (equation 6). Create the generator with the parameters below,
    then call it with a `numpy.random.Generator` to draw a trial.

    Parameters
    ----------
    n : int, default 50
        The total number of patients.
    means : float or array_like, shape (4,), default 0
        The means of (Y1, S1, Y0, S0) at x = 0.
    slopes : float or array_like, shape (4,), default 0
        The change in those means per unit of x.
    covariance : float or array_like, shape (4,) or (4, 4), default 1
        The covariance of (Y1, S1, Y0, S0) given x: one variance, four variances, or the full
        matrix, which may be singular.
    covariate : {"binary", "normal"}, optional
        The distribution of x. By default there is no covariate.
    covariate_mean : float, default 0.5
        The mean of x, which for a binary covariate is P(x = 1).
    covariate_sd : float, default 1
        The standard deviation of a normal covariate.
    covariance_x1 : float or array_like, shape (4,) or (4, 4), optional
        The covariance of patients whose binary covariate is 1, if it differs from ``covariance``.
    allocation : float, default 0.5
        The probability that a patient is treated.

    Returns
    -------
    data : Dataset
        The columns ``z`` (1 if treated), ``s``, ``y`` and, with a covariate, ``x``, of shape (n,).
    truth : dict of str to float
        ``u_y`` = P(Y1 > Y0) for two different patients, ``v_y`` = P(Y1 > Y0) for the same patient,
        ``u_s`` and ``v_s`` likewise for the surrogate, ``delta`` = ``u_y`` - ``u_s``, and
        ``theta`` = ``v_y`` - ``v_s``.

    References
    ----------
    Carlotti P, Parast L. A Bayesian critique of rank-based methods for surrogate marker
    evaluation. 2026. arXiv:2603.14381v1.

    Examples
    --------
    >>> import numpy as np
    >>> from simstudy.generators import gaussian_outcomes
    >>> trial = gaussian_outcomes(n=20, means=[1, 0, 0, 0], covariance=0.5)
    >>> data, truth = trial(np.random.default_rng(1))
    >>> len(data), round(truth["theta"], 4)
    (20, 0.3413)
    """

    n: int = 50
    means: float | Sequence[float] = 0.0
    slopes: float | Sequence[float] = 0.0
    covariance: Covariance = 1.0
    covariate: Literal["binary", "normal"] | None = None
    covariate_mean: float = 0.5
    covariate_sd: float = 1.0
    covariance_x1: Covariance | None = None
    allocation: float = 0.5

    _means: Array = field(init=False, repr=False, compare=False)
    _slopes: Array = field(init=False, repr=False, compare=False)
    _factors: list[Array] = field(init=False, repr=False, compare=False)
    _truth: dict[str, float] = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        # The dataclass is frozen, so validated and derived values need object.__setattr__.
        object.__setattr__(self, "n", whole_number("n", self.n, 1))
        object.__setattr__(self, "_means", as_vector("means", self.means, 4))
        object.__setattr__(self, "_slopes", as_vector("slopes", self.slopes, 4))
        require(0 < self.allocation < 1, "allocation", self.allocation, "in (0, 1)")
        self._check_covariate()
        matrices = [as_covariance("covariance", self.covariance, 4, singular=True)]
        if self.covariance_x1 is not None:
            matrices.append(as_covariance("covariance_x1", self.covariance_x1, 4, singular=True))
        object.__setattr__(self, "_factors", [_cholesky(matrix) for matrix in matrices])
        object.__setattr__(self, "_truth", gaussian_values(*self._mixture(matrices)))

    def __call__(self, rng: np.random.Generator) -> tuple[Dataset, dict[str, float]]:
        treated = rng.random(self.n) < self.allocation
        noise = rng.standard_normal((4, self.n))
        outcomes = self._factors[0] @ noise
        covariates = {}
        if self.covariate is not None:
            x = self._draw_covariate(rng)
            covariates["x"] = x
            if self.covariance_x1 is not None:
                outcomes = np.where(x == 1, self._factors[1] @ noise, outcomes)
            outcomes += self._slopes[:, None] * x
        outcomes += self._means[:, None]
        y, s = np.where(treated, outcomes[:2], outcomes[2:])  # equation 1
        data = Dataset({"z": treated.astype(int), "s": s, "y": y} | covariates)
        return data, dict(self._truth)

    def _draw_covariate(self, rng: np.random.Generator) -> Array:
        if self.covariate == "binary":
            return (rng.random(self.n) < self.covariate_mean).astype(float)
        return rng.normal(self.covariate_mean, self.covariate_sd, self.n)

    def _mixture(self, matrices: list[Array]) -> tuple[Array, Array, Array]:
        """Return the population as a normal mixture: its proportions, means and covariances."""
        mean = self.covariate_mean
        if self.covariate == "binary":
            proportions = np.array([1 - mean, mean])
            means = np.array([self._means, self._means + self._slopes])
            # Without covariance_x1 there is one matrix, and both groups have it.
            return proportions, means, np.array([matrices[0], matrices[-1]])
        # Integrating over a normal covariate leaves a single normal distribution.
        means = self._means + self._slopes * mean
        covariance = matrices[0] + np.outer(self._slopes, self._slopes) * self.covariate_sd**2
        return np.ones(1), means[None], covariance[None]

    def _check_covariate(self) -> None:
        kind, mean, sd = self.covariate, self.covariate_mean, self.covariate_sd
        if kind not in (None, "binary", "normal"):
            raise unknown("covariate", kind, ["binary", "normal"])
        require(is_number(mean), "covariate_mean", mean, "a finite number")
        require(is_number(sd) and sd > 0, "covariate_sd", sd, "a positive number")
        if kind is None:
            require(not self._slopes.any(), "slopes", self.slopes, "0 without a covariate")
        if kind == "binary":
            require(0 < mean < 1, "covariate_mean", mean, "in (0, 1) for a binary covariate")
        else:
            other = self.covariance_x1
            require(other is None, "covariance_x1", other, "null without a binary covariate")


def _cholesky(covariance: Array) -> Array:
    """Return the lower Cholesky factor of a covariance matrix that may be singular.

    `numpy.linalg.cholesky` rejects a singular matrix, and eigenvectors would make the simulated
    data depend on the LAPACK library.
    """
    factor = np.zeros((4, 4))
    remaining = covariance.copy()
    for k in range(4):
        # An outcome that the earlier ones determine keeps a column of zeros.
        if remaining[k, k] > 1e-14 * covariance[k, k]:
            factor[k:, k] = remaining[k:, k] / np.sqrt(remaining[k, k])
            remaining -= np.outer(factor[:, k], factor[:, k])
    return factor
