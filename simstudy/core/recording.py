"""Check what an estimator returned, and turn it into `Outcomes`."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from simstudy.core.dataset import Array
from simstudy.core.errors import InputError
from simstudy.core.estimate import Estimate, Flags, flag_text
from simstudy.core.outcomes import NO_TEST, NUMBERS, RESERVED, Outcomes

_ATTRIBUTES = dict(zip(NUMBERS, ("value", "se", "lower", "upper", "reject"), strict=True))


def as_estimates(result: object) -> dict[str, Estimate]:
    """Return an estimator's result as an `Estimate` for each estimand, or say what is wrong."""
    if not (type(result) is dict or isinstance(result, Mapping)) or not result:
        raise InputError(
            "an estimator must return a dict with an Estimate or a number for each estimand, "
            f'such as {{"effect": Estimate(value, se=se)}}, got {_brief(result)}.'
        )
    for name in result:
        if not isinstance(name, str) or not name:
            raise InputError(f"an estimand's name must be text, got {name!r}.")
    return {k: v if isinstance(v, Estimate) else Estimate(v) for k, v in result.items()}


def record_batch(results: Mapping[str, Estimate], size: int) -> Outcomes:
    """Return the outcomes of one call of a batched estimator."""
    outcomes = Outcomes(size, predictions={k for k, e in results.items() if e.is_prediction})
    for estimand, estimate in results.items():
        given = {name: getattr(estimate, field) for name, field in _ATTRIBUTES.items()}
        given = {name: values for name, values in given.items() if values is not None}
        given |= _diagnostics(estimate)
        fields = {k: _numbers(v, f"{k} of {estimand!r}", size) for k, v in given.items()}
        fields.setdefault("estimate", np.full(size, np.nan))
        if estimate.sensitivity is not None:
            fields["sensitivity"] = _settings(estimate.sensitivity, estimand, size)
        outcomes.columns[estimand] = fields
        for message, where in _masks(estimate.warning, size):
            outcomes.warn(estimand, where, message)
        for message, where in _masks(estimate.failure, size):
            outcomes.fail(estimand, where, "failed", message)
        _screen(outcomes, estimand, dict.fromkeys(["estimate", *fields], np.ones(size, bool)))
    return outcomes


def record_each(results: Sequence[Mapping[str, Estimate]]) -> Outcomes:
    """Return the outcomes of one call for each data set. A failed call has an empty result."""
    size = len(results)
    outcomes = Outcomes(size)
    for estimand in dict.fromkeys(name for result in results for name in result):
        rows = [row for row, result in enumerate(results) if estimand in result]
        estimates = [results[row][estimand] for row in rows]
        values = {k: [getattr(e, field) for e in estimates] for k, field in _ATTRIBUTES.items()}
        values["estimate"] = [np.nan if value is None else value for value in values["estimate"]]
        for name in dict.fromkeys(n for e in estimates if e.diagnostics for n in _diagnostics(e)):
            values[name] = [(e.diagnostics or {}).get(name) for e in estimates]
        if any(estimate.is_prediction for estimate in estimates):
            outcomes.predictions.add(estimand)
        fields = outcomes.columns[estimand] = {}
        given = {}
        for name, column in values.items():
            present = [value is not None for value in column]
            if any(present):
                fields[name], given[name] = np.full(size, np.nan), np.zeros(size, bool)
                fields[name][rows] = _scalars(column, f"{name} of {estimand!r}")
                given[name][rows] = present
        pairs = list(zip(rows, estimates, strict=True))
        settings = {row: e.sensitivity for row, e in pairs if e.sensitivity is not None}
        if settings:
            fields["sensitivity"], given["sensitivity"] = _ragged(settings, estimand, size)
        for row, estimate in pairs:
            if estimate.warning is not None and (message := flag_text(estimate.warning)):
                outcomes.warn(estimand, row, message)
            if estimate.failure is not None and (message := flag_text(estimate.failure)):
                outcomes.fail(estimand, row, "failed", message)
        _screen(outcomes, estimand, given)
    return outcomes


def _screen(outcomes: Outcomes, estimand: str, given: dict[str, Array]) -> None:
    """Fail estimates that are not finite. Drop, with a warning, unusable errors and intervals."""
    fields = outcomes.columns[estimand]
    bad = given["estimate"] & ~np.isfinite(fields["estimate"])
    if "status" in fields:
        bad &= ~fields["status"].astype(bool)
    outcomes.fail(estimand, bad, "non_finite", "the estimate is not finite")
    usable = ~np.isnan(fields["estimate"])
    if "sensitivity" in fields:
        holes = np.isnan(fields["sensitivity"]) & given["sensitivity"].reshape(outcomes.size, -1)
        bad = usable & holes.any(axis=1)
        outcomes.fail(estimand, bad, "non_finite", "a sensitivity estimate is not a number")
        usable &= ~bad
    if "se" in fields:
        valid = np.isfinite(fields["se"]) & (fields["se"] >= 0)
        message = "the standard error is negative or not finite, and was left out"
        outcomes.warn(estimand, usable & given["se"] & ~valid, message)
        fields["se"] = np.where(valid, fields["se"], np.nan)
    if "lower" in fields or "upper" in fields:
        has_lower, has_upper = (given.get(end, np.False_) for end in ("lower", "upper"))
        lower = np.where(has_lower, outcomes.get(estimand, "lower"), -np.inf)
        upper = np.where(has_upper, outcomes.get(estimand, "upper"), np.inf)
        stated, ordered = usable & (has_lower | has_upper), lower <= upper
        message = "the interval is reversed or not a number, and was left out"
        outcomes.warn(estimand, stated & ~ordered, message)
        fields["lower"] = np.where(stated & ordered, lower, np.nan)
        fields["upper"] = np.where(stated & ordered, upper, np.nan)
    if "reject" in fields:
        odd = fields["reject"][(fields["reject"] != 0) & (fields["reject"] != 1)]
        if (odd := odd[~np.isnan(odd)]).size:
            raise InputError(f"reject of {estimand!r} must be True or False, got {odd[0]}.")
        fields["reject"][usable & given["reject"] & np.isnan(fields["reject"])] = NO_TEST


def _diagnostics(estimate: Estimate) -> Mapping[str, Any]:
    for name in estimate.diagnostics or ():
        if name in RESERVED or not isinstance(name, str):
            raise InputError(f"a diagnostic cannot be named {name!r}: the results use that name.")
    return estimate.diagnostics or {}


def _floats(values: object, what: str, valid: str) -> Array:
    try:
        array = np.asarray(values)
        if array.dtype.kind in "biuf":
            return array.astype(float)
    except ValueError:  # ragged
        pass
    raise InputError(f"{what} must be {valid}, got {_brief(values)}.")


def _scalars(values: list[Any], what: str) -> Array:
    for value in values:
        if value is None or isinstance(value, float | np.bool_ | Real):
            continue
        if _floats(value, what, "a number").ndim:
            raise InputError(f"{what} must be a number, got {_brief(value)}.")
    return np.array(values, dtype=float)


def _numbers(values: object, what: str, size: int) -> Array:
    valid = f"an array of shape ({size},), one number a data set"
    array = _floats(values, what, valid)
    # A lone number is most often a mean over the whole batch, so only a batch of one takes it.
    # The batch is then halved down to single data sets: slow, but right.
    if array.shape != (size,) and not (size == 1 and array.ndim == 0):
        raise InputError(f"{what} must be {valid}, got shape {array.shape}.")
    return array.reshape(size)


def _settings(values: object, estimand: str, size: int) -> Array:
    what, valid = f"sensitivity of {estimand!r}", "a number for each setting"
    array = _floats(values, what, valid)
    if array.ndim != 2 or len(array) != size or not array.size:
        raise InputError(f"{what} must be {valid}, got shape {array.shape[1:]} a data set.")
    return array


def _ragged(settings: dict[int, Any], estimand: str, size: int) -> tuple[Array, Array]:
    """Return each data set's settings, padded with NaN, and a mask of those that were given."""
    rows = {row: _settings([values], estimand, 1)[0] for row, values in settings.items()}
    table = np.full((size, max(map(len, rows.values()))), np.nan)
    given = np.zeros(table.shape, bool)
    for row, values in rows.items():
        table[row, : len(values)], given[row, : len(values)] = values, True
    return table, given


def _masks(flags: Flags | None, size: int) -> list[tuple[str, Array]]:
    pairs = {flags: True} if isinstance(flags, str) else flags or {}
    return [(k, np.broadcast_to(np.asarray(v, bool), size)) for k, v in pairs.items() if k]


def _brief(value: object) -> str:
    text = " ".join(repr(value).split())
    return text if len(text) <= 60 else f"{text[:57]}..."
