"""Power at the further test sizes in a study's ``alpha``, from the fits that it already has."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from simstudy.aggregate import power_at
from simstudy.aggregate.mcse import Measured, proportion_of
from simstudy.aggregate.replicates import Replicates
from simstudy.core.dataset import Array
from simstudy.core.inference import Inference, tail_probability


def power_at_sizes(
    group: Replicates, inference: Inference, alpha: Sequence[float]
) -> dict[str, Measured]:
    """Return the power at each size, on the same replicates as ``power``.

    There is none if the test that gave ``reject`` cannot be repeated at another size.
    """
    if not alpha or group.test is None or not group.test.has_any_size:
        return {}
    reject = group.numbers("reject")
    if reject is None:
        return {}
    p_value = _column(group, group.test.p_value_column)
    is_tested = ~np.isnan(reject)
    lacks_p_value = np.isnan(p_value)
    if (is_tested & lacks_p_value).any():
        wald = _wald_p_value(group, inference, _column(group, group.test.df_column))
        p_value = np.where(lacks_p_value, wald, p_value)
    return {power_at(size): proportion_of(p_value[is_tested] <= size) for size in alpha}


def _wald_p_value(group: Replicates, inference: Inference, df: Array) -> Array:
    """Return the p-value of the default test: Student's where there is a ``df``, else Wald's."""
    null = inference.null(group.labels["estimand"], group.null)
    # An estimate at the null value with an SE of 0 gives NaN, which does not reject.
    with np.errstate(all="ignore"):
        statistic = (_column(group, "estimate") - null) / _column(group, "se")
    if inference.is_two_sided:
        return np.asarray(2 * tail_probability(np.abs(statistic), df))
    if inference.alternative == "less":
        statistic = -statistic
    return np.asarray(tail_probability(statistic, df))


def _column(group: Replicates, name: str | None) -> Array:
    """Return a column of the usable rows, filled with NaN if it is absent."""
    values = None if name is None else group.numbers(name)
    if values is None:
        return np.full(group.usable.num_rows, np.nan)
    return values
