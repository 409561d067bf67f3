"""Write tables as Markdown, with labels escaped."""

import re

from simstudy.report.terminal import printable
from simstudy.report.text_table import TextTable

# An underscore inside a word does not start emphasis, so names like baker_mle need no escape.
_SPECIAL = re.compile(r"[\\`*\[\]|$~#]|(?<![^\W_])_|_(?![^\W_])")
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;"})


def escaped(text: str) -> str:
    r"""Escape text so that Markdown displays it literally.

    Examples
    --------
    >>> print(escaped("<b> a_b _c_ | $1"))
    &lt;b&gt; a_b \_c\_ \| \$1
    """
    return _SPECIAL.sub(r"\\\g<0>", printable(text)).translate(_ENTITIES)


def markdown_table(table: TextTable) -> str:
    """Format a table with its title and notes. Columns are padded to be readable as plain text."""
    rows = [list(map(escaped, row)) for row in (table.headings, *table.rows)]
    columns = []
    for i, (heading, *cells) in enumerate(zip(*rows, strict=True)):
        width = max(3, len(heading), *map(len, cells))  # a rule needs three characters
        if i < table.left_aligned:
            rule = "-" * width
            justify = str.ljust
        else:
            rule = "-" * (width - 1) + ":"
            justify = str.rjust
        columns.append([justify(text, width) for text in (heading, rule, *cells)])

    blocks = []
    if table.title:
        blocks.append(f"**{escaped(table.title).strip()}**")
    blocks.append("\n".join(f"| {' | '.join(row)} |" for row in zip(*columns, strict=True)))
    blocks.extend(map(escaped, table.notes))
    return "\n\n".join(blocks)
