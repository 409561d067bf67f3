"""Two-arm trials with one baseline covariate, and a continuous, binary, count or survival outcome.

Each has the linear predictor ``effect * z + covariate_effect * x``, where z is the arm and x is
standard normal.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from simstudy.core.batching import batched
from simstudy.core.dataset import Array, Batch
from simstudy.core.errors import is_number, require, whole_number
from simstudy.core.versions import built_in
from simstudy.models.fitting import choose

Drawn = tuple[Batch, dict[str, float]]

# Patients in a block of data sets. Changing it changes the random numbers.
_BLOCK_PATIENTS = 100_000


@dataclass(frozen=True, kw_only=True)
class _TwoArmTrial:
    n: int = 200
    effect: float = 0.5
    allocation: float = 0.5
    covariate_effect: float = 0.0
    randomization: Literal["fixed", "simple"] = "fixed"

    def __post_init__(self) -> None:
        object.__setattr__(self, "n", whole_number("n", self.n, 2))
        for name in ("effect", "covariate_effect"):
            require(is_number(getattr(self, name)), name, getattr(self, name), "a finite number")
        _require_proportion("allocation", self.allocation)
        choose("randomization", self.randomization, ("fixed", "simple"))
        has_two_arms = 0 < self._treated < self.n
        valid = f"a proportion that leaves patients in both arms, with n = {self.n}"
        require(has_two_arms, "allocation", self.allocation, valid)

    @property
    def _simstudy_block(self) -> int:
        """The block size, in place of that of `batched`, so that memory does not grow with n."""
        return min(max(_BLOCK_PATIENTS // self.n, 1), 1000)

    @property
    def _treated(self) -> int:
        return int(self.n * self.allocation + 0.5)

    @property
    def _truths(self) -> dict[str, float]:
        return {"z": self.effect, "x": self.covariate_effect}

    def _baseline(self, rng: np.random.Generator, size: int) -> tuple[Array, Array, Array]:
        """Return the arms, the covariate and the linear predictor."""
        if self.randomization == "simple":
            z = (rng.random((size, self.n)) < self.allocation).astype(np.int64)
        else:
            # The arms are spread evenly, so that the first rows can serve as an interim analysis.
            z = np.diff(np.arange(self.n + 1) * self._treated // self.n)[None]
        x = rng.standard_normal((size, self.n))
        predictor = self.covariate_effect * x
        predictor += self.effect * z
        return z, x, predictor


@built_in(version=1)
@dataclass(frozen=True, kw_only=True)
class continuous_trial(_TwoArmTrial):
    """Simulate a two-arm trial with a normal outcome: y = effect z + covariate_effect x + error.

    Call an instance as ``generator(rng, size)`` to draw ``size`` data sets.

    Parameters
    ----------
    n : int, default 200
        The number of patients in both arms together.
    effect : float, default 0.5
        The difference in means, treated minus control.
    allocation : float, default 0.5
        The proportion of patients who are treated.
    covariate_effect : float, default 0
        The coefficient of the standard normal covariate ``x``, on the scale of ``effect``.
    randomization : {"fixed", "simple"}, default "fixed"
        Whether the arms have fixed sizes, or each patient is treated with that probability.
    sd : float, default 1
        The standard deviation of the error.

    Returns
    -------
    data : Batch
        The columns ``z``, ``x`` and ``y``, each of shape (size, n).
    truth : dict
        ``z`` is ``effect``, and ``x`` is ``covariate_effect``.

    Examples
    --------
    >>> import numpy as np
    >>> from simstudy.generators import continuous_trial
    >>> data, truth = continuous_trial(n=6, effect=0.3)(np.random.default_rng(1), 2)
    >>> data["z"][0], truth["z"]
    (array([0, 1, 0, 1, 0, 1]), 0.3)
    """

    sd: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        _require_positive("sd", self.sd)

    @batched
    def __call__(self, rng: np.random.Generator, size: int) -> Drawn:
        """Return ``size`` data sets drawn with ``rng``, and their true values."""
        z, x, y = self._baseline(rng, size)
        y += self.sd * rng.standard_normal(x.shape)
        return Batch(z=z, x=x, y=y), self._truths


@built_in(version=1)
@dataclass(frozen=True, kw_only=True)
class binary_trial(_TwoArmTrial):
    """Simulate a two-arm trial with a binary outcome, from a logistic model.

    Call an instance as ``generator(rng, size)`` to draw ``size`` data sets.

    Parameters
    ----------
    n : int, default 200
        The number of patients in both arms together.
    effect : float, default 0.5
        The log odds ratio of treatment, given ``x``. Unless ``covariate_effect`` is 0, the
        unadjusted one is closer to 0.
    allocation : float, default 0.5
        The proportion of patients who are treated.
    covariate_effect : float, default 0
        The coefficient of the standard normal covariate ``x``, on the scale of ``effect``.
    randomization : {"fixed", "simple"}, default "fixed"
        Whether the arms have fixed sizes, or each patient is treated with that probability.
    risk : float, default 0.3
        The probability that y is 1, in the control arm at x = 0.

    Returns
    -------
    data : Batch
        The columns ``z``, ``x`` and ``y``, each of shape (size, n).
    truth : dict
        ``z`` is ``effect``, and ``x`` is ``covariate_effect``.

    Examples
    --------
    >>> import numpy as np
    >>> from simstudy.generators import binary_trial
    >>> data, truth = binary_trial(n=50, risk=0.1)(np.random.default_rng(1), 3)
    >>> data["y"].shape
    (3, 50)
    """

    risk: float = 0.3

    def __post_init__(self) -> None:
        super().__post_init__()
        _require_proportion("risk", self.risk)

    @batched
    def __call__(self, rng: np.random.Generator, size: int) -> Drawn:
        """Return ``size`` data sets drawn with ``rng``, and their true values."""
        z, x, predictor = self._baseline(rng, size)
        with np.errstate(over="ignore"):
            risk = 1 / (1 + (1 - self.risk) / self.risk * np.exp(-predictor))
        y = (rng.random(x.shape) < risk).astype(np.int64)
        return Batch(z=z, x=x, y=y), self._truths


@built_in(version=1)
@dataclass(frozen=True, kw_only=True)
class count_trial(_TwoArmTrial):
    """Simulate a two-arm trial whose outcome is a Poisson count.

    Call an instance as ``generator(rng, size)`` to draw ``size`` data sets.

    Parameters
    ----------
    n : int, default 200
        The number of patients in both arms together.
    effect : float, default 0.5
        The log rate ratio of treatment. The unadjusted one is the same, but a model without
        ``x`` is overdispersed unless ``covariate_effect`` is 0.
    allocation : float, default 0.5
        The proportion of patients who are treated.
    covariate_effect : float, default 0
        The coefficient of the standard normal covariate ``x``, on the scale of ``effect``.
    randomization : {"fixed", "simple"}, default "fixed"
        Whether the arms have fixed sizes, or each patient is treated with that probability.
    rate : float, default 1
        The mean count, in the control arm at x = 0.

    Returns
    -------
    data : Batch
        The columns ``z``, ``x`` and ``y``, each of shape (size, n).
    truth : dict
        ``z`` is ``effect``, and ``x`` is ``covariate_effect``.

    Examples
    --------
    >>> import numpy as np
    >>> from simstudy.generators import count_trial
    >>> data, truth = count_trial(n=50, rate=2)(np.random.default_rng(1), 3)
    >>> data.columns
    ('z', 'x', 'y')
    """

    rate: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        _require_positive("rate", self.rate)

    @batched
    def __call__(self, rng: np.random.Generator, size: int) -> Drawn:
        """Return ``size`` data sets drawn with ``rng``, and their true values."""
        z, x, predictor = self._baseline(rng, size)
        return Batch(z=z, x=x, y=rng.poisson(self.rate * np.exp(predictor))), self._truths


@built_in(version=1)
@dataclass(frozen=True, kw_only=True)
class survival_trial(_TwoArmTrial):
    """Simulate a two-arm trial with Weibull times to an event, and proportional hazards.

    The cumulative hazard at time t is ``rate * t**shape * exp(effect * z + covariate_effect * x)``.
    Call an instance as ``generator(rng, size)`` to draw ``size`` data sets.

    Parameters
    ----------
    n : int, default 200
        The number of patients in both arms together.
    effect : float, default -0.5
        The log hazard ratio of treatment, given ``x``. Unless ``covariate_effect`` is 0, the
        unadjusted one is closer to 0, and changes with time.
    allocation : float, default 0.5
        The proportion of patients who are treated.
    covariate_effect : float, default 0
        The coefficient of the standard normal covariate ``x``, on the scale of ``effect``.
    randomization : {"fixed", "simple"}, default "fixed"
        Whether the arms have fixed sizes, or each patient is treated with that probability.
    rate : float, default 0.1
        The cumulative hazard at time 1, in the control arm at x = 0.
    shape : float, default 1
        The hazard is constant at 1, rises above 1 and falls below 1.
    follow_up : float or None, default 5
        The time at which every patient is censored. None means no limit.
    dropout : float, default 0
        The constant hazard of being censored earlier, in both arms. For a proportion p of
        event-free patients to be lost by time t, it is ``-log(1 - p) / t``.

    Returns
    -------
    data : Batch
        The columns ``z``, ``x``, ``time`` and ``event``, each of shape (size, n).
    truth : dict
        ``z`` is ``effect``, and ``x`` is ``covariate_effect``.

    Examples
    --------
    >>> import numpy as np
    >>> from simstudy.generators import survival_trial
    >>> data, truth = survival_trial(follow_up=2)(np.random.default_rng(1), 3)
    >>> float(data["time"].max()), truth["z"]
    (2.0, -0.5)
    """

    effect: float = -0.5
    rate: float = 0.1
    shape: float = 1.0
    follow_up: float | None = 5.0
    dropout: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        _require_positive("rate", self.rate)
        _require_positive("shape", self.shape)
        if self.follow_up is not None and self.follow_up != np.inf:
            _require_positive("follow_up", self.follow_up)
        is_hazard = is_number(self.dropout) and self.dropout >= 0
        require(is_hazard, "dropout", self.dropout, "a hazard of at least 0")

    @batched
    def __call__(self, rng: np.random.Generator, size: int) -> Drawn:
        """Return ``size`` data sets drawn with ``rng``, and their true values."""
        z, x, predictor = self._baseline(rng, size)
        # The cumulative hazard at the time of the event is standard exponential.
        time = rng.standard_exponential(x.shape) / (self.rate * np.exp(predictor))
        time **= 1 / self.shape
        censored_at: Array | float = self.follow_up or np.inf
        if self.dropout:
            censored_at = np.minimum(censored_at, rng.exponential(1 / self.dropout, x.shape))
        event = (time <= censored_at).astype(np.int64)
        return Batch(z=z, x=x, time=np.minimum(time, censored_at), event=event), self._truths


def _require_positive(name: str, value: float) -> None:
    require(is_number(value) and value > 0, name, value, "a number above 0")


def _require_proportion(name: str, value: float) -> None:
    require(is_number(value) and 0 < value < 1, name, value, "between 0 and 1")
