"""replicates.parquet and summary.parquet, written and read one cell at a time."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from simstudy.aggregate.replicates import Replicates
from simstudy.aggregate.summary import Scoring, summarize
from simstudy.core.errors import InputError
from simstudy.store.assembly import TEXT, Layout, constant
from simstudy.store.folder import REPLICATES, SUMMARY, replacing
from simstudy.store.manifest import Manifest
from simstudy.store.problems import ProblemCounter

Cells = Iterator[list[Replicates]]

_ROW_GROUP = 1 << 17
_NEVER_NULL = ("scenario", "estimator", "estimand", "replicate", "status")


def write_tables(folder: Path, manifest: Manifest, scoring: Scoring) -> pa.Table:
    """Write both files from the finished work, and return the summary.

    The manifest gets each unit's estimands and the commonest messages.
    """
    layout = Layout.of_work(folder, manifest)
    with replacing(folder / REPLICATES) as unfinished:
        cells = _written(cells_of_work(folder, manifest, layout), layout, unfinished)
        summary = summarize(cells, layout.labels, scoring)
    write_table(summary, folder / SUMMARY)
    return summary


def write_table(table: pa.Table, path: Path) -> None:
    """Write a small Parquet file, whole or not at all."""
    with replacing(path) as unfinished:
        pq.write_table(table, unfinished, write_page_checksum=True)


def read_table(path: Path, **options: object) -> pa.Table:
    """Read a Parquet file of a results folder."""
    try:
        return pq.read_table(path, page_checksum_verification=True, partitioning=None, **options)
    except (OSError, pa.ArrowInvalid) as error:
        raise _unreadable(path, error) from error


def cells_of_work(folder: Path, manifest: Manifest, layout: Layout) -> Cells:
    """Yield the groups of each cell from the chunks, and note in the manifest what they hold."""
    problems = ProblemCounter()
    for cell in manifest.cells:
        groups = []
        for unit in cell.units:
            own = list(layout.groups(folder, cell, unit))
            unit.estimands = [group.labels["estimand"] for group in own]
            problems.add(cell, unit, own)
            groups += own
        yield groups
    manifest.problems = problems.commonest()


def cells_of_file(folder: Path, manifest: Manifest, layout: Layout) -> Cells:
    """Yield the groups of each cell from the replicates.parquet of a complete run."""
    path = folder / REPLICATES
    try:
        options = {"read_dictionary": ["status"], "page_checksum_verification": True}
        with pq.ParquetFile(path, **options) as file:
            if file.metadata.num_rows != manifest.rows:
                raise pa.ArrowInvalid(f"it has {file.metadata.num_rows} rows, not {manifest.rows}")
            names = [name for name in file.schema_arrow.names if name not in layout.labels.names]
            parts = (file.read_row_group(i, names, False) for i in range(file.num_row_groups))
            held = file.schema_arrow.empty_table().select(names)
            for cell in manifest.cells:
                groups = []
                for unit, estimand in ((u, e) for u in cell.units for e in u.estimands):
                    while len(held) < cell.replicates:
                        held = pa.concat_tables([held, next(parts)]) if len(held) else next(parts)
                    labels = layout.labels_of(cell, unit, estimand)
                    groups.append(Replicates(labels, held.slice(0, cell.replicates)))
                    held = held.slice(cell.replicates)
                yield groups
    except (OSError, pa.ArrowInvalid) as error:
        raise _unreadable(path, error) from error


def as_table(groups: Iterable[Replicates], layout: Layout) -> pa.Table:
    """Return groups as rows of the replicates table."""
    schema = _schema(layout)
    tables = [
        pa.Table.from_arrays(
            [constant(v, schema.field(k).type, len(group.table)) for k, v in group.labels.items()]
            + group.table.columns,
            schema=schema,
        )
        for group in groups
    ]
    return pa.concat_tables(tables or [schema.empty_table()])


def as_plain_table(groups: Iterable[Replicates], layout: Layout) -> pa.Table:
    """Return those rows as reading the file gives them, with text that is not categories."""
    table = as_table(groups, layout)
    plain = [f.with_type(pa.string()) if f.type == TEXT else f for f in table.schema]
    return table.cast(pa.schema(plain))


def _schema(layout: Layout) -> pa.Schema:
    labels = [f.with_type(TEXT) if f.type == pa.string() else f for f in layout.labels]
    # A column that cannot be null takes half as long to write.
    return pa.schema(
        [f.with_nullable(f.name not in _NEVER_NULL) for f in (*labels, *layout.values)]
    )


def _written(cells: Cells, layout: Layout, path: Path) -> Cells:
    """Pass the cells on, and write them to ``path`` on the way."""
    repetitive = [*layout.labels.names, "status", "message"]
    writer = pq.ParquetWriter(
        path,
        _schema(layout),
        store_schema=False,  # so that readers get text, not categories
        use_dictionary=repetitive,
        write_statistics=layout.labels.names[:-2],  # lets a reader skip the other cells
        column_encoding={"replicate": "DELTA_BINARY_PACKED"},
        write_page_checksum=True,
    )
    with writer:
        waiting: list[Replicates] = []
        rows = 0
        for groups in cells:
            yield groups
            waiting += groups
            rows += sum(len(group.table) for group in groups)
            if rows >= _ROW_GROUP or len(waiting) >= 1000:
                writer.write_table(as_table(waiting, layout))
                waiting, rows = [], 0
        if waiting:
            writer.write_table(as_table(waiting, layout))


def _unreadable(path: Path, error: Exception) -> InputError:
    reason = "it is missing" if isinstance(error, FileNotFoundError) else str(error).rstrip(".")
    return InputError(f"cannot read {path}: {reason}. Run the study again to rebuild it.")
