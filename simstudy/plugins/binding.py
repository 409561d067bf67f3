"""A plug-in with its parameters bound, and what keeps its replicates independent."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from simstudy.core.printing import prints_to_stderr
from simstudy.core.streams import Streams
from simstudy.plugins.fingerprint import Fingerprint, Fingerprinter
from simstudy.plugins.mutation import ProtectedParameters, protected
from simstudy.plugins.plugin import Plugin
from simstudy.plugins.randomness import OtherRandomness
from simstudy.plugins.top_level import Strictness, strictness_of
from simstudy.rbridge.function import RFunction

Result = TypeVar("Result")


@dataclass(frozen=True)
class Binding:
    """A callable with the safeguards of a user's code. A built-in needs none of them."""

    function: Callable[..., Any]
    randomness: OtherRandomness | None = None
    parameters: ProtectedParameters | None = None
    strictness: Strictness | None = None

    @property
    def is_users(self) -> bool:
        """Whether it runs code of the user's."""
        return self.randomness is not None

    @property
    def needs_seeds(self) -> bool:
        """Whether it has been seen to draw random numbers from elsewhere than ``rng``."""
        return self.randomness is not None and bool(self.randomness.used)

    @property
    def callable(self) -> Callable[..., Any]:
        """What to call for a replicate. Most plug-ins need no wrapper, and pay for none."""
        if self.parameters is None and self.strictness is None:
            return self.function
        return self._call

    def repeatably(self, work: Callable[[], Result]) -> Result:
        """Do work that calls `seed` before each replicate. It may be done twice."""
        if self.randomness is None:
            return work()
        return self.randomness.run(work)

    def seed(self, streams: Streams, replicate: int) -> None:
        """Seed the global generators and the plug-in's own for a replicate, if it needs that."""
        if self.randomness is not None:
            self.randomness.seed(streams, replicate)

    def _call(self, *arguments: Any, **keywords: Any) -> Any:
        context = self.strictness.applied() if self.strictness else contextlib.nullcontext()
        try:
            with context:
                return self.function(*arguments, **keywords)
        finally:
            if self.parameters is not None:
                self.parameters.after_call()


def bind(
    plugin: Plugin, fingerprinter: Fingerprinter | None = None
) -> tuple[Binding, Fingerprint | None]:
    """Return a plug-in ready to call, and its fingerprint unless it is all built in."""
    function = plugin.build()
    if not plugin.runs_users_code:
        return Binding(function), None
    # An instance may hold more than its parameters, such as a table that it read when it was made.
    instance = function if isinstance(plugin.target, type) else None
    found = (fingerprinter or Fingerprinter()).take(plugin.target, instance, plugin.own_values)
    if isinstance(function, RFunction):  # which has only copies of its parameters
        return Binding(function, OtherRandomness()), found
    parameters = ProtectedParameters(plugin.arguments, plugin.target, instance)
    binding = Binding(
        function,
        OtherRandomness(found.generators),
        parameters if parameters.mutable_values() else None,
        strictness_of(found.settings),
    )
    return binding, found


def isolated(bindings: Sequence[Binding], work: Callable[[], Result]) -> Result:
    """Do work that calls these plug-ins, so that they change no parameter and print no result."""
    if not any(binding.is_users for binding in bindings):
        return work()
    parameters = [binding.parameters for binding in bindings if binding.parameters]
    with prints_to_stderr():
        return protected(parameters, work)
