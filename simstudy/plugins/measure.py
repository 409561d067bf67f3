"""A user's measure as a study applies it."""

from __future__ import annotations

import contextlib
from typing import Any

from simstudy.core.streams import Streams
from simstudy.plugins.binding import Binding, bind
from simstudy.plugins.plugin import Plugin
from simstudy.plugins.whole_floats import Names, subsets

_STREAMS = Streams().named("measure")


class Measure:
    """A function of the replicates, with the same safeguards as an estimator."""

    def __init__(self, plugin: Plugin) -> None:
        self._plugin = plugin
        self.binding = bind(plugin)
        self._bindings: dict[Names, Binding] = {(): self.binding}

    def __call__(self, replicates: Any) -> Any:
        *fewer, every = subsets(self._plugin.whole_floats)
        for ints in fewer:
            with contextlib.suppress(Exception):  # it may need more of its whole floats as ints
                return self._call(ints, replicates)
        return self._call(every, replicates)

    def _call(self, ints: Names, replicates: Any) -> Any:
        if ints not in self._bindings:
            self._bindings[ints] = bind(self._plugin.with_ints(ints))
        binding = self._bindings[ints]

        def seeded() -> Any:
            binding.seed(_STREAMS, 0)
            return binding.callable(replicates.copy())

        return binding.run(seeded)
