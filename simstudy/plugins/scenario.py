"""A generator as a study applies it: the data and true values of any replicate."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from simstudy.core import batching
from simstudy.core.dataset import Array, Batch, Dataset, part_of
from simstudy.core.errors import InputError
from simstudy.core.streams import Streams
from simstudy.plugins.plugin import Plugin


@dataclass(frozen=True)
class Scenario:
    """A generator that is ready to run. ``block`` is None unless it is batched."""

    function: batching.Plugin
    block: int | None
    streams: Streams

    def replicate(self, index: int) -> tuple[Dataset, dict[str, float]]:
        """Return the data and the true values of one replicate. Catches nothing."""
        if self.block is not None:
            batch, truths = self.batch(index, index + 1)
            return batch.dataset(0), {name: float(values[0]) for name, values in truths.items()}
        data, given = _pair(self.function(self.streams.at(index)), Dataset)
        try:
            return data, {str(k): np.nan if v is None else float(v) for k, v in given.items()}
        except (TypeError, ValueError):
            raise InputError(f"each true value must be one number, got {given!r}.") from None

    def batch(self, start: int, stop: int) -> tuple[Batch, dict[str, Array]]:
        """Return replicates of a batched generator that lie within one block."""
        size = self.block or 1
        number, offset = divmod(start, size)
        batch, given = _pair(self.function(self.streams.at(number), size), Batch)
        if batch.size != size:
            raise InputError(f"the generator was asked for {size} data sets, made {batch.size}.")
        try:
            truths = {str(k): np.broadcast_to(np.asarray(v, float), size) for k, v in given.items()}
        except (TypeError, ValueError):
            raise InputError(f"each true value must be a number or {size} numbers.") from None
        end = offset + stop - start
        return part_of(batch, offset, end), {k: values[offset:end] for k, values in truths.items()}


def make_scenario(plugin: Plugin, seed: int) -> Scenario:
    """Bind a generator's parameters and name its random streams."""
    function = plugin.build()
    return Scenario(function, batching.block_size(function), Streams().named(seed, plugin.identity))


def _pair(result: Any, kind: type[Any]) -> tuple[Any, Mapping[str, Any]]:
    is_pair = isinstance(result, tuple) and len(result) == 2
    if is_pair and isinstance(result[0], kind) and isinstance(result[1], dict | Mapping):
        return result[0], result[1]
    got = ", ".join(type(part).__name__ for part in (result if is_pair else [result]))
    raise InputError(
        f"a generator must return a {kind.__name__} and a dict of true values, such as "
        f'{kind.__name__}(y=y), {{"mean": 0.0}}, got {got}.'
    )
