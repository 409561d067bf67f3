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
from simstudy.papers.carlotti2026.normal_parameters import as_covariance, as_vector

Covariance = float | Sequence[float] | Sequence[Sequence[float]]


@built_in(version=1)
@dataclass(frozen=True, kw_only=True)
class gaussian_outcomes:
    """A trial in which (Y1, S1, Y0, S0) is normal with mean ``means + slopes * x``.

    The data have the columns ``z``, ``s``, ``y`` and, with a covariate, ``x``. The true values
    are ``delta``, ``u_y``, ``u_s``, ``theta``, ``v_y`` and ``v_s``.

    Parameters
    ----------
    n : int
        Patients in both arms together.
    means, slopes : float or array_like, shape (4,)
        The means at x = 0, and their change with a unit of x.
    covariance : float or array_like, shape (4,) or (4, 4)
        Variances, or the whole matrix with its cross-world entries, given x. It may be singular.
    covariate : {"binary", "normal"}, optional
        The distribution of x.
    covariate_mean : float
        Its mean, which for a binary covariate is P(x = 1).
    covariate_sd : float
        The standard deviation of a normal covariate.
    covariance_x1 : float or array_like, optional
        The covariance where a binary covariate is 1, if it is not ``covariance``.
    allocation : float
        Each patient's chance of treatment.

    Examples
    --------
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
    _roots: list[Array] = field(init=False, repr=False, compare=False)
    _truth: dict[str, float] = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "n", whole_number("n", self.n, 1))
        object.__setattr__(self, "_means", as_vector("means", self.means, 4))
        object.__setattr__(self, "_slopes", as_vector("slopes", self.slopes, 4))
        require(0 < self.allocation < 1, "allocation", self.allocation, "in (0, 1)")
        self._check_covariate()
        matrices = [as_covariance("covariance", self.covariance, 4, singular=True)]
        if self.covariance_x1 is not None:
            matrices.append(as_covariance("covariance_x1", self.covariance_x1, 4, singular=True))
        object.__setattr__(self, "_roots", [_root(matrix) for matrix in matrices])
        object.__setattr__(self, "_truth", gaussian_values(*self._groups(matrices)))

    def __call__(self, rng: np.random.Generator) -> tuple[Dataset, dict[str, float]]:
        treated = rng.random(self.n) < self.allocation
        noise = rng.standard_normal((4, self.n))
        outcomes = self._roots[0] @ noise
        baseline = {}
        if self.covariate is not None:
            x = baseline["x"] = self._draw_covariate(rng)
            if self.covariance_x1 is not None:
                outcomes = np.where(x == 1, self._roots[1] @ noise, outcomes)
            outcomes += self._slopes[:, None] * x
        outcomes += self._means[:, None]
        y, s = np.where(treated, outcomes[:2], outcomes[2:])
        return Dataset({"z": treated.astype(int), "s": s, "y": y} | baseline), dict(self._truth)

    def _draw_covariate(self, rng: np.random.Generator) -> Array:
        if self.covariate == "binary":
            return (rng.random(self.n) < self.covariate_mean).astype(float)
        return rng.normal(self.covariate_mean, self.covariate_sd, self.n)

    def _groups(self, matrices: list[Array]) -> tuple[Array, Array, Array]:
        """Return the shares, means and covariances of the normal groups in the population."""
        mean = self.covariate_mean
        if self.covariate == "binary":
            means = np.array([self._means, self._means + self._slopes])
            return np.array([1 - mean, mean]), means, np.array([matrices[0], matrices[-1]])
        # Integrating over a normal covariate leaves one normal group.
        covariance = matrices[0] + np.outer(self._slopes, self._slopes) * self.covariate_sd**2
        return np.ones(1), (self._means + self._slopes * mean)[None], covariance[None]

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


def _root(covariance: Array) -> Array:
    """Return Cholesky's factor, which unlike eigenvectors is the same with every LAPACK.

    NumPy's refuses a singular matrix. Here an outcome that the earlier ones determine gets no
    noise of its own.
    """
    root, left = np.zeros((4, 4)), covariance.copy()
    for k in range(4):
        if left[k, k] > 1e-14 * covariance[k, k]:
            root[k:, k] = left[k:, k] / np.sqrt(left[k, k])
            left -= np.outer(root[:, k], root[:, k])
    return root
