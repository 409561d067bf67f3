"""Random streams that are identified by name, not by the order in which they are created.

A stream's state is a hash of its name and index. So any stream can be created on its own in
constant time, and adding to a study or reordering it changes no other stream. Changing a byte
of what is hashed here changes every published number.
"""

from __future__ import annotations

import json
from dataclasses import dataclass
from hashlib import blake2b
from typing import Any

import numpy as np
from numpy.random import PCG64DXSM, Generator
from numpy.random.bit_generator import ISpawnableSeedSequence

_WORD = np.dtype("<u8")


@dataclass(frozen=True)
class Streams:
    """A family of independent random generators, one for each index.

    Examples
    --------
    >>> streams = Streams().named(1, "data")
    >>> streams.at(7).random() == streams.at(7).random() != streams.at(8).random()
    True
    """

    key: bytes = b""

    def named(self, *parts: object) -> Streams:
        """Return the independent subfamily named by ``parts``, which are any JSON values."""
        return self.named_in_json(*(json.dumps(part, sort_keys=True) for part in parts))

    def named_in_json(self, *parts: str) -> Streams:
        """Like `named`, for parts that are already encoded as JSON."""
        name = f"[{', '.join(parts)}]".encode()
        return Streams(blake2b(name, key=self.key, digest_size=32, person=b"family").digest())

    def at(self, index: int) -> np.random.Generator:
        """Return the generator of one replicate or block, in its initial state."""
        digest = blake2b(self.key + index.to_bytes(8, "little"), digest_size=32).digest()
        return Generator(PCG64DXSM(_HashSeed(digest)))  # type: ignore[arg-type]


class _HashSeed(ISpawnableSeedSequence):
    """Seeds directly from a hash, since NumPy's SeedSequence costs more than a small replicate."""

    _parent: np.random.SeedSequence | None = None

    def __init__(self, digest: bytes) -> None:
        self._digest = digest

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        if n_words == 4 and dtype is np.uint64:  # what PCG64DXSM requests
            return np.frombuffer(self._digest, _WORD).astype(dtype, copy=False)
        return self._sequence().generate_state(n_words, dtype)

    def spawn(self, n_children: int) -> Any:
        return self._sequence().spawn(n_children)

    def _sequence(self) -> np.random.SeedSequence:
        if self._parent is None:
            self._parent = np.random.SeedSequence(int.from_bytes(self._digest, "little"))
        return self._parent
