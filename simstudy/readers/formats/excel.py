"""Read one sheet of an .xlsx workbook, as the text of its cells."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Collection, Iterator
from typing import Any

from simstudy.core.errors import InputError, unknown
from simstudy.readers import limits
from simstudy.readers.formats import grid
from simstudy.readers.table import SourceTable

# A table takes several times more bytes as XML than as CSV, so the size limit is scaled.
_XML_OVERHEAD = 3
# Excel's number formats with a fixed number of decimals, such as 0, #,##0.00 and 0.0%.
_FIXED_FORMAT = re.compile(r"(?:#,##)?0(?:\.(?P<decimals>0+))?(?P<percent>%?)")
_THREE_DECIMALS = re.compile(r"-?\d+\.\d{3}")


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
    limits.check_bytes(f"{name}, once unpacked,", unpacked // _XML_OVERHEAD)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # openpyxl warns of styles and extensions, not of data
        # One load gives either results or formulas. It takes both to tell an empty cell from
        # a formula that was never calculated.
        values = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        formulas = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=False)
        title = _choose_sheet(name, values, sheet, expected)
        if len(values.sheetnames) > 1:
            name += f" (sheet {title})"
        rows = list(_rows(name, values[title], formulas[title], as_shown))
    return grid.table_of(name, grid.from_header(name, rows, expected), "point")


def _choose_sheet(name: str, book: Any, sheet: object, expected: Collection[str]) -> str:
    """Return the sheet that the user named, or the only one with data or the expected columns."""
    for worksheet in book.worksheets:
        worksheet.reset_dimensions()  # some programs store a wrong size, which would cut off rows
    if sheet is not None:
        if str(sheet) not in book.sheetnames:
            raise unknown(f"sheet of {name}:", sheet, book.sheetnames)
        return str(sheet)

    with_data = [worksheet.title for worksheet in book.worksheets if _has_data(worksheet)]
    with_columns = [title for title in with_data if _has_columns(book[title], expected)]
    candidates = with_columns or with_data
    if not candidates:
        return str(book.sheetnames[0])
    if len(candidates) > 1:
        raise InputError(
            f"{name} has the sheets {', '.join(candidates)}. Choose one with sheet=NAME."
        )
    return str(candidates[0])


def _has_data(sheet: Any) -> bool:
    return any(any(row) for row in sheet.iter_rows(values_only=True))


def _has_columns(sheet: Any, expected: Collection[str]) -> bool:
    for row in sheet.iter_rows(max_row=grid.HEADER_SEARCH_ROWS, values_only=True):
        texts = [str(value) for value in row]
        if grid.count_expected(texts, expected) > 1:
            return True
    return False


def _rows(name: str, values: Any, formulas: Any, as_shown: bool) -> Iterator[grid.Row]:
    """Yield each row that is not blank, with its number."""
    formulas.reset_dimensions()
    cells_read = 0
    for number, (row, formula_row) in enumerate(zip(values.rows, formulas.rows, strict=True), 1):
        cells_read += len(row)
        limits.check_cells(name, cells_read)
        for cell, formula in zip(row, formula_row, strict=True):
            # A formula whose result is an empty string has a text type, not the default "n".
            if formula.data_type == "f" and cell.value is None and cell.data_type == "n":
                raise InputError(
                    f"{name}, cell {formula.coordinate}: the formula has no stored result. "
                    "Open the file in a spreadsheet program and save it."
                )
        texts = [_text(cell, as_shown) for cell in row]
        if not grid.is_blank(texts):
            yield number, texts


def _text(cell: Any, as_shown: bool) -> str:
    if cell.value is None:
        return ""
    if type(cell.value) not in (int, float):  # isinstance would count a bool as an int
        return str(cell.value)
    if as_shown:
        return _displayed_number(cell)
    text = repr(cell.value)
    if _THREE_DECIMALS.fullmatch(text):
        return f"{text}0"  # so that the point of 1.234 cannot be read as a thousands separator
    return text


def _displayed_number(cell: Any) -> str:
    """Return a number with the decimals of its cell's format, or in full if they are not fixed."""
    fixed = _FIXED_FORMAT.fullmatch(cell.number_format)
    if not fixed:
        return repr(cell.value)
    decimals = len(fixed["decimals"] or "")
    if fixed["percent"]:
        return f"{cell.value:.{decimals}%}"
    return f"{cell.value:.{decimals}f}"
