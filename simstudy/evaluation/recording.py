"""Validate what an estimator returned, and convert it to `Outcomes`."""

import itertools
from collections.abc import Mapping, Sequence
from numbers import Real
from operator import attrgetter
from types import NoneType
from typing import Any

import numpy as np

from simstudy.core.coding import Coefficient
from simstudy.core.dataset import Array
from simstudy.core.errors import InputError, short_repr
from simstudy.core.estimate import Estimate, Flags, flag_text
from simstudy.core.frames import is_series
from simstudy.core.outcomes import (
    CODING,
    DF,
    LEVELS,
    NO_TEST,
    NULL,
    NUMBERS,
    P_VALUE,
    SOME_TEST,
    TEST_ONLY,
    TESTED_BY,
    Outcomes,
    is_diagnostic,
    readable,
)
from simstudy.evaluation.significance import TestedEstimate

#: The attribute of `Estimate` that fills each numeric column.
_ATTRIBUTES = dict(zip(NUMBERS, ("value", "se", "lower", "upper", "reject"), strict=True))
_ATTRIBUTES |= {P_VALUE: "p_value", DF: "df"}
_FLOATS = {float, np.float64}


def record_batch(results: Mapping[str, Estimate], size: int) -> Outcomes:
    """Return the outcomes of one call of a batched estimator."""
    outcomes = Outcomes(size)
    for estimand, estimate in results.items():
        if estimate.is_prediction:
            outcomes.predictions.add(estimand)
        fields = _batch_fields(estimate, estimand, size)
        outcomes.columns[estimand] = fields
        for message, where in _masks(estimate.warning, size):
            outcomes.warn(estimand, where, message)
        for message, where in _masks(estimate.failure, size):
            outcomes.fail(estimand, where, "failed", message)
        # In a batch, a field is given for all of the data sets that have the estimand, or for none.
        is_present = np.full(size, getattr(estimate, "is_present", True))
        given = dict.fromkeys(fields, is_present)
        _screen(outcomes, estimand, given)
    return outcomes


def _batch_fields(estimate: Estimate, estimand: str, size: int) -> dict[str, Array]:
    returned = {}
    for name, attribute in _ATTRIBUTES.items():
        values = getattr(estimate, attribute)
        if values is not None:
            returned[name] = values
    returned |= _diagnostics(estimate)
    fields = {}
    for name, values in returned.items():
        if name == DF and np.ndim(values) == 0:  # often the same for every data set
            values = np.full(size, values)
        fields[name] = _batch_column(values, _describe(name, estimand), size)
    if isinstance(estimate, TestedEstimate) and estimate.null is not None:
        fields[NULL] = np.full(size, float(estimate.null))
    if _tested_by(estimate):
        fields[TESTED_BY] = np.full(size, _tested_by(estimate))
    if isinstance(estimate, Coefficient) and estimate.levels is not None:
        fields[LEVELS] = _batch_column(estimate.levels, "levels", size)
        fields[CODING] = _batch_column(estimate.coding, "coding", size)
    fields.setdefault("estimate", np.full(size, np.nan))
    if _is_test_only(estimate):
        fields[TEST_ONLY] = np.ones(size)
    if estimate.sensitivity is not None:
        fields["sensitivity"] = _sensitivity_table(estimate.sensitivity, estimand, size)
    return fields


def record_each(results: Sequence[Mapping[str, Estimate]]) -> Outcomes:
    """Return the outcomes of one call per data set. A failed call has an empty result."""
    outcomes = Outcomes(len(results))
    for estimand in dict.fromkeys(itertools.chain.from_iterable(results)):
        rows = [row for row, result in enumerate(results) if estimand in result]
        estimates = [results[row][estimand] for row in rows]
        _record_estimand(outcomes, estimand, rows, estimates)
    return outcomes


def _record_estimand(
    outcomes: Outcomes, estimand: str, rows: list[int], estimates: list[Estimate]
) -> None:
    """Record the estimates of one estimand, which the data sets in ``rows`` returned."""
    size = outcomes.size
    fields = outcomes.columns[estimand] = {}
    given = {}
    for name, values in _values_by_field(estimates).items():
        # This runs over every replicate, so the two usual cases avoid loops in Python.
        types = set(map(type, values))
        if types == {NoneType}:
            continue
        if types <= _FLOATS and len(rows) == size:
            fields[name] = np.array(values, float)
            given[name] = np.ones(size, bool)
        else:
            is_present = [value is not None for value in values]
            fields[name] = np.full(size, np.nan)
            fields[name][rows] = _scalar_column(values, _describe(name, estimand))
            given[name] = np.zeros(size, bool)
            given[name][rows] = is_present

    sensitivities = {}
    for row, estimate in zip(rows, estimates, strict=True):
        if estimate.is_prediction:
            outcomes.predictions.add(estimand)
        if estimate.sensitivity is not None:
            sensitivities[row] = estimate.sensitivity
    if sensitivities:
        fields["sensitivity"], given["sensitivity"] = _pad_ragged(sensitivities, estimand, size)

    # A failure erases the row's numbers, so all of them must be in place by now.
    for row, estimate in zip(rows, estimates, strict=True):
        if estimate.warning is not None:
            message = flag_text(estimate.warning)
            if message:
                outcomes.warn(estimand, row, message)
        if estimate.failure is not None:
            message = flag_text(estimate.failure)
            if message:
                outcomes.fail(estimand, row, "failed", message)
    _screen(outcomes, estimand, given)


def _values_by_field(estimates: list[Estimate]) -> dict[str, list[Any]]:
    """Return the values of each number and diagnostic, with None where an estimate has none."""
    values = {}
    for name, attribute in _ATTRIBUTES.items():
        values[name] = list(map(attrgetter(attribute), estimates))
    # Without a test, an estimate of None must fail as not finite. The other fields are optional.
    if NoneType in set(map(type, values["estimate"])):
        values[TEST_ONLY] = [_is_test_only(estimate) or None for estimate in estimates]
        values["estimate"] = [np.nan if value is None else value for value in values["estimate"]]
    kinds = set(map(type, estimates))
    if Coefficient in kinds:
        values[LEVELS] = [getattr(estimate, "levels", None) for estimate in estimates]
        values[CODING] = [getattr(estimate, "coding", None) for estimate in estimates]
    if TestedEstimate in kinds:
        values[NULL] = [getattr(estimate, "null", None) for estimate in estimates]
        values[TESTED_BY] = [_tested_by(estimate) for estimate in estimates]
    diagnostic_names: dict[str, None] = {}
    for estimate in estimates:
        if estimate.diagnostics:
            for name in _diagnostics(estimate):
                diagnostic_names[name] = None
    for name in diagnostic_names:
        values[name] = [(estimate.diagnostics or {}).get(name) for estimate in estimates]
    return values


def _tested_by(estimate: Estimate) -> float | None:
    if not isinstance(estimate, TestedEstimate):
        return None
    return estimate.margin_test if estimate.test is None else SOME_TEST


def _is_test_only(estimate: Estimate) -> bool:
    return estimate.value is None and not (estimate.p_value is None and estimate.reject is None)


def _screen(outcomes: Outcomes, estimand: str, given: dict[str, Array]) -> None:
    """Fail non-finite estimates, and drop invalid standard errors and intervals with a warning.

    ``given`` has a mask per field, which tells a NaN that was returned from an absent value.
    """
    fields = outcomes.columns[estimand]
    non_finite = given["estimate"] & ~np.isfinite(fields["estimate"])
    if TEST_ONLY in fields:
        is_test = fields[TEST_ONLY] == 1
        non_finite &= ~is_test
        has_no_result = is_test & np.isnan(outcomes.get(estimand, P_VALUE))
        has_no_result &= np.isnan(outcomes.get(estimand, "reject"))
        outcomes.fail(estimand, has_no_result, "non_finite", "the test gave no result")
    if "status" in fields:  # keep the estimator's own reason for a failure
        non_finite &= ~fields["status"].astype(bool)
    outcomes.fail(estimand, non_finite, "non_finite", "the estimate is not finite")
    usable = outcomes.is_usable(estimand)
    if "sensitivity" in fields:
        is_nan = np.isnan(fields["sensitivity"]) & given["sensitivity"].reshape(outcomes.size, -1)
        has_nan = usable & is_nan.any(axis=1)
        outcomes.fail(estimand, has_nan, "non_finite", "a sensitivity estimate is not a number")
        usable &= ~has_nan
    if "se" in fields:
        valid = np.isfinite(fields["se"]) & (fields["se"] >= 0)
        message = "the standard error is negative or not finite, and was left out"
        outcomes.warn(estimand, usable & given["se"] & ~valid, message)
        fields["se"] = np.where(valid, fields["se"], np.nan)
    if DF in fields:
        # Without usable degrees of freedom, a normal interval would look right and be too short.
        invalid = given[DF] & ~(fields[DF] > 0)
        message = "df is not a positive number, so the standard error was left out"
        outcomes.warn(estimand, usable & invalid, message)
        for name in fields.keys() & {"se", DF}:
            fields[name] = np.where(invalid, np.nan, fields[name])
    if "lower" in fields or "upper" in fields:
        _screen_interval(outcomes, estimand, given, usable)
    if "reject" in fields:
        reject = fields["reject"]
        invalid = reject[(reject != 0) & (reject != 1) & ~np.isnan(reject)]
        if invalid.size:
            raise InputError(f"reject of {estimand!r} must be True or False, got {invalid[0]}.")
        reject[usable & given["reject"] & np.isnan(reject)] = NO_TEST
    if P_VALUE in fields:
        _screen_p_value(outcomes, estimand, usable & given[P_VALUE])


def _screen_p_value(outcomes: Outcomes, estimand: str, given: Array) -> None:
    p_value, reject = outcomes.get(estimand, P_VALUE), outcomes.get(estimand, "reject")
    invalid = p_value[(p_value < 0) | (p_value > 1 + 1e-9)]  # a sum of terms can round above 1
    if invalid.size:
        raise InputError(f"p_value of {estimand!r} must be from 0 to 1, got {invalid[0]}.")
    # No default test may stand in for the estimator's own, where that has failed.
    is_lost = given & np.isnan(p_value) & np.isnan(reject)
    outcomes.warn(estimand, is_lost, "the p-value is not a number, so there is no test")
    if is_lost.any():
        outcomes.columns[estimand]["reject"] = np.where(is_lost, NO_TEST, reject)


def _describe(field: str, estimand: str) -> str:
    return f"{field.removeprefix(':')} of {readable(estimand)!r}"


def _screen_interval(
    outcomes: Outcomes, estimand: str, given: dict[str, Array], usable: Array
) -> None:
    has_lower = given.get("lower", np.False_)
    has_upper = given.get("upper", np.False_)
    # An interval with only one limit is one-sided.
    lower = np.where(has_lower, outcomes.get(estimand, "lower"), -np.inf)
    upper = np.where(has_upper, outcomes.get(estimand, "upper"), np.inf)
    has_interval = usable & (has_lower | has_upper)
    is_ordered = lower <= upper  # False for NaN too
    message = "the interval is reversed or not a number, and was left out"
    outcomes.warn(estimand, has_interval & ~is_ordered, message)
    fields = outcomes.columns[estimand]
    fields["lower"] = np.where(has_interval & is_ordered, lower, np.nan)
    fields["upper"] = np.where(has_interval & is_ordered, upper, np.nan)


def _diagnostics(estimate: Estimate) -> Mapping[str, Any]:
    for name in estimate.diagnostics or ():
        if not isinstance(name, str) or not is_diagnostic(name):
            raise InputError(f"a diagnostic cannot be named {name!r}: the results use that name.")
    return estimate.diagnostics or {}


def _as_floats(values: object, what: str, valid: str) -> Array:
    try:
        array = np.asarray(values)
        if array.dtype.kind in "biuf":
            return array.astype(float)
    except ValueError:  # ragged
        pass
    raise InputError(f"{what} must be {valid}, got {short_repr(values)}.")


def _scalar_column(values: list[Any], what: str) -> Array:
    for value in values:
        if value is None or isinstance(value, float | np.bool_ | Real):
            continue
        if is_series(value):
            raise InputError(
                f"{what} must be a number, got a Series. For one estimand per label, return the "
                'Series by itself. For several methods, return {"a": a.to_dict(), "b": '
                "b.to_dict()}."
            )
        if _as_floats(value, what, "a number").ndim:
            raise InputError(f"{what} must be a number, got {short_repr(value)}.")
    return np.array(values, dtype=float)


def _batch_column(values: object, what: str, size: int) -> Array:
    valid = f"an array of shape ({size},), one number a data set"
    array = _as_floats(values, what, valid)
    # A scalar is most often a mean over the whole batch, so only a batch of one may return it.
    # A larger batch is then bisected down to single data sets, which is slow but correct.
    if array.shape != (size,) and not (size == 1 and array.ndim == 0):
        raise InputError(f"{what} must be {valid}, got shape {array.shape}.")
    return array.reshape(size)


def _sensitivity_table(values: object, estimand: str, size: int) -> Array:
    what = f"sensitivity of {estimand!r}"
    valid = "a number for each setting"
    array = _as_floats(values, what, valid)
    if array.ndim != 2 or len(array) != size or not array.size:
        raise InputError(f"{what} must be {valid}, got shape {array.shape[1:]} a data set.")
    return array


def _pad_ragged(sensitivities: dict[int, Any], estimand: str, size: int) -> tuple[Array, Array]:
    """Return the sensitivity estimates padded with NaN, and a mask of those that were given."""
    rows = {}
    for row, values in sensitivities.items():
        rows[row] = _sensitivity_table([values], estimand, 1)[0]
    width = max(map(len, rows.values()))
    table = np.full((size, width), np.nan)
    given = np.zeros(table.shape, bool)
    for row, values in rows.items():
        table[row, : len(values)] = values
        given[row, : len(values)] = True
    return table, given


def _masks(flags: Flags | None, size: int) -> list[tuple[str, Array]]:
    """Return each message of a batch, with a mask of the data sets that it applies to."""
    if isinstance(flags, str):
        flags = {flags: True}
    masks = []
    for message, applies in (flags or {}).items():
        if message:
            masks.append((message, np.broadcast_to(np.asarray(applies, bool), size)))
    return masks
