"""An estimator as a study applies it: its own result, the bootstrap, then Wald's defaults."""

from __future__ import annotations

import json
import re
import signal
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from simstudy.core.batching import block_size
from simstudy.core.dataset import Array, Batch, Dataset, part_of, stack_one
from simstudy.core.declarations import declaration_of
from simstudy.core.errors import Crash, InputError, describe
from simstudy.core.estimate import Estimate
from simstudy.core.frames import as_dataset, is_frame, wants_frame
from simstudy.core.inference import Inference
from simstudy.core.outcomes import WHOLE, Outcomes, concatenate, failed
from simstudy.core.streams import Streams
from simstudy.evaluation.default_tests import add_defaults
from simstudy.evaluation.evaluate import FAILURES, Data, Estimator, RandomSource, evaluate, size_of
from simstudy.plugins import catalog
from simstudy.plugins.binding import Binding, bind
from simstudy.plugins.plugin import BOOTSTRAP_KEYS, Plugin, wants_rng
from simstudy.plugins.whole_floats import Names, fewest_ints
from simstudy.rbridge.function import RFunction

if TYPE_CHECKING:
    from simstudy.bootstrap.bootstrap import Bootstrap

_COUNT_IS_IGNORED = (
    "this estimator takes each row as one patient and ignores the column count. If it counts "
    'patients, return Dataset(frame, count=frame["count"]) from the generator'
)


@dataclass(frozen=True)
class Method:
    """An estimator that is ready to run. ``identity`` is that of its `Plugin`."""

    binding: Binding
    estimator: Estimator
    identity: tuple[str, ...]
    inference: Inference
    bootstrap: Bootstrap | None = None
    #: The warning to give for each column that the data should not have, since it is ignored.
    ignored: dict[str, str] = field(default_factory=dict)
    _streams: dict[tuple[Streams, str], Streams] = field(default_factory=dict, compare=False)

    def own_streams(self, streams: Streams, purpose: str) -> Streams:
        """Return this method's streams for the data of ``streams``."""
        # The identity spells out every parameter, so hashing it is slow if one is a large array.
        if (streams, purpose) not in self._streams:
            own = streams.named_in_json(json.dumps(purpose), "".join(self.identity))
            self._streams[streams, purpose] = own
        return self._streams[streams, purpose]

    def random_source(self, streams: Streams, first: int, purpose: str) -> RandomSource:
        """Return this method's generators for the data of ``streams`` from replicate ``first``."""

        def at(position: int) -> np.random.Generator:
            return self.own_streams(streams, purpose).at(first + position)

        return at

    def seed(self, streams: Streams, replicate: int) -> None:
        """Seed the generators other than ``rng``, if the estimator draws from any."""
        if self.binding.needs_seeds:
            self.binding.seed(self.own_streams(streams, "other generators"), replicate)

    def estimate(self, data: Data, streams: Streams, first: int) -> Outcomes:
        """Return the outcomes on replicates ``first`` and up, without Wald's defaults.

        The caller applies the binding's safeguards.
        """
        if not self.binding.needs_seeds:
            try:
                return self._estimate(data, streams, first)
            except Crash:
                pass
        # One at a time, since they share the seeded generators, or to find which one ends R.
        parts = []
        for row in range(size_of(data)):
            self.seed(streams, first + row)
            one = part_of(data, row, row + 1) if isinstance(data, Batch) else data[row : row + 1]
            try:
                parts.append(self._estimate(one, streams, first + row))
            except Crash as crash:
                # A machine that is short of memory sends signal 9, so a resumed run tries again.
                status = "system_error" if crash.code == -signal.SIGKILL else "crashed"
                parts.append(failed(1, status, str(crash)))
        return concatenate(parts)

    def apply(self, data: Data, streams: Streams, first: int = 0) -> Outcomes:
        """Return the outcomes as the results show them."""
        outcomes = self.binding.run(lambda: self.estimate(data, streams, first))
        add_defaults(outcomes, self.inference)
        return outcomes

    def call(self, data: Any, streams: Streams, replicate: int) -> dict[str, Estimate]:
        """Call the estimator as a run does on one replicate, but catch nothing."""
        given = stack_one(as_dataset(data)) if self.estimator.is_batched else data
        rng = self.random_source(streams, replicate, "estimator")

        def seeded() -> dict[str, Estimate]:
            self.seed(streams, replicate)
            return self.estimator.call(given, rng)

        return self.binding.run(seeded)

    def _estimate(self, data: Data, streams: Streams, first: int) -> Outcomes:
        outcomes = evaluate(self.estimator, data, self.random_source(streams, first, "estimator"))
        if self.bootstrap is not None:
            rng = self.random_source(streams, first, "bootstrap")
            self.bootstrap.extend(outcomes, self.estimator, data, rng, self.inference)
        for name, message in self.ignored.items():
            outcomes.warn(WHOLE, _have_column(data, name), message)
        return outcomes


def with_level(plugin: Plugin, inference: Inference) -> Plugin:
    """Give the study's level to an estimator that has a parameter ``level`` and leaves it unset.

    Only a default of 0.95 marks it as a confidence level: the word has other meanings.
    """
    parameter = plugin.parameters.get("level")
    if parameter and "level" not in plugin.given and np.array_equal(parameter.default, 0.95):
        return plugin.with_values({"level": inference.level})
    return plugin


def bound_method(plugin: Plugin, binding: Binding, inference: Inference) -> Method:
    """Set up an estimator and its bootstrap."""
    is_batched = block_size(binding.function) is not None
    hypothesis = inference if inference.states_hypothesis else None
    takes_frame = wants_frame(binding.function)
    if is_batched and takes_frame:
        raise InputError(f"{plugin.title} cannot be both @batched and @takes_frame.")
    estimator = Estimator(
        binding.callable,
        is_batched,
        wants_rng(binding.function),
        hypothesis,
        wants_frame=takes_frame,
        wants_dataset=plugin.is_built_in,
    )
    if isinstance(binding.function, RFunction):
        estimator = replace(estimator, call_on_all=binding.function.call_on_all)
    return Method(
        binding, estimator, plugin.identity, inference, _bootstrap(plugin), _ignored(plugin)
    )


def make_method(plugin: Plugin, inference: Inference) -> Method:
    """Return an estimator ready to run in this process."""
    plugin = with_level(plugin, inference)
    return bound_method(plugin, bind(plugin), inference)


def with_needed_ints(
    plugin: Plugin, inference: Inference, data_of: Callable[[int], Any], streams: Streams
) -> Plugin:
    """Return an estimator with the ints that it needs on the replicates of ``data_of``."""

    def error_of(names: Names, replicate: int) -> str | None:
        method = make_method(plugin.with_ints(names), inference)
        try:
            data = data_of(replicate)
        except FAILURES as error:
            return describe(error)
        return method.apply([data], streams, replicate).reason(0)

    return plugin.with_ints(fewest_ints(plugin.whole_floats, error_of))


def _ignored(plugin: Plugin) -> dict[str, str]:
    if not plugin.is_built_in:
        return {}
    warnings = catalog.conventions()["warn_if_unused"]
    declared = declaration_of(plugin.target).columns
    ignored = {name: message for name, message in warnings.items() if name not in declared}
    # A Dataset's counts are not one of its columns, so this concerns only a DataFrame or a dict.
    if not _names_count(plugin):
        ignored["count"] = _COUNT_IS_IGNORED
    return ignored


def _names_count(plugin: Plugin) -> bool:
    """Say whether a parameter refers to a column ``count``, as in ``formula="count ~ z"``."""
    texts = [value for value in plugin.values.values() if isinstance(value, str)]
    return any(re.search(r"\bcount\b", text) for text in texts)


def _have_column(data: Data, name: str) -> Array:
    if isinstance(data, Batch):
        return np.full(data.size, name in data)
    is_table = [isinstance(each, Dataset | dict) or is_frame(each) for each in data]
    return np.array([table and name in each for table, each in zip(is_table, data, strict=True)])


def _bootstrap(plugin: Plugin) -> Bootstrap | None:
    options = {}
    for key, value in plugin.given.items():
        if key not in plugin.arguments:
            options[BOOTSTRAP_KEYS[key]] = value
    if not options or options.get("resamples", 1) in (0, None):
        return None
    if "resamples" not in options:
        raise InputError(f"{plugin.title}: set bootstrap, the number of resamples, as well.")
    from simstudy.bootstrap.bootstrap import Bootstrap

    try:
        return Bootstrap(**options)
    except InputError as error:
        raise InputError(f"{plugin.title}: {error}") from None
