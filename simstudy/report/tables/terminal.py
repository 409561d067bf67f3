"""Plain-text tables that fit the terminal without truncation."""

import itertools
import textwrap
from collections.abc import Callable, Mapping, Sequence

from simstudy.core.display.width import output_width, printable

Columns = Mapping[str, Sequence[str]]

_GAP = "  "
# A column is not made narrower than this to fit the line.
_MIN_COLUMN_WIDTH = 6

#: The lines of a column's heading, of its rule and of each of its cells, all of one width.
_Column = list[list[str]]


def table(keys: Columns, values: Columns, *, skip_blank: bool = False) -> str:
    """Format a table, with the ``keys`` columns on the left and the ``values`` on the right.

    Value columns that do not fit continue in further panels, each of which repeats the keys. If
    even one does not fit beside the keys, the widest cells are wrapped. With ``skip_blank``, a
    panel leaves out the rows in which it has no value.
    """
    line_width = output_width()
    key_limit, value_limit = _width_limits(keys, values, line_width)
    key_columns = [_column(name, cells, key_limit, str.ljust) for name, cells in keys.items()]
    key_width = sum(_width_of(column) + len(_GAP) for column in key_columns)

    panels: list[list[_Column]] = [[]]
    used = key_width
    for name, cells in values.items():
        column = _column(name, cells, value_limit, str.rjust)
        if panels[-1] and used + _width_of(column) > line_width:
            panels.append([])
            used = key_width
        panels[-1].append(column)
        used += _width_of(column) + len(_GAP)

    blocks = []
    for panel in panels:
        lines = []
        for row in zip(*key_columns, *panel, strict=True):
            value_text = "".join(itertools.chain.from_iterable(row[len(keys) :]))
            if skip_blank and panel and not value_text.strip():
                continue
            lines += _row_lines(row)
        blocks.append("\n".join(lines))
    return "\n\n".join(blocks)


def longest(name: str, cells: Sequence[str]) -> int:
    """Return the width that a column needs for its heading and its cells."""
    return max(map(len, [name, *cells]))


def _width_limits(keys: Columns, values: Columns, line_width: int) -> tuple[int, int]:
    """Return the widest that a key and a value column can be, for all keys and one value to fit."""
    key_widths = [longest(name, cells) for name, cells in keys.items()]
    value_width = max((longest(name, cells) for name, cells in values.items()), default=0)
    # A number must not be broken, though its heading may be. A much longer cell is text.
    longest_cell = max(map(len, itertools.chain.from_iterable(values.values())), default=0)
    unbroken = min(longest_cell, line_width // 2)

    for limit in range(line_width, _MIN_COLUMN_WIDTH - 1, -1):
        used = sum(min(each, limit) + len(_GAP) for each in key_widths)
        if used + min(value_width, max(limit, unbroken)) <= line_width:
            break
    return limit, max(limit, unbroken)


def _column(
    name: str, cells: Sequence[str], limit: int, justify: Callable[[str, int], str]
) -> _Column:
    column_width = min(longest(name, cells), limit)
    column = []
    for text in (name, "-" * column_width, *cells):
        lines = [printable(text)]
        if len(text) > column_width:
            lines = textwrap.wrap(lines[0], column_width) or [""]
        column.append([justify(line, column_width) for line in lines])
    return column


def _width_of(column: _Column) -> int:
    return len(column[0][0])


def _row_lines(row: Sequence[list[str]]) -> list[str]:
    """Return the lines of one row, which has several if a cell is wrapped."""
    height = max(map(len, row))
    padded = []
    for cell in row:
        blank = " " * len(cell[0])
        padded.append(cell + [blank] * (height - len(cell)))
    return [_GAP.join(parts).rstrip() for parts in zip(*padded, strict=True)]
