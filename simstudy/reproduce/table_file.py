"""A printed table, with its digits kept as text."""

import re
from collections.abc import Collection
from pathlib import Path

import pyarrow as pa

from simstudy.core.errors import InputError
from simstudy.readers.files import read_table
from simstudy.readers.table import Column, SourceTable, tidy

# What may stand around the digits of a printed number.
_AROUND = r"[<>=≤≥ ]*[-+−]?{}(?:[eE][-+]?\d+)? ?%?"
_POINT = re.compile(_AROUND.format(r"(?:\d*\.\d+)"))
_COMMA = re.compile(_AROUND.format(r"(?:\d+,\d+)"))
_THOUSANDS = re.compile(_AROUND.format(r"[1-9]\d{0,2}(?:[., ]\d{3})+"))


def read_printed_table(path: Path, names: Collection[object] = ()) -> list[dict[str, str]]:
    """Return the rows of a table by column name, with points for decimal commas.

    A column that differs from one of ``names`` only in case and spaces gets that name.
    """
    table = read_table(path, [str(name) for name in names], as_shown=True)
    renamed = {table.find(name): str(name) for name in names}
    texts = {renamed.get(column, column.name): _texts(column) for column in table.columns}
    if len(texts) < len(table.columns):
        raise InputError(f"{path} has two columns of one name. {table.listing}")
    clear = [text for each in texts.values() for text in each if not _THOUSANDS.fullmatch(text)]
    has_point, has_comma = (any(map(mark.fullmatch, clear)) for mark in (_POINT, _COMMA))
    for column, cells in zip(table.columns, texts.values(), strict=True):
        for row, text in enumerate(cells):
            if _THOUSANDS.fullmatch(text):
                cells[row] = _settled(table, column, row, text, has_point, has_comma)
            elif _COMMA.fullmatch(text) and not has_point:
                cells[row] = text.replace(",", ".")
    return [dict(zip(texts, row, strict=True)) for row in zip(*texts.values(), strict=True)]


def _texts(column: Column) -> list[str]:
    return [tidy(text or "") for text in column.cells.cast(pa.string()).to_pylist()]


def _settled(
    table: SourceTable, column: Column, row: int, text: str, has_point: bool, has_comma: bool
) -> str:
    """Return 1.234 or 1,234 as the table's other numbers show it to be meant."""
    text = text.replace(" ", "")
    if has_comma and not has_point:
        return text.replace(".", "").replace(",", ".")
    if has_point and not has_comma:
        return text.replace(",", "")
    if "," in text or ("." in text and not table.usual_decimal):
        reason = "can have decimals or thousands. Save the table with commas between the cells, "
        raise table.refusal(column, row, f"{reason}decimal points, and nothing between thousands.")
    return text
