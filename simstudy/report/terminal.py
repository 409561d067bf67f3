"""Plain-text tables and paragraphs that fit in 100 columns without truncation."""

import textwrap
from collections.abc import Callable, Mapping, Sequence

WIDTH = 100

Columns = Mapping[str, Sequence[str]]

_GAP = "  "


def table(keys: Columns, values: Columns, *, skip_blank: bool = False) -> str:
    """Format a table, with the ``keys`` columns on the left and the ``values`` on the right.

    Value columns that do not fit continue in further panels, each of which repeats the keys.
    With ``skip_blank``, a panel leaves out the rows in which it has no value.
    """
    key_columns = [_padded(name, cells, str.ljust) for name, cells in keys.items()]
    key_width = sum(len(column[0]) + len(_GAP) for column in key_columns)

    panels: list[list[list[str]]] = [[]]
    used = key_width
    for name, cells in values.items():
        column = _padded(name, cells, str.rjust)
        width = len(column[0])
        if panels[-1] and used + width > WIDTH:
            panels.append([])
            used = key_width
        panels[-1].append(column)
        used += width + len(_GAP)

    blocks = []
    for panel in panels:
        rows = list(zip(*key_columns, *panel, strict=True))
        if skip_blank and panel:
            rows = [row for row in rows if "".join(row[len(keys) :]).strip()]
        blocks.append("\n".join(_GAP.join(row).rstrip() for row in rows))
    return "\n\n".join(blocks)


def paragraph(text: str, first: str = "", rest: str = "") -> str:
    """Wrap text. ``first`` is the prefix of the first line, and ``rest`` that of the others."""
    return textwrap.fill(
        printable(text), WIDTH, initial_indent=first, subsequent_indent=rest, break_on_hyphens=False
    )


def printable(text: str) -> str:
    """Replace control characters, which a terminal would interpret, with spaces."""
    if text.isprintable():
        return text
    return "".join(character if character.isprintable() else " " for character in text)


def _padded(name: str, cells: Sequence[str], justify: Callable[[str, int], str]) -> list[str]:
    """Return a column's heading, a rule and its cells, all of the same width."""
    width = max(map(len, [name, *cells]))
    lines = [justify(printable(name), width), "-" * width]
    for cell in cells:
        lines.append(justify(printable(cell), width))
    return lines
