"""Write the summary, or any rows, as CSV whose text a spreadsheet does not take for formulas."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from typing import Any

from simstudy.aggregate.mcse import Measured
from simstudy.report.digits import is_absent, label
from simstudy.report.groups import COUNTS, Key, Selection
from simstudy.report.labels import MEASURE, describe_labels
from simstudy.report.tables.arrange import (
    Arrangement,
    available_measures,
    default_measures,
    pivot,
    place_labels,
    row_keys,
)
from simstudy.report.tables.cells import TableEntry
from simstudy.report.tables.text_table import flat_heading

_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)


def csv_text(rows: Iterable[Iterable[Any]]) -> str:
    """Format rows as CSV. None and NaN become empty cells, and numbers keep full precision.

    Text that starts like a formula is prefixed with an apostrophe, which marks it as text.

    Examples
    --------
    >>> print(csv_text([["label", "bias", "se"], ["=1+1", -0.25, None]]), end="")
    label,bias,se
    '=1+1,-0.25,
    """
    return "".join(_line(map(_cell, row)) for row in rows)


def _line(cells: Iterable[Any]) -> str:
    # The writer quotes the characters of its own line ending. Keep its default of CRLF, so that
    # it quotes both, and replace the ending afterwards.
    line = io.StringIO()
    csv.writer(line).writerow(cells)
    return line.getvalue().removesuffix("\r\n") + "\n"


def _cell(value: Any) -> Any:
    if isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value):
        return f"'{value}"
    if is_absent(value):
        return None
    return value


def csv_labels(selection: Selection, arrangement: Arrangement) -> tuple[list[str], list[str]]:
    """Return the row labels and the column labels of CSV."""
    needed = selection.varying()
    if not arrangement.rows:
        needed += ["scenario", "estimator", "estimand"]  # CSV has no title to name them in
    needed = [name for name in selection.names if name in needed]
    return place_labels(needed, arrangement.rows, arrangement.columns)


def summary_records(selection: Selection, arrangement: Arrangement) -> Iterator[list[Any]]:
    """Yield the header and the rows for CSV. Each measure is followed by a column for its MCSE."""
    rows, columns = csv_labels(selection, arrangement)
    measures = arrangement.measures or [*default_measures(available_measures(selection)), *COUNTS]
    cells = pivot(selection, rows, columns, measures)

    header = list(rows)
    has_mcse = {}
    for column_key, column in cells.items():
        name = _csv_heading(columns, column_key)
        header.append(name)
        has_mcse[column_key] = any(isinstance(cell.content, Measured) for cell in column.values())
        if has_mcse[column_key]:
            header.append(f"{name}_mcse")
    is_partial = not selection.results.complete
    if is_partial:
        header.append("partial")
    yield header

    for row_key in row_keys(selection, rows, cells):
        record: list[Any] = list(map(label, row_key))
        for column_key, column in cells.items():
            value, mcse = _value_and_mcse(column.get(row_key))
            record.append(value)
            if has_mcse[column_key]:
                record.append(mcse)
        if is_partial:
            record.append(True)
        yield record


def _csv_heading(names: list[str], key: Key) -> str:
    if not names:
        return "value"
    levels = []
    for name, value in zip(names, key, strict=True):
        if name == MEASURE:
            levels.append(value)
        else:
            levels.append(describe_labels([name], (value,)))
    return flat_heading(tuple(levels))


def _value_and_mcse(cell: TableEntry | None) -> tuple[float | None, float | None]:
    if cell is None:
        return None, None
    if isinstance(cell.content, Measured):
        return cell.content.value, cell.content.mcse
    return cell.content, None
