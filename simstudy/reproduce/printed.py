"""Parse a published number into its value, its maximum rounding error and its MCSE."""

from __future__ import annotations

import operator
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from decimal import Decimal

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
