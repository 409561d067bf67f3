"""CSV and its relatives: find the separator, and hold every row to the header's width."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence

from simstudy.core.errors import InputError
from simstudy.readers import grid, limits
from simstudy.readers.grid import Row
from simstudy.readers.table import SourceTable

_SEPARATORS = "\t;,| "  # the first wins a tie: a comma can be a decimal mark


def read_delimited(name: str, text: str, expected: Collection[str]) -> SourceTable:
    """Return the table in a text."""
    stated = re.match(r'"?sep=(.)"?[,;\t]*\n', text, re.IGNORECASE)
    if stated:
        text = text[stated.end() - 1 :]
    separator = stated[1] if stated else max(_SEPARATORS, key=lambda s: _fit(text, s, expected))
    limits.check_cells(name, text.count(separator) + text.count("\n"))
    rows = grid.from_header(name, list(_rows(name, text, separator)), expected)
    if _has_row_names(rows, text, separator):
        rows[0] = rows[0][0], ["", *rows[0][1]]
    _check_widths(name, rows, separator)
    return grid.table_of(name, rows, "point" if separator in ", " else None)


def _rows(name: str, text: str, separator: str) -> Iterator[Row]:
    lines = (line.rstrip(" \n") + "\n" for line in io.StringIO(text))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    line = 1
    try:
        for cells in reader:
            if not grid.is_blank(cells) and not cells[0].startswith("```"):
                yield line, tuple(cells)  # the garbage collector would visit a list again and again
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{name}, row {line}: cannot split it into cells ({error}). Look for a stray quote."
        ) from None


def _fit(text: str, separator: str, expected: Collection[str]) -> tuple[int, int, bool]:
    """Score a separator by the expected names that it shows, then by the rows of one width."""
    top: list[Sequence[str]] = []
    try:
        for _, cells in itertools.islice(_rows("", text[:1_000_000], separator), grid.TOP):
            top.append(cells)
    except InputError:
        pass  # the rows so far are its score
    widths = Counter(len(cells) for cells in top if len(cells) > 1)
    names = max((grid.named(cells, expected) for cells in top), default=0)
    alike = max(widths.values(), default=0)
    if separator == " " and alike < max(len(top) - 1, 2):  # words in a title or a label
        return -1, 0, False
    return names, alike, not widths and separator == ","  # one column counts as CSV


def _has_row_names(rows: list[Row], text: str, separator: str) -> bool:
    """R's write.table starts each row with a name, for which the header has no cell."""
    body = [cells for _, cells in rows[1:]]
    if not body or any(len(cells) != len(rows[0][1]) + 1 for cells in body):
        return False
    # Between commas, one cell too many can also be a decimal comma. R quotes its row names.
    is_plausible = separator != "," or f'\n"{body[0][0]}",' in text
    is_distinct = len({cells[0] for cells in body}) == len(body)
    return is_plausible and is_distinct and any(cells[-1] for cells in body)


def _check_widths(name: str, rows: list[Row], separator: str) -> None:
    header = rows[0][1]
    width = max(index for index, title in enumerate(header, 1) if title.strip())
    for line, cells in rows[1:]:
        if len(cells) < width or (len(cells) > width and _spills(cells, header, width)):
            advice = (
                "Put quotes around a cell that holds one"
                if len(cells) > width
                else ("Complete the row, or remove it")
            )
            raise InputError(
                f"{name}, row {line} has {len(cells)} cell(s), and the header in row {rows[0][0]} "
                f"has {width}. The separator is {separator!r}. {advice}."
            )


def _spills(cells: Sequence[str], header: Sequence[str], width: int) -> bool:
    """Say whether a row goes beyond the named columns, other than with a note in a blank one."""
    return len(cells) != len(header) and not grid.is_blank(cells[width:])
