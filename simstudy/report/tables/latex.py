"""Write tables as LaTeX that needs only booktabs, split to fit the page."""

from __future__ import annotations

import itertools
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence

from simstudy.core.display.width import printable, wrapped
from simstudy.report.tables.text_table import TextTable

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
    "‡": r"$^\ddagger$",
    "§": r"\S{}",
    "∞": r"$\infty$",
    "≠": r"$\ne$",
    "→": r"$\to$",
    "′": "$'$",
    "–": "--",
    "∆": r"$\Delta$",
    "µ": r"$\mu$",
    "ς": r"$\varsigma$",
    "ϵ": r"$\epsilon$",
    "ϑ": r"$\vartheta$",
    "ϕ": r"$\phi$",
    "⁻": "$^-$",
}
for _letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ":  # pdfLaTeX has them only in math mode
    _name = unicodedata.name(_letter).split()[-1].lower().replace("lamda", "lambda")
    if _letter.isupper():
        _name = _name.title()
    _ESCAPES[_letter] = f"$\\{_name}$"
# LaTeX has no commands for the Greek letters that look like Latin ones.
_ESCAPES |= dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧΥο", "ABEZHIKMNOPTXYo", strict=True))
for _digit in range(10):
    _ESCAPES["₀₁₂₃₄₅₆₇₈₉"[_digit]] = f"$_{_digit}$"
    _ESCAPES["⁰¹²³⁴⁵⁶⁷⁸⁹"[_digit]] = f"$^{_digit}$"
# Combining characters, which follow their letter, as in an estimate with a hat.
_ACCENTS = {"\u0302": "hat", "\u0303": "tilde", "\u0304": "bar"}
_MARKS_AFTER_NUMBER = re.compile(r"(.*[\d)])([†‡§*]+)")


def escaped(text: str) -> str:
    r"""Escape text for LaTeX. A hyphen that starts a number becomes a minus sign.

    Examples
    --------
    >>> print(escaped("a_b&c%$ -1 σ"))
    a\_b\&c\%\$ $-$1 $\sigma$
    """
    text = unicodedata.normalize("NFC", printable(text))  # pdfLaTeX knows é only as one character
    text = re.sub(r"(?<![\w.-])-(?=\.?\d)", "−", text)
    text = re.sub("-(?=-)", "-\0", text)  # LaTeX would join -- into a dash
    parts: list[str] = []
    for character in text:
        if character in _ACCENTS and parts:
            parts[-1] = f"$\\{_ACCENTS[character]}{{{parts[-1].strip('$')}}}$"
        else:
            parts.append(_ESCAPES.get(character, character))
    return "".join(parts).replace("\0", "{}")


def latex_tables(
    tables: Sequence[TextTable], label: str | None = None, width: int | None = None
) -> str:
    """Format tables as floats. Wide tables are split into panels, and long ones across pages.

    The first table gets ``label``, and the others LABEL-2, LABEL-3 and so on. Lines of the source
    that are longer than ``width`` are broken, which does not change the typeset table.
    """
    floats: list[str] = []
    for number, table in enumerate(tables, 1):
        own_label = label
        if label and number > 1:
            own_label = f"{label}-{number}"
        floats.extend(_floats(table, own_label))
    for i in range(_FLOATS_AT_ONCE, len(floats), _FLOATS_AT_ONCE):
        floats[i] = f"\\clearpage\n{floats[i]}"
    lines = "\n\n".join(floats).split("\n")
    if width is not None:
        lines = ["\n".join(wrapped(line, width, rest="  ")) for line in lines]
    return "\n".join([r"% Needs \usepackage{booktabs}", *lines])


def _floats(table: TextTable, label: str | None) -> Iterator[str]:
    for page, tabulars in enumerate(_pages(table)):
        caption = escaped(table.title)
        lines = [r"\begin{table}[htbp]", r"\centering\footnotesize\setlength{\tabcolsep}{4pt}"]
        if page:
            caption += " (continued)"
            # A continuation keeps its number, has no entry in the list of tables, and needs an
            # anchor of its own under hyperref. The definitions end with the float.
            lines.append(r"\addtocounter{table}{-1}")
            lines.append(r"\renewcommand{\addcontentsline}[3]{}")
            lines.append(rf"\def\theHtable{{\thetable.continued{page}}}")
        lines.append(rf"\caption{{{caption}}}\smallskip")
        if label and not page:
            lines.append(rf"\label{{{label}}}")
        lines.append("\n\\par\\medskip\n".join(tabulars))
        for note in table.notes:
            lines.append(rf"\par\smallskip {escaped(note)}")
        lines.append(r"\end{table}")
        yield "\n".join(lines)


def _pages(table: TextTable) -> Iterator[list[str]]:
    """Yield the tabular environments of each page. Panels share a page only if all of them fit."""
    panels = table.panels(_fits_page)
    n_rows = len(table.rows)
    if not n_rows:
        return
    # The space above a group of rows takes about half a line.
    lines_per_row = 1 + len(_group_starts(table)) / (2 * n_rows)
    panel_lines = n_rows * lines_per_row + 3  # with the headings and rules
    if len(panels) * panel_lines <= _PAGE_LINES:
        yield list(map(_tabular, panels))
        return
    rows_per_page = int(_PAGE_LINES / lines_per_row)
    for panel in panels:
        for start in range(0, n_rows, rows_per_page):
            yield [_tabular(panel.part(start, start + rows_per_page))]


def _fits_page(table: TextTable) -> bool:
    width = sum(_width(name, cells) for name, cells in table.keys.items())
    for upper_levels, headings in itertools.groupby(table.values, key=lambda heading: heading[:-1]):
        columns_width = sum(_width(heading[-1], table.values[heading]) for heading in headings)
        # A heading that spans these columns can be wider than they are together.
        width += max(columns_width, _width("", upper_levels[-1:]))
    return width <= _PAGE_CHARACTERS


def _width(heading: str, cells: Sequence[str]) -> int:
    """Return a column's width in characters, including the gap to the next."""
    return max(map(len, [heading, *cells])) + 2


def _group_starts(table: TextTable) -> set[int]:
    """Return the rows in which the first label changes, if it groups rows together."""
    if not table.blank_repeats or not table.keys:
        return set()
    labels = next(iter(table.keys.values()))
    starts = {i for i in range(1, len(labels)) if labels[i] != labels[i - 1]}
    if len(starts) == len(labels) - 1:
        return set()
    return starts


def _tabular(table: TextTable) -> str:
    headings = list(table.values)
    alignment = ("l" * table.left_aligned).ljust(len(table.headings), "r")
    lines = [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule"]
    for depth in range(1, len(headings[0])):
        lines += _spanners([heading[:depth] for heading in headings], len(table.keys))
    lowest_level = [heading[-1] for heading in headings]
    lines += [_row(map(escaped, [*table.keys, *lowest_level])), r"\midrule"]
    group_starts = _group_starts(table)
    n_left = table.left_aligned
    for i, row in enumerate(table.rows):
        if i in group_starts:
            lines.append(r"\addlinespace")
        lines.append(_row([*map(escaped, row[:n_left]), *map(_number, row[n_left:])]))
    lines += [r"\bottomrule", r"\end{tabular}"]
    return "\n".join(lines)


def _number(cell: str) -> str:
    """Escape a right-aligned cell. Its footnote marks take no width, so the digits line up."""
    marked = _MARKS_AFTER_NUMBER.fullmatch(cell)
    if marked is None:
        return escaped(cell)
    marks = escaped(marked[2]).replace(r"\S{}", r"$^\S$")
    return rf"{escaped(marked[1])}\rlap{{{marks}}}"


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


def _row(escaped_cells: Iterable[str]) -> str:
    text = " & ".join(escaped_cells)
    if text.startswith("("):  # booktabs would parse it as an option of the preceding rule
        text = "{}" + text
    return text + r" \\"
