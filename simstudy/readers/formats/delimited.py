"""Read CSV and other delimited text: detect the separator, and check the length of each row."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence

from simstudy.core.errors import InputError
from simstudy.readers import limits
from simstudy.readers.formats import grid
from simstudy.readers.formats.grid import Row
from simstudy.readers.table import SourceTable

# The earlier one wins a tie. The comma follows tab and semicolon, as it can be a decimal mark.
_SEPARATORS = "\t;,| "
# Excel's convention for naming the separator in the first line, as in "sep=;".
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)
_SAMPLE_CHARACTERS = 1_000_000


def read_delimited(name: str, text: str, expected: Collection[str]) -> SourceTable:
    """Return the table in a text."""
    separator_line = _SEPARATOR_LINE.match(text)
    if separator_line:
        separator = separator_line[1]
        text = text[separator_line.end() - 1 :]  # the line end stays, to keep the row numbers
    else:
        separator = max(_SEPARATORS, key=lambda each: _separator_score(text, each, expected))
    # An estimate of the number of cells, so that a huge table is refused before it is parsed.
    limits.check_cells(name, text.count(separator) + text.count("\n"))

    rows = grid.from_header(name, list(_rows(name, text, separator)), expected)
    if _has_row_names(rows, text, separator):
        line, header = rows[0]
        rows[0] = line, ["", *header]  # a column with no name is dropped
    _check_widths(name, rows, separator)

    # Files separated by semicolons, tabs or bars are common with either decimal mark.
    usual_decimal = None
    if separator in (",", " "):
        usual_decimal = "point"
    return grid.table_of(name, rows, usual_decimal)


def _rows(name: str, text: str, separator: str) -> Iterator[Row]:
    """Yield each row that is not blank, with the line on which it starts."""
    lines = (line.rstrip(" \n") + "\n" for line in io.StringIO(text))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    line = 1
    try:
        for cells in reader:
            # A table copied from Markdown can still have its code fence.
            if not grid.is_blank(cells) and not cells[0].startswith("```"):
                # The garbage collector skips tuples of strings, but would rescan lists.
                yield line, tuple(cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{name}, row {line}: cannot split it into cells ({error}). Look for a stray quote."
        ) from None


def _separator_score(text: str, separator: str, expected: Collection[str]) -> tuple[int, int, bool]:
    """Score a separator by the expected column names found, then by the rows of equal length."""
    top: list[Sequence[str]] = []
    sample = _rows("", text[:_SAMPLE_CHARACTERS], separator)
    try:
        for _, cells in itertools.islice(sample, grid.HEADER_SEARCH_ROWS):
            top.append(cells)
    except InputError:
        pass  # a wrong separator can break the quoting, so score the rows before that point
    names_found = max((grid.count_expected(cells, expected) for cells in top), default=0)
    widths = Counter(len(cells) for cells in top if len(cells) > 1)
    equal_rows = max(widths.values(), default=0)
    # Titles and labels contain spaces too, so a space must split nearly all rows equally.
    if separator == " " and equal_rows < max(len(top) - 1, 2):
        return -1, 0, False
    # A single column has no separator to detect, and is read as CSV.
    is_single_column_csv = not widths and separator == ","
    return names_found, equal_rows, is_single_column_csv


def _has_row_names(rows: list[Row], text: str, separator: str) -> bool:
    """Return whether each row starts with a name that has no header, as in R's write.table."""
    header = rows[0][1]
    body = [cells for _, cells in rows[1:]]
    if not body or any(len(cells) != len(header) + 1 for cells in body):
        return False
    # In CSV, one extra cell can also come from a decimal comma. R puts row names in quotes.
    if separator == "," and f'\n"{body[0][0]}",' not in text:
        return False
    row_names = {cells[0] for cells in body}
    if len(row_names) < len(body):
        return False
    # If the last cell is always empty, the extra cell comes from a trailing separator.
    return any(cells[-1] for cells in body)


def _check_widths(name: str, rows: list[Row], separator: str) -> None:
    """Refuse a row with too few or too many cells, whose values may be in the wrong columns."""
    header_line, header = rows[0]
    width = len(header)
    while not header[width - 1].strip():  # trailing separators add no columns
        width -= 1
    for line, cells in rows[1:]:
        if len(cells) < width:
            advice = "Complete the row, or remove it"
        elif len(cells) > width and _has_extra_values(cells, header, width):
            advice = "Put quotes around a cell that contains it"
        else:
            continue
        raise InputError(
            f"{name}, row {line} has {len(cells)} cell(s), and the header in row {header_line} "
            f"has {width}. The separator is {separator!r}. {advice}."
        )


def _has_extra_values(cells: Sequence[str], header: Sequence[str], width: int) -> bool:
    """Return whether a row has values beyond the ``width`` named columns."""
    if len(cells) == len(header):
        return False  # a note under an empty header cell has shifted nothing
    return not grid.is_blank(cells[width:])
