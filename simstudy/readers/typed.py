"""Tables whose columns have types: Parquet, Stata and DataFrames."""

from __future__ import annotations

import io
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
    columns = [
        Column(tidy(title), _cells(cells.combine_chunks()))
        for title, cells in zip(table.column_names, table.columns, strict=True)
        if not pa.types.is_nested(cells.type) and not title.startswith("__index_level_")
    ]
    return _table(name, columns, len(table))


def read_stata(name: str, content: bytes) -> SourceTable:
    """Return the table in a .dta file. A labelled column keeps its numbers and its labels."""
    import pandas as pd

    with pd.read_stata(io.BytesIO(content), iterator=True, convert_categoricals=False) as reader:
        frame, label_sets = cast(Any, reader).read(), reader.value_labels()
        # pandas has no public way to ask which set of labels a variable uses.
        set_names = getattr(reader, "_lbllist", frame.columns)
    limits.check_cells(name, frame.size)
    columns = []
    for (title, series), set_name in zip(frame.items(), set_names, strict=True):
        cells, labels = _of_series(series), None
        if words := label_sets.get(set_name):
            codes = zip(cells.to_pylist(), cells.cast(pa.string()).to_pylist(), strict=True)
            labels = trimmed(pa.array([words.get(code, text) for code, text in codes], pa.string()))
        columns.append(Column(str(title), cells, labels))
    return _table(name, columns, len(frame))


def read_frame(frame: pd.DataFrame) -> SourceTable:
    """Return a DataFrame as a table. Its rows are counted from 1."""
    columns = [Column(tidy(str(title)), _of_series(series)) for title, series in frame.items()]
    return _table("the DataFrame", columns, len(frame))


def _table(name: str, columns: list[Column], size: int) -> SourceTable:
    if not size or not columns:
        raise InputError(f"{name} has no rows of data.")
    return SourceTable(name, columns, np.arange(1, size + 1))


def _of_series(series: pd.Series[Any]) -> pa.Array:
    try:
        cells = pa.array(series, from_pandas=True)
    except (pa.ArrowException, OverflowError):  # numbers and text in one column
        cells = pa.array(series.astype(str).to_numpy(object), mask=series.isna().to_numpy())
    return _cells(cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells)


def _cells(cells: pa.Array) -> pa.Array:
    """Return a column as 64-bit numbers or as text."""
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    if cells.type == pa.float32():  # by way of text, so that 0.1 stays 0.1
        return cells.cast(pa.string()).cast(pa.float64())
    if pa.types.is_integer(cells.type) or cells.type == pa.float64():
        return cells
    try:
        return trimmed(cells.cast(pa.string()))
    except pa.ArrowException:
        return trimmed(pa.array([None if v is None else str(v) for v in cells.to_pylist()], "str"))
