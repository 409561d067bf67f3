"""Rows of text from a CSV file or a sheet: find the header, and make columns of the rest."""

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

#: The header is looked for in this many rows.
TOP = 50

_TOTAL = re.compile(r"(grand )?totals?:?|sum|overall|pooled", re.IGNORECASE)


def is_blank(cells: Sequence[str]) -> bool:
    """Say whether a row has nothing in it."""
    return not "".join(cells).strip()


def named(cells: Sequence[str], expected: Collection[str]) -> int:
    """Count the expected column names that a row has."""
    return len({fold(cell) for cell in cells if cell} & {fold(name) for name in expected})


def from_header(name: str, rows: list[Row], expected: Collection[str]) -> list[Row]:
    """Return the rows without the titles and notes above the header.

    The header is the first of the rows with most of the ``expected`` names. Where none has
    two, it is the first row that is more than half as full as the typical one.
    """
    if not rows:
        raise InputError(f"{name} is empty.")
    top = [cells for _, cells in rows[:TOP]]
    matches = [named(cells, expected) for cells in top]
    filled = [sum(bool(cell.strip()) for cell in cells) for cells in top]
    typical = statistics.median_high(filled)
    first_full = next(i for i, count in enumerate(filled) if 2 * count > typical)
    return rows[matches.index(max(matches)) if max(matches) > 1 else first_full :]


def table_of(name: str, rows: Sequence[Row], usual_decimal: str | None) -> SourceTable:
    """Return the table under the first row. A column with no name, such as R's, is left out."""
    (header_row, header), body = rows[0], rows[1:]
    if not body:
        raise InputError(f"{name} has no rows of data under its header, row {header_row}.")
    columns = []
    for index, title in enumerate(map(tidy, header)):
        if title:
            cells = [row[index] if index < len(row) else "" for _, row in body]
            columns.append(Column(title, trimmed(pa.array(cells, pa.string()))))
    return SourceTable(
        name, columns, np.array([row for row, _ in body]), usual_decimal=usual_decimal
    )


def trimmed(cells: pa.Array) -> pa.Array:
    """Return text without outer spaces and padding, and null as empty."""
    return pc.utf8_trim(cells.fill_null(""), " \t\n\0\xa0\u200b\u202f\u3000\ufeff")


def refuse_total(table: SourceTable) -> None:
    """Refuse a last row that sums up the others, which would count as one more."""
    for column in table.columns:
        last = column.cells[-1].as_py()
        is_total = column.is_text and _TOTAL.fullmatch(last)
        if is_total and pc.sum(pc.equal(column.cells, last)).as_py() == 1:
            raise table.refusal(column, -1, "looks like a row of totals. Remove or rename it.")
