"""What is known of the test behind a group's ``reject``, which its replicates do not show."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from simstudy.core.dataset import Array
from simstudy.core.inference import Inference
from simstudy.core.outcomes import DF, P_VALUE, Outcomes

# A true value that was computed can miss the null value by a rounding error.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class StoredTest:
    """The test of one estimand by one estimator in one cell, as the manifest stores it."""

    #: Whether the true value equals the null value, so that power is the type I error. None if
    #: either is unknown, or if the null hypothesis holds in another way.
    at_null: bool | None
    #: Whether every replicate has a p-value, or else had the default Wald or t test.
    has_any_size: bool
    #: A diagnostic can be called p_value or df too, so these name the test's own columns.
    p_value_column: str | None = None
    df_column: str | None = None


def describe_test(
    outcomes: Outcomes,
    key: str,
    truth: Array | None,
    inference: Inference,
    columns: Mapping[str, str],
) -> StoredTest | None:
    """Describe an estimand's test after `add_defaults`, or return None if it has none.

    ``columns`` has the column of the results for each optional field.
    """
    fields = outcomes.columns.get(key, {})
    is_tested = ~np.isnan(outcomes.get(key, "reject"))
    if not is_tested.any():
        return None
    at_null = None
    if truth is not None and key not in outcomes.own_hypothesis:
        null = inference.null(key, outcomes.natural_null(key))
        at_null = _is_at_null(truth[is_tested] - null, inference)
    return StoredTest(
        at_null,
        has_any_size=key not in outcomes.one_size,
        p_value_column=columns.get(P_VALUE) if P_VALUE in fields else None,
        df_column=columns.get(DF) if DF in fields else None,
    )


def _is_at_null(distance: Array, inference: Inference) -> bool | None:
    """Return True if every true value is the null value, and False if each is an alternative."""
    if (np.abs(distance) <= _ROUNDING).all():
        return True
    if inference.is_two_sided:
        distance = np.abs(distance)
    elif inference.alternative == "less":
        distance = -distance
    if (distance > _ROUNDING).all():
        return False
    return None
