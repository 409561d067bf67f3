"""A plug-in's parameters: which it has, and the one form that each value takes."""

from __future__ import annotations

import dataclasses
import inspect
import types
import typing
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from simstudy.core.errors import InputError, is_number, require, unknown

REQUIRED = inspect.Parameter.empty


@dataclass(frozen=True)
class Parameter:
    """A keyword argument or a field. ``types`` are the members of its annotation, if any."""

    name: str
    default: Any = REQUIRED
    types: tuple[Any, ...] = ()

    @property
    def choices(self) -> list[Any]:
        """The values that a ``Literal`` annotation allows."""
        literals = [kind for kind in self.types if typing.get_origin(kind) is Literal]
        return [choice for kind in literals for choice in typing.get_args(kind)]

    def convert(self, value: Any) -> Any:
        """Return the value as the plug-in gets it, the same for 1e4 and 10000, or refuse it."""
        if isinstance(value, np.generic):
            value = value.item()
        if is_number(value):
            wants_float = float in self.types or (not self.types and type(self.default) is float)
            value = float(value) if wants_float else int(value) if value % 1 == 0 else value
        self._check(value)
        return value

    def _check(self, value: Any) -> None:
        words = {int: "a whole number", float: "a number", bool: "true or false", str: "text"}
        words[type(None)] = "null"
        plain_types = [kind for kind in self.types if typing.get_origin(kind) is not Literal]
        if not self.types or any(kind not in words for kind in plain_types):
            return  # the plug-in is the judge of anything richer
        if isinstance(value, str | int) and value in self.choices:
            return
        if self.choices and not plain_types:
            raise unknown(f"value of {self.name}:", value, self.choices)
        valid = " or ".join([*(words[kind] for kind in plain_types), *map(repr, self.choices)])
        is_nan = isinstance(value, float) and np.isnan(value)
        require(type(value) in plain_types and not is_nan, self.name, value, valid)


def parameters_of(target: Any, skip: int) -> tuple[dict[str, Parameter], bool]:
    """Return the parameters of a function or class after the first ``skip`` arguments.

    The flag says whether it takes any other keyword too.
    """
    try:
        arguments = list(inspect.signature(target).parameters.values())
    except (TypeError, ValueError) as error:
        raise InputError(f"cannot read the signature of {target!r}: {error}") from error
    try:
        hints = typing.get_type_hints(target)
    except Exception:  # annotations are a courtesy, and may name what was never imported
        hints = {}
    fields = dataclasses.fields(target) if dataclasses.is_dataclass(target) else ()
    made = {f.name: f.default_factory() for f in fields if callable(f.default_factory)}
    found = {
        a.name: Parameter(a.name, made.get(a.name, a.default), _members(hints.get(a.name)))
        for a in arguments[skip:]
        if a.kind in (a.POSITIONAL_OR_KEYWORD, a.KEYWORD_ONLY)
    }
    return found, any(argument.kind is argument.VAR_KEYWORD for argument in arguments)


def plain(value: Any) -> Any:
    """Return a value as JSON data, equal for equal numbers and for a list, tuple or array.

    Any other object is known by its name, which is enough to name a random stream.
    """
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, float) and value.is_integer():
        return int(value)
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    return f"<{name_of(value)}>"


def is_data(value: Any) -> bool:
    """Say whether a study file can hold a value."""
    if isinstance(value, dict):
        return all(isinstance(key, str) and is_data(item) for key, item in value.items())
    if isinstance(value, list | tuple):
        return all(map(is_data, value))
    return value is None or isinstance(value, str | int | float | np.integer | np.floating)


def recorded(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return parameters for a results folder. An object, which may be large, goes by its name."""
    return {k: plain(v) if is_data(v) else f"<{name_of(v)}>" for k, v in values.items()}


def name_of(target: object) -> str:
    """Return the name of a function or class, or that of an object's class."""
    return str(getattr(target, "__name__", type(target).__name__))


def _members(hint: Any) -> tuple[Any, ...]:
    if typing.get_origin(hint) in (typing.Union, types.UnionType):
        return typing.get_args(hint)
    return () if hint is None else (hint,)
