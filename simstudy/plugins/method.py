"""An estimator as a study applies it: its own result, the bootstrap, then Wald's defaults."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from simstudy.core.batching import block_size
from simstudy.core.errors import InputError
from simstudy.core.evaluation import Data, Estimator, RandomSource, evaluate
from simstudy.core.inference import Inference
from simstudy.core.outcomes import Outcomes
from simstudy.core.streams import Streams
from simstudy.plugins.plugin import BOOTSTRAP_KEYS, Plugin, wants_rng

if TYPE_CHECKING:
    from simstudy.bootstrap.bootstrap import Bootstrap


@dataclass(frozen=True)
class Method:
    """An estimator that is ready to run."""

    estimator: Estimator
    identity: list[Any]
    inference: Inference
    bootstrap: Bootstrap | None = None

    def random_source(self, streams: Streams, first: int, purpose: str) -> RandomSource:
        """Return this method's generators for the data of ``streams`` from replicate ``first``."""
        own = streams.named(purpose, self.identity)

        def at(position: int) -> np.random.Generator:
            return own.at(first + position)

        return at

    def estimate(self, data: Data, streams: Streams, first: int) -> Outcomes:
        """Return the outcomes on replicates ``first`` and up, without Wald's defaults."""
        outcomes = evaluate(self.estimator, data, self.random_source(streams, first, "estimator"))
        if self.bootstrap is not None:
            rng = self.random_source(streams, first, "bootstrap")
            self.bootstrap.extend(outcomes, self.estimator, data, rng, self.inference)
        return outcomes

    def apply(self, data: Data, streams: Streams, first: int = 0) -> Outcomes:
        """Return the outcomes as the results show them."""
        outcomes = self.estimate(data, streams, first)
        outcomes.complete(self.inference)
        return outcomes


def with_level(plugin: Plugin, inference: Inference) -> Plugin:
    """Give the study's level to an estimator that has a parameter ``level`` and leaves it unset.

    Only a default of 0.95 marks it as a confidence level: the word has other meanings.
    """
    parameter = plugin.parameters.get("level")
    if parameter and "level" not in plugin.given and np.array_equal(parameter.default, 0.95):
        return plugin.with_values({"level": inference.level})
    return plugin


def make_method(plugin: Plugin, inference: Inference) -> Method:
    """Bind an estimator's parameters and set up its bootstrap."""
    plugin = with_level(plugin, inference)
    function = plugin.build()
    estimator = Estimator(function, block_size(function) is not None, wants_rng(function))
    own = plugin.arguments
    options = {BOOTSTRAP_KEYS[k]: value for k, value in plugin.given.items() if k not in own}
    if not options or options.get("resamples", 1) in (0, None):
        return Method(estimator, plugin.identity, inference)
    if "resamples" not in options:
        raise InputError(f"{plugin.title}: set bootstrap, the number of resamples, as well.")
    from simstudy.bootstrap.bootstrap import Bootstrap

    try:
        return Method(estimator, plugin.identity, inference, Bootstrap(**options))
    except InputError as error:
        raise InputError(f"{plugin.title}: {error}") from None
