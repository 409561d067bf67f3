"""replicates.parquet and summary.parquet, written and read one cell at a time."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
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

_ROWS_PER_WRITE = 1 << 17
_GROUPS_PER_WRITE = 1000
_NEVER_NULL = ("scenario", "estimator", "estimand", "replicate", "status")


def write_tables(folder: Path, manifest: Manifest, scoring: Scoring) -> pa.Table:
    """Write both files from the finished work, and return the summary.

    This also records each unit's estimands and the most common messages in the manifest.
    """
    layout = Layout.of_work(folder, manifest)
    with replacing(folder / REPLICATES) as unfinished:
        cells = _write_and_yield(cells_of_work(folder, manifest, layout), layout, unfinished)
        summary = summarize(cells, layout.labels, scoring)
    write_table(summary, folder / SUMMARY)
    return summary


def write_table(table: pa.Table, path: Path) -> None:
    """Write a small Parquet file atomically."""
    with replacing(path) as unfinished:
        pq.write_table(table, unfinished, write_page_checksum=True)


def read_table(path: Path, **options: object) -> pa.Table:
    """Read a Parquet file of a results folder."""
    try:
        return pq.read_table(path, page_checksum_verification=True, partitioning=None, **options)
    except (OSError, pa.ArrowInvalid) as error:
        raise _unreadable(path, error) from error


def cells_of_work(folder: Path, manifest: Manifest, layout: Layout) -> Cells:
    """Yield the groups of each cell from the chunks, and record its estimands and messages."""
    problems = ProblemCounter()
    for cell in manifest.cells:
        groups = []
        for unit in cell.units:
            unit_groups = list(layout.groups(folder, cell, unit))
            unit.estimands = [group.key for group in unit_groups]
            unit.tests = {group.key: group.test for group in unit_groups if group.test}
            if nulls := _nulls_of(unit_groups):
                manifest.nulls[unit.key] = nulls
            problems.add(cell, unit, unit_groups)
            groups += unit_groups
        yield groups
    manifest.problems = problems.most_common()


def _nulls_of(groups: list[Replicates]) -> dict[str, float | None]:
    """Return what the measures need to know of the tests, and the replicates do not show."""
    nulls: dict[str, float | None] = {}
    for group in groups:
        if not group.is_testable:
            nulls[group.key] = None
        elif group.null is not None:
            nulls[group.key] = group.null
    return nulls


def cells_of_file(folder: Path, manifest: Manifest, layout: Layout) -> Cells:
    """Yield the groups of each cell from the replicates.parquet of a complete run."""
    path = folder / REPLICATES
    try:
        options = {"read_dictionary": ["status"], "page_checksum_verification": True}
        with pq.ParquetFile(path, **options) as file:
            if file.metadata.num_rows != manifest.rows:
                raise pa.ArrowInvalid(f"it has {file.metadata.num_rows} rows, not {manifest.rows}")
            names = [name for name in file.schema_arrow.names if name not in layout.labels.names]
            # The rows are in the manifest's order, so the labels need not be read.
            reader = _RowReader(file, names)
            for cell in manifest.cells:
                groups = []
                for unit in cell.units:
                    for estimand in unit.estimands:
                        labels = layout.labels_of(cell, unit, estimand)
                        nulls = manifest.nulls.get(unit.key, {})
                        is_testable = nulls.get(estimand, 0) is not None
                        table = reader.read(cell.replicates)
                        null, test = nulls.get(estimand), unit.tests.get(estimand)
                        groups.append(Replicates(labels, table, null, is_testable, estimand, test))
                yield groups
    except (OSError, pa.ArrowInvalid) as error:
        raise _unreadable(path, error) from error


class _RowReader:
    """Reads consecutive rows of a Parquet file, loading one row group at a time."""

    def __init__(self, file: pq.ParquetFile, columns: list[str]) -> None:
        self._row_groups = (
            file.read_row_group(index, columns, use_threads=False)
            for index in range(file.num_row_groups)
        )
        self._buffer = file.schema_arrow.empty_table().select(columns)

    def read(self, count: int) -> pa.Table:
        """Return the next ``count`` rows."""
        while len(self._buffer) < count:
            row_group = next(self._row_groups)
            if len(self._buffer):
                self._buffer = pa.concat_tables([self._buffer, row_group])
            else:
                self._buffer = row_group
        rows = self._buffer.slice(0, count)
        self._buffer = self._buffer.slice(count)
        return rows


def as_table(groups: Iterable[Replicates], layout: Layout) -> pa.Table:
    """Return groups as rows of the replicates table."""
    schema = _schema(layout)
    repeated = functools.cache(constant)  # a cell has the same labels for each of its estimands
    tables = []
    for group in groups:
        label_columns = []
        for name, value in group.labels.items():
            label_columns.append(repeated(value, schema.field(name).type, len(group.table)))
        tables.append(pa.Table.from_arrays(label_columns + group.table.columns, schema=schema))
    # Parquet gives up its dictionary at the first chunk that has another.
    return pa.concat_tables(tables or [schema.empty_table()]).unify_dictionaries()


def as_plain_table(groups: Iterable[Replicates], layout: Layout) -> pa.Table:
    """Like `as_table`, but with plain text instead of categories, as when the file is read."""
    table = as_table(groups, layout)
    fields = []
    for field in table.schema:
        if field.type == TEXT:
            field = field.with_type(pa.string())
        fields.append(field)
    return table.cast(pa.schema(fields))


def _schema(layout: Layout) -> pa.Schema:
    fields = []
    for field in layout.labels:
        if field.type == pa.string():
            field = field.with_type(TEXT)
        fields.append(field)
    fields += layout.values
    # A column that cannot be null takes half as long to write.
    return pa.schema([field.with_nullable(field.name not in _NEVER_NULL) for field in fields])


def _write_and_yield(cells: Cells, layout: Layout, path: Path) -> Cells:
    """Write the cells to ``path`` while yielding them, so that they are read only once."""
    repetitive = [*layout.labels.names, "status", "message"]
    writer = pq.ParquetWriter(
        path,
        _schema(layout),
        store_schema=False,  # so that readers get text, not categories
        use_dictionary=repetitive,
        write_statistics=layout.labels.names[:-2],  # lets a reader skip the other cells
        column_encoding={"replicate": "DELTA_BINARY_PACKED"},
        write_page_checksum=True,
        write_batch_size=1 << 14,
    )
    # Arrow releases the GIL, so a thread writes some cells while the next are summarised.
    with writer, ThreadPoolExecutor(1) as thread:
        writing: Future[None] = thread.submit(lambda: None)
        pending: list[Replicates] = []
        rows = 0
        for groups in cells:
            yield groups
            pending += groups
            rows += sum(len(group.table) for group in groups)
            if rows >= _ROWS_PER_WRITE or len(pending) >= _GROUPS_PER_WRITE:
                table = as_table(pending, layout)
                writing.result()  # which raises its error, and keeps tables from piling up
                writing = thread.submit(writer.write_table, table)
                pending, rows = [], 0
        writing.result()
        if pending:
            writer.write_table(as_table(pending, layout))


def _unreadable(path: Path, error: Exception) -> InputError:
    reason = "it is missing" if isinstance(error, FileNotFoundError) else str(error).rstrip(".")
    return InputError(f"cannot read {path}: {reason}. Run the study again to rebuild it.")
