"""Parse a published number into its value and its maximum rounding error."""

from __future__ import annotations

import operator
import re
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal

_RELATIONS: dict[str, Callable[[float, float], bool]] = {
    "<=": operator.le,
    ">=": operator.ge,
    "≤": operator.le,
    "≥": operator.ge,
    "<": operator.lt,
    ">": operator.gt,
}
_ENTRY = re.compile(
    r"(?P<relation><=|>=|[<>≤≥])?\s*"
    r"(?P<number>[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*"
    r"(?P<percent>%?)"
)


@dataclass(frozen=True)
class Printed:
    """An entry of a published table.

    ``value`` is None if the entry is not a number. ``half_unit`` is half a unit in the last
    digit. ``relation`` is set for an inequality, such as "<1.5".
    """

    text: str
    value: float | None = None
    half_unit: float = 0.0
    relation: Callable[[float, float], bool] | None = None
    is_percent: bool = False


def read_printed(text: str, decimals: int | None = None, significant: int | None = None) -> Printed:
    """Parse an entry. ``decimals`` or ``significant`` restores dropped trailing zeros.

    Examples
    --------
    >>> read_printed("2.00").half_unit, read_printed("1", significant=2).half_unit
    (0.005, 0.05)
    """
    match = _ENTRY.fullmatch(text.strip().replace("−", "-"))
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
    return Printed(text, float(number), half_unit, relation, bool(match["percent"]))
