"""Write a run's results as chunks, and keep the number of files small."""

from __future__ import annotations

import errno
import math
import time
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from simstudy.store.chunks import Chunk, Piece, list_chunks
from simstudy.store.merging import consecutive, without_large_ends, write_merged

#: The small chunks of an unfinished unit are merged when there are this many.
MAX_FILES = 10
# Results wait in memory until they took this long to compute, or until they are this old. So a
# quick cell is written once, and never has to be merged.
_WORTH_A_FILE_SECONDS = 0.75
_MAX_AGE_SECONDS = 10.0


@dataclass
class _Waiting:
    """The results of one unit that have not been written."""

    since: float
    seconds: float = 0.0
    pieces: list[Piece] = field(default_factory=list)


class ChunkWriter:
    """Stores the results of one run or shard.

    ``part`` is a shard's range of replicates, and None for a whole run.
    """

    def __init__(self, folder: Path, part: tuple[int, int] | None) -> None:
        self._folder = folder
        self._part = part
        #: Whether a unit's chunks are all merged when it is finished.
        self.merges_finished = True
        self._waiting: dict[str, _Waiting] = {}  # the oldest first
        self._has_written = False
        #: By key, the number of files since the last merge, whose result counts as one.
        self.files: Counter[str] = Counter()

    @property
    def unwritten(self) -> int:
        """The number of fits that are only in memory."""
        fits = 0
        for waiting in self._waiting.values():
            fits += sum(piece.outcomes.size for piece in waiting.pieces)
        return fits

    def add(self, key: str, piece: Piece, seconds: float, *, is_last: bool) -> None:
        """Take replicates that took ``seconds``. ``is_last`` says that they finish their unit."""
        now = time.monotonic()
        waiting = self._waiting.setdefault(key, _Waiting(now))
        waiting.pieces.append(piece)
        waiting.seconds += seconds
        # The first result is written at once, so that a full disk stops the run at its start.
        if is_last or waiting.seconds >= _WORTH_A_FILE_SECONDS or not self._has_written:
            self._write(key, is_finished=is_last and self.merges_finished)
        while self._waiting:
            oldest = next(iter(self._waiting))
            if now - self._waiting[oldest].since < _MAX_AGE_SECONDS:
                break
            self._write(oldest)

    def flush(self) -> None:
        """Write all the results that are waiting."""
        for key in list(self._waiting):
            self._write(key)

    def merge_all(self) -> None:
        """Merge the units that earlier runs or shards finished, and left in several files."""
        for key, files in list(self.files.items()):
            if files > 1:
                self._write(key, is_finished=True)

    def _write(self, key: str, *, is_finished: bool = False) -> None:
        pieces = self._waiting[key].pieces if key in self._waiting else []
        chunks: list[Chunk] = []
        if is_finished and self.files[key]:
            chunks = self._own_chunks(key)
        elif self.files[key] >= MAX_FILES:
            for group in consecutive(self._own_chunks(key)):
                chunks += without_large_ends(group)
        if chunks and self._try_to_merge(key, [*chunks, *pieces]):
            self.files[key] = 1
        else:
            write_merged(self._folder, key, pieces)
            self.files[key] += len(consecutive(pieces))
        self._waiting.pop(key, None)
        self._has_written = True
        if is_finished and self._part is not None:
            self._merge_with_neighbours(key, self._part[0])

    def _own_chunks(self, key: str) -> list[Chunk]:
        start, stop = self._part or (0, math.inf)
        chunks = list_chunks(self._folder, key)
        return [chunk for chunk in chunks if start <= chunk.start and chunk.stop <= stop]

    def _merge_with_neighbours(self, key: str, start: int) -> None:
        """Merge a shard's finished part with those next to it, if there are many shards."""
        chunks = list_chunks(self._folder, key)
        if len(chunks) <= MAX_FILES:
            return
        for group in consecutive(chunks):
            if any(chunk.start <= start < chunk.stop for chunk in group):
                self._try_to_merge(key, [*without_large_ends(group)])

    def _try_to_merge(self, key: str, items: list[Chunk | Piece]) -> bool:
        """Merge, unless the disk has no room for the second copy that this needs for a moment."""
        try:
            write_merged(self._folder, key, items)
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise
            return False
        return True
