"""Fit the text of ``--help``, which is written for 100 columns, to a narrower terminal."""

from __future__ import annotations

import re
from collections import Counter

from simstudy.core.width import wrapped

# A description needs this many columns beside its option. With fewer, it goes underneath.
_MIN_DESCRIPTION_WIDTH = 36
_UNDERNEATH = 8
_OPTION_AND_GAP = re.compile(r" +\S.*?  +(?=\S)")
# A word such as "usage:", under whose end the following lines are indented.
_LEAD = re.compile(r"\w+: +")


def fitted_help(text: str, width: int) -> str:
    """Rewrap the paragraphs and the lists of options that are wider than ``width``.

    Examples
    --------
    >>> print(fitted_help("  n=10   the number of patients in each arm of the trial", 48))
      n=10   the number of patients in each arm of
             the trial
    """
    blocks = []
    for block in text.strip("\n").split("\n\n"):
        lines = block.split("\n")
        if max(map(len, lines)) <= width:
            blocks.append(block)
        elif block.startswith(" "):
            blocks.append("\n".join(_options(lines, width)))
        else:
            blocks.append("\n".join(_prose(lines, width)))
    return "\n\n".join(blocks)


def _prose(lines: list[str], width: int) -> list[str]:
    # A line that was broken only to fit 100 columns is joined with the next one again.
    joined: list[str] = []
    for line in lines:
        is_in_sentence = joined and not joined[-1].endswith(".") and not line.startswith(" ")
        if joined and (is_in_sentence or joined[-1].endswith(",")):
            joined[-1] += f" {line.strip()}"
        else:
            joined.append(line)

    fitted = []
    for line in joined:
        indent = len(line) - len(line.lstrip())
        lead = _LEAD.match(line)
        if lead:
            indent = lead.end()
        if indent:
            indent += 2
        if lines[0].startswith("Try:"):  # these are commands, which must work when pasted
            *starts, last = wrapped(line, width - 2, rest=" " * indent)
            fitted += [f"{start} \\" for start in starts]
            fitted.append(last)
        else:
            fitted += wrapped(line, width, rest=" " * indent)
    return fitted


def _options(lines: list[str], width: int) -> list[str]:
    column = _description_column(lines)
    indent = column
    if width - column < _MIN_DESCRIPTION_WIDTH:
        indent = _UNDERNEATH
    margin = " " * indent

    fitted = []
    for option, description in _entries(lines, column):
        if description and len(option) < indent:
            fitted += wrapped(description, width, option.ljust(indent), margin)
        else:
            fitted += wrapped(option, width, rest="    ")
            fitted += wrapped(description, width, margin, margin)
    return fitted


def _description_column(lines: list[str]) -> int:
    """Return the column in which most descriptions start, or 0 if there are none."""
    columns: Counter[int] = Counter()
    for line in lines:
        match = _OPTION_AND_GAP.match(line)
        if match:
            columns[match.end()] += 1
    if not columns:
        return 0
    return columns.most_common(1)[0][0]


def _entries(lines: list[str], column: int) -> list[tuple[str, str]]:
    """Return each option, with its indent, and its whole description."""
    entries: list[tuple[str, str]] = []
    for line in lines:
        option, description = line[:column].rstrip(), line[column:]
        # A line of several options can happen to have a space just before the column.
        is_more_options = len(option) == column - 1 and "=" in description.partition(" ")[0]
        if len(option) == column or is_more_options:
            entries.append((line, ""))
        elif option or not entries:
            entries.append((option, description))
        else:
            option, start = entries.pop()
            entries.append((option, f"{start} {description.strip()}".strip()))
    return entries
