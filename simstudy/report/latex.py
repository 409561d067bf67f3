"""Tables as LaTeX that needs only booktabs, and fits a page."""

from __future__ import annotations

import itertools
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import replace

from simstudy.report.table import Table
from simstudy.report.terminal import printable

# In \footnotesize, on A4 or letter paper with margins of an inch.
_CHARACTERS, _LINES = 114, 44
_FLOATS_AT_ONCE = 12  # LaTeX stops when it holds too many

_ESCAPES = {c: f"\\{c}" for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"$\sim$",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    # After \\ or a rule, these would be read as its argument.
    "[": "{[}",
    "*": "{*}",
    "−": "$-$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "≈": r"$\approx$",
    "√": r"$\surd$",
    "∞": r"$\infty$",
}
for _letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ":  # pdfLaTeX has them only in mathematics
    _name = unicodedata.name(_letter).split()[-1].lower().replace("lamda", "lambda")
    _ESCAPES[_letter] = f"$\\{_name.title() if _letter.isupper() else _name}$"


def escaped(text: str) -> str:
    r"""Return text that LaTeX prints as it is, but with a true minus sign before a number.

    Examples
    --------
    >>> print(escaped("a_b&c%$ -1 σ"))
    a\_b\&c\%\$ $-$1 $\sigma$
    """
    text = re.sub(r"(?<![\w.-])-(?=\.?\d)", "−", printable(text))
    return re.sub("-(?=-)", "-{}", "".join(_ESCAPES.get(c, c) for c in text))


def latex_tables(tables: Sequence[Table]) -> str:
    """Return tables as floats. A wide one is cut into panels, and a long one is continued."""
    floats = [text for table in tables for text in _floats(table)]
    for i in range(_FLOATS_AT_ONCE, len(floats), _FLOATS_AT_ONCE):
        floats[i] = f"\\clearpage\n{floats[i]}"
    return "% Needs \\usepackage{booktabs}\n" + "\n\n".join(floats)


def _floats(table: Table) -> Iterator[str]:
    panels = _panels(table)
    length = len(table.rows)
    is_stacked = len(panels) * (length + 3) <= _LINES
    pages = [
        [_tabular(panel, start) for panel in together]
        for together in ([panels] if is_stacked else [[panel] for panel in panels])
        for start in range(0, length, _LINES)
    ]
    for number, tabulars in enumerate(pages):
        caption = escaped(table.title) + " (continued)" * (number > 0)
        yield "\n".join(
            [
                r"\begin{table}[htbp]",
                r"\centering\footnotesize\setlength{\tabcolsep}{4pt}",
                rf"\caption{{{caption}}}\smallskip",
                "\n\\par\\medskip\n".join(tabulars),
                *(rf"\par\smallskip {escaped(note)}" for note in table.notes),
                r"\end{table}",
            ]
        )


def _panels(table: Table) -> list[Table]:
    def width(heading: str, cells: list[str]) -> int:
        return max(map(len, [heading, *cells])) + 2

    room = _CHARACTERS - sum(itertools.starmap(width, table.keys.items()))
    panels: list[dict[tuple[str, ...], list[str]]] = [{}]
    for path, cells in table.values.items():
        taken = sum(width(other[-1], column) for other, column in panels[-1].items())
        if panels[-1] and taken + width(path[-1], cells) > room:
            panels.append({})
        panels[-1][path] = cells
    return [replace(table, values=values) for values in panels]


def _tabular(table: Table, start: int) -> str:
    paths = list(table.values)
    alignment = ("l" * table.left_aligned).ljust(len(table.headings), "r")
    lines = [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule"]
    for depth in range(1, len(paths[0])):
        lines += _spanners([path[:depth] for path in paths], len(table.keys))
    lines += [_row([*table.keys, *(path[-1] for path in paths)]), r"\midrule"]
    lines += map(_row, table.rows[start : start + _LINES])
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}"])


def _spanners(paths: list[tuple[str, ...]], before: int) -> list[str]:
    """Return one upper level of the headings, and the rules under it."""
    cells, rules = [""] * before, []
    for path, same in itertools.groupby(paths):
        span = len(list(same))
        cells.append(rf"\multicolumn{{{span}}}{{c}}{{{escaped(path[-1])}}}")
        rules.append(rf"\cmidrule(lr){{{before + 1}-{before + span}}}")
        before += span
    return [" & ".join(cells) + r" \\", " ".join(rules)]


def _row(cells: Sequence[str]) -> str:
    text = " & ".join(map(escaped, cells))
    return "{}" * text.startswith("(") + text + r" \\"
