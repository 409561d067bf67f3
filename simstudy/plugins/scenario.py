"""A generator as a study applies it: the data and true values of any replicate."""

from __future__ import annotations

import functools
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from simstudy.core.batching import block_size
from simstudy.core.dataset import Array, Batch, Dataset, part_of
from simstudy.core.errors import InputError, describe
from simstudy.core.evaluation import FAILURES, caught_warnings
from simstudy.core.streams import Streams
from simstudy.plugins.binding import Binding, bind, isolated
from simstudy.plugins.plugin import Plugin
from simstudy.plugins.whole_floats import Names, fewest_ints


@dataclass(frozen=True)
class Scenario:
    """A generator that is ready to run. ``block`` is None unless it is batched."""

    binding: Binding
    block: int | None
    streams: Streams

    def replicate(self, index: int) -> tuple[Dataset, dict[str, float]]:
        """Return the data and the true values of one replicate. Catches nothing."""
        draw = functools.partial(self.draw, index)
        return isolated([self.binding], lambda: self.binding.repeatably(draw))

    def draw(self, index: int) -> tuple[Dataset, dict[str, float]]:
        """Return the same, to a caller that applies the binding's safeguards itself."""
        if self.block is not None:
            batch, columns = self.batch(index, index + 1)
            return batch.dataset(0), {name: float(values[0]) for name, values in columns.items()}
        self.binding.seed(self._other_streams, index)
        data, given = _pair(self._function(self.streams.at(index)), Dataset)
        truths: dict[str, Any] = {}
        try:
            for name, value in given.items():
                truths[str(name)] = np.nan if value is None else float(value)
        except (TypeError, ValueError):
            raise InputError(f"each true value must be one number, got {given!r}.") from None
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
        batch, given = _pair(self._function(self.streams.at(number), size), Batch)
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
    streams = Streams().named_in_json(json.dumps(seed), plugin.identity)
    return Scenario(binding, block_size(binding.function), streams)


def make_scenario(plugin: Plugin, seed: int) -> Scenario:
    """Return a generator ready to run in this process, with the ints that it needs."""

    def with_ints(names: Names) -> Scenario:
        return bound_scenario(plugin, bind(plugin.with_ints(names))[0], seed)

    def error_of(names: Names, replicate: int) -> str | None:
        try:
            with caught_warnings():
                with_ints(names).replicate(replicate)
        except FAILURES as error:
            return describe(error)
        return None

    return with_ints(fewest_ints(plugin.whole_floats, error_of))


def _pair(result: Any, kind: type[Any]) -> tuple[Any, Mapping[str, Any]]:
    is_pair = isinstance(result, tuple) and len(result) == 2
    if is_pair and isinstance(result[0], kind) and isinstance(result[1], dict | Mapping):
        return result[0], result[1]
    got = ", ".join(type(part).__name__ for part in (result if is_pair else [result]))
    raise InputError(
        f"a generator must return a {kind.__name__} and a dict of true values, such as "
        f'{kind.__name__}(y=y), {{"mean": 0.0}}, got {got}.'
    )
