"""Finished work, as chunks: one Arrow file per range of replicates of a unit.

A chunk is named ``START-STOP-CHECKSUM.arrow``, and counts as not done if its checksum is wrong.
A chunk whose name ends in ``-retryLIMIT.arrow`` contains failures that may not recur. It counts
as done only for a run whose time limit is at most LIMIT.
"""

from __future__ import annotations

import json
import math
import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa

from simstudy.core.dataset import Array
from simstudy.core.outcomes import TEXTS, WHOLE, Outcomes, concatenate
from simstudy.store.folder import WORK, replacing

_FILE_NAME = re.compile(r"(\d+)-(\d+)-([0-9a-f]{8})(?:-retry([0-9.e+-]+))?\.arrow")


@dataclass(frozen=True)
class Chunk:
    """The file that holds replicates ``start`` up to ``stop``."""

    start: int
    stop: int
    checksum: int
    retry_above: float
    path: Path

    def content(self) -> bytes | None:
        """Return the file's bytes, or None if it is damaged or missing."""
        try:
            content = self.path.read_bytes()
        except FileNotFoundError:
            return None
        if zlib.crc32(content) != self.checksum:
            return None
        return content


@dataclass(frozen=True)
class StoredReplicates:
    """The content of a unit's chunks.

    ``truths`` has the field ``truth`` and, under `WHOLE`, any other numbers about the data sets.
    """

    replicate: Array
    truths: Outcomes
    outcomes: Outcomes


def list_chunks(folder: Path, key: str) -> list[Chunk]:
    """Return a unit's chunks in order, without opening them."""
    unit_folder = folder / WORK / key
    if not unit_folder.is_dir():
        return []
    chunks = []
    for path in unit_folder.iterdir():
        match = _FILE_NAME.fullmatch(path.name)
        if match is None:
            continue
        start, stop, checksum, limit = match.groups()
        retry_above = float(limit or math.inf)
        chunks.append(Chunk(int(start), int(stop), int(checksum, 16), retry_above, path))
    return sorted(chunks, key=lambda chunk: (chunk.start, chunk.stop))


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


def write_chunk(
    folder: Path, key: str, start: int, truths: Outcomes, outcomes: Outcomes, retry: float | None
) -> None:
    """Store finished replicates. ``retry`` is their `retry_limit`."""
    columns = {}
    for part in (truths, outcomes):
        for estimand, fields in part.columns.items():
            for name, values in fields.items():
                columns[json.dumps([estimand, name])] = _to_arrow(name, values)
    table = pa.table(columns)
    # The file's name contains its checksum, so the content is built in memory first.
    sink = pa.BufferOutputStream()
    with pa.ipc.new_file(sink, table.schema) as writer:
        writer.write_table(table)
    content = memoryview(sink.getvalue())
    suffix = "" if retry is None else f"-retry{retry}"
    name = f"{start}-{start + outcomes.size}-{zlib.crc32(content):08x}{suffix}.arrow"
    (folder / WORK / key).mkdir(parents=True, exist_ok=True)
    with replacing(folder / WORK / key / name) as unfinished:
        unfinished.write_bytes(content)


def read_unit(folder: Path, key: str, replicates: int) -> StoredReplicates | None:
    """Return the finished replicates among a unit's first ``replicates``, or None if none."""
    numbers, truths, outcomes = [], [], []
    for start, table in _read_tables(folder, key, replicates):
        numbers.append(np.arange(start, start + len(table)))
        truths.append(Outcomes(len(table)))
        outcomes.append(Outcomes(len(table)))
        for label, column in zip(table.column_names, table.columns, strict=True):
            estimand, name = json.loads(label)
            is_about_data = name == "truth" or (estimand == WHOLE and name not in TEXTS)
            part = truths[-1] if is_about_data else outcomes[-1]
            part.columns.setdefault(estimand, {})[name] = _from_arrow(name, column)
    if not numbers:
        return None
    return StoredReplicates(np.concatenate(numbers), concatenate(truths), concatenate(outcomes))


def stored_fields(folder: Path, key: str) -> list[str]:
    """Return the names of the fields in a unit's chunks, from the files' footers alone."""
    names: dict[str, None] = {}
    for chunk in list_chunks(folder, key):
        try:
            with pa.OSFile(str(chunk.path)) as file:
                labels = pa.ipc.open_file(file).schema.names
            for estimand, name in map(json.loads, labels):
                if estimand != WHOLE:
                    names[name] = None
        except (OSError, ValueError):  # damaged, so read_unit skips it too
            continue
    return list(names)


def _read_tables(folder: Path, key: str, replicates: int) -> Iterator[tuple[int, pa.Table]]:
    """Yield the first replicate and the rows of each intact chunk, with overlaps removed."""
    reached = 0
    for chunk in list_chunks(folder, key):
        start = max(chunk.start, reached)
        stop = min(chunk.stop, replicates)
        if start >= stop:
            continue
        content = chunk.content()
        if content is None:
            continue
        table = pa.ipc.open_file(content).read_all()
        yield start, table.slice(start - chunk.start, stop - start)
        reached = stop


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
