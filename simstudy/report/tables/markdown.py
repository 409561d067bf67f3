"""Write tables as Markdown, with labels escaped."""

import re
from dataclasses import replace

from simstudy.core.display.width import printable, wrapped
from simstudy.report.tables.text_table import TextTable

# An underscore inside a word does not start emphasis, so names like baker_mle need no escape.
_SPECIAL = re.compile(r"[\\`*\[\]|$~#]|(?<![^\W_])_|_(?![^\W_])")
# At the start of a line, these would begin a list or underline a heading.
_STARTS_BLOCK = re.compile(r"^(\d+(?=[.)](?: |$))|(?=[-+](?: |$)|[-=]+$))")
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;"})


def escaped(text: str) -> str:
    r"""Escape text so that Markdown displays it literally.

    Examples
    --------
    >>> print(escaped("<b> a_b _c_ | $1"))
    &lt;b&gt; a_b \_c\_ \| \$1
    """
    return _SPECIAL.sub(r"\\\g<0>", printable(text)).translate(_ENTITIES)


def markdown_table(table: TextTable, width: int | None = None) -> str:
    """Format a table with its title and notes. Columns are padded to be readable as plain text.

    A table that is wider than ``width`` is split into several, which are all valid Markdown.
    """
    panels = [table]
    if width is not None:
        panels = _fitting_panels(table, width)
    blocks = []
    if table.title:
        blocks.append(_fitted(f"**{escaped(table.title).strip()}**", width))
    blocks.extend(map(_grid, panels))
    for note in panels[0].notes:
        blocks.append(markdown_paragraph(note, width))
    return "\n\n".join(blocks)


def markdown_heading(text: str, level: int, width: int | None = None) -> str:
    """Format a heading. One that is wider than ``width`` takes a form that can be wrapped."""
    markdown = escaped(text).strip()
    line = f"{'#' * level} {markdown}"
    if width is None or len(line) <= width:
        return line
    if level > 2:  # only the first two levels can be underlined
        return _fitted(f"**{markdown}**", width)
    rule = "=" if level == 1 else "-"
    return f"{_fitted(markdown, width)}\n{rule * width}"


def markdown_paragraph(text: str, width: int | None = None) -> str:
    """Escape a paragraph, and wrap it if there is a ``width``."""
    return _fitted(escaped(text), width)


def _fitted(markdown: str, width: int | None) -> str:
    if width is None:
        return markdown
    lines = wrapped(markdown, width - 1)  # leaves room for a backslash
    return "\n".join(_STARTS_BLOCK.sub(r"\1\\", line) for line in lines)


def _fitting_panels(table: TextTable, width: int) -> list[TextTable]:
    def fits(panel: TextTable) -> bool:
        return _grid(panel).index("\n") <= width  # all lines have the same length

    panels = table.panels(fits)
    if all(map(fits, panels)):
        return panels
    # A cell cannot be wrapped in Markdown, so the labels move to the notes.
    numbered_panels = _with_row_numbers(table).panels(fits)
    if all(map(fits, numbered_panels)):
        return numbered_panels
    return panels


def _with_row_numbers(table: TextTable) -> TextTable:
    numbers = []
    legend = []
    for number, row in enumerate(zip(*table.keys.values(), strict=True), 1):
        pairs = []
        for name, value in zip(table.keys, row, strict=True):
            if value:
                pairs.append(f"{name} {value}".strip())
        numbers.append(str(number))
        legend.append(f"Row {number}: {', '.join(pairs)}.")
    if not numbers:
        return table
    return replace(table, keys={"Row": numbers}, notes=[*legend, *table.notes])


def _escaped_cell(text: str) -> str:
    # The bound on a small MCSE, as in (<0.001), cannot start a tag and reads better unescaped.
    return re.sub(r"\(&lt;(?=[\d.]+\))", "(<", escaped(text))


def _grid(table: TextTable) -> str:
    rows = [list(map(_escaped_cell, row)) for row in (table.headings, *table.rows)]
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
    return "\n".join(f"| {' | '.join(row)} |" for row in zip(*columns, strict=True))
