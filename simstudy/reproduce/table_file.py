"""Read a published table as text, so that each number keeps its printed precision."""

import itertools
import re
from collections.abc import Collection
from pathlib import Path

import pyarrow as pa

from simstudy.core.errors import InputError
from simstudy.readers.files import read_table
from simstudy.readers.table import Column, SourceTable, tidy
from simstudy.reproduce.printed import MINUS_SIGNS

# The digits may have an inequality and a sign before them, and an exponent, % and a footnote after.
_AROUND = rf"[<>=≤≥ ]*[-+{MINUS_SIGNS}]? ?{{}}(?:[eE][-+−]?\d+| ?[×x] ?10\S+)? ?%?[*†‡§ ]*"
_POINT = re.compile(_AROUND.format(r"(?:\d*\.\d+)"))
_COMMA = re.compile(_AROUND.format(r"(?:\d+,\d+)"))
# Such as 1.234 or 1,234, where the mark could be a decimal or a thousands separator.
_THOUSANDS = re.compile(_AROUND.format(r"[1-9]\d{0,2}(?:[., ]\d{3})+"))
# Splits "95,4% (0,5)" into its two numbers and the brackets, which it keeps.
_BRACKETS = re.compile(r"( ?[(\[]|[)\]])")


def read_printed_table(path: Path, names: Collection[object] = ()) -> list[dict[str, str]]:
    """Return the rows of a table by column name, with decimal commas changed to points.

    A column that differs from one of ``names`` only in case and spaces gets that name.
    """
    table = read_table(path, [str(name) for name in names], as_shown=True)
    renamed = {table.find(name): str(name) for name in names}
    texts = {}
    for column in table.columns:
        texts[renamed.get(column, column.name)] = _texts(column)
    if len(texts) < len(table.columns):
        raise InputError(f"{path} has two columns with the same name. {table.listing}")

    # The unambiguous numbers show which decimal separator the table uses.
    has_point = has_comma = False
    for text in itertools.chain.from_iterable(texts.values()):
        for part in _numbers_and_brackets(text):
            if not _THOUSANDS.fullmatch(part):
                has_point |= bool(_POINT.fullmatch(part))
                # In "0.5 (0,1)" the brackets hold an interval, and not a decimal comma.
                has_comma |= bool(_COMMA.fullmatch(part)) and "." not in text

    for column, cells in zip(table.columns, texts.values(), strict=True):
        for row, text in enumerate(cells):
            parts = _numbers_and_brackets(text)
            for i, part in enumerate(parts):
                if _THOUSANDS.fullmatch(part):
                    parts[i] = _disambiguate(table, column, row, part, has_point, has_comma)
                elif _COMMA.fullmatch(part) and not has_point:
                    parts[i] = part.replace(",", ".")
            cells[row] = "".join(parts)
    return [dict(zip(texts, row, strict=True)) for row in zip(*texts.values(), strict=True)]


def _texts(column: Column) -> list[str]:
    return [tidy(text or "") for text in column.cells.cast(pa.string()).to_pylist()]


def _numbers_and_brackets(text: str) -> list[str]:
    """Split an entry with an MCSE into its parts. A label, such as "N(0,1)", stays whole."""
    if re.match(rf"[-+<>=≤≥ .{MINUS_SIGNS}]*\d", text):
        return _BRACKETS.split(text)
    return [text]


def _disambiguate(
    table: SourceTable, column: Column, row: int, text: str, has_point: bool, has_comma: bool
) -> str:
    """Interpret 1.234 or 1,234 by the decimal separator of the table's other numbers."""
    text = text.replace(" ", "")
    if has_comma and not has_point:
        return text.replace(".", "").replace(",", ".")
    if has_point and not has_comma:
        return text.replace(",", "")
    if "," in text or ("." in text and not table.usual_decimal):
        reason = (
            "could have a decimal or a thousands separator. Save the table as comma-separated "
            "values, with decimal points and no thousands separators."
        )
        raise table.refusal(column, row, reason)
    return text
