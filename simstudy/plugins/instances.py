"""An instance of a dataclass as a plug-in: used as it is, and rebuilt only to set a field."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Mapping
from typing import Any

from simstudy.core.errors import InputError
from simstudy.core.versions import declared_version
from simstudy.plugins.fingerprint.content import content_of
from simstudy.plugins.fingerprint.objects import attributes_of
from simstudy.plugins.randomness import fixed_global_state


def is_dataclass_instance(target: object) -> bool:
    """Say whether a plug-in is an instance of a dataclass."""
    return dataclasses.is_dataclass(target) and not isinstance(target, type)


def init_fields(instance: Any) -> dict[str, Any]:
    """Return the values of the fields that the constructor takes."""
    return {f.name: getattr(instance, f.name) for f in dataclasses.fields(instance) if f.init}


def can_be_rebuilt(instance: Any) -> bool:
    """Say whether calling its class on its fields gives an instance in the same state."""
    try:
        return not _differences(instance, _rebuilt(instance))
    except Exception:  # such as an InitVar, whose value is gone
        return False


def require_nothing_lost(instance: Any, changed: Any, names: Mapping[str, Any]) -> None:
    """Refuse ``changed``, a new instance with other ``names``, if it lacks state of the old one.

    That happens where the old one was fitted after it was made, or where ``__post_init__``
    rescales a field, and has now done so twice, or had filled in a field from one that is now set.
    """
    same = _rebuilt(instance)
    lost = _differences(instance, same) - _differences(same, changed) - names.keys()
    lost |= _derived_fields(instance, names) - names.keys()
    if lost:
        kind = type(instance).__name__
        raise InputError(
            f"to set {', '.join(names)}, this {kind} has to be made again from its fields, and "
            f"that gives a doubtful {', '.join(sorted(lost))}. Give one finished instance for "
            f"each setting, or the class itself: {{'use': {kind}, FIELD: VALUE}}."
        )


def _derived_fields(instance: Any, names: Mapping[str, Any]) -> set[str]:
    """Return the fields that the class fills in by itself, and otherwise once ``names`` are set."""
    kind, values = type(instance), init_fields(instance)
    derived = set()
    for field in dataclasses.fields(instance):
        if not field.init or field.default is not None or values[field.name] is None:
            continue
        unset = values | {field.name: None}
        with contextlib.suppress(Exception):
            is_filled_in = field.name not in _differences(instance, kind(**unset))
            if is_filled_in and field.name in _differences(instance, kind(**unset | dict(names))):
                derived.add(field.name)
    return derived


def _rebuilt(instance: Any) -> Any:
    kind = type(instance)
    is_only_fields = attributes_of(instance).keys() == init_fields(instance).keys()
    has_code = hasattr(kind, "__post_init__") or not kind.__dataclass_params__.init
    if declared_version(kind) is not None or (is_only_fields and not has_code):
        return instance  # known to be the same
    with fixed_global_state():
        return kind(**init_fields(instance))


def _differences(one: Any, other: Any) -> set[str]:
    if one is other:
        return set()
    first, second = attributes_of(one), attributes_of(other)
    names = set(first.keys() ^ second.keys())
    for name in first.keys() & second.keys():
        if content_of(first[name]).digest != content_of(second[name]).digest:
            names.add(name)
    return names
