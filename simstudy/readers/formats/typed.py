"""Read tables whose columns have types: Parquet, Stata and DataFrames."""

from __future__ import annotations

import dataclasses
import importlib
import io
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from simstudy.core.errors import InputError
from simstudy.readers import limits
from simstudy.readers.formats.grid import trimmed
from simstudy.readers.table import Column, SourceTable, tidy
from simstudy.readers.value_labels import labelled_column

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
            columns.append(Column(tidy(title), plain_cells(cells.combine_chunks())))
    return table_of(name, columns, len(table), tells_na=True)


def read_stata(name: str, content: bytes) -> SourceTable:
    """Return the table in a .dta file. pandas returns NaN for the missing values .a to .z."""
    import pandas as pd

    with pd.read_stata(io.BytesIO(content), iterator=True, convert_categoricals=False) as reader:
        frame = cast(Any, reader).read()
        label_sets = reader.value_labels()
        # pandas has no public way to ask which set of labels a variable uses.
        set_names = getattr(reader, "_lbllist", frame.columns)
    limits.check_cells(name, frame.size)
    columns = []
    for (title, series), set_name in zip(frame.items(), set_names, strict=True):
        cells = cells_of_series(series)
        columns.append(labelled_column(str(title), cells, label_sets.get(set_name, {})))
    return table_of(name, columns, len(frame))


def read_frame(frame: pd.DataFrame) -> SourceTable:
    """Return a DataFrame as a table. Its rows are counted from 1."""
    columns = [Column(tidy(str(title)), cells_of_series(series)) for title, series in frame.items()]
    return table_of("the DataFrame", columns, len(frame), tells_na=True)


def import_reader(module: str, name: str, kind: str) -> Any:
    """Import a library of the extra ``formats``, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{name} is {kind}. Save it as CSV, or install the extra `formats`: "
            "pip install pyreadstat rdata"
        ) from None


def encoding_error(name: str, encoding: str) -> InputError:
    """Return the error for a file whose text cannot be decoded."""
    advice = "Give its encoding, as in encoding=cp1252."
    return InputError(f"{name} is not in the encoding {encoding}. {advice}")


def table_of(name: str, columns: list[Column], size: int, *, tells_na: bool = False) -> SourceTable:
    """Return a table of ``size`` rows, which are counted from 1.

    ``tells_na`` says that the format has a missing value for text. Stata, SPSS and SAS have none,
    and their "NA" tends to come from an imported CSV file.
    """
    if not size or not columns:
        raise InputError(f"{name} has no rows of data.")
    marked = []
    for column in columns:
        is_plain = column.labels is None  # a value label means what it would in a CSV file
        marked.append(dataclasses.replace(column, is_typed=True, tells_na=tells_na and is_plain))
    return SourceTable(name, marked, np.arange(1, size + 1))


def cells_of_series(series: pd.Series[Any]) -> pa.Array:
    """Return a pandas column as integers, 64-bit floats or text."""
    try:
        cells = pa.array(series, from_pandas=True)
    except (pa.ArrowException, OverflowError):  # numbers and text in one column
        cells = pa.array(series.astype(str).to_numpy(object), mask=series.isna().to_numpy())
    if isinstance(cells, pa.ChunkedArray):
        cells = cells.combine_chunks()
    return plain_cells(cells)


def plain_cells(cells: pa.Array) -> pa.Array:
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
