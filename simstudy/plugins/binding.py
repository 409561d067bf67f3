"""A plug-in with its parameters bound, and what keeps its replicates independent."""

from __future__ import annotations

import contextlib
import inspect
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from simstudy.core.streams import Streams
from simstudy.plugins.copies import CopyingCaller, Originals
from simstudy.plugins.fingerprint.fingerprint import Fingerprint, Fingerprinter
from simstudy.plugins.loading.printing import prints_to_stderr
from simstudy.plugins.loading.top_level import Strictness
from simstudy.plugins.plugin import Plugin
from simstudy.plugins.randomness import OtherRandomness
from simstudy.rbridge.function import RFunction

Result = TypeVar("Result")
#: Work is done within each of these contexts in turn. The last result counts.
Attempts = Iterator[contextlib.AbstractContextManager[None]]


@dataclass(frozen=True)
class Binding:
    """A callable with the safeguards of a user's code. A built-in needs none of them."""

    function: Callable[..., Any]
    randomness: OtherRandomness | None = None
    copying: CopyingCaller | None = None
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
        if self.strictness is not None:
            return self._call_strictly
        return self.copying or self.function

    def seeded_attempts(self) -> Attempts:
        """Return the attempts at work that calls `seed` before each replicate."""
        if self.randomness is None:
            return iter([contextlib.nullcontext()])
        return self.randomness.attempts()

    def run(self, work: Callable[[], Result]) -> Result:
        """Do such work on its own, with every safeguard. It may be done more than once."""
        for isolation in isolated_attempts([self]):
            with isolation:
                for seeding in self.seeded_attempts():
                    with seeding:
                        result = work()
        return result

    def seed(self, streams: Streams, replicate: int) -> None:
        """Seed the global generators and the plug-in's own for a replicate, if it needs that."""
        if self.randomness is not None:
            self.randomness.seed(streams, replicate)

    def _call_strictly(self, *arguments: Any, **keywords: Any) -> Any:
        assert self.strictness is not None
        with self.strictness.applied():
            return (self.copying or self.function)(*arguments, **keywords)


class Binder:
    """Binds the plug-ins of one study, which share the work on large parameters and globals."""

    def __init__(self) -> None:
        self.fingerprinter = Fingerprinter()
        self._originals = Originals()

    def bind(self, plugin: Plugin) -> tuple[Binding, Fingerprint | None]:
        """Return a plug-in ready to call, and its fingerprint unless it is all built in."""
        function = plugin.build()
        if not plugin.runs_users_code:
            return Binding(function), None
        # An instance may hold more than its parameters, such as a table that it has read.
        instance = function if isinstance(plugin.target, type) else None
        found = self.fingerprinter.take(plugin.target, instance, plugin.own_values)
        if isinstance(function, RFunction):  # which has only copies of its parameters
            return Binding(function, OtherRandomness()), found
        shared = _reached_through_globals(found)
        copying = CopyingCaller(function, plugin.target, plugin.arguments, shared, self._originals)
        randomness = OtherRandomness(found.generators)
        own = copying if copying.values else None
        return Binding(function, randomness, own, found.strictness), found


def bind(plugin: Plugin) -> Binding:
    """Return one plug-in ready to call."""
    return Binder().bind(plugin)[0]


def isolated_attempts(bindings: Sequence[Binding]) -> Attempts:
    """Yield attempts until these plug-ins have changed no parameter that several calls shared."""
    if not any(binding.is_users for binding in bindings):
        yield contextlib.nullcontext()
        return
    callers = [binding.copying for binding in bindings if binding.copying]
    originals = frozenset(each for caller in callers for each in caller.originals.values())
    for caller in callers:
        caller.known.use_only(originals)
    yield prints_to_stderr()
    while sum(each.has_spoiled_work() for each in originals):
        yield prints_to_stderr()


def _reached_through_globals(found: Fingerprint) -> list[Any]:
    """Return the objects in a plug-in's parameters that its code also names as globals.

    Code may compare them with ``is``, or use them as keys, so they stay what they are.
    """
    held: set[int] = set()
    names = found.names
    for each in found.globals:
        if each.name in names and not (
            inspect.isroutine(each.value) or inspect.isclass(each.value)
        ):
            held.update(map(id, each.content.objects))
    return [value for value in found.root.objects if id(value) in held]
