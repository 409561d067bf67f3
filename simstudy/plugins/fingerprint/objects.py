"""What kind of value a user's object is, and which of its parts count."""

from __future__ import annotations

import enum
import functools
import math
import sys
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

from simstudy.plugins.loading import modules

Namespace = dict[str, Any]

# A list longer than this is data: it is hashed in one piece, and its strings name nothing.
LONG = 1000
# The objects of these packages, and of Python's own, hold nothing but their value.
_BY_VALUE = {"numpy", "scipy", "pandas", "simstudy", *sys.stdlib_module_names}
# What Python keeps on a class or a wrapper about its place and its making, not its behaviour.
_BOOKKEEPING = {
    *("__module__", "__doc__", "__dict__", "__weakref__", "__firstlineno__", "__slotnames__"),
    *("__dataclass_fields__", "__annotations__", "__annotate_func__", "__annotations_cache__"),
    *("__qualname__", "__type_params__", "_abc_impl"),
    "_simstudy_declaration",  # what `analyze` says and draws
}


def home_of(definition: Any) -> tuple[Namespace, str] | None:
    """Return the global by which a function or a class can be found, if it has one."""
    module = sys.modules.get(str(getattr(definition, "__module__", "")))
    name = getattr(definition, "__qualname__", "")
    for namespace in (getattr(definition, "__globals__", {}), getattr(module, "__dict__", {})):
        if isinstance(namespace, dict) and namespace.get(name) is definition:
            return namespace, name
    return None


def attributes_of(value: object) -> dict[str, Any]:
    """Return an object's attributes, without those that a cached property has filled in."""
    state = object.__getstate__(value)
    parts = state if isinstance(state, tuple) else (state,)  # its __dict__, then its slots
    attributes = {}
    for part in parts:
        for name, item in (part or {}).items():
            if not isinstance(getattr(type(value), name, None), functools.cached_property):
                attributes[name] = item
    return attributes


def is_made_as_another_class(value: Any) -> bool:
    """Say whether a copy would have another class, as that of scipy.stats.Normal is standard."""
    kind: Any = type(value)
    has_own_way = kind.__reduce__ is not object.__reduce__ or hasattr(kind, "__getnewargs__")
    if has_own_way or isinstance(value, type) or not isinstance(kind.__new__, types.FunctionType):
        return False
    try:
        return type(kind.__new__(kind)) is not kind
    except Exception:
        return False


def is_uncopyable(value: object) -> bool:
    """Say whether a copy would not do: of a resource, or of a library's own scipy.stats.norm."""
    module = type(value).__module__
    if hasattr(type(value), "__del__") or is_made_as_another_class(value):
        return True
    members = {} if is_users_code(module) else getattr(sys.modules.get(module), "__dict__", {})
    return any(member is value for member in members.values())


def equals_only_itself(value: object) -> bool:
    """Say whether an object is of a class of the user's that does not define ``==``."""
    return type(value).__eq__ is object.__eq__ and is_users_code(type(value).__module__)


def is_array(value: object) -> bool:
    """Say whether a value is an array or a table, of any library."""
    return hasattr(type(value), "__array__") and not isinstance(value, np.generic)


def is_bulk(value: object) -> bool:
    """Say whether a value is an array, a table or a long container."""
    return is_array(value) or (type(value) in (list, tuple, dict) and size_of(value) > LONG)


def size_of(value: Any) -> int:
    """Return the number of items in such a value."""
    if type(value) in (list, tuple, dict):
        return len(value)
    return int(math.prod(getattr(value, "shape", ())))


def counts_by_value(value: object) -> bool:
    """Say whether an object is known to hold the same in every process."""
    module = type(value).__module__
    is_distribution = hasattr(type(value), "rvs") or hasattr(type(value), "cdf")
    is_container = isinstance(value, dict | list | tuple | set | enum.Enum)
    is_known = module.partition(".")[0] in _BY_VALUE or is_users_code(module)
    return is_distribution or is_container or is_known


def is_written(name: str, member: object) -> bool:
    """Say whether a member of a class is in its source. A library may add special ones."""
    if isinstance(member, types.FunctionType):
        return not member.__code__.co_filename.startswith("<")
    return not name.startswith("__")


def is_users_code(name: str) -> bool:
    """Say whether a module is the user's Python code. One that is not loaded was made by exec."""
    if name not in sys.modules:
        return name.partition(".")[0] not in sys.modules or name.startswith(modules.FILE_MODULE)
    return modules.is_users(name) and not modules.is_extension(sys.modules[name])


def module_of_compiled(value: object) -> str | None:
    """Return the module of a compiled function. A ufunc or a Fortran routine does not say."""
    name = getattr(value, "__module__", None)
    if isinstance(name, str) and name in sys.modules:
        return name
    if callable(value):
        for name, module in list(sys.modules.items()):
            is_candidate = modules.is_extension(module) and modules.is_users(name)
            if is_candidate and any(item is value for item in vars(module).values()):
                return name
    return None


def without_bookkeeping(attributes: Any) -> dict[str, Any]:
    """Return the attributes of a class or a function that can affect its behaviour."""
    return {name: value for name, value in attributes.items() if name not in _BOOKKEEPING}


def closure_of(function: types.FunctionType) -> Iterator[object]:
    """Yield the values that a function has from the functions around it."""
    for cell in function.__closure__ or ():
        try:
            yield cell.cell_contents
        except ValueError:  # not assigned yet
            yield None
