"""A study's confidence level and null hypothesis, and the Wald test that they define."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from simstudy.core.dataset import Array
from simstudy.core.errors import is_number, require, unknown
from simstudy.core.outcomes import estimand_of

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

    @property
    def states_hypothesis(self) -> bool:
        """Whether the study set ``null_value`` or ``alternative``."""
        return self.null_value is not None or self.alternative is not None

    def null(self, estimand: str, natural: float | None = None) -> float:
        """Return the value of an estimand under the null hypothesis.

        A ``natural`` null, such as 1 for a ratio, gives way only to one that is stated by name.
        """
        if isinstance(self.null_value, Mapping):
            return self.null_value.get(estimand_of(estimand), natural or 0.0)
        if natural is not None:
            return natural
        return self.null_value or 0.0

    def unmatched(self, estimands: Collection[str]) -> list[str]:
        """Return a warning, as a list, if ``null_value`` has names that are not estimands."""
        if not isinstance(self.null_value, Mapping) or not estimands:
            return []
        unused = [repr(name) for name in self.null_value if name not in estimands]
        if not unused:
            return []
        valid = ", ".join(estimands)
        return [f"null_value: not used for {', '.join(unused)}. The estimands are: {valid}."]

    def about(self, estimand: str, natural: float | None) -> "Inference":
        """Return the level and the hypothesis of one estimand."""
        return Inference(self.level, self.null(estimand, natural), self.alternative)

    def rejects(self, estimand: str, estimate: Array, se: Array | float) -> Array:
        """Return whether the Wald test rejects: False where the estimate or ``se`` is NaN."""
        distance = estimate - self.null(estimand)
        if self.is_two_sided:
            return np.asarray(np.abs(distance) > self.z * se)
        sign = 1 if self.alternative == "greater" else -1
        return np.asarray(sign * distance > NormalDist().inv_cdf(self.level) * se)


def size_of_test(level: float) -> float:
    """Return 1 - ``level`` without its rounding error, so that p = 0.1 rejects at level 0.9."""
    return round(1 - level, 12)


def checked_alpha(alpha: object) -> list[float] | None:
    """Return a study's further test sizes as a list without repeats, or None if it has none."""
    if alpha is None:
        return None
    sizes: list[Any] = [alpha]
    if isinstance(alpha, Iterable) and not isinstance(alpha, str | Mapping):
        sizes = list(alpha)
    for size in sizes:
        require(is_number(size) and 0 < size < 1, "alpha", alpha, "in (0, 1), or a list of such")
    # Twelve digits, as in the measure's name, so that 1 - 0.9 is the size 0.1.
    rounded = [float(f"{float(size):.12g}") for size in sizes]
    return list(dict.fromkeys(rounded)) or None


def quantile(probability: float, df: Any = None) -> Any:
    """Return a quantile of Student's t, or of the normal where ``df`` is None or NaN."""
    normal = NormalDist().inv_cdf(probability)
    if df is None:
        return normal
    from scipy.special import stdtrit  # slow to import, and most studies do without

    return np.where(np.isfinite(df), stdtrit(df, probability), normal)


def tail_probability(statistic: Any, df: Any = None) -> Any:
    """Return the probability above a statistic, under Student's t or else the normal."""
    from scipy.special import ndtr, stdtr

    if df is None:
        return ndtr(-statistic)
    return np.where(np.isfinite(df), stdtr(df, -statistic), ndtr(-statistic))
