"""Give each call of a plug-in parameters that no earlier call has changed.

Small data are copied for every call. That would be slow for large data, and would defeat a cache
that is keyed by an object. So of those, one copy serves many calls and is then compared with what
it was. If it has changed, every call gets a new copy, and the work is done again.

An object that equals only itself cannot be replaced by a copy without changing what code does. So
if a first call leaves the copy alone, that call is repeated with the object itself.
"""

from __future__ import annotations

import contextlib
import copy
import dataclasses
import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from simstudy.plugins.fingerprint.content import outline_of
from simstudy.plugins.fingerprint.objects import attributes_of, equals_only_itself

_IMMUTABLE = {type(None), bool, int, float, complex, str, bytes, range}
_CACHE_WORDS = ("cache", "memo")
# Data of up to this many items, or kilobytes, are small.
_SMALL = 100


class Original:
    """The value of a parameter. Its copies keep the ``shared`` objects, which are globals too."""

    def __init__(self, value: Any, shared: Sequence[Any]) -> None:
        found = outline_of(value)
        # A file that is mapped read-only may be larger than memory.
        constant = [array for array in found.arrays if not array.flags.writeable]
        self._uncopied = {id(each): each for each in (*found.uncopyable, *constant, *shared)}
        self._is_always_copied = found.size <= _SMALL and not found.has_instances
        self._value = self._pristine = value
        copied = [each for each in found.objects if id(each) not in self._uncopied]
        self._untried = list(filter(equals_only_itself, copied))
        self._kept: list[Any] = []
        self._calls = self._calls_compared = 0
        self._is_spoiled = False

    def for_call(self) -> Any:
        """Return what to give to a call."""
        if self._calls == 1:  # a second call might take back what the first did
            self._compare()
        if self._is_always_copied:
            return self._copied(self._pristine)
        if not self._calls:
            self._copy = self._copied(self._value, self._kept)
            found = outline_of(self._copy)
            self._digest = found.digest
            self._arrays = [each.copy() if each.flags.writeable else each for each in found.arrays]
        self._calls += 1
        return self._copy

    def has_spoiled_work(self) -> bool:
        """Say whether any call, since this was last asked, did not get what it should have."""
        self._compare()
        is_spoiled, self._is_spoiled = self._is_spoiled, False
        return is_spoiled

    def release(self) -> None:
        """Free the copy that serves many calls."""
        self._copy, self._arrays = None, []
        self._calls = self._calls_compared = 0

    def _compare(self) -> None:
        calls, self._calls_compared = self._calls - self._calls_compared, self._calls
        if not calls:
            return
        found = outline_of(self._copy)
        if found.digest != self._digest or not all(map(_are_equal, found.arrays, self._arrays)):
            self._is_always_copied = True
            self._is_spoiled |= calls > 1
            self.release()
        elif self._untried:
            self._pristine, self._kept, self._untried = self._copy, self._untried, []
            self._is_spoiled = True
            self.release()

    def _copied(self, value: Any, kept: Sequence[Any] = ()) -> Any:
        try:
            return copy.deepcopy(value, self._uncopied | {id(each): each for each in kept})
        except Exception:  # if it is then changed, a probe finds that a replicate does not repeat
            return value


class Originals(dict[tuple[int, ...], Original]):
    """The parameters of all of a study's cells, by their ids in one process."""

    _in_use: frozenset[Original] = frozenset()

    def __reduce__(self) -> tuple[Any, ...]:
        return Originals, ()

    def use_only(self, originals: frozenset[Original]) -> None:
        """Free the copies that other cells have made."""
        for original in self._in_use - originals:
            original.release()
        self._in_use = originals


@dataclasses.dataclass
class CopyingCaller:
    """Calls a plug-in on copies of its arguments and defaults, or of an instance's parameters.

    A worker has the defaults and the instances of its own import, so these are looked up there.
    """

    function: Callable[..., Any]
    target: Any
    arguments: Mapping[str, Any]
    shared: Sequence[Any]
    known: Originals
    #: The attributes in which an instance keeps its parameters.
    attributes: list[str] = dataclasses.field(init=False, default_factory=list)

    def __post_init__(self) -> None:
        if inspect.isclass(self.target):
            parameters = _defaults(self._definition) | dict(self.arguments)
            given = set(map(id, parameters.values()))
            fields = parameters if dataclasses.is_dataclass(self.function) else ()
            for name, value in attributes_of(self.function).items():
                if name in fields or id(value) in given:
                    self.attributes.append(name)

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        copies = {name: original.for_call() for name, original in self.originals.items()}
        if not inspect.isclass(self.target):
            keywords |= {name: copies.pop(name) for name in self.arguments if name in copies}
        if not copies:
            return self.function(*arguments, **keywords)
        with contextlib.ExitStack() as stack:
            holder, attributes = self._holding(copies)
            for name, value in attributes.items():
                stack.callback(object.__setattr__, holder, name, getattr(holder, name))
                object.__setattr__(holder, name, value)
            return self.function(*arguments, **keywords)

    @property
    def values(self) -> dict[str, Any]:
        """The parameters that could be changed in place. A cache is meant to be."""
        values = _defaults(self._definition) | dict(self.arguments)
        if inspect.isclass(self.target):
            values = {name: getattr(self.function, name) for name in self.attributes}
        mutable = {}
        for name, value in values.items():
            is_cache = any(word in name.lower() for word in _CACHE_WORDS)
            if type(value) not in _IMMUTABLE and not is_cache:
                mutable[name] = value
        return mutable

    @functools.cached_property
    def originals(self) -> dict[str, Original]:
        """Where the copies of each of them come from."""
        originals = {}
        for name, value in self.values.items():
            key = tuple(map(id, (value, *self.shared)))
            if key not in self.known:
                self.known[key] = Original(value, self.shared)
            originals[name] = self.known[key]
        return originals

    @functools.cached_property
    def _definition(self) -> Any:
        """The function that has the defaults, under any decorators."""
        target = self.target.__init__ if inspect.isclass(self.target) else self.target
        target = inspect.unwrap(target)
        if not inspect.isroutine(target):
            target = inspect.unwrap(type(target).__call__)
        return getattr(target, "__func__", target)

    def _holding(self, copies: Mapping[str, Any]) -> tuple[Any, Mapping[str, Any]]:
        """Return the object that holds these parameters, and its attributes for one call."""
        if inspect.isclass(self.target):
            return self.function, copies
        function = self._definition
        values = _defaults(function) | dict(copies)
        keywords = {name: values.pop(name) for name in function.__kwdefaults__ or ()}
        return function, {"__defaults__": tuple(values.values()), "__kwdefaults__": keywords}


def _defaults(function: Any) -> dict[str, Any]:
    if not inspect.isfunction(function):
        return {}
    code, values = function.__code__, function.__defaults__ or ()
    names = code.co_varnames[code.co_argcount - len(values) : code.co_argcount]
    return dict(zip(names, values, strict=True)) | (function.__kwdefaults__ or {})


def _are_equal(one: np.ndarray[Any, Any], other: np.ndarray[Any, Any]) -> bool:
    if one is other or one.itemsize not in (1, 2, 4, 8):
        return one is other or one.tobytes() == other.tobytes()
    bits = f"u{one.itemsize}"  # so that NaN equals itself
    return np.array_equal(one.view(bits), other.view(bits))
