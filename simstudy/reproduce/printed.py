"""Read published numbers: each one's value, maximum rounding error and MCSE.

A table is read as text, so that each number keeps its printed precision.
"""

from __future__ import annotations

import itertools
import operator
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from decimal import Decimal
from pathlib import Path

import pyarrow as pa

from simstudy.core.errors import InputError
from simstudy.readers.files import read_table
from simstudy.readers.table import Column, SourceTable, tidy

_RELATIONS: dict[str, Callable[[float, float], bool]] = {
    "<=": operator.le,
    ">=": operator.ge,
    "≤": operator.le,
    "≥": operator.ge,
    "<": operator.lt,
    ">": operator.gt,
}
_DIGITS = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?"
_FOOTNOTE = r"[*†‡§]*"
_ENTRY = re.compile(
    rf"(?P<relation><=|>=|[<>≤≥])?(?P<number>[-+]?{_DIGITS})(?P<percent>%?){_FOOTNOTE}"
    rf"(?:[(\[](?P<bound><=|[<≤])?(?P<mcse>{_DIGITS})(?P<mcse_percent>%?)[)\]]{_FOOTNOTE})?"
)
#: The characters that typesetters and PDF readers use for a minus sign.
MINUS_SIGNS = "−–‐‑‒﹣－"
_SUPERSCRIPTS = "⁻⁺⁰¹²³⁴⁵⁶⁷⁸⁹"
_PLAIN = str.maketrans(_SUPERSCRIPTS + "·", "-+0123456789.")
# In "× 10−5" the exponent has lost its position. Without a sign, "× 105" would be ambiguous.
_POWER_OF_TEN = re.compile(rf"[×x·]10(?:\^|(?=[-{MINUS_SIGNS}{_SUPERSCRIPTS}]))")
# A superscript after a decimal fraction marks a footnote, and is not one of its digits.
_FOOTNOTE_DIGITS = re.compile(r"(\.\d+|[%)\]])[⁰¹²³⁴⁵⁶⁷⁸⁹]+")

# The digits may have an inequality and a sign before them, and an exponent, % and a footnote after.
_AROUND = rf"[<>=≤≥ ]*[-+{MINUS_SIGNS}]? ?{{}}(?:[eE][-+−]?\d+| ?[×x] ?10\S+)? ?%?[*†‡§ ]*"
_POINT = re.compile(_AROUND.format(r"(?:\d*\.\d+)"))
_COMMA = re.compile(_AROUND.format(r"(?:\d+,\d+)"))
# Such as 1.234 or 1,234, where the mark could be a decimal or a thousands separator.
_THOUSANDS = re.compile(_AROUND.format(r"[1-9]\d{0,2}(?:[., ]\d{3})+"))
# Splits "95,4% (0,5)" into its two numbers and the brackets, which it keeps.
_BRACKETS = re.compile(r"( ?[(\[]|[)\]])")


@dataclass(frozen=True)
class Printed:
    """An entry of a published table.

    ``value`` is None if the entry is not a number. ``half_unit`` is half a unit in the last
    digit. ``relation`` is set for an inequality, such as "<1.5". ``mcse`` is the number in
    brackets, in the units of ``value``. For "(<0.001)" or "(0.000)" it is only an upper bound.
    """

    text: str
    value: float | None = None
    half_unit: float = 0.0
    relation: Callable[[float, float], bool] | None = None
    is_percent: bool = False
    mcse: float | None = None
    mcse_half_unit: float = 0.0
    is_mcse_bound: bool = False


def read_printed(text: str, decimals: int | None = None, significant: int | None = None) -> Printed:
    """Parse an entry. ``decimals`` or ``significant`` restores dropped trailing zeros.

    Examples
    --------
    >>> read_printed("2.00").half_unit, read_printed("1", significant=2).half_unit
    (0.005, 0.05)
    >>> entry = read_printed("−0.7% (1.8)")
    >>> entry.value, entry.mcse
    (-0.7, 1.8)
    """
    match = _ENTRY.fullmatch(_plain(text))
    if match is None:
        return Printed(text)
    # Decimal keeps trailing zeros, so its exponent is the position of the last printed digit.
    number = Decimal(match["number"])
    last_digit = int(number.as_tuple().exponent)
    if significant is not None and number:
        last_digit = min(last_digit, number.adjusted() - significant + 1)
    elif decimals is not None and "e" not in match["number"].lower():
        last_digit = min(last_digit, -decimals)
    half_unit = float(Decimal("0.5").scaleb(last_digit))
    relation = _RELATIONS.get(match["relation"])
    printed = Printed(text, float(number), half_unit, relation, bool(match["percent"]))
    if match["mcse"] is None:
        return printed
    if match["mcse_percent"] and not match["percent"]:
        return Printed(text)  # such as "12 (4%)", where the brackets do not hold an MCSE

    mcse = Decimal(match["mcse"])
    mcse_half_unit = Decimal("0.5").scaleb(int(mcse.as_tuple().exponent))
    return replace(
        printed,
        mcse=float(mcse or mcse_half_unit),
        mcse_half_unit=float(mcse_half_unit),
        is_mcse_bound=bool(match["bound"]) or not mcse,
    )


def with_plain_minus(text: str) -> str:
    """Replace typeset minus signs by hyphens."""
    return re.sub(f"[{MINUS_SIGNS}]", "-", text)


def _plain(text: str) -> str:
    """Rewrite typeset numbers in Python's notation, without spaces."""
    # A space between digits stays, so that "1 2" is not read as 12.
    text = re.sub(r"(?<![\d.])\s+|\s+(?![\d.])", "", text)
    text = _POWER_OF_TEN.sub("e", text)
    text = _FOOTNOTE_DIGITS.sub(r"\1", text)
    if re.search(rf"\d[{_SUPERSCRIPTS}]", text):
        return text  # such as 10³, which could be a power or have a footnote
    return with_plain_minus(text).translate(_PLAIN)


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
