"""Read a study's conditions from a table or a YAML file."""

from __future__ import annotations

import dataclasses
import json
import math
import os
import re
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from simstudy.core.conditions import Row, condition_rows
from simstudy.core.errors import InputError, require
from simstudy.plugins.named import locate_objects
from simstudy.readers import cells
from simstudy.readers.files import Format, read_table
from simstudy.readers.logical import settle_rows
from simstudy.readers.table import Column, SourceTable
from simstudy.readers.text import read_bytes, unless_utf8
from simstudy.readers.yaml_text import load_yaml, parse_rows

_INTEGER = re.compile(r"[-+]?\d+")
_DECIMAL = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE)
_LOGICAL = {"true": True, "false": False}


def read_conditions(file: str | os.PathLike[str], encoding: str | None = None) -> list[Row]:
    """Return the rows of a file, as a study file would list them."""
    path = Path(file).expanduser()
    if not path.is_file():
        raise InputError(f"the conditions file {str(path)!r} does not exist.")
    if path.suffix.lower() in (".yaml", ".yml", ".json"):
        rows = load_yaml(path, encoding, parse_rows)
        if not isinstance(rows, list):
            raise InputError(f"{path} must contain a list of rows, such as `- {{n: 10, sd: 2}}`.")
        settle_rows(rows)
    else:
        rows = _rows_of_table(path, encoding)
    locate_objects(rows, path.parent)
    return condition_rows(rows)


def _rows_of_table(path: Path, encoding: str | None) -> list[Row]:
    if encoding is not None:
        encoding = unless_utf8(read_bytes(path), encoding)
    try:
        table = read_table(path, stated=Format(encoding=encoding))
    except InputError as error:  # its advice may be an option that only data files have
        raise InputError(
            f"{error} (A conditions file takes no options such as sheet or decimal: if one is "
            "needed, save the rows as a UTF-8 CSV file.)"
        ) from None
    names = [column.name for column in table.columns]
    require(len(set(names)) == len(names), f"the columns of {path}", names, "distinct")
    _refuse_nested_columns(path)
    columns = [_values(table, column) for column in table.columns]
    return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]


def _refuse_nested_columns(path: Path) -> None:
    """Refuse a Parquet column of lists, which `read_table` skips."""
    try:
        schema = pq.read_schema(path)
    except pa.ArrowInvalid:  # it is not a Parquet file
        return
    for field in schema:
        if pa.types.is_nested(field.type):
            raise InputError(
                f"{path}, column {field.name!r} holds lists or mappings. Give such conditions as "
                "YAML, CSV or a DataFrame."
            )


def _values(table: SourceTable, column: Column) -> list[Any]:
    """Return the cells of a column as Python values, with NaN for a missing one."""
    given = column.cells.to_pylist()
    if not column.is_text:
        return [math.nan if value is None else value for value in given]
    if cells.are_numerals_names(table, column):
        return [math.nan if text is None else text for text in cells.labels(column)]
    if not cells.is_numeric(column) or cells.is_missing(column).all():
        return [_value_of_text(table, column, index) for index in range(len(given))]
    values = _numbers(table, column)
    filled = [index for index, value in enumerate(values) if not math.isnan(value)]
    if all(_INTEGER.fullmatch(given[index]) for index in filled):
        for index in filled:
            values[index] = int(given[index])
    return list(values)


def _numbers(table: SourceTable, column: Column) -> list[Any]:
    """Return a column of numbers. Unlike a data file, this one has no option ``decimal``."""
    try:
        return list(cells.numbers(table, column).tolist())
    except InputError:
        # If either decimal mark gives valid numbers, the only fault is that it is not known.
        try:
            for mark in ("point", "comma"):
                cells.numbers(dataclasses.replace(table, decimal=mark), column)
        except InputError:
            pass
        else:
            reason = (
                "can have a decimal mark or a thousands separator. If it is a decimal mark, add "
                "a 0 at the end of this number. If not, remove the separators."
            )
            raise table.refusal(column, int(column.matches(r"\d[.,]").argmax()), reason) from None
        raise


def _value_of_text(table: SourceTable, column: Column, index: int) -> Any:
    """Return a cell of a column that is not all numbers."""
    text = column.cells[index].as_py()
    # Other marks of a missing number, such as "null", are plausible names of a condition.
    if text == "" or (text == "NA" and cells.lacks_label(column)[index]):
        return math.nan
    if _INTEGER.fullmatch(text):
        return int(text)
    if _DECIMAL.fullmatch(text):
        return float(text)
    if text.startswith("["):
        try:
            return json.loads(text)
        except (ValueError, RecursionError):
            raise table.refusal(column, index, 'is not a list such as [1, 2] or ["a"].') from None
    return _LOGICAL.get(text.lower(), text)
