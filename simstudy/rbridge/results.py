"""Turn what an R function returned into what a Python estimator would return."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

from simstudy.core.errors import InputError, short_repr, unknown
from simstudy.core.estimate import Estimate
from simstudy.rbridge.serialization import Opaque, Vector

_FIELDS = tuple(field.name for field in dataclasses.fields(Estimate))
_NUMERIC_FIELDS = ("value", "se", "lower", "upper", "reject", "p_value", "df")
#: What R's own functions and broom call the fields. Taken for estimands, they would pass unseen.
_SYNONYMS = {
    **dict.fromkeys(("estimate", "est", "coef"), "value"),
    **dict.fromkeys(("std.error", "stderr"), "se"),
    **dict.fromkeys(("p.value", "pvalue", "pval"), "p_value"),
    **{"conf.low": "lower", "conf.high": "upper"},
}
_SHAPE = (
    "an R estimator must return a named list with a number, or a list of Estimate's fields, for "
    "each estimand, as in list(effect = list(value = b, se = s)). For a fitted model, return "
    "list(value = coef(fit), se = sqrt(diag(vcov(fit))))."
)


def is_na(result: Any) -> bool:
    """Say whether a result is a bare NA, which is how R code often says that a fit failed."""
    if not isinstance(result, Vector) or result.names or len(result.items) != 1:
        return False
    return isinstance(result.items[0], float) and math.isnan(result.items[0])


def from_r(result: Any) -> Any:
    """Return an `Estimate`, or a dict of them by estimand, or a dict of those by method."""
    entries = _entries(result, "the result")
    # By itself, list(value = 1) is an estimand of that name.
    is_one_number = entries.keys() == {"value"} and not _labels(entries["value"])
    is_estimate = not entries.keys().isdisjoint(("value", "p_value", "reject", "failure"))
    if is_estimate and entries.keys() <= set(_FIELDS) and not is_one_number:
        if labels := _common_labels(entries):
            return _by_label(entries, labels)
        return _estimate(entries, "the result")
    return {name: _estimand_or_method(value, name) for name, value in entries.items()}


def _estimand_or_method(value: Any, name: str) -> Any:
    if not _has_parts(value):
        return Estimate(_number(value, repr(name)))
    entries = _entries(value, repr(name))
    if _are_fields(entries):
        labels = _common_labels(entries)
        if len(labels) > 1:  # one fit of several
            return _by_label(entries, labels)
        return _estimate(entries, repr(name))
    estimates = {}
    for estimand, inner in entries.items():
        what = repr(f"{name}/{estimand}")
        if _has_parts(inner):
            estimates[estimand] = _estimate(_entries(inner, what), what)
        else:
            estimates[estimand] = Estimate(_number(inner, what))
    return estimates


def _has_parts(value: Any) -> bool:
    """Say whether this is a list, or a vector of fields such as c(value = 1, se = 2)."""
    if not isinstance(value, Vector):
        return False
    if value.is_list:
        return True
    # One number may have any name left on it, as coef(fit)["value"] has.
    names = value.names or []
    return names == ["p_value"] or (len(names) > 1 and _are_fields(value.by_name()))


def _are_fields(entries: dict[str, Any]) -> bool:
    return any(name.lower() in _FIELDS or name.lower() in _SYNONYMS for name in entries)


def _entries(value: Any, what: str) -> dict[str, Any]:
    """Return the elements of a named list or a named vector, each as an R object."""
    if not isinstance(value, Vector) or not value.names or "" in value.names:
        raise InputError(f"{what} is {_described(value)}, but {_SHAPE}")
    entries = value.by_name()
    if len(entries) < len(value.names):
        raise InputError(f"the names in {what} must differ, got {short_repr(value.names)}.")
    if value.is_list:
        return entries
    return {name: Vector([item]) for name, item in entries.items()}


def _estimate(entries: dict[str, Any], what: str) -> Estimate:
    fields: dict[str, Any] = {}
    for name, value in entries.items():
        place = f"{name} of {what}"
        if name.lower() in _SYNONYMS:
            raise InputError(f"{what} has a field {name!r}. Call it {_SYNONYMS[name.lower()]!r}.")
        if name not in _FIELDS:
            raise unknown(f"field of {what}:", name, _FIELDS)
        if name in _NUMERIC_FIELDS:
            fields[name] = _number(value, place)
        elif value is None or (isinstance(value, Vector) and not value.items):
            continue
        elif name == "diagnostics":
            fields[name] = _numbers_by_name(value, place)
        elif name == "sensitivity":
            fields[name] = _numbers(value, place)
        elif name == "is_prediction":
            fields[name] = _number(value, place) == 1
        else:
            fields[name] = _flags(value, place)
    return Estimate(**fields)


def _labels(value: Any) -> list[str]:
    if isinstance(value, Vector) and not value.is_list:
        return value.names or []
    return []


def _common_labels(entries: dict[str, Any]) -> list[str]:
    """Return the names of the estimates or else of the tests, as of coef(fit)."""
    for name in ("value", "p_value", "reject"):
        if name in entries:
            return _labels(entries[name])
    return []


def _by_label(entries: dict[str, Any], labels: list[str]) -> dict[str, Estimate]:
    """Split fields that are vectors. They are matched by name, or without names by position."""
    if "" in labels or len(set(labels)) < len(labels):
        raise InputError(f"a vector of estimates needs distinct names, got {short_repr(labels)}.")
    # summary(fit) has no row for an aliased coefficient, whose value is NA.
    needed = set(labels)
    if "value" in entries:
        values = _numbers(entries["value"], "value")
        needed = {label for label, value in zip(labels, values, strict=True) if value == value}
    columns = {}
    for name in _NUMERIC_FIELDS:
        if entries.get(name) is None:
            continue
        numbers = _numbers(entries[name], name)
        names = _labels(entries[name])
        if needed <= set(names) and names:
            by_name = dict(zip(names, numbers, strict=True))
            columns[name] = [by_name.get(label, math.nan) for label in labels]
        elif len(numbers) == 1 and (name == "df" or len(labels) == 1):
            columns[name] = numbers * len(labels)
        elif len(numbers) == len(labels) and not names:
            columns[name] = numbers
        else:
            got = short_repr(names) if names else _described(entries[name])
            raise InputError(f"{name} needs a number for each of {short_repr(labels)}, got {got}.")
    estimates = {}
    for row, label in enumerate(labels):
        own = {name: Vector([numbers[row]]) for name, numbers in columns.items()}
        estimates[label] = _estimate(entries | own, repr(label))
    return estimates


def _are_numbers(value: Any) -> bool:
    return isinstance(value, Vector) and all(isinstance(item, float | int) for item in value.items)


def _number(value: Any, what: str) -> Any:
    if value is None:
        return None
    if not _are_numbers(value) or len(value.items) != 1:
        raise InputError(f"{what} must be one number, got {_described(value)}.")
    return value.items[0]


def _numbers(value: Any, what: str) -> list[float]:
    if not _are_numbers(value):
        raise InputError(f"{what} must be a vector of numbers, got {_described(value)}.")
    return list(value.items)


def _numbers_by_name(value: Any, what: str) -> dict[str, Any]:
    if not isinstance(value, Vector) or not value.names:
        raise InputError(f"{what} must be numbers with names, got {_described(value)}.")
    entries = _entries(value, what)
    return {name: _number(item, f"{name} in {what}") for name, item in entries.items()}


def _flags(value: Any, what: str) -> Any:
    """Return a warning or a failure: messages, or for each message whether it applies."""
    if is_na(value):
        return None
    if isinstance(value, Vector) and all(isinstance(item, str | None) for item in value.items):
        return "; ".join(filter(None, value.items))
    if not isinstance(value, Vector) or not value.names:
        raise InputError(f"{what} must be text, or logicals with names, got {_described(value)}.")
    return {message: flag == 1 for message, flag in _numbers_by_name(value, what).items()}


def _described(value: Any) -> str:
    if value is None:
        return "NULL"
    if isinstance(value, Opaque):
        return value.description
    if len(value.items) == 1 and not value.is_list:
        return short_repr(value.items[0])
    kind = "list" if value.is_list else "vector"
    if not value.names:
        return f"an unnamed {kind} of length {len(value.items)}"
    return f"a {kind} with the names {short_repr(value.names)}"
