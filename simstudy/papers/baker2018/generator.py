"""Previous trials under the zero-intercept random-effects model of Baker (2018), section 2.4."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from simstudy.core.batching import batched
from simstudy.core.dataset import Batch
from simstudy.core.errors import is_number, require
from simstudy.core.versions import built_in


@built_in(version=1)
@dataclass(frozen=True, kw_only=True)
class baker_linear:
    """A meta-analysis: y = slope · x + μ + ε in trials with x = 1, 2, ... (equation 1).

    The columns are ``x``, ``y``, ``n`` and ``w``. A new trial lies at the median x, and the
    design gives its ``x_new`` and ``n_new``. The true values are ``slope``, ``sigma``, and the
    new trial's ``new_effect`` (slope · x + μ) and ``new_estimate`` (that plus ε), both random.

    Parameters
    ----------
    trials : int
        The number of previous trials.
    sigma : float
        The standard deviation of μ, between trials.
    size_ratio : float
        The size of the new trial relative to the others.
    slope : float
    w : float
        The variance of ε, the sampling error of a previous trial.
    n : int
        Patients in each arm of a previous trial.

    Examples
    --------
    >>> data, truth = baker_linear(trials=3)(np.random.default_rng(1), 2)
    >>> data["y"].shape, truth["new_effect"].shape
    ((2, 3), (2,))
    """

    trials: int = 10
    sigma: float = 5.0
    size_ratio: float = 1.0
    slope: float = 2.0
    w: float = 9.0
    n: int = 100

    def __post_init__(self) -> None:
        require(self.trials >= 2, "trials", self.trials, "at least 2")
        require(is_number(self.slope), "slope", self.slope, "a finite number")
        require(is_number(self.sigma) and self.sigma >= 0, "sigma", self.sigma, "at least 0")
        for name, what in (("w", "a variance"), ("size_ratio", "a ratio"), ("n", "a size")):
            value = getattr(self, name)
            require(is_number(value) and value > 0, name, value, f"{what} above 0")

    @batched(block=1000)
    def __call__(self, rng: np.random.Generator, size: int) -> tuple[Batch, dict[str, Any]]:
        x = np.arange(1.0, self.trials + 1)[None]
        # μ and ε are seen only as their sum, so one draw serves for both.
        y = rng.standard_normal((size, self.trials))
        y *= np.sqrt(self.sigma**2 + self.w)
        y += self.slope * x
        x_new = (self.trials + 1) / 2
        new_effect = rng.normal(self.slope * x_new, self.sigma, size)
        new_estimate = new_effect + rng.normal(0, np.sqrt(self.w / self.size_ratio), size)
        design = {"x_new": x_new, "n_new": self.n * self.size_ratio}
        data = Batch(x=x, y=y, n=np.full_like(x, self.n), w=np.full_like(x, self.w), design=design)
        truth = {"slope": self.slope, "sigma": self.sigma}
        return data, truth | {"new_effect": new_effect, "new_estimate": new_estimate}
