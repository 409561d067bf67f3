"""Finished work, as chunks: one Arrow file per range of replicates of a unit.

A chunk is named ``START-STOP-CHECKSUM.arrow``, and counts as not done if its checksum is wrong.
A chunk whose name ends in ``-retryLIMIT.arrow`` contains failures that may not recur. All of it
counts as done only for a run whose time limit is at most LIMIT. Its metadata say which ranges
have those failures. Chunks may overlap, and may be merged while they are being read.
"""

from __future__ import annotations

import errno
import json
import math
import os
import re
import zlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
import pyarrow as pa

from simstudy.core.dataset import Array
from simstudy.core.outcomes import TEXTS, WHOLE, Outcomes, concatenate
from simstudy.store.folder import WORK, replacing

#: The errors of reading a file that has been removed. NFS gives the second.
GONE = (errno.ENOENT, errno.ESTALE)

_FILE_NAME = re.compile(r"(\d+)-(\d+)-([0-9a-f]{8})(?:-retry([0-9.e+-]+))?\.arrow")
_RETRIES = b"retries"
# A network file system can go on listing a removed file, so the number of listings is limited.
_MAX_LISTINGS = 20

Content = TypeVar("Content")


class Retry(NamedTuple):
    """A range of replicates that a run computes again if its time limit is above ``limit``."""

    start: int
    stop: int
    limit: float


@dataclass(frozen=True)
class Piece:
    """Consecutive replicates of a unit, in memory.

    ``truths`` has the field ``truth`` and, under `WHOLE`, any other numbers about the data sets.
    """

    start: int
    truths: Outcomes
    outcomes: Outcomes
    retries: Sequence[Retry] = ()

    @property
    def stop(self) -> int:
        """The first replicate after these."""
        return self.start + self.outcomes.size

    def cut(self, start: int, stop: int) -> Piece:
        """Return the part from replicate ``start`` up to ``stop``."""
        if (start, stop) == (self.start, self.stop):
            return self
        retries = []
        for retry in self.retries:
            if retry.start < stop and start < retry.stop:
                retries.append(Retry(max(retry.start, start), min(retry.stop, stop), retry.limit))
        begin, end = start - self.start, stop - self.start
        truths, outcomes = _rows(self.truths, begin, end), _rows(self.outcomes, begin, end)
        return Piece(start, truths, outcomes, retries)


@dataclass(frozen=True)
class Chunk:
    """The file that holds replicates ``start`` up to ``stop``."""

    start: int
    stop: int
    checksum: int
    retry_above: float
    path: Path

    def content(self) -> bytes | None:
        """Return the file's bytes, or None if it is damaged."""
        content = self.path.read_bytes()
        if zlib.crc32(content) != self.checksum:
            return None
        return content

    def read(self) -> Piece | None:
        """Return the replicates, or None if the file is damaged."""
        content = self.content()
        if content is None:
            return None
        table = pa.ipc.open_file(content).read_all()
        truths, outcomes = Outcomes(len(table)), Outcomes(len(table))
        for label, column in zip(table.column_names, table.columns, strict=True):
            estimand, name = json.loads(label)
            is_about_data = name == "truth" or (estimand == WHOLE and name not in TEXTS)
            part = truths if is_about_data else outcomes
            part.columns.setdefault(estimand, {})[name] = _from_arrow(name, column)
        return Piece(self.start, truths, outcomes, self._retries(table.schema))

    def _retries(self, schema: pa.Schema) -> list[Retry]:
        if self.retry_above == math.inf:
            return []
        stored = (schema.metadata or {}).get(_RETRIES)
        if stored is None:  # simstudy 0.1 wrote no ranges
            return [Retry(self.start, self.stop, self.retry_above)]
        return [Retry(*retry) for retry in json.loads(stored)]


@dataclass(frozen=True)
class StoredReplicates:
    """The content of a unit's chunks, which can have gaps. ``truths`` is as in `Piece`."""

    replicate: Array
    truths: Outcomes
    outcomes: Outcomes


def list_chunks(folder: Path, key: str) -> list[Chunk]:
    """Return a unit's chunks in order, without opening them."""
    unit_folder = folder.joinpath(WORK, key)
    try:
        names = os.listdir(unit_folder)
    except (FileNotFoundError, NotADirectoryError):
        return []
    chunks = []
    for name in sorted(names):
        match = _FILE_NAME.fullmatch(name)
        if match is None:
            continue
        start, stop, checksum, limit = match.groups()
        retry_above = float(limit or math.inf)
        path = unit_folder / name
        chunks.append(Chunk(int(start), int(stop), int(checksum, 16), retry_above, path))
    return sorted(chunks, key=position)


def position(item: Chunk | Piece) -> tuple[int, int]:
    """Return the sort key of chunks, by which a merged one precedes those that it replaces."""
    return item.start, -item.stop


def read_each(folder: Path, key: str, read: Callable[[Chunk], Content]) -> dict[Chunk, Content]:
    """Apply ``read`` to each chunk of a unit, while other processes may be merging them.

    A chunk is removed only after its replacement exists, so another listing finds the replicates.
    """
    found: dict[Chunk, Content] = {}
    for _ in range(_MAX_LISTINGS):
        is_any_gone = False
        for chunk in list_chunks(folder, key):
            if chunk in found:
                continue
            try:
                found[chunk] = read(chunk)
            except OSError as error:
                if error.errno not in GONE:
                    raise
                is_any_gone = True
        if not is_any_gone:
            break
    return found


def retry_limit(outcomes: Outcomes, time_limit: float | None, *, was_killed: bool) -> float | None:
    """Return the time limit above which to compute these replicates again, or None for never."""
    statuses: set[str] = set()
    for fields in outcomes.columns.values():
        statuses.update(fields.get("status", ()))
    if "system_error" in statuses or (was_killed and "crashed" in statuses):
        return 0
    if "timeout" in statuses:
        return time_limit
    return None


def write_chunk(folder: Path, key: str, piece: Piece, *, is_synced: bool = False) -> Path:
    """Store finished replicates. With ``is_synced``, return only when they are on the disk."""
    columns = {}
    for part in (piece.truths, piece.outcomes):
        for estimand, fields in part.columns.items():
            for name, values in fields.items():
                columns[json.dumps([estimand, name])] = _to_arrow(name, values)
    metadata, suffix = None, ""
    if piece.retries:
        metadata = {_RETRIES: json.dumps(piece.retries)}
        suffix = f"-retry{min(retry.limit for retry in piece.retries)}"
    # The file's name contains its checksum, so the content is built in memory first.
    content = _serialized(pa.table(columns, metadata=metadata))
    name = f"{piece.start}-{piece.stop}-{zlib.crc32(content):08x}{suffix}.arrow"
    path = folder.joinpath(WORK, key, name)
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as unfinished:
        unfinished.write_bytes(content)
        if is_synced:
            with unfinished.open("r+b") as file:
                os.fsync(file.fileno())
    return path


def _serialized(table: pa.Table) -> memoryview:
    def write(sink: pa.NativeFile) -> None:
        with pa.ipc.new_file(sink, table.schema) as writer:
            writer.write_table(table)

    # The size is measured first, since a buffer that grows is copied several times.
    counter = pa.MockOutputStream()
    write(counter)
    buffer = pa.allocate_buffer(counter.size())
    write(pa.FixedSizeBufferWriter(buffer))
    return memoryview(buffer)


def read_unit(folder: Path, key: str, replicates: int) -> StoredReplicates | None:
    """Return the finished replicates among a unit's first ``replicates``, or None if none."""

    def read(chunk: Chunk) -> Piece | None:
        piece = chunk.read() if chunk.start < replicates else None
        return piece and piece.cut(piece.start, min(piece.stop, replicates))

    pieces = without_overlaps(filter(None, read_each(folder, key, read).values()))
    if not pieces:
        return None
    numbers = np.concatenate([np.arange(piece.start, piece.stop) for piece in pieces])
    truths = concatenate([piece.truths for piece in pieces])
    return StoredReplicates(numbers, truths, concatenate([piece.outcomes for piece in pieces]))


def without_overlaps(pieces: Iterable[Piece]) -> list[Piece]:
    """Return pieces in order, cut so that each replicate occurs once."""
    distinct = []
    reached = 0
    for piece in sorted(pieces, key=position):
        if piece.stop > reached:
            distinct.append(piece.cut(max(piece.start, reached), piece.stop))
            reached = piece.stop
    return distinct


def stored_fields(folder: Path, key: str) -> list[str]:
    """Return the names of the fields in a unit's chunks, from the files' footers alone."""
    names: dict[str, None] = {}
    for fields in read_each(folder, key, _fields_of).values():
        names.update(dict.fromkeys(fields))
    return list(names)


def _fields_of(chunk: Chunk) -> list[str]:
    try:
        with pa.OSFile(str(chunk.path)) as file:
            labels = pa.ipc.open_file(file).schema.names
        return [name for estimand, name in map(json.loads, labels) if estimand != WHOLE]
    except (OSError, ValueError) as error:
        if isinstance(error, OSError) and error.errno in GONE:
            raise
        return []  # it is damaged, so read_unit skips it too


def _rows(whole: Outcomes, begin: int, end: int) -> Outcomes:
    """Return some rows, without the estimands that only the other rows have."""
    part = Outcomes(end - begin)
    for estimand, fields in whole.columns.items():
        cut = {name: values[begin:end] for name, values in fields.items()}
        if not _are_blank(cut) or _are_blank(fields):
            part.columns[estimand] = cut
    return part


def _are_blank(fields: dict[str, Array]) -> bool:
    for name, values in fields.items():
        is_present = values.astype(bool) if name in TEXTS else ~np.isnan(values)
        if is_present.any():
            return False
    return True


def _to_arrow(name: str, values: Array) -> pa.Array:
    if name == "sensitivity":
        return pa.FixedSizeListArray.from_arrays(values.ravel(), values.shape[1])
    if name in TEXTS:  # a message may contain characters that UTF-8 cannot encode
        return pa.array([text and text.encode(errors="replace") for text in values], pa.string())
    return pa.array(values)


def _from_arrow(name: str, column: pa.ChunkedArray) -> Array:
    # combine_chunks copies even a single chunk.
    array = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    if name == "sensitivity":
        return np.asarray(array.flatten().to_numpy()).reshape(len(array), -1)
    return np.asarray(array.to_numpy(zero_copy_only=False))
