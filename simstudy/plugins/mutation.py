"""Keep a plug-in that changes a parameter in place from affecting another replicate.

A copy for each call would be slow for large data, and would no longer be the object that was
given. So the plug-in gets the parameter itself, and its state is saved. Only if the state is
found changed is it put back after every call.
"""

from __future__ import annotations

import argparse
import functools
import operator
import sys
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


class ProtectedParameters:
    """The values of one plug-in's parameters. One whose name says that it is a cache is left."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self.values = []
        for name, value in values.items():
            is_cache = any(word in name.lower() for word in _CACHE_WORDS)
            if type(value) not in _IMMUTABLE and not is_cache:
                self.values.append(value)
        self._saved: list[tuple[Any, Any]] = []
        self._was_called = False
        self._is_mutated = False

    def after_call(self) -> None:
        """Undo what a call did. The first call shows whether there is anything to undo."""
        if self._is_mutated or not self._was_called:
            self._was_called = True
            self._restore()

    def _save(self) -> None:
        self._saved = _saved_states(self.values)

    def _restore(self) -> bool:
        """Put back what has changed, and say whether that is the first sign of a mutation."""
        was_known = self._is_mutated
        for value, state in self._saved:
            if not _is_unchanged(value, state):
                _put_back(value, state)
                self._is_mutated = True
        return self._is_mutated and not was_known


def protected(parameters: Sequence[ProtectedParameters], work: Callable[[], Result]) -> Result:
    """Do some work, and do it again if a call after the first turns out to have mutated a value."""
    while True:
        for each in parameters:
            each._save()
        try:
            result = work()
        finally:
            surprised = [each for each in parameters if each._restore()]
            for each in parameters:
                each._saved = []
        if not surprised:
            return result
        for each in parameters:  # they may share the value, so any of them may be at fault
            each._is_mutated = True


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
