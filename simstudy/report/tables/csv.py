"""Write CSV, with text escaped so that a spreadsheet does not evaluate it as a formula."""

import csv
import io
import re
from collections.abc import Iterable
from typing import Any

from simstudy.report.digits import is_absent

_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)


def csv_text(rows: Iterable[Iterable[Any]]) -> str:
    """Format rows as CSV. None and NaN become empty cells, and numbers keep full precision.

    Text that starts like a formula is prefixed with an apostrophe, which marks it as text.

    Examples
    --------
    >>> print(csv_text([["label", "bias", "se"], ["=1+1", -0.25, None]]), end="")
    label,bias,se
    '=1+1,-0.25,
    """
    return "".join(_line(map(_cell, row)) for row in rows)


def _line(cells: Iterable[Any]) -> str:
    # The writer quotes the characters of its own line ending. Keep its default of CRLF, so that
    # it quotes both, and replace the ending afterwards.
    line = io.StringIO()
    csv.writer(line).writerow(cells)
    return line.getvalue().removesuffix("\r\n") + "\n"


def _cell(value: Any) -> Any:
    if isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value):
        return f"'{value}"
    if is_absent(value):
        return None
    return value
