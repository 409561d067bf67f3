"""Turn rows of text, from a CSV file or a sheet, into a table with a header."""

from __future__ import annotations

import re
import statistics
from collections.abc import Collection, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from simstudy.core.errors import InputError
from simstudy.readers.table import Column, SourceTable, fold, tidy

#: A row's number in its file, and its cells.
Row = tuple[int, Sequence[str]]

#: The header must be among this many rows at the top.
HEADER_SEARCH_ROWS = 50

_TOTAL = re.compile(r"(grand )?totals?:?|sum|overall|pooled", re.IGNORECASE)
# These can name a method, so they mark a row of totals only below a column of numbers.
_STATISTIC = re.compile(r"(mean|average|median|sd):?", re.IGNORECASE)


def is_blank(cells: Sequence[str]) -> bool:
    """Return whether every cell is empty or whitespace."""
    return not "".join(cells).strip()


def count_expected(cells: Sequence[str], expected: Collection[str]) -> int:
    """Count the expected column names that a row contains."""
    found = {fold(cell) for cell in cells if cell}
    return len(found.intersection(map(fold, expected)))


def from_header(name: str, rows: list[Row], expected: Collection[str]) -> list[Row]:
    """Return the rows from the header on, without the titles and notes above it.

    The header is the first row with the largest number of ``expected`` names. If no row has two,
    it is the first with more than half the median number of filled cells.
    """
    if not rows:
        raise InputError(f"{name} is empty.")
    names_found = []
    filled = []
    for _, cells in rows[:HEADER_SEARCH_ROWS]:
        names_found.append(count_expected(cells, expected))
        filled.append(sum(bool(cell.strip()) for cell in cells))
    # One name is not enough: a title or a value such as "n" can match by chance.
    if max(names_found) > 1:
        header_index = names_found.index(max(names_found))
    else:
        is_full = 2 * np.array(filled) > statistics.median_high(filled)
        header_index = int(is_full.argmax())
    return rows[header_index:]


def table_of(name: str, rows: Sequence[Row], usual_decimal: str | None) -> SourceTable:
    """Return the table whose header is the first row."""
    header_number, header = rows[0]
    body = rows[1:]
    if not body:
        raise InputError(f"{name} has no rows of data under its header, row {header_number}.")
    columns = []
    for index, cell in enumerate(header):
        title = tidy(cell)
        if not title:
            continue  # such as the row names that R and pandas write
        # A sheet's row ends at its last filled cell, so it can be shorter than the header.
        cells = [row[index] if index < len(row) else "" for _, row in body]
        columns.append(Column(title, trimmed(pa.array(cells, pa.string()))))
    row_numbers = np.array([number for number, _ in body])
    return SourceTable(name, columns, row_numbers, usual_decimal=usual_decimal)


def trimmed(cells: pa.Array) -> pa.Array:
    """Strip whitespace and invisible padding from text, and replace null by an empty string."""
    return pc.utf8_trim(cells.fill_null(""), " \t\n\0\xa0\u200b\u202f\u3000\ufeff")


def refuse_total(table: SourceTable) -> None:
    """Refuse a last row of totals, which would be analysed as one more observation."""
    for column in table.columns:
        last = column.cells[-1].as_py()
        if not column.is_text:
            continue
        # A label such as "pooled" that occurs in other rows too is an ordinary value.
        is_total = _TOTAL.fullmatch(last) and pc.sum(pc.equal(column.cells, last)).as_py() == 1
        is_statistic = (
            _STATISTIC.fullmatch(last)
            and len(table.rows) > 1
            and column.matches(r"^\d+$")[:-1].all()
        )
        if is_total or is_statistic:
            raise table.refusal(column, -1, "looks like a row of totals. Remove or rename it.")
