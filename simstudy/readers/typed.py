"""Read tables whose columns have types: Parquet, Stata and DataFrames."""

from __future__ import annotations

import io
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from simstudy.core.errors import InputError
from simstudy.readers import limits
from simstudy.readers.grid import trimmed
from simstudy.readers.table import Column, SourceTable, tidy

if TYPE_CHECKING:
    import pandas as pd


def read_parquet(name: str, content: bytes) -> SourceTable:
    """Return the table in a Parquet file, without its columns of lists."""
    file = pq.ParquetFile(pa.BufferReader(content))
    limits.check_cells(name, file.metadata.num_rows * file.metadata.num_columns)
    table = file.read()
    columns = []
    for title, cells in zip(table.column_names, table.columns, strict=True):
        is_pandas_index = title.startswith("__index_level_")
        if not pa.types.is_nested(cells.type) and not is_pandas_index:
            columns.append(Column(tidy(title), _cells(cells.combine_chunks())))
    return _table(name, columns, len(table))


def read_stata(name: str, content: bytes) -> SourceTable:
    """Return the table in a .dta file. A labelled column keeps its numbers and its labels."""
    import pandas as pd

    with pd.read_stata(io.BytesIO(content), iterator=True, convert_categoricals=False) as reader:
        frame = cast(Any, reader).read()
        label_sets = reader.value_labels()
        # pandas has no public way to ask which set of labels a variable uses.
        set_names = getattr(reader, "_lbllist", frame.columns)
    limits.check_cells(name, frame.size)
    columns = []
    for (title, series), set_name in zip(frame.items(), set_names, strict=True):
        cells = _cells_of_series(series)
        labels = None
        if label_sets.get(set_name):
            labels = _value_labels(cells, label_sets[set_name])
        columns.append(Column(str(title), cells, labels))
    return _table(name, columns, len(frame))


def _value_labels(cells: pa.Array, label_set: Mapping[Any, str]) -> pa.Array:
    """Return the label of each cell, or its number as text if it has no label."""
    codes = cells.to_pylist()
    texts = cells.cast(pa.string()).to_pylist()
    labels = [label_set.get(code, text) for code, text in zip(codes, texts, strict=True)]
    return trimmed(pa.array(labels, pa.string()))


def read_frame(frame: pd.DataFrame) -> SourceTable:
    """Return a DataFrame as a table. Its rows are counted from 1."""
    columns = [
        Column(tidy(str(title)), _cells_of_series(series)) for title, series in frame.items()
    ]
    return _table("the DataFrame", columns, len(frame))


def _table(name: str, columns: list[Column], size: int) -> SourceTable:
    if not size or not columns:
        raise InputError(f"{name} has no rows of data.")
    return SourceTable(name, columns, np.arange(1, size + 1))


def _cells_of_series(series: pd.Series[Any]) -> pa.Array:
    try:
        cells = pa.array(series, from_pandas=True)
    except (pa.ArrowException, OverflowError):  # numbers and text in one column
        cells = pa.array(series.astype(str).to_numpy(object), mask=series.isna().to_numpy())
    if isinstance(cells, pa.ChunkedArray):
        cells = cells.combine_chunks()
    return _cells(cells)


def _cells(cells: pa.Array) -> pa.Array:
    """Return a column as integers, 64-bit floats or text."""
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    if cells.type == pa.float32():  # through text, or 0.1 would become 0.10000000149
        return cells.cast(pa.string()).cast(pa.float64())
    if pa.types.is_integer(cells.type) or cells.type == pa.float64():
        return cells
    try:
        return trimmed(cells.cast(pa.string()))
    except pa.ArrowException:  # Arrow cannot cast every type to text, but Python can
        texts = [None if value is None else str(value) for value in cells.to_pylist()]
        return trimmed(pa.array(texts, pa.string()))
