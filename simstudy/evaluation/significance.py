"""Estimates whose test can follow any null value and alternative. The built-ins return these.

An estimator does not know the study's hypothesis, or the name that a wrapper gives its estimand.
So it returns the means of testing, and `follow` applies them.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from simstudy.core.dataset import Array
from simstudy.core.estimate import Estimate
from simstudy.core.inference import Inference, size_of_test, tail_probability
from simstudy.core.outcomes import LEVEL_MARGIN_TEST, MARGIN_TEST

#: Given a null value, returns the p-values against the alternatives "less" and "greater", each
#: with the shape of the estimate. NaN means that this data set allows no test. It is picklable.
Test = Callable[[float], tuple[Any, Any]]


@dataclass(slots=True)
class TestedEstimate(Estimate):
    """An `Estimate` that knows its natural null value, and perhaps how to test any other."""

    __test__ = False  # pytest would take it for a test class

    #: Such as 1 for a ratio. None stands for 0, which a study's single ``null_value`` replaces.
    null: float | None = None
    #: Without one, the test is the default: Wald's, or the bootstrap's.
    test: Test | None = None
    level: float = 0.95
    #: The value of ``TESTED_BY``, where ``reject`` tests a margin and not a null value.
    margin_test: float | None = None


def against_margin(estimate: Estimate, *, depends_on_level: bool) -> TestedEstimate:
    """Mark an estimate's own test as one of a margin, which a test of 0 must not stand in for.

    If the margin ``depends_on_level``, the p-value does not give the test at another size.
    """
    result = with_test(estimate)
    result.margin_test = LEVEL_MARGIN_TEST if depends_on_level else MARGIN_TEST
    return result


def with_test(
    estimate: Estimate, test: Test | None = None, *, null: float | None = None, level: float = 0.95
) -> TestedEstimate:
    """Attach a natural null value and a test to an estimate, and do the two-sided test.

    A ``reject`` that the estimate has already stands for that test, so that it can agree exactly
    with the estimate's interval.
    """
    fields = {field.name: getattr(estimate, field.name) for field in dataclasses.fields(Estimate)}
    result = TestedEstimate(**fields, null=null, test=test, level=level)
    if test is not None:
        result.p_value, reject = _decide(test, null or 0.0, None, level)
        if result.reject is None:
            result.reject = reject
    return result


def follow(estimand: str, estimate: Estimate, inference: Inference) -> Estimate:
    """Return the estimate with the test of the study's hypothesis, if it has the means."""
    if not isinstance(estimate, TestedEstimate) or estimate.test is None:
        return estimate
    null = inference.null(estimand, estimate.null)
    if inference.is_two_sided and null == (estimate.null or 0.0):
        return estimate
    p_value, reject = _decide(estimate.test, null, inference.alternative, estimate.level)
    if np.ndim(estimate.value) == 0:  # a batched estimator that was called on one data set
        p_value, reject = np.asarray(p_value).item(), np.asarray(reject).item()
    return dataclasses.replace(estimate, p_value=p_value, reject=reject)


@dataclass(frozen=True)
class WaldTest:
    """Wald's test, on a scale on which the estimate is nearly normal.

    ``value`` is on the original scale, and ``se`` on the transformed one. With ``df``, the test is
    Student's.
    """

    value: Any
    se: Any
    scale: Literal["identity", "log", "logit"] = "identity"
    df: Any = None

    def __call__(self, null: float) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            statistic = (self._transform(self.value) - self._transform(null)) / self.se
        return tail_probability(-statistic, self.df), tail_probability(statistic, self.df)

    def _transform(self, value: Any) -> Any:
        # A null value outside the range lies below, or above, every estimate.
        if self.scale == "log":
            return np.log(np.maximum(value, 0.0))
        if self.scale == "logit":
            proportion = np.clip(value, 0.0, 1.0)
            return np.log(proportion) - np.log1p(-proportion)
        return np.asarray(value, float)


@dataclass(frozen=True)
class UnionTest:
    """The test of a sensitivity analysis, which rejects only if it does under every setting.

    ``settings`` gives p-values with one more axis, the last, for the settings.
    """

    settings: Test

    def __call__(self, null: float) -> tuple[Array, Array]:
        less, greater = self.settings(null)
        return np.max(less, axis=-1), np.max(greater, axis=-1)


def _decide(test: Test, null: float, alternative: str | None, level: float) -> tuple[Any, Any]:
    """Return the p-value, and whether it rejects, which is NaN where there is no p-value."""
    less, greater = test(null)
    if alternative == "less":
        p_value = np.asarray(less, float)
    elif alternative == "greater":
        p_value = np.asarray(greater, float)
    else:
        p_value = np.minimum(2 * np.minimum(less, greater), 1.0)
    reject = p_value <= size_of_test(level)
    if np.isnan(p_value).any():
        reject = np.where(np.isnan(p_value), np.nan, reject)
    if np.ndim(p_value) == 0:
        return float(p_value), reject.item()
    return p_value, reject
