"""Merge a unit's chunks into few files, and split one whose failures are to be retried.

A chunk is removed only after a complete file with its replicates is in place, and readers skip
overlaps. So a merge needs no lock, and a process can be killed at any step of one.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TypeVar

from simstudy.core.outcomes import concatenate
from simstudy.store.chunks import (
    GONE,
    Chunk,
    Piece,
    Retry,
    position,
    without_overlaps,
    write_chunk,
)

# A merge holds about three copies of its chunks in memory.
_MAX_BYTES = 256 << 20

Item = TypeVar("Item", bound=Chunk | Piece)


def write_merged(folder: Path, key: str, items: Iterable[Chunk | Piece]) -> None:
    """Store each consecutive range of these chunks and new pieces as one chunk."""
    for group in consecutive(items):
        for batch in _limited_in_size(group):
            if len(batch) > 1 or isinstance(batch[0], Piece):
                _merge(folder, key, batch)


def consecutive(items: Iterable[Item]) -> list[list[Item]]:
    """Return the groups of chunks or pieces that have no gap between them, in order."""
    groups: list[list[Item]] = []
    reached = -1
    for item in sorted(items, key=position):
        if item.start > reached:
            groups.append([])
        groups[-1].append(item)
        reached = max(reached, item.stop)
    return groups


def without_large_ends(group: Sequence[Chunk]) -> list[Chunk]:
    """Leave out a first or last chunk for as long as it is larger than all the others together.

    Then a long run rewrites each replicate only a logarithmic number of times.
    """
    chunks = list(group)
    while len(chunks) > 1:
        sizes = [chunk.stop - chunk.start for chunk in chunks]
        if 2 * sizes[0] > sum(sizes):
            del chunks[0]
        elif 2 * sizes[-1] > sum(sizes):
            del chunks[-1]
        else:
            break
    return chunks


def kept_ranges(piece: Piece, time_limit: float | None) -> list[tuple[int, int]]:
    """Return the ranges of a piece that a run with this time limit does not compute again."""
    ranges = []
    reached = piece.start
    for retry in piece.retries:
        if (time_limit or math.inf) > retry.limit:
            ranges.append((reached, retry.start))
            reached = retry.stop
    ranges.append((reached, piece.stop))
    return [(start, stop) for start, stop in ranges if start < stop]


def remove_retried(folder: Path, chunk: Chunk, time_limit: float | None) -> None:
    """Replace a chunk by those of its ranges that are not to be computed again."""
    piece = _read_if_present(chunk)
    if piece is not None:
        for start, stop in kept_ranges(piece, time_limit):
            write_chunk(folder, chunk.path.parent.name, piece.cut(start, stop), is_synced=True)
    chunk.path.unlink(missing_ok=True)


def _limited_in_size(group: Sequence[Chunk | Piece]) -> Iterator[list[Chunk | Piece]]:
    batch: list[Chunk | Piece] = []
    total = reached = 0
    for item in group:
        size = 0
        if isinstance(item, Chunk) and item.stop > reached:
            with contextlib.suppress(OSError):  # another process has merged it
                size = item.path.stat().st_size
        if batch and item.stop > reached and total + size > _MAX_BYTES:
            yield batch
            batch, total = [], 0
        batch.append(item)
        total += size
        reached = max(reached, item.stop)
    yield batch


def _merge(folder: Path, key: str, items: Sequence[Chunk | Piece]) -> None:
    pieces, replaced = [], []
    for item in items:
        if isinstance(item, Piece):
            pieces.append(item)
        elif piece := _read_if_present(item):
            pieces.append(piece)
            replaced.append(item)
    # A power cut must not lose both the old files and the new one. A single replicate, as from
    # the first try of each cell, is not worth the wait.
    is_synced = sum(chunk.stop - chunk.start for chunk in replaced) > 1
    written = []
    for group in consecutive(without_overlaps(pieces)):  # a damaged chunk leaves a gap
        written.append(write_chunk(folder, key, _joined(group), is_synced=is_synced))
    for chunk in replaced:
        if chunk.path not in written:
            chunk.path.unlink(missing_ok=True)


def _read_if_present(chunk: Chunk) -> Piece | None:
    try:
        return chunk.read()
    except OSError as error:
        if error.errno not in GONE:
            raise
        return None


def _joined(pieces: Sequence[Piece]) -> Piece:
    retries: list[Retry] = []
    for piece in pieces:
        retries.extend(piece.retries)
    truths = concatenate([piece.truths for piece in pieces])
    outcomes = concatenate([piece.outcomes for piece in pieces])
    return Piece(pieces[0].start, truths, outcomes, retries)
