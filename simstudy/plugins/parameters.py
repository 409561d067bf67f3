"""A plug-in's parameters: which it has, and the form in which it gets each value."""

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
from simstudy.core.named import Named

REQUIRED = inspect.Parameter.empty
#: YAML has no tuples, so a study file writes one as ``{_tuple_: [1, 2]}``.
TUPLE = "_tuple_"
# Every cell records its parameters. study.yaml has a longer list once.
_MOST_RECORDED = 1000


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

    @property
    def number_type(self) -> type | None:
        """``int`` or ``float``, where the annotation or else the default is one of them."""
        declared = [*self.types, *map(type, self.choices)] or [type(self.default)]
        if float in declared and int not in declared:
            return float
        if int in declared and float not in declared:
            return int
        return None

    @property
    def takes_text(self) -> bool:
        """Whether the annotation or the default is text."""
        return str in (*self.types, *map(type, self.choices)) or isinstance(self.default, str)

    @property
    def takes_texts(self) -> bool:
        """Whether the annotation or the default is a list or a tuple of text."""
        if any(typing.get_args(kind) in ((str,), (str, ...)) for kind in self.types):
            return True
        return isinstance(self.default, list | tuple) and set(map(type, self.default)) == {str}

    def convert(self, value: Any) -> Any:
        """Return the value as the plug-in gets it, or refuse it."""
        if isinstance(value, np.float64 | np.int64 | np.bool_ | np.str_):
            value = value.item()  # as from np.linspace, and the same as in a study file
        if is_number(value) and self.number_type is float:
            value = float(value)
        elif is_whole_float(value) and self.number_type is int:
            value = int(value)
        self._check(value.item() if isinstance(value, np.generic) else value)
        return value

    def may_need_int(self, value: Any) -> bool:
        """Say whether only a call can show if the plug-in needs this value as an int."""
        return is_whole_float(value) and self.number_type is not float and float not in self.types

    def _check(self, value: Any) -> None:
        words = {int: "a whole number", float: "a number", bool: "true or false", str: "text"}
        words[type(None)] = "null"
        plain_types = [kind for kind in self.types if typing.get_origin(kind) is not Literal]
        if not self.types or any(kind not in words for kind in plain_types):
            return  # the plug-in validates any richer type itself
        if isinstance(value, str | int) and value in self.choices:
            return
        if self.choices and not plain_types:
            raise unknown(f"value of {self.name}:", value, self.choices)
        valid = " or ".join([*(words[kind] for kind in plain_types), *map(repr, self.choices)])
        is_nan = isinstance(value, float) and np.isnan(value)
        require(type(value) in plain_types and not is_nan, self.name, value, valid)


def is_whole_float(value: object) -> bool:
    """Say whether a value is a float such as 1e4."""
    return isinstance(value, float | np.floating) and float(value).is_integer()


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
    except Exception:  # annotations are optional, and may name what was never imported
        hints = {}
    factories = {}
    if dataclasses.is_dataclass(target):
        factories = {field.name: field.default_factory for field in dataclasses.fields(target)}
    found = {}
    for argument in arguments[skip:]:
        if argument.kind not in (argument.POSITIONAL_OR_KEYWORD, argument.KEYWORD_ONLY):
            continue
        name, default = argument.name, argument.default
        factory = factories.get(name)
        if callable(factory):
            default = factory()
        found[name] = Parameter(name, default, _members(hints.get(name)))
    return found, any(argument.kind is argument.VAR_KEYWORD for argument in arguments)


def plain(value: Any) -> Any:
    """Return a value as JSON data, equal for equal numbers and for a list, tuple or array.

    A `Named` is known by its label, and any other object by its name, which is enough to name a
    random stream.
    """
    if type(value) is np.ndarray and value.ndim and value.dtype.kind in "biuf":
        return _plain_numbers(value)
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
    if isinstance(value, Named):
        return value.label
    return f"<{name_of(value)}>"


def _plain_numbers(array: np.ndarray[Any, Any]) -> Any:
    """Convert a large array at once, rather than number by number."""
    if array.itemsize > 8:
        return plain(array.tolist())
    if array.dtype.kind != "f":
        return array.tolist()
    is_whole = np.isfinite(array) & (array == np.floor(array))
    numbers = array.astype(object)
    numbers[is_whole] = np.array(list(map(int, numbers[is_whole])), object)
    return numbers.tolist()


def is_data(value: Any) -> bool:
    """Say whether a study file can hold a value."""
    if isinstance(value, dict):
        return all(isinstance(key, str) and is_data(item) for key, item in value.items())
    if isinstance(value, list | tuple):
        return set(map(type, value)) <= {int, float, str} or all(map(is_data, value))
    return value is None or isinstance(value, str | int | float | np.integer | np.floating)


def recorded(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return parameters for a results folder. An object or a long list goes by its name."""
    shown = {}
    for name, value in values.items():
        is_long = isinstance(value, list | tuple | dict) and len(value) > _MOST_RECORDED
        shown[name] = f"<{name_of(value)}>" if is_long or not is_data(value) else plain(value)
    return shown


def name_of(target: object) -> str:
    """Return the name of a function or class, or that of an object's class."""
    return str(getattr(target, "__name__", type(target).__name__))


def _members(hint: Any) -> tuple[Any, ...]:
    if typing.get_origin(hint) in (typing.Union, types.UnionType):
        return typing.get_args(hint)
    return () if hint is None else (hint,)
