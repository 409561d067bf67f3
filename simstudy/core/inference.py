"""A study's confidence level and null hypothesis, and the Wald test that they define."""

from collections.abc import Mapping
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from simstudy.core.dataset import Array
from simstudy.core.errors import is_number, require, unknown

ALTERNATIVES = ("two-sided", "less", "greater")


@dataclass(frozen=True)
class Inference:
    """The confidence level of intervals, and the test of size 1 - ``level``.

    ``null_value`` is one number, or one per estimand. ``alternative`` is one of ``ALTERNATIVES``.
    None means that the study did not set them, and stands for 0 and two-sided.
    """

    level: float = 0.95
    null_value: float | Mapping[str, float] | None = None
    alternative: str | None = None

    def __post_init__(self) -> None:
        require(is_number(self.level) and 0 < self.level < 1, "level", self.level, "in (0, 1)")
        if isinstance(self.null_value, Mapping):
            is_valid = all(map(is_number, self.null_value.values()))
        else:
            is_valid = self.null_value is None or is_number(self.null_value)
        require(is_valid, "null_value", self.null_value, "a number, or one number per estimand")
        if self.alternative is not None and self.alternative not in ALTERNATIVES:
            raise unknown("alternative", self.alternative, ALTERNATIVES)

    @property
    def z(self) -> float:
        """The normal quantile of a two-sided interval."""
        return NormalDist().inv_cdf((1 + self.level) / 2)

    @property
    def is_two_sided(self) -> bool:
        """Whether the test rejects on both sides."""
        return self.alternative in (None, "two-sided")

    def null(self, estimand: str) -> float:
        """Return the value of an estimand under the null hypothesis."""
        if isinstance(self.null_value, Mapping):
            return self.null_value.get(estimand, 0.0)
        return self.null_value or 0.0

    def rejects(self, estimand: str, estimate: Array, se: Array | float) -> Array:
        """Return whether the Wald test rejects: False where the estimate or ``se`` is NaN."""
        distance = estimate - self.null(estimand)
        if self.is_two_sided:
            return np.asarray(np.abs(distance) > self.z * se)
        sign = 1 if self.alternative == "greater" else -1
        return np.asarray(sign * distance > NormalDist().inv_cdf(self.level) * se)
