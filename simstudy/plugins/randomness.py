"""Make random numbers that do not come from ``rng`` repeatable.

A plug-in may draw from NumPy's or Python's global state, as SciPy's ``rvs`` does by default, or
from a generator of its own. Seeding these takes longer than a small replicate. So work is first
done without, and is done again, seeded for each replicate, only if one of them was drawn from.
"""

from __future__ import annotations

import contextlib
import itertools
import pickle
import random
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from simstudy.core.streams import Streams
from simstudy.evaluation.evaluate import FAILURES

#: The generators behind the functions of ``numpy.random`` and of ``random``.
GLOBAL_GENERATORS = (np.random.mtrand._rand, random.random.__self__)  # type: ignore[attr-defined]
GLOBAL_NAMES = ("numpy.random", "the module random")

# What a plug-in draws on its first call and keeps does not depend on the caller's state.
_FIRST_CALL = Streams().named("first call")


def is_generator(value: object) -> bool:
    """Say whether a value is a random generator that can be seeded."""
    kinds = np.random.Generator, np.random.RandomState, np.random.BitGenerator, random.Random
    return isinstance(value, kinds) and not isinstance(value, random.SystemRandom)


def has_chosen_seed(generator: Any) -> bool:
    """Say whether a NumPy generator was seeded by its author, rather than by the system."""
    if isinstance(generator, random.Random) or generator in GLOBAL_GENERATORS:
        return False
    sequence = _bit_generator(generator).seed_seq
    if isinstance(generator, np.random.RandomState) and sequence is None:
        return True
    entropy = getattr(sequence, "entropy", None)
    return not isinstance(entropy, int) or entropy < 2**96  # the system gives 128 bits


def state_of(generator: Any) -> Any:
    """Return the state of a generator."""
    if isinstance(generator, random.Random):
        return generator.getstate()
    if isinstance(generator, np.random.RandomState):
        return generator.get_state(legacy=False)
    return _bit_generator(generator).state


class OtherRandomness:
    """The global generators, and those that one plug-in holds."""

    def __init__(self, own: Sequence[Any] = ()) -> None:
        self._generators = [*GLOBAL_GENERATORS, *own]
        #: The generators that it has been seen to draw from, in words.
        self.used: list[str] = []

    def __getstate__(self) -> dict[str, Any]:
        # Each process finds out for itself, so that its first call is the same as any other's.
        return vars(self) | {"used": []}

    def attempts(self) -> Iterator[contextlib.AbstractContextManager[None]]:
        """Yield a context for each attempt at work that calls `seed` before each replicate."""
        if not self.used:
            yield self._unseeded()
        if self.used:
            yield _preserved(self._generators)

    @contextlib.contextmanager
    def _unseeded(self) -> Iterator[None]:
        with _preserved(self._generators):
            self._seed_for_first_call()
            before = self._states()
            try:
                yield
            except FAILURES:
                if not self._note_use(before):
                    raise
            else:
                self._note_use(before)

    def seed(self, streams: Streams, replicate: int) -> None:
        """Seed every generator for one replicate, if the plug-in is known to draw from any."""
        if self.used:
            source = streams.at(replicate)
            for generator in self._generators:
                _seed(generator, source)

    def _seed_for_first_call(self) -> None:
        source = _FIRST_CALL.at(0)
        for generator in self._generators:
            if not has_chosen_seed(generator):
                _seed(generator, source)

    def _note_use(self, before: list[bytes]) -> bool:
        names = itertools.chain(GLOBAL_NAMES, itertools.repeat("a generator of its own"))
        for name, old, new in zip(names, before, self._states(), strict=False):
            if old != new:
                self.used.append(name)
        return bool(self.used)

    def _states(self) -> list[bytes]:
        return [pickle.dumps(state_of(generator)) for generator in self._generators]


def preserved_global_state() -> contextlib.AbstractContextManager[None]:
    """Put NumPy's and Python's global random state back afterwards."""
    return _preserved(GLOBAL_GENERATORS)


@contextlib.contextmanager
def fixed_global_state() -> Iterator[None]:
    """Seed the global state for code that belongs to no replicate, and put it back afterwards."""
    with preserved_global_state():
        OtherRandomness()._seed_for_first_call()
        yield


@contextlib.contextmanager
def _preserved(generators: Sequence[Any]) -> Iterator[None]:
    states = [state_of(generator) for generator in generators]
    try:
        yield
    finally:
        for generator, state in zip(generators, states, strict=True):
            if isinstance(generator, random.Random):
                generator.setstate(state)
            elif isinstance(generator, np.random.RandomState):
                if state["bit_generator"] == "MT19937":  # a list is set 20 times as fast
                    state["state"]["key"] = state["state"]["key"].tolist()
                generator.set_state(state)
            else:
                _bit_generator(generator).state = state


def _seed(generator: Any, source: np.random.Generator) -> None:
    # At least 256 bits: with NumPy's usual 32, two of 100,000 replicates would probably be equal.
    if isinstance(generator, random.Random):
        generator.seed(int.from_bytes(_words(source, 8).tobytes(), "little"))
        return
    bits = _bit_generator(generator)
    if isinstance(bits, np.random.MT19937):  # its own way of seeding is ten times as slow
        key = _words(source, 624).tolist()
        state = {"bit_generator": "MT19937", "state": {"key": key, "pos": len(key)}}
    else:
        state = type(bits)(_words(source, 8)).state
    if isinstance(generator, np.random.RandomState):
        generator.set_state(state | {"has_gauss": 0, "gauss": 0.0})
    else:
        bits.state = state


def _words(source: np.random.Generator, number: int) -> Any:
    return source.bit_generator.random_raw(number // 2).astype("<u8").view("<u4")


def _bit_generator(generator: Any) -> Any:
    if isinstance(generator, np.random.RandomState):
        return generator._bit_generator
    return getattr(generator, "bit_generator", generator)
