"""One sheet of an .xlsx workbook, as the text of its cells."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Collection, Iterator
from typing import Any

from simstudy.core.errors import InputError, unknown
from simstudy.readers import grid, limits
from simstudy.readers.table import SourceTable

# XML takes several times the room of CSV.
_MARKUP = 3


def read_excel(
    name: str, content: bytes, expected: Collection[str], sheet: object, as_shown: bool
) -> SourceTable:
    """Return the table on a sheet. ``as_shown`` keeps the decimals that the cells display."""
    try:
        import openpyxl
    except ImportError:
        raise InputError(
            f"{name} is an Excel file. Save it as CSV, or: pip install openpyxl"
        ) from None
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        unpacked = sum(part.file_size for part in archive.infolist())
    limits.check_bytes(f"{name}, once unpacked,", unpacked // _MARKUP)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
        values, formulas = (
            openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=data_only)
            for data_only in (True, False)
        )
        title = _chosen_sheet(name, values, sheet, expected)
        name += f" (sheet {title})" * (len(values.sheetnames) > 1)
        rows = list(_rows(name, values[title], formulas[title], as_shown))
    return grid.table_of(name, grid.from_header(name, rows, expected), "point")


def _chosen_sheet(name: str, book: Any, sheet: object, expected: Collection[str]) -> str:
    """Return the sheet that was named, or the only one with data or with expected columns."""
    for each in book.worksheets:
        each.reset_dimensions()  # some programs state a wrong size, which would cut rows off
    if sheet is not None:
        if str(sheet) not in book.sheetnames:
            raise unknown(f"sheet of {name}:", sheet, book.sheetnames)
        return str(sheet)
    used = [s.title for s in book.worksheets if any(map(any, s.iter_rows(values_only=True)))]
    used = [title for title in used if _has_columns(book[title], expected)] or used
    if len(used) > 1:
        raise InputError(f"{name} has the sheets {', '.join(used)}. Choose one with sheet=NAME.")
    return str((used or book.sheetnames)[0])


def _has_columns(sheet: Any, expected: Collection[str]) -> bool:
    top = sheet.iter_rows(max_row=grid.TOP, values_only=True)
    return any(grid.named([str(value) for value in row], expected) > 1 for row in top)


def _rows(name: str, values: Any, formulas: Any, as_shown: bool) -> Iterator[grid.Row]:
    formulas.reset_dimensions()
    cells_so_far = 0
    for number, (row, typed) in enumerate(zip(values.rows, formulas.rows, strict=True), 1):
        limits.check_cells(name, cells_so_far := cells_so_far + len(row))
        for cell, source in zip(row, typed, strict=True):
            if source.data_type == "f" and cell.value is None and cell.data_type == "n":
                raise InputError(
                    f"{name}, cell {source.coordinate}: the formula has no stored result. "
                    "Open the file in a spreadsheet program and save it."
                )
        texts = [_text(cell, as_shown) for cell in row]
        if not grid.is_blank(texts):
            yield number, texts


def _text(cell: Any, as_shown: bool) -> str:
    if type(cell.value) not in (int, float):
        return "" if cell.value is None else str(cell.value)
    shown = as_shown and re.fullmatch(r"(?:#,##)?0(?:\.(0+))?(%?)", cell.number_format)
    if shown:
        return f"{cell.value:.{len(shown[1] or '')}{shown[2] or 'f'}}"
    # A fourth decimal shows that the point of 1.234 is no thousands separator.
    text = repr(cell.value)
    return f"{text}0" if re.fullmatch(r"-?\d+\.\d{3}", text) and not as_shown else text
