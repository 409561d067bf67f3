"""The simulated meta-analysis of Baker (2018), section 2.4.

Trials are independent and follow the zero-intercept random effects model of equation 1. All
previous trials have the same size and the same sampling variance.
"""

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
    """Simulate a meta-analysis of previous trials, and one new trial to predict.

    The previous trials have the effects x = 1, 2, ... on the surrogate, and y = βx + μ + ε on the
    true endpoint, with a random effect μ ~ N(0, σ²) and a sampling error ε ~ N(0, w). This is
    equation 1 of Baker (2018). The new trial is at the median x.

    Call an instance as ``generator(rng, size)`` to draw ``size`` data sets.

    Parameters
    ----------
    trials : int, default 10
        The number of previous trials, at least 2.
    sigma : float, default 5
        The between-trial standard deviation σ.
    size_ratio : float, default 1
        The size of the new trial divided by the size of a previous trial.
    slope : float, default 2
        The slope β.
    w : float, default 9
        The sampling variance of y in a previous trial. In the new trial it is ``w / size_ratio``.
    n : int, default 100
        The number of patients per arm in a previous trial.

    Returns
    -------
    data : Batch
        The columns ``x``, ``y``, ``n`` and ``w``, each of shape (size, trials). ``data.design``
        has the new trial's ``x_new`` and ``n_new``.
    truth : dict
        The true values of ``slope`` and ``sigma``, and of the new trial's ``new_effect``
        (βx + μ) and ``new_estimate`` (βx + μ + ε). The last two are random, of shape (size,).

    References
    ----------
    Baker SG (2018). Five criteria for using a surrogate endpoint to predict treatment effect
    based on data from multiple previous trials. Statistics in Medicine 37(4):507-518.
    doi:10.1002/sim.7561

    Examples
    --------
    >>> import numpy as np
    >>> from simstudy.generators import baker_linear
    >>> generator = baker_linear(trials=3)
    >>> data, truth = generator(np.random.default_rng(1), 2)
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
        _require_positive("w", self.w, "a variance")
        _require_positive("size_ratio", self.size_ratio, "a ratio")
        _require_positive("n", self.n, "a sample size")

    @batched(block=1000)
    def __call__(self, rng: np.random.Generator, size: int) -> tuple[Batch, dict[str, Any]]:
        """Return ``size`` data sets drawn with ``rng``, and their true values."""
        # A leading axis of length 1 marks a column that is the same in all data sets.
        x = np.arange(1.0, self.trials + 1)[None]
        # Only the sum μ + ε is observed, so one normal draw is enough (equation 1).
        y = rng.standard_normal((size, self.trials))
        y *= np.sqrt(self.sigma**2 + self.w)
        y += self.slope * x

        # The new trial needs μ and ε separately, because Table 4 reports the coverage of βx + μ.
        x_new = (self.trials + 1) / 2
        w_new = self.w / self.size_ratio  # equation 11
        new_effect = rng.normal(self.slope * x_new, self.sigma, size)
        new_estimate = new_effect + rng.normal(0, np.sqrt(w_new), size)

        design = {"x_new": x_new, "n_new": self.n * self.size_ratio}
        data = Batch(x=x, y=y, n=np.full_like(x, self.n), w=np.full_like(x, self.w), design=design)
        truth = {
            "slope": self.slope,
            "sigma": self.sigma,
            "new_effect": new_effect,
            "new_estimate": new_estimate,
        }
        return data, truth


def _require_positive(name: str, value: float, kind: str) -> None:
    require(is_number(value) and value > 0, name, value, f"{kind} above 0")
