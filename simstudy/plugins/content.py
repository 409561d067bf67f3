"""A digest of one value, and a list of what else the value depends on.

The user's functions, classes and objects count by all that they hold. The globals that they use
are listed, for `fingerprint` to follow. A library counts by its version, and a built-in by the
version that it declares.
"""

from __future__ import annotations

import contextlib
import copyreg
import ctypes
import functools
import gc
import importlib.util
import os
import sys
import types
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from hashlib import blake2b
from typing import Any

import numpy as np

from simstudy.core.evaluation import FAILURES
from simstudy.core.versions import declared_version
from simstudy.plugins import modules
from simstudy.plugins.bytecode import usage_of
from simstudy.plugins.loading import import_for
from simstudy.plugins.parameters import name_of
from simstudy.plugins.randomness import GLOBAL_GENERATORS, has_chosen_seed, is_generator, state_of
from simstudy.rbridge.function import RFunction

Namespace = dict[str, Any]
CACHED_FUNCTION = type(functools.cache(len))

_SCALARS = {type(None), bool, int, float, complex, str}
# A list longer than this is data: it is hashed in one piece, and its strings name nothing.
_LONG = 1000
# What Python keeps on a class or a wrapper about its place and its making, not its behaviour.
_BOOKKEEPING = {
    *("__module__", "__doc__", "__dict__", "__weakref__", "__firstlineno__", "__slotnames__"),
    *("__dataclass_fields__", "__annotations__", "__annotate_func__", "__annotations_cache__"),
    *("__qualname__", "__type_params__", "_abc_impl"),
    "_simstudy_declaration",  # what `analyze` says and draws
}


@dataclass
class Content:
    """The digest of a value, and what was found in it."""

    digest: str = ""
    #: The globals that it uses, as a namespace and a name.
    references: list[tuple[Namespace, str]] = field(default_factory=list)
    functions: list[types.FunctionType] = field(default_factory=list)
    r_functions: list[RFunction] = field(default_factory=list)
    generators: list[Any] = field(default_factory=list)
    built_ins: list[str] = field(default_factory=list)
    caches: list[Any] = field(default_factory=list)
    strings: list[str] = field(default_factory=list)
    #: The user's modules, the top-level names of libraries, and imports inside functions.
    modules: set[str] = field(default_factory=set)
    libraries: set[str] = field(default_factory=set)
    late_imports: set[str] = field(default_factory=set)
    #: Modules of simstudy, through which a function can reach built-ins.
    packages: list[types.ModuleType] = field(default_factory=list)


def content_of(
    value: object,
    place: tuple[Namespace, str] | None = None,
    *,
    own_package: str = "",
    known_data: dict[int, tuple[object, bytes]] | None = None,
) -> Content:
    """Return the content of a value.

    ``place`` is the global that holds it, if one does. ``own_package`` is the installed package
    that the plug-in is from, which counts by its code. ``known_data`` keeps the digests of large
    arrays and lists between calls.
    """
    walk = _Walk(place, own_package, {} if known_data is None else known_data)
    return walk.through(value)


def home_of(definition: Any) -> tuple[Namespace, str] | None:
    """Return the global by which a function or a class can be found, if it has one."""
    module = sys.modules.get(str(getattr(definition, "__module__", "")))
    name = getattr(definition, "__qualname__", "")
    for namespace in (getattr(definition, "__globals__", {}), getattr(module, "__dict__", {})):
        if isinstance(namespace, dict) and namespace.get(name) is definition:
            return namespace, name
    return None


class _Walk:
    def __init__(
        self,
        place: tuple[Namespace, str] | None,
        own_package: str,
        known_data: dict[int, tuple[object, bytes]],
    ) -> None:
        self._place = place
        self._own_package = own_package
        self._known_data = known_data
        self._found = Content()
        self._hash = blake2b(digest_size=8)
        self._waiting: deque[Any] = deque()
        self._seen: dict[int, tuple[int, object]] = {}  # holds each object, so no id is reused

    def through(self, root: object) -> Content:
        """Work through a queue. Recursion would overflow on a deep structure."""
        self._add(root)
        while self._waiting:
            value = self._waiting.popleft()
            before = len(self._waiting)
            if type(value) in _SCALARS:
                self._write(repr(value))
                if type(value) is str and len(value) < 10 * _LONG:
                    self._found.strings.append(value)
            elif isinstance(value, bytes | bytearray):
                self._write(value)
            elif type(value) is tuple:
                self._sequence(value)
            elif id(value) in self._seen:
                self._write(f"again {self._seen[id(value)][0]}")
            else:
                self._seen[id(value)] = len(self._seen), value
                self._object(value)
            self._write(f"{len(self._waiting) - before} parts")
        self._found.digest = self._hash.hexdigest()
        return self._found

    def _add(self, *parts: Any) -> None:
        """Queue the parts of the object in hand."""
        self._waiting.extend(parts)

    def _write(self, data: str | bytes | bytearray) -> None:
        if isinstance(data, str):
            data = data.encode(errors="backslashreplace")
        self._hash.update(len(data).to_bytes(8, "little"))
        self._hash.update(data)

    def _object(self, value: Any) -> None:
        if (version := declared_version(value)) is not None:
            self._write(f"built-in {name_of(value)} {version}")
            self._found.built_ins.append(name_of(value))
        elif type(value) is list:
            self._sequence(value)
        elif type(value) in (dict, types.MappingProxyType):
            self._write("dict")
            self._add(list(value), list(value.values()))
        elif type(value) in (set, frozenset):
            self._write("set")
            self._add(sorted(value, key=repr))
        elif type(value) is np.ndarray:
            self._array(value)
        elif isinstance(value, types.CodeType):
            self._code(value)
        elif isinstance(value, types.ModuleType):
            self._module(value)
        elif isinstance(value, types.FunctionType | type | CACHED_FUNCTION):
            self._definition(value)
        elif isinstance(value, RFunction):
            self._write(value.recipe)
            self._found.strings.extend(value.strings)
            self._found.r_functions.append(value)
        elif is_generator(value):
            self._generator(value)
        else:
            self._instance(value)

    def _sequence(self, items: list[Any] | tuple[Any, ...]) -> None:
        self._write(type(items).__name__)
        if len(items) > _LONG and id(items) not in self._known_data:
            self._remember_if_scalars(items, items)
        if id(items) in self._known_data:
            self._write(self._known_data[id(items)][1])
        else:
            self._add(*items)

    def _array(self, array: np.ndarray[Any, Any]) -> None:
        self._write(f"{array.dtype} {array.shape}")
        if id(array) not in self._known_data:
            if array.dtype.hasobject or array.dtype.kind == "T":
                self._remember_if_scalars(array, array.ravel().tolist())
            else:
                self._known_data[id(array)] = array, blake2b(array.tobytes()).digest()
        if id(array) in self._known_data:
            self._write(self._known_data[id(array)][1])
        else:
            self._add(array.tolist())

    def _remember_if_scalars(self, owner: object, items: list[Any] | tuple[Any, ...]) -> None:
        if set(map(type, items)) <= _SCALARS:
            text = repr(items).encode(errors="backslashreplace")
            self._known_data[id(owner)] = owner, blake2b(text).digest()

    def _code(self, code: types.CodeType) -> None:
        names = code.co_names, code.co_varnames, code.co_freevars
        self._write(f"{names} {code.co_argcount} {code.co_kwonlyargcount}")
        self._add(code.co_code, code.co_exceptiontable, code.co_consts)

    def _module(self, module: types.ModuleType) -> None:
        if module.__name__.partition(".")[0] == "simstudy" and not modules.is_users(
            module.__name__
        ):
            self._found.packages.append(module)
        elif self._is_followed(module.__name__):
            for name in vars(module):
                if not name.startswith("__"):
                    self._found.references.append((vars(module), name))

    def _definition(self, definition: Any) -> None:
        self._write(name_of(definition))
        home = home_of(definition)
        if home and self._place and home[0] is self._place[0] and home[1] == self._place[1]:
            home = None  # the global in hand is the one that is looked into
        if home and _is_users_code(str(home[0].get("__name__", "__main__"))):
            self._found.references.append(home)
        elif isinstance(definition, types.FunctionType):
            self._function(definition)
        elif not isinstance(definition, type):
            self._add(definition.__wrapped__)
            if _is_users_code(definition.__module__):
                self._found.caches.append(definition)
        elif self._is_followed(definition.__module__):
            self._add(definition.__bases__, _without_bookkeeping(vars(definition)))

    def _function(self, function: types.FunctionType) -> None:
        namespace = function.__globals__
        module = namespace.get("__name__") or "__main__"
        # A library's decorator keeps the user's function and its own options in these.
        self._add(_without_bookkeeping(vars(function)))
        # Code that was run by exec, as in a doctest, may bear the name of any module.
        is_in_module = namespace is getattr(sys.modules.get(module), "__dict__", None)
        if is_in_module and not self._is_followed(module):
            if module.partition(".")[0] != "simstudy":
                self._add(*_closure(function))
            elif function.__name__ in ("analyze", "run"):  # they reach built-ins by name
                self._add(*_built_ins())
            return
        self._add(function.__code__, function.__defaults__, function.__kwdefaults__)
        self._add(*_closure(function))
        self._found.functions.append(function)
        self._found.modules.add(module)
        usage = usage_of(function.__code__)
        for name in usage.globals:
            self._found.references.append((namespace, name))
        for name, members, level in usage.imports:
            self._late_import(namespace, name, members, level)

    def _late_import(
        self, namespace: Namespace, name: str, members: tuple[str, ...], level: int
    ) -> None:
        try:
            name = importlib.util.resolve_name("." * level + name, namespace.get("__package__"))
            import_for(namespace, name, members)
        except FAILURES:  # the plug-in will meet this itself
            self._write(f"cannot import {name}")
            return
        self._found.late_imports.add(name)
        self._add(sys.modules[name.partition(".")[0]], sys.modules[name])

    def _generator(self, generator: Any) -> None:
        self._write(type(generator).__name__)
        if generator in GLOBAL_GENERATORS:
            return
        self._found.generators.append(generator)
        if has_chosen_seed(generator):  # any other state differs in every process
            self._add(state_of(generator))

    def _instance(self, value: Any) -> None:
        kind = type(value)
        self._add(kind)
        if isinstance(value, property):
            self._add(value.fget, value.fset)
        elif isinstance(value, functools.cached_property):
            self._add(value.func)
        elif isinstance(value, staticmethod | classmethod):
            self._add(value.__func__)
        elif isinstance(value, types.MethodType):
            self._add(value.__func__, value.__self__)
        elif isinstance(value, os.PathLike):
            self._add(os.fspath(value))
        elif isinstance(value, ctypes.CDLL):
            self._add(value._name)  # if that is a file, it counts as the data files do
        elif isinstance(value, ctypes._CFuncPtr):  # type: ignore[attr-defined]
            self._add(name_of(value), value.restype, value.argtypes, value._objects)
        elif kind.__module__ == "sqlite3" and kind.__name__ == "Connection":
            with contextlib.suppress(Exception):  # closed, or of another thread
                self._add(value.execute("pragma database_list").fetchall()[0][2])
        elif "py_func" in getattr(value, "__dict__", ()):  # Numba's, whose pickle is never the same
            self._add(value.py_func, getattr(value, "targetoptions", None))
        else:
            self._state(value)

    def _state(self, value: Any) -> None:
        """Add what pickle would store, and the attributes that it might leave out."""
        try:
            reduce = copyreg.dispatch_table.get(type(value))
            state = reduce(value) if reduce else value.__reduce_ex__(4)
        except Exception:  # such as a lock, an open file or a compiled function
            state = name_of(value)
            for attribute in ("name", "filename"):
                if isinstance(getattr(value, attribute, None), str):
                    self._add(getattr(value, attribute))
        if isinstance(state, str):
            self._write(state)
            # Such as the function inside what np.frompyfunc makes.
            self._add(*(f for f in gc.get_referents(value) if isinstance(f, types.FunctionType)))
            if module := _module_of_compiled(value):
                self._is_followed(module)
        else:
            for part in state:
                self._add(list(part) if isinstance(part, Iterator) else part)
        if _is_users_code(type(value).__module__):
            self._add(object.__getstate__(value))

    def _is_followed(self, name: str) -> bool:
        """Say whether to look inside a module. If not, add what stands for it."""
        module, top = sys.modules.get(name), name.partition(".")[0]
        if _is_users_code(name):
            self._found.modules.add(name)
            return True
        if module is not None and modules.is_users(name):  # compiled
            self._found.modules.add(name)
            self._write(modules.source_of(module) or b"")
        elif top in sys.stdlib_module_names:
            self._write(name)
        elif top != "simstudy":
            self._found.libraries.add(top)
            self._write(f"{name} {self._library_version(top)}")
        return False

    def _library_version(self, name: str) -> str:
        contents = vars(sys.modules[name]) if name in sys.modules else {}
        if contents.get("__version__") and name != self._own_package:
            return str(contents["__version__"])
        return modules.code_digest(*(contents.get("__path__") or [contents.get("__file__") or ""]))


def _is_users_code(name: str) -> bool:
    """Say whether a module is the user's Python code. One that is not loaded was made by exec."""
    if name not in sys.modules:
        return name.partition(".")[0] not in sys.modules or name.startswith(modules.FILE_MODULE)
    return modules.is_users(name) and not modules.is_extension(sys.modules[name])


def _module_of_compiled(value: object) -> str | None:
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


def _built_ins() -> Iterator[object]:
    for name in ("estimators", "generators"):
        package = importlib.import_module(f"simstudy.{name}")
        for member in package.__all__:
            yield getattr(package, member)


def _without_bookkeeping(attributes: Any) -> dict[str, Any]:
    return {name: value for name, value in attributes.items() if name not in _BOOKKEEPING}


def _closure(function: types.FunctionType) -> Iterator[object]:
    for cell in function.__closure__ or ():
        try:
            yield cell.cell_contents
        except ValueError:  # not assigned yet
            yield None
