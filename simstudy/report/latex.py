"""Write tables as LaTeX that needs only booktabs, split to fit the page."""

from __future__ import annotations

import itertools
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import replace

from simstudy.report.terminal import printable
from simstudy.report.text_table import TextTable, ValueColumns

# The size of a page in \footnotesize, on A4 or letter paper with one-inch margins.
_PAGE_CHARACTERS = 114
_PAGE_LINES = 44
# LaTeX fails when too many floats are waiting to be placed, so flush them this often.
_FLOATS_AT_ONCE = 12

_ESCAPES = {c: f"\\{c}" for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"$\sim$",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    # After \\ or a rule, these two would be parsed as an argument of that command.
    "[": "{[}",
    "*": "{*}",
    "−": "$-$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "≈": r"$\approx$",
    "√": r"$\surd$",
    "†": r"$^\dagger$",
    "∞": r"$\infty$",
}
for _letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ":  # pdfLaTeX has them only in math mode
    _name = unicodedata.name(_letter).split()[-1].lower().replace("lamda", "lambda")
    if _letter.isupper():
        _name = _name.title()
    _ESCAPES[_letter] = f"$\\{_name}$"


def escaped(text: str) -> str:
    r"""Escape text for LaTeX. A hyphen that starts a number becomes a minus sign.

    Examples
    --------
    >>> print(escaped("a_b&c%$ -1 σ"))
    a\_b\&c\%\$ $-$1 $\sigma$
    """
    text = re.sub(r"(?<![\w.-])-(?=\.?\d)", "−", printable(text))
    text = "".join(_ESCAPES.get(character, character) for character in text)
    return re.sub("-(?=-)", "-{}", text)  # LaTeX would join -- into a dash


def latex_tables(tables: Sequence[TextTable]) -> str:
    """Format tables as floats. Wide tables are split into panels, and long ones across pages."""
    floats: list[str] = []
    for table in tables:
        floats.extend(_floats(table))
    for i in range(_FLOATS_AT_ONCE, len(floats), _FLOATS_AT_ONCE):
        floats[i] = f"\\clearpage\n{floats[i]}"
    return "% Needs \\usepackage{booktabs}\n" + "\n\n".join(floats)


def _floats(table: TextTable) -> Iterator[str]:
    caption = escaped(table.title)
    for tabulars in _pages(table):
        lines = [
            r"\begin{table}[htbp]",
            r"\centering\footnotesize\setlength{\tabcolsep}{4pt}",
            rf"\caption{{{caption}}}\smallskip",
            "\n\\par\\medskip\n".join(tabulars),
        ]
        for note in table.notes:
            lines.append(rf"\par\smallskip {escaped(note)}")
        lines.append(r"\end{table}")
        yield "\n".join(lines)
        caption = f"{escaped(table.title)} (continued)"


def _pages(table: TextTable) -> Iterator[list[str]]:
    """Yield the tabular environments of each page. Panels share a page only if all of them fit."""
    panels = _panels(table)
    n_rows = len(table.rows)
    panel_lines = n_rows + 3  # with the headings and rules
    if n_rows and len(panels) * panel_lines <= _PAGE_LINES:
        yield [_tabular(panel, 0) for panel in panels]
        return
    for panel in panels:
        for start in range(0, n_rows, _PAGE_LINES):
            yield [_tabular(panel, start)]


def _panels(table: TextTable) -> list[TextTable]:
    """Split the value columns into tables that fit the page width. Each repeats the keys."""
    key_width = sum(_width(name, cells) for name, cells in table.keys.items())
    panels: list[ValueColumns] = [{}]
    used = key_width
    for heading, cells in table.values.items():
        width = _width(heading[-1], cells)
        if panels[-1] and used + width > _PAGE_CHARACTERS:
            panels.append({})
            used = key_width
        panels[-1][heading] = cells
        used += width
    return [replace(table, values=values) for values in panels]


def _width(heading: str, cells: list[str]) -> int:
    """Return a column's width in characters, including the gap to the next."""
    return max(map(len, [heading, *cells])) + 2


def _tabular(table: TextTable, start: int) -> str:
    """Format up to a page of rows, beginning at row ``start``."""
    headings = list(table.values)
    alignment = ("l" * table.left_aligned).ljust(len(table.headings), "r")
    lines = [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule"]
    for depth in range(1, len(headings[0])):
        lines += _spanners([heading[:depth] for heading in headings], len(table.keys))
    lowest_level = [heading[-1] for heading in headings]
    lines += [_row([*table.keys, *lowest_level]), r"\midrule"]
    lines += map(_row, table.rows[start : start + _PAGE_LINES])
    lines += [r"\bottomrule", r"\end{tabular}"]
    return "\n".join(lines)


def _spanners(headings: list[tuple[str, ...]], n_keys: int) -> list[str]:
    """Return a row of headings that span several columns, and the rules under it."""
    cells = [""] * n_keys
    rules = []
    first = n_keys + 1  # LaTeX counts columns from 1
    for heading, columns in itertools.groupby(headings):
        span = len(list(columns))
        cells.append(rf"\multicolumn{{{span}}}{{c}}{{{escaped(heading[-1])}}}")
        rules.append(rf"\cmidrule(lr){{{first}-{first + span - 1}}}")
        first += span
    return [" & ".join(cells) + r" \\", " ".join(rules)]


def _row(cells: Sequence[str]) -> str:
    text = " & ".join(map(escaped, cells))
    if text.startswith("("):  # booktabs would parse it as an option of the preceding rule
        text = "{}" + text
    return text + r" \\"
