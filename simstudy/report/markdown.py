"""Tables as Markdown, in which labels stay plain text."""

import re

from simstudy.report.table import Table
from simstudy.report.terminal import printable

# An underscore inside a word is no emphasis, and estimators' names are full of them.
_ACTIVE = re.compile(r"[\\`*\[\]|$~#]|(?<![^\W_])_|_(?![^\W_])")
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;"})


def escaped(text: str) -> str:
    r"""Return text that Markdown shows as it is.

    Examples
    --------
    >>> print(escaped("<b> a_b _c_ | $1"))
    &lt;b&gt; a_b \_c\_ \| \$1
    """
    return _ACTIVE.sub(r"\\\g<0>", printable(text)).translate(_ENTITIES)


def markdown_table(table: Table) -> str:
    """Return a table with its title and notes. Columns are padded, to be read as text too."""
    rows = [list(map(escaped, row)) for row in (table.headings, *table.rows)]
    widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
    keys = table.left_aligned
    rule = ["-" * w if i < keys else "-" * (w - 1) + ":" for i, w in enumerate(widths)]

    def line(row: list[str]) -> str:
        cells = enumerate(zip(row, widths, strict=True))
        return f"| {' | '.join(c.ljust(w) if i < keys else c.rjust(w) for i, (c, w) in cells)} |"

    body = "\n".join(map(line, [rows[0], rule, *rows[1:]]))
    title = [f"**{escaped(table.title).strip()}**"] if table.title else []
    return "\n\n".join([*title, body, *map(escaped, table.notes)])
