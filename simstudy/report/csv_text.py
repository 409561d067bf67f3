"""CSV in which a spreadsheet reads no text as a formula."""

import csv
import io
import re
from collections.abc import Iterable
from typing import Any

from simstudy.report.digits import is_absent

_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)


def csv_text(rows: Iterable[Iterable[Any]]) -> str:
    """Return rows, the header first, as CSV. None and NaN are empty, and numbers keep all digits.

    Text that starts like a formula gets an apostrophe in front, the spreadsheets' mark of text.

    Examples
    --------
    >>> print(csv_text([["label", "bias", "se"], ["=1+1", -0.25, None]]), end="")
    label,bias,se
    '=1+1,-0.25,
    """
    return "".join(_line(map(_cell, row)) for row in rows)


def _line(cells: Iterable[Any]) -> str:
    """The writer's own line ending makes it quote a carriage return as well as a line feed."""
    line = io.StringIO()
    csv.writer(line).writerow(cells)
    return line.getvalue().removesuffix("\r\n") + "\n"


def _cell(value: Any) -> Any:
    if isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value):
        return f"'{value}"
    return None if is_absent(value) else value
