"""A digest of one value, and a list of what else the value depends on.

The user's functions, classes and objects count by all that they hold. The globals that they use
are listed, for `fingerprint` to follow. A library counts by its version, and a built-in by the
version that it declares.

Another library's object may hold a time or an address, which differs in every process. So in a
key, it counts by its arrays and by the source that built it, where a file has that source.
"""

from __future__ import annotations

import contextlib
import copyreg
import ctypes
import functools
import gc
import importlib.util
import os
import pickle
import sys
import types
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from hashlib import blake2b
from typing import Any

import numpy as np

from simstudy.core.versions import declared_version
from simstudy.evaluation.evaluate import FAILURES
from simstudy.plugins.fingerprint import objects
from simstudy.plugins.fingerprint.bytecode import operations_of, usage_of
from simstudy.plugins.fingerprint.objects import Namespace
from simstudy.plugins.loading import modules
from simstudy.plugins.loading.find import import_for
from simstudy.plugins.loading.paths import is_temporary
from simstudy.plugins.loading.top_level import source_of_global
from simstudy.plugins.parameters import name_of
from simstudy.plugins.randomness import GLOBAL_GENERATORS, has_chosen_seed, is_generator, state_of
from simstudy.rbridge.function import RFunction

CACHED_FUNCTION = type(functools.cache(len))

_SCALARS = {type(None), bool, int, float, complex, str}


@dataclass
class Content:
    """The digest of a value, and what was found in it."""

    #: Of all that it holds, and of what is the same in every process.
    digest: str = ""
    key: str = ""
    #: The globals that it uses, and those that the source in its key reads.
    references: list[tuple[Namespace, str]] = field(default_factory=list)
    ingredients: list[tuple[Namespace, str]] = field(default_factory=list)
    #: Its instances and containers, those that a copy must share, and its large data.
    objects: list[Any] = field(default_factory=list)
    uncopyable: list[Any] = field(default_factory=list)
    data: list[Any] = field(default_factory=list)
    arrays: list[np.ndarray[Any, Any]] = field(default_factory=list)
    #: The number of its parts, in which an array counts by its kilobytes.
    size: int = 0
    has_instances: bool = False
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


class Memory:
    """What the walks of one study share, so that each table and large array is read once."""

    def __init__(self) -> None:
        #: By id, with the value itself, so that no id is reused.
        self.data: dict[int, tuple[object, Content]] = {}

    def source_of(self, value: object) -> tuple[Namespace, str, types.CodeType] | None:
        """Return the global of the user's that holds a value, and the statements that built it."""
        for module, name in self._globals.get(id(value), ()):
            if code := source_of_global(module, name):
                return vars(module), name, code
        return None

    @functools.cached_property
    def _globals(self) -> dict[int, list[tuple[types.ModuleType, str]]]:
        places: dict[int, list[tuple[types.ModuleType, str]]] = {}
        for module in map(sys.modules.__getitem__, filter(modules.is_users, list(sys.modules))):
            for name, value in getattr(module, "__dict__", {}).items():
                places.setdefault(id(value), []).append((module, name))
        return places


def content_of(
    value: object,
    place: tuple[Namespace, str] | None = None,
    *,
    own_package: str = "",
    memory: Memory | None = None,
) -> Content:
    """Return the content of a value. It has a ``key`` if ``memory`` is given.

    ``place`` is the global that holds it, if one does. ``own_package`` is the installed package
    that the plug-in is from, which counts by its code.
    """
    walk = _Walk(value, place, own_package, memory or Memory())
    found = walk.through()
    found.key = found.digest
    if memory is not None and walk.may_be_unstable:
        stable = _Walk(value, place, own_package, memory, by_source=True).through()
        found.key, found.ingredients = stable.digest, stable.ingredients
        found.strings += stable.strings
    return found


def outline_of(value: object) -> Content:
    """Return the content of a value, with its arrays listed and left out of the digest."""
    return _Walk(value, None, "", Memory(), lists_arrays=True).through()


@dataclass
class _Walk:
    root: object
    place: tuple[Namespace, str] | None
    own_package: str
    memory: Memory
    by_source: bool = False
    lists_arrays: bool = False
    #: Whether the root is a table or a large container, which another walk has met.
    is_in_data: bool = False
    may_be_unstable: bool = False

    def __post_init__(self) -> None:
        self._found = Content()
        self._hash = blake2b(digest_size=8)
        self._waiting: deque[Any] = deque([self.root])
        self._seen: dict[int, tuple[int, object]] = {}  # holds each object, so no id is reused

    def through(self) -> Content:
        """Work through a queue. Recursion would overflow on a deep structure."""
        while self._waiting:
            value = self._waiting.popleft()
            before = len(self._waiting)
            self._found.size += 1
            if type(value) is str:
                self._text(value, value)
            elif type(value) in _SCALARS:
                self._write(repr(value))
            elif isinstance(value, bytes | bytearray):
                self._write(value)
            elif type(value) is tuple and len(value) <= objects.LONG:
                self._sequence(value)
            elif id(value) in self._seen:
                self._write(f"again {self._seen[id(value)][0]}")
            else:
                self._seen[id(value)] = len(self._seen), value
                try:
                    self._object(value)
                except Exception:  # such as an open file, a lock or a proxy
                    self._unreadable(value)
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
        if type(value) in (list, dict, set):
            self._found.objects.append(value)
        if (version := declared_version(value)) is not None:
            self._write(f"built-in {name_of(value)} {version}")
            self._found.built_ins.append(name_of(value))
        elif objects.is_bulk(value) and not (self.is_in_data or self.lists_arrays):
            self._data(value)
        elif type(value) in (list, tuple):
            self._sequence(value)
        elif type(value) in (dict, types.MappingProxyType):
            self._write("dict")
            self._add(list(value), list(value.values()))
        elif type(value) in (set, frozenset):
            self._write("set")
            self._add(sorted(value, key=repr))
        elif type(value) in (np.ndarray, np.memmap):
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

    def _by_source(self, value: object) -> bool:
        """Add the source of a value in its place, if this walk is for a key and there is any."""
        self.may_be_unstable = True
        source = self.by_source and (
            self.memory.source_of(value) or self.memory.source_of(self.root)
        )
        if source:
            namespace, holder, code = source
            self._write(holder)  # one statement may build several
            self._add(code)
            self._found.ingredients += [(namespace, name) for name in usage_of(code).globals]
        return bool(source)

    def _text(self, text: str, owner: object) -> None:
        if not (is_temporary(text) and self._by_source(owner)):
            self._write(repr(text))
            if len(text) < 10 * objects.LONG:
                self._found.strings.append(text)

    def _data(self, value: Any) -> None:
        if id(value) not in self.memory.data:
            walk = _Walk(value, None, self.own_package, self.memory, is_in_data=True)
            self.memory.data[id(value)] = value, walk.through()
        inner = self.memory.data[id(value)][1]
        self._write(inner.digest)
        for name, items in vars(inner).items():
            if isinstance(items, list) and name != "objects":
                getattr(self._found, name).extend(items)
            elif isinstance(items, set):
                getattr(self._found, name).update(items)
        is_only_data = not (inner.functions or inner.references or inner.generators)
        if is_only_data and objects.size_of(value) > objects.LONG:
            self._found.data.append(value)

    def _sequence(self, items: list[Any] | tuple[Any, ...]) -> None:
        self._write(type(items).__name__)
        if len(items) > objects.LONG and set(map(type, items)) <= _SCALARS:
            # A pickle is quicker, but is the same only for the very same objects.
            self._write(pickle.dumps(items) if self.lists_arrays else repr(items))
            self._found.size += len(items)
        else:
            self._add(*items)

    def _array(self, array: np.ndarray[Any, Any]) -> None:
        self._write(f"{array.dtype} {array.shape}")
        if array.dtype.hasobject or array.dtype.kind == "T":
            self._add(array.ravel().tolist())
        elif self.lists_arrays:
            self._found.arrays.append(array)
            self._found.size += array.nbytes // 1000
        else:
            self._write(array.tobytes())

    def _code(self, code: types.CodeType) -> None:
        operations, constants = operations_of(code)
        names = code.co_varnames, code.co_freevars
        self._write(f"{names} {code.co_argcount} {code.co_kwonlyargcount} {operations}")
        self._add(code.co_exceptiontable, constants)

    def _module(self, module: types.ModuleType) -> None:
        self._found.uncopyable.append(module)
        is_ours = module.__name__.partition(".")[0] == "simstudy"
        if is_ours and not modules.is_users(module.__name__):
            self._found.packages.append(module)
        elif self._is_followed(module.__name__):
            for name in vars(module):
                if not name.startswith("__"):
                    self._found.references.append((vars(module), name))

    def _definition(self, definition: Any) -> None:
        self._write(name_of(definition))
        home = objects.home_of(definition)
        if home and self.place and home[0] is self.place[0] and home[1] == self.place[1]:
            home = None  # the global in hand is the one that is looked into
        if home and objects.is_users_code(str(home[0].get("__name__", "__main__"))):
            self._found.references.append(home)
        elif isinstance(definition, types.FunctionType):
            self._function(definition)
        elif not isinstance(definition, type):
            self._add(definition.__wrapped__)
            if objects.is_users_code(definition.__module__):
                self._found.caches.append(definition)
        elif self._is_followed(definition.__module__):
            members = objects.without_bookkeeping(vars(definition))
            written = {
                name: each for name, each in members.items() if objects.is_written(name, each)
            }
            if len(written) < len(members) and self._by_source(definition):
                members = written
            self._add(definition.__bases__, members)

    def _function(self, function: types.FunctionType) -> None:
        namespace = function.__globals__
        module = namespace.get("__name__") or "__main__"
        # A library's decorator keeps the user's function and its own options in these.
        self._add(objects.without_bookkeeping(vars(function)))
        # Code that was run by exec, as in a doctest, may bear the name of any module.
        is_in_module = namespace is getattr(sys.modules.get(module), "__dict__", None)
        if is_in_module and not self._is_followed(module):
            if module.partition(".")[0] != "simstudy":
                self._add(*objects.closure_of(function))
            elif function.__name__ in ("analyze", "run"):  # they reach built-ins by name
                self._add(*_built_ins())
            return
        self._add(function.__code__, function.__defaults__, function.__kwdefaults__)
        self._add(*objects.closure_of(function))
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
        self._found.uncopyable.append(generator)  # it is seeded for each replicate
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
            self._text(str(os.fspath(value)), value)
        elif isinstance(value, ctypes._CFuncPtr):  # type: ignore[attr-defined]
            self._add(value._objects)  # its library, whose file counts as the data files do
            self._unreadable(value)
        elif objects.counts_by_value(value) or not self._by_source(value):
            self._state(value)
        else:
            self._add(*filter(objects.is_array, objects.attributes_of(value).values()))

    def _state(self, value: Any) -> None:
        """Add what pickle would store, and the attributes that it might leave out."""
        kind = type(value)
        self._found.objects.append(value)
        self._found.has_instances = True
        if objects.is_uncopyable(value):
            self._found.uncopyable.append(value)
        reduce = copyreg.dispatch_table.get(kind)
        state = reduce(value) if reduce else value.__reduce_ex__(4)
        if isinstance(state, str):
            self._compiled(value, state)
            return
        parts = [list(part) if isinstance(part, Iterator) else part for part in state]
        if objects.is_users_code(kind.__module__):
            # Filling in a cached property is no change to an object, but it can be set by hand.
            own = objects.attributes_of(value) if self.lists_arrays else object.__getstate__(value)
            parts[2:3] = [own]
        self._add(*parts)

    def _unreadable(self, value: Any) -> None:
        """Add what can be seen of an object that cannot be pickled."""
        self._found.uncopyable.append(value)
        self._by_source(value)
        self._write(type(value).__name__)
        with contextlib.suppress(Exception):
            self._compiled(value, name_of(value))
            for attribute in ("name", "filename", "_name"):
                if isinstance(getattr(value, attribute, None), str):
                    self._add(getattr(value, attribute))
            if objects.is_users_code(type(value).__module__):
                self._add(object.__getstate__(value))

    def _compiled(self, value: Any, name: str) -> None:
        self._write(name)
        # Such as the function inside what np.frompyfunc makes.
        self._add(*(f for f in gc.get_referents(value) if isinstance(f, types.FunctionType)))
        if module := objects.module_of_compiled(value):
            self._is_followed(module)

    def _is_followed(self, name: str) -> bool:
        """Say whether to look inside a module. If not, add what stands for it."""
        module, top = sys.modules.get(name), name.partition(".")[0]
        if objects.is_users_code(name):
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
        if contents.get("__version__") and name != self.own_package:
            return str(contents["__version__"])
        return modules.code_digest(*(contents.get("__path__") or [contents.get("__file__") or ""]))


def _built_ins() -> Iterator[object]:
    for name in ("estimators", "generators"):
        package = importlib.import_module(f"simstudy.{name}")
        for member in package.__all__:
            yield getattr(package, member)
