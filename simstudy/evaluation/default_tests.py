"""The interval and the test that an estimate gets if it lacks its own.

They are added when results are read, so a new level or hypothesis needs no new fits.
"""

from __future__ import annotations

import numpy as np

from simstudy.core.coding import flag_absent_levels
from simstudy.core.dataset import Array
from simstudy.core.inference import Inference, quantile, size_of_test
from simstudy.core.outcomes import (
    DF,
    LEVEL_MARGIN_TEST,
    MARGIN_TEST,
    NO_TEST,
    NUMBERS,
    P_VALUE,
    TESTED_BY,
    WALD_TEST,
    Outcomes,
)

# An interval counts as Wald's if its limits are within this proportion of the margin of error,
# which allows for 1.96 in place of 1.95996.
_CLOSE = 0.01
# To repeat its test at another size, it has to be closer: a t interval on 150 df is within 1%.
_SAME = 0.001
_NOT_WALD = (
    "the one-sided test is a Wald test, but the estimator's interval is not Wald's, so the test "
    "may have the wrong size: return df, p_value or reject"
)


def add_defaults(outcomes: Outcomes, inference: Inference) -> None:
    """Complete the intervals and tests in place, and note each estimand's null value."""
    flag_absent_levels(outcomes)  # like the defaults, it waits until all replicates are at hand
    for estimand in outcomes.estimands:
        fields = outcomes.columns[estimand]
        if "reject" in fields:
            _note_own_test(outcomes, estimand)
        if P_VALUE in fields:
            p_value, reject = fields[P_VALUE], outcomes.get(estimand, "reject")
            is_open = np.isnan(reject) & ~np.isnan(p_value)
            fields["reject"] = np.where(is_open, p_value <= size_of_test(inference.level), reject)
        if "se" in fields:
            _add_wald(
                outcomes, estimand, inference.about(estimand, outcomes.natural_null(estimand))
            )
        if "reject" in fields:
            declined = fields["reject"] == NO_TEST
            if declined.any() and declined[outcomes.is_usable(estimand)].all():
                outcomes.untestable.add(estimand)
            fields["reject"] = np.where(declined, np.nan, fields["reject"])


def _note_own_test(outcomes: Outcomes, estimand: str) -> None:
    """Note what a ``reject`` that was stored with the estimates leaves unknown."""
    is_decided = outcomes.get(estimand, "reject") >= 0
    tested_by = outcomes.get(estimand, TESTED_BY)
    lacks_p_value = np.isnan(outcomes.get(estimand, P_VALUE))
    if (is_decided & lacks_p_value & (tested_by != WALD_TEST)).any():
        outcomes.one_size.add(estimand)
    if (tested_by == LEVEL_MARGIN_TEST).any():
        outcomes.one_size.add(estimand)
    if np.isin(tested_by, (MARGIN_TEST, LEVEL_MARGIN_TEST)).any():
        outcomes.own_hypothesis.add(estimand)
        outcomes.untestable.add(estimand)
    # It may be a test of equivalence, say. A test with no estimate has a true value only if the
    # generator gave one for the sake of that test.
    has_estimate = ~np.isnan(outcomes.get(estimand, "estimate"))
    if (is_decided & has_estimate & np.isnan(tested_by)).any():
        outcomes.own_hypothesis.add(estimand)


def _is_other_test(outcomes: Outcomes, estimand: str, inference: Inference, margin: Array) -> Array:
    """Return where the estimator's interval or settings make the default test other than Wald's."""
    value, se, lower, upper, _ = (outcomes.get(estimand, name) for name in NUMBERS)
    with np.errstate(invalid="ignore"):
        gap = np.maximum(np.abs(value - margin - lower), np.abs(value + margin - upper))
        if inference.is_two_sided:
            return np.asarray(gap > _SAME * margin)
        # A one-sided interval decides the test on its own side.
        reach = quantile(inference.level, outcomes.columns[estimand].get(DF)) * se
        if inference.alternative == "greater":
            gap = np.where(np.isposinf(upper), np.abs(value - reach - lower), gap)
        else:
            gap = np.where(np.isneginf(lower), np.abs(value + reach - upper), gap)
    has_settings = ~np.isnan(outcomes.get(estimand, "sensitivity")).all(axis=1)
    return np.asarray((gap > _SAME * margin) | has_settings)


def _add_wald(outcomes: Outcomes, estimand: str, inference: Inference) -> None:
    fields = outcomes.columns[estimand]
    value, se, lower, upper, reject = (outcomes.get(estimand, name) for name in NUMBERS)
    df = fields.get(DF)
    margin = quantile((1 + inference.level) / 2, df) * se
    has_interval = ~np.isnan(lower)
    needs_test = np.isnan(reject) & ~np.isnan(se)
    if (needs_test & _is_other_test(outcomes, estimand, inference, margin)).any():
        outcomes.one_size.add(estimand)
    null = inference.null(estimand)
    if inference.is_two_sided:
        # The estimator's own interval decides, so that the test and the interval agree.
        rejects = np.where(
            has_interval, (null < lower) | (upper < null), np.abs(value - null) > margin
        )
    else:
        rejects = _one_sided(outcomes, estimand, inference, margin, needs_test)
    fields["lower"] = np.where(has_interval, lower, value - margin)
    fields["upper"] = np.where(has_interval, upper, value + margin)
    fields["reject"] = np.where(needs_test, rejects, reject)


def _one_sided(
    outcomes: Outcomes, estimand: str, inference: Inference, margin: Array, needs_test: Array
) -> Array:
    """Return where the one-sided test rejects. ``margin`` is that of the two-sided interval."""
    # With the signs turned, "less" is the same problem as "greater".
    sign = 1 if inference.alternative == "greater" else -1
    near, far = ("lower", "upper")[::sign]
    limit, other_limit = sign * outcomes.get(estimand, near), sign * outcomes.get(estimand, far)
    null = sign * inference.null(estimand)
    value, se = sign * outcomes.get(estimand, "estimate"), outcomes.get(estimand, "se")
    df = outcomes.columns[estimand].get(DF)

    settings = sign * outcomes.get(estimand, "sensitivity")
    has_settings = ~np.isnan(settings).all(axis=1)
    with np.errstate(invalid="ignore"):
        if has_settings.any():
            # The setting that is least favourable decides. The interval's end shows its SE.
            value = np.fmin(value, np.fmin.reduce(settings, axis=1))
            implied_se = (value - limit) / quantile((1 + inference.level) / 2, df)
            se = np.where(has_settings & (implied_se >= 0), implied_se, se)
        is_one_sided = np.isfinite(limit) & np.isposinf(other_limit)
        is_other_interval = np.abs(value - margin - limit) > _CLOSE * margin
        outcomes.warn(
            estimand, needs_test & is_other_interval & ~is_one_sided & ~has_settings, _NOT_WALD
        )
        wald_limit = value - quantile(inference.level, df) * se
    return np.asarray(np.where(is_one_sided, limit, wald_limit) > null)
