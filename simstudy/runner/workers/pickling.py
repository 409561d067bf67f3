"""Pickle a user's plug-ins for a worker.

What belongs to a file that the worker imports is sent by its place in that file. The code of a
script or a notebook is sent by value, with the globals that it uses or names in strings.
"""

from __future__ import annotations

import contextlib
import functools
import importlib
import io
import pickle
import sys
import types
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import cloudpickle
import numpy as np

from simstudy.plugins.fingerprint.content import CACHED_FUNCTION, content_of
from simstudy.plugins.fingerprint.fingerprint import Fingerprint, Global
from simstudy.plugins.fingerprint.objects import home_of, is_made_as_another_class
from simstudy.plugins.loading import modules
from simstudy.plugins.randomness import GLOBAL_GENERATORS

Key = TypeVar("Key")
Reduction = tuple[Any, ...]

_FUNCTION_ATTRIBUTES = (
    *("__qualname__", "__module__", "__doc__", "__defaults__", "__kwdefaults__", "__dict__"),
)
_DISPATCHER = functools.singledispatch(len).__code__  # type: ignore[attr-defined]


class Pickling:
    """How to pickle the plug-ins of one study.

    A worker imports ``modules``. ``by_value`` are the user's modules that it does not import.
    """

    def __init__(
        self,
        fingerprints: Sequence[Fingerprint],
        modules: Mapping[str, types.ModuleType],
        by_value: Sequence[types.ModuleType] = (),
    ) -> None:
        self.modules = modules
        self._by_value = by_value
        #: The position of each shared value, by its id.
        self.shared: dict[int, int] = {}
        self._module_names = {id(vars(module)): name for name, module in modules.items()}
        self.globals_in_files: dict[tuple[str, str], Global] = {}
        named: dict[int, dict[str, Any]] = {}
        for found in fingerprints:
            for each in found.globals:
                if module := self._module_names.get(id(each.namespace)):
                    self.globals_in_files[module, each.name] = each
            for each in found.named_in_strings:
                if id(each.namespace) not in self._module_names:
                    named.setdefault(id(each.namespace), {})[each.name] = each.value
        self._places = _places(self.globals_in_files, is_verified=True)
        # A name in a string may be a column, and its namesake any object. That is no error.
        self._named: dict[int, dict[str, Any]] = {}
        self._named = {namespace: self.picklable(values) for namespace, values in named.items()}

    def share(self, values: Sequence[Any]) -> bytes:
        """Return a pickle of a list of values, to which later pickles only refer."""
        kept = self.picklable({id(value): value for value in values})
        content = self.dumps(list(kept.values()))
        self.shared = {key: position for position, key in enumerate(kept)}
        return content

    def dumps(self, value: object, *, by_place: bool = True) -> bytes:
        """Return a pickle. With ``by_place``, a global of a file stands for the worker's own."""
        if not by_place:
            return self._dumps(value, {})
        try:
            return self._dumps(value, self._places)
        except Exception:
            # What cannot be pickled may be a global that no code names, such as the plug-in.
            return self._dumps(value, self._places_of_all_globals | self._places)

    @functools.cached_property
    def _places_of_all_globals(self) -> dict[int, Reduction]:
        others = {}
        for module_name, module in self.modules.items():
            namespace = vars(module)
            for name, value in list(namespace.items()):
                is_number_or_text = isinstance(value, int | float | str | None)
                if not name.startswith("__") and not is_number_or_text:
                    content = content_of(value, (namespace, name))
                    others[module_name, name] = Global(namespace, name, value, content)
        return _places(others, is_verified=False)

    def _dumps(self, value: object, places: dict[int, Reduction]) -> bytes:
        buffer = io.BytesIO()
        pickler = _Pickler(buffer, self, places)
        registered = cloudpickle.list_registry_pickle_by_value()
        with contextlib.ExitStack() as stack:
            for module in self._by_value:
                if module.__name__ not in registered:
                    cloudpickle.register_pickle_by_value(module)
                    stack.callback(cloudpickle.unregister_pickle_by_value, module)
            pickler.dump(value)
        return buffer.getvalue()

    def picklable(self, values: Mapping[Key, Any]) -> dict[Key, Any]:
        """Return those of the values that can be pickled."""
        kept = {}
        for key, value in values.items():
            with contextlib.suppress(Exception):
                self.dumps(value, by_place=False)
                kept[key] = value
        return kept

    def reduce(self, value: Any, default: Callable[[Any], Any]) -> Any:
        """Return how to pickle a value, where ``default`` gives cloudpickle's way."""
        if isinstance(value, types.FunctionType):
            return self._reduce_function(value, default)
        if type(value) is CACHED_FUNCTION and self._goes_by_value(value):
            return _cached, (value.__wrapped__, value.cache_parameters())
        if type(value) is functools.cached_property:  # it holds a lock, before Python 3.12
            return _cached_property, (value.func, value.attrname)
        if isinstance(value, np.ufunc) and (module := _module_with(value)):
            return _global, (module, value.__name__)
        for position, generator in enumerate(GLOBAL_GENERATORS):
            if value is generator:  # a copy would draw the same numbers in every worker
                return _global_generator, (position,)
        if is_made_as_another_class(value):
            return object.__new__, (type(value),), *value.__reduce_ex__(4)[2:]
        return default(value)

    def _goes_by_value(self, definition: Any) -> bool:
        if not modules.is_users(definition.__module__):
            return False
        return definition.__module__ not in self.modules or home_of(definition) is None

    def _reduce_function(self, function: types.FunctionType, default: Callable[[Any], Any]) -> Any:
        reduction = default(function)
        if reduction is NotImplemented:  # it can be imported by its name
            return reduction
        if function.__code__ is _DISPATCHER:  # it holds weak references
            return _dispatcher, (function.__wrapped__, dict(function.registry))  # type: ignore[attr-defined]
        if module := self._module_names.get(id(function.__globals__)):
            return _reduce_in_module(function, module)
        if named := self._named.get(id(function.__globals__)):
            make, arguments, state, _, _, set_state = reduction
            return make, arguments, (set_state, state, named), None, None, _set_with_globals
        return reduction


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, file: io.BytesIO, pickling: Pickling, places: dict[int, Reduction]) -> None:
        super().__init__(file)
        self._pickling = pickling
        self._places = places

    def persistent_id(self, value: object) -> int | Reduction | None:
        if id(value) in self._pickling.shared:
            return self._pickling.shared[id(value)]
        # Python's own containers never come to `reducer_override`.
        return self._places.get(id(value)) if type(value) in (list, dict, set) else None

    def reducer_override(self, value: Any) -> Any:
        if id(value) in self._places:
            return self._places[id(value)]
        return self._pickling.reduce(value, super().reducer_override)


def loads(content: bytes, shared: Sequence[Any]) -> Any:
    """Unpickle what refers to globals, and to the values of `Pickling.share`."""

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, place: int | Reduction) -> Any:
            return shared[place] if isinstance(place, int) else place[0](*place[1])

    return Unpickler(io.BytesIO(content)).load()


def _places(used: Mapping[tuple[str, str], Global], *, is_verified: bool) -> dict[int, Reduction]:
    """Return how a worker finds its own counterpart of each global, and of generators in one.

    ``is_verified`` says that the snapshot makes sure that the two are the same.
    """
    places: dict[int, Reduction] = {}
    for (module, name), each in used.items():
        for position, generator in enumerate(each.content.generators):
            places[id(generator)] = _generator_in, (module, name, position)
        is_library_code = isinstance(each.value, types.ModuleType | type) or home_of(each.value)
        if not is_library_code and not isinstance(each.value, types.BuiltinFunctionType):
            digest = None if is_verified else each.content.digest
            places[id(each.value)] = _global, (module, name, digest)
    return places


def _reduce_in_module(function: types.FunctionType, module: str) -> Reduction:
    """Send a closure or a lambda so that its globals are those of the worker's own module."""
    attributes = {name: getattr(function, name) for name in _FUNCTION_ATTRIBUTES}
    cells = {}
    for position, cell in enumerate(function.__closure__ or ()):
        with contextlib.suppress(ValueError):  # not assigned yet
            cells[position] = cell.cell_contents
    arguments = function.__code__, module, function.__name__
    return _function_in, arguments, (attributes, cells), None, None, _fill_function


def _module_with(function: np.ufunc) -> str | None:
    """Find a ufunc's library. It does not say, and pickle would take the script that uses it."""
    for name, module in list(sys.modules.items()):
        if getattr(module, "__dict__", {}).get(function.__name__) is function:
            is_source = modules.is_users(name) and not modules.is_extension(module)
            if not is_source and name != "__mp_main__":
                return name
    return None


# The rest is called while unpickling.


def _global(module: str, name: str, digest: str | None = None) -> Any:
    namespace = vars(importlib.import_module(module))
    if digest is not None and content_of(namespace[name], (namespace, name)).digest != digest:
        raise ValueError(f"{name} has changed since its file was imported")
    return namespace[name]


def _global_generator(position: int) -> Any:
    return GLOBAL_GENERATORS[position]


def _generator_in(module: str, name: str, position: int) -> Any:
    namespace = vars(sys.modules[module])
    return content_of(namespace[name], (namespace, name)).generators[position]


def _function_in(code: types.CodeType, module: str, name: str) -> types.FunctionType:
    cells = tuple(types.CellType() for _ in code.co_freevars)
    return types.FunctionType(code, vars(importlib.import_module(module)), name, None, cells)


def _fill_function(function: Any, state: tuple[dict[str, Any], dict[int, Any]]) -> None:
    attributes, cells = state
    for name, value in attributes.items():
        setattr(function, name, value)
    for position, value in cells.items():
        function.__closure__[position].cell_contents = value


def _set_with_globals(function: Any, parts: tuple[Any, Any, dict[str, Any]]) -> None:
    set_state, state, named = parts
    set_state(function, state)
    function.__globals__.update(named)


def _dispatcher(default: Any, registry: dict[type, Any]) -> Any:
    function = functools.singledispatch(default)
    for kind, implementation in registry.items():
        function.register(kind, implementation)
    return function


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def _cached_property(function: Any, name: str) -> Any:
    made = functools.cached_property(function)
    made.attrname = name
    return made
