"""Random streams that are named, not counted.

A stream's state is a hash of its name and index. So it can be made alone and in constant time,
and nothing that is added to a study, or reordered in it, can move it. Changing anything in this
file changes every published number.
"""

from __future__ import annotations

import json
from dataclasses import dataclass
from hashlib import blake2b
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISpawnableSeedSequence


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
        """Return the independent family that ``parts``, any JSON values, name in this one."""
        return self.named_in_json(*(json.dumps(part, sort_keys=True) for part in parts))

    def named_in_json(self, *parts: str) -> Streams:
        """Return the same family, from parts that are JSON text already."""
        name = f"[{', '.join(parts)}]".encode()
        return Streams(blake2b(name, key=self.key, digest_size=32, person=b"family").digest())

    def at(self, index: int) -> np.random.Generator:
        """Return the generator of one replicate or block, at its start."""
        digest = blake2b(self.key + index.to_bytes(8, "little"), digest_size=32).digest()
        return np.random.Generator(np.random.PCG64DXSM(_HashSeed(digest)))  # type: ignore[arg-type]


class _HashSeed(ISpawnableSeedSequence):
    """A seed that is well mixed already. NumPy's own takes longer than a small replicate."""

    def __init__(self, digest: bytes) -> None:
        self._digest = digest
        self._parent: np.random.SeedSequence | None = None

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        if n_words == 4 and dtype is np.uint64:
            return np.frombuffer(self._digest, "<u8").astype(np.uint64)
        return self._sequence().generate_state(n_words, dtype)

    def spawn(self, n_children: int) -> Any:
        return self._sequence().spawn(n_children)

    def _sequence(self) -> np.random.SeedSequence:
        if self._parent is None:
            self._parent = np.random.SeedSequence(int.from_bytes(self._digest, "little"))
        return self._parent
