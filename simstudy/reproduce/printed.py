"""A number as a paper prints it: its value, and how far rounding may have moved it."""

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
_FORM = re.compile(r"(<=|>=|[<>≤≥])?\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*(%?)")


@dataclass(frozen=True)
class Printed:
    """``value`` is None for words. ``relation`` is set for an inequality, such as "<1.5"."""

    text: str
    value: float | None = None
    half_unit: float = 0.0
    relation: Callable[[float, float], bool] | None = None
    is_percent: bool = False


def read_printed(text: str, decimals: int | None = None, significant: int | None = None) -> Printed:
    """Read a printed entry. ``decimals`` or ``significant`` restores dropped trailing zeros.

    Examples
    --------
    >>> read_printed("2.00").half_unit, read_printed("1", significant=2).half_unit
    (0.005, 0.05)
    """
    match = _FORM.fullmatch(text.strip().replace("−", "-"))
    if match is None:
        return Printed(text)
    number = Decimal(match[2])
    last = int(number.as_tuple().exponent)
    if significant is not None and number:
        last = min(last, number.adjusted() - significant + 1)
    elif decimals is not None and "e" not in match[2].lower():
        last = min(last, -decimals)
    half_unit = float(Decimal("0.5").scaleb(last))
    return Printed(text, float(number), half_unit, _RELATIONS.get(match[1]), bool(match[3]))
