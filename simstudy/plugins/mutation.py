"""Keep a plug-in that changes a parameter in place from affecting another replicate.

A copy for each call would be slow for large data, and would no longer be the object that was
given. So the plug-in gets the parameter itself, and its state is saved. Only if the state is
found changed is it put back after every call.
"""

from __future__ import annotations

import argparse
import dataclasses
import functools
import inspect
import operator
import sys
import time
import types
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from simstudy.plugins.modules import is_users
from simstudy.plugins.randomness import is_generator

Result = TypeVar("Result")

_IMMUTABLE = {type(None), bool, int, float, complex, str, bytes, range}
_CACHE_WORDS = ("cache", "memo")
# Values are compared after every call if that takes at most this many microseconds. Otherwise
# this many times as long passes between comparisons, and the last comes at the end of the work.
_SMALL = 8
_CHECK_SPACING = 20


class ProtectedParameters:
    """The values of one plug-in's parameters. One whose name says that it is a cache is left."""

    def __init__(self, arguments: Mapping[str, Any], target: Any = None, built: Any = None) -> None:
        self._arguments = arguments
        self._target = target
        self._built = built
        self._saved: list[tuple[Any, Any]] = []
        self._is_small = False
        self._next_check = 0.0
        self._was_called = False
        self._is_mutated = False
        self._is_too_late = False

    def mutable_values(self) -> list[Any]:
        """Return the values that could be changed in place.

        A worker has the defaults and the instances of its own import, so these are looked up here.
        """
        values = {}
        if self._target is not None:
            for name, parameter in inspect.signature(self._target).parameters.items():
                if parameter.default is not parameter.empty:
                    values[name] = parameter.default
        values.update(self._arguments)
        if dataclasses.is_dataclass(self._built):
            for field in dataclasses.fields(self._built):
                if field.init:
                    values[field.name] = getattr(self._built, field.name)
        mutable = []
        for name, value in values.items():
            is_cache = any(word in name.lower() for word in _CACHE_WORDS)
            if type(value) not in _IMMUTABLE and not is_cache:
                mutable.append(value)
        return mutable

    def after_call(self) -> None:
        """Undo what a call did. Large values are compared only now and then, until one changes."""
        if self._is_mutated or self._is_small:
            self._restore()
        elif (began := time.perf_counter()) >= self._next_check:
            self._restore()
            ended = time.perf_counter()
            self._next_check = ended + _CHECK_SPACING * (ended - began)
        self._was_called = True

    def _save(self) -> None:
        self._saved = _saved_states(self.mutable_values())
        self._is_small = sum(_cost(value) for value, _ in self._saved) <= _SMALL
        self._is_too_late = False

    def _restore(self) -> None:
        changed = [pair for pair in self._saved if not _is_unchanged(*pair)]
        for value, state in changed:
            _put_back(value, state)
        if changed and not self._is_mutated:
            self._is_mutated = True
            self._is_too_late = self._was_called


def protected(parameters: Sequence[ProtectedParameters], work: Callable[[], Result]) -> Result:
    """Do some work, and do it again if a mutation was found after other calls may have seen it."""
    while True:
        for each in parameters:
            each._save()
        try:
            result = work()
        finally:
            for each in parameters:
                each._restore()
                each._saved = []
        if not any(each._is_too_late for each in parameters):
            return result
        for each in parameters:  # they may share the value, so any of them may be at fault
            each._is_mutated = True


def _cost(value: Any) -> float:
    """Return roughly the microseconds that it takes to see whether a value has changed."""
    if isinstance(value, np.ndarray):
        return 1 + value.nbytes / 5000
    if isinstance(value, list | deque | set | bytearray | dict):
        return 1 + len(value) / 30
    return 50 if _is_pandas(value) else 5


def _saved_states(values: Iterable[Any]) -> list[tuple[Any, Any]]:
    """Return each mutable object that the values hold, with a shallow copy of its content."""
    saved: list[tuple[Any, Any]] = []
    seen = set()
    waiting = list(values)
    while waiting:
        value = waiting.pop()
        if type(value) in _IMMUTABLE or id(value) in seen:
            continue
        seen.add(id(value))
        if isinstance(value, np.ndarray):
            # A file that is mapped read-only may be larger than memory.
            if value.flags.writeable:
                saved.append((value, value.copy()))
        elif _is_pandas(value):
            saved.append((value, value.copy(deep=True)))
        elif isinstance(value, tuple):
            waiting.extend(value)
        elif isinstance(value, list | deque | set | bytearray):
            saved.append((value, list(value)))
            waiting.extend(value)
        elif isinstance(value, dict):
            saved.append((value, dict(value)))
            waiting.extend(value.values())
        elif _has_own_state(value):
            attributes = attributes_of(value)
            saved.append((value, attributes))
            waiting.extend(attributes.values())
    return saved


def _is_unchanged(value: Any, state: Any) -> bool:
    if isinstance(value, np.ndarray):
        return bool(value.shape == state.shape and value.tobytes() == state.tobytes())
    if _is_pandas(value):
        return bool(value.equals(state))
    if isinstance(value, set | bytearray):
        return bool(value == type(value)(state))
    if isinstance(value, list | deque):
        return _same_objects(value, state)
    now = value if isinstance(value, dict) else attributes_of(value)
    return list(now) == list(state) and _same_objects(list(now.values()), list(state.values()))


def _same_objects(now: Sequence[Any], before: Sequence[Any]) -> bool:
    return len(now) == len(before) and all(map(operator.is_, now, before))


def _put_back(value: Any, state: Any) -> None:
    if isinstance(value, np.ndarray):
        if value.shape != state.shape:
            value.resize(state.shape, refcheck=False)
        value[...] = state
    elif _is_pandas(value):
        type(value).__init__(value, state.copy(deep=True))
    elif isinstance(value, list | deque | bytearray):
        value.clear()
        value.extend(state)
    elif isinstance(value, dict | set):
        value.clear()
        value.update(state)
    else:
        for name in attributes_of(value).keys() - state.keys():
            object.__delattr__(value, name)
        for name, item in state.items():
            if name in getattr(value, "__dict__", ()):
                del vars(value)[name]  # so that the attributes come back in their order
            object.__setattr__(value, name, item)


def _is_pandas(value: object) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.DataFrame | pandas.Series)


def _has_own_state(value: object) -> bool:
    """Code, generators and Python's own machinery, such as a logger or a queue, are not data."""
    if isinstance(value, types.SimpleNamespace | argparse.Namespace):
        return True
    if isinstance(value, type) or is_generator(value):
        return False
    module = type(value).__module__
    if is_users(module):
        return True
    return module.partition(".")[0] not in (*sys.stdlib_module_names, "simstudy")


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
