"""A generator as a study applies it: the data and true values of any replicate."""

from __future__ import annotations

import functools
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from simstudy.core.batching import block_size
from simstudy.core.dataset import Array, Batch, part_of
from simstudy.core.errors import InputError, describe, short_repr
from simstudy.core.frames import is_series
from simstudy.core.streams import Streams
from simstudy.evaluation.evaluate import FAILURES, caught_warnings
from simstudy.plugins.binding import Binding, bind
from simstudy.plugins.plugin import Plugin
from simstudy.plugins.whole_floats import Names, fewest_ints

_PAIR = "A pair is taken as data and true values. For a pair of data, return (train, test), {}."


@dataclass(frozen=True)
class Scenario:
    """A generator that is ready to run. ``block`` is None unless it is batched."""

    binding: Binding
    block: int | None
    streams: Streams

    def replicate(self, index: int) -> tuple[Any, dict[str, float]]:
        """Return the data and the true values of one replicate. Catches nothing."""
        return self.binding.run(functools.partial(self.draw, index))

    def draw(self, index: int) -> tuple[Any, dict[str, float]]:
        """Return the same, to a caller that applies the binding's safeguards itself."""
        if self.block is not None:
            batch, columns = self.batch(index, index + 1)
            return batch.dataset(0), {name: float(values[0]) for name, values in columns.items()}
        self.binding.seed(self._other_streams, index)
        data, given = _data_and_truths(self._function(self.streams.at(index)))
        if isinstance(data, Batch):
            raise InputError("a generator that returns a Batch must be marked @batched.")
        truths: dict[str, Any] = {}
        try:
            for name, value in given.items():
                truths[str(name)] = _as_truth(value)
        except (TypeError, ValueError):
            raise InputError(
                f"each true value must be one number, got {short_repr(given)}. {_PAIR}"
            ) from None
        return data, truths

    @functools.cached_property
    def _function(self) -> Callable[..., Any]:
        return self.binding.callable

    @functools.cached_property
    def _other_streams(self) -> Streams:
        return self.streams.named("other generators")

    def batch(self, start: int, stop: int) -> tuple[Batch, dict[str, Array]]:
        """Return replicates of a batched generator that lie within one block."""
        size = self.block or 1
        number, offset = divmod(start, size)
        self.binding.seed(self._other_streams, number)
        batch, given = _data_and_truths(self._function(self.streams.at(number), size))
        if not isinstance(batch, Batch):
            kind = type(batch).__name__
            raise InputError(f"a batched generator must return a Batch, got a {kind}.")
        if batch.size != size:
            raise InputError(f"the generator was asked for {size} data sets, made {batch.size}.")
        end = offset + stop - start
        truths = {}
        try:
            for name, values in given.items():
                truths[str(name)] = np.broadcast_to(np.asarray(values, float), size)[offset:end]
        except (TypeError, ValueError):
            raise InputError(f"each true value must be a number or {size} numbers.") from None
        return part_of(batch, offset, end), truths


def bound_scenario(plugin: Plugin, binding: Binding, seed: int) -> Scenario:
    """Name the random streams of a generator."""
    streams = Streams().named_in_json(json.dumps(seed), "".join(plugin.identity))
    return Scenario(binding, block_size(binding.function), streams)


def make_scenario(plugin: Plugin, seed: int) -> Scenario:
    """Return a generator ready to run in this process, with the ints that it needs."""

    def with_ints(names: Names) -> Scenario:
        return bound_scenario(plugin, bind(plugin.with_ints(names)), seed)

    def error_of(names: Names, replicate: int) -> str | None:
        try:
            with caught_warnings():
                with_ints(names).replicate(replicate)
        except FAILURES as error:
            return describe(error)
        return None

    return with_ints(fewest_ints(plugin.whole_floats, error_of))


def _data_and_truths(result: Any) -> tuple[Any, Any]:
    """Split what a generator returned. A 2-tuple is always data and true values."""
    data = result
    truths: Any = {}
    if isinstance(result, tuple) and len(result) == 2:
        data, truths = result
        if type(truths) is dict and data is not None:  # the usual case, once per replicate
            return data, truths
    elif type(result) is tuple and len(result) > 2 and _looks_like_truths(result[-1]):
        raise InputError(
            f"the generator returned {len(result)} items, and the last looks like true values. "
            "Return the data as one item: (x, y), truths. If the last item is data too, return "
            "(x, y, last), {}."
        )
    if data is None:
        raise InputError("a generator must return its data, and returned None.")
    if not (isinstance(truths, Mapping) or is_series(truths)):
        raise InputError(
            'the true values must be numbers by name, such as {"mean": 0.0}, got a '
            f"{type(truths).__name__}. {_PAIR}"
        )
    if is_series(truths) and not all(isinstance(label, str) for label in dict(truths)):
        raise InputError(f"a Series of true values needs the estimands as its labels. {_PAIR}")
    return data, truths


def _looks_like_truths(item: object) -> bool:
    if not isinstance(item, Mapping) or not item:
        return False
    return all(isinstance(name, str) and isinstance(value, Real) for name, value in item.items())


def _as_truth(value: Any) -> float:
    if type(value) is float:  # the usual case
        return value
    return np.nan if value is None else float(value)
