"""Format numbers to the precision that their Monte Carlo standard error supports."""

import math
import statistics
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

# Numbers that need more decimals, or are this large, use scientific notation.
_MAX_DECIMALS = 7
_LARGE = 1e6
# For proportions that are all 0 or 1, and so have no MCSE to go by.
_PROPORTION_DECIMALS = 3


def is_absent(value: Any) -> bool:
    """Return whether a value is missing, which pandas represents as None or NaN."""
    return value is None or (isinstance(value, float) and math.isnan(value))


def rounded(value: float | None, mcse: float | None) -> tuple[str, str]:
    """Format a value and its MCSE, both rounded at the MCSE's second significant digit.

    The second string is empty if there is no MCSE.

    Examples
    --------
    >>> rounded(0.123456, 0.00456), rounded(2.0, None), rounded(1.2e9, 3.4e8)
    (('0.1235', '0.0046'), ('2', ''), ('1.20e+09', '3.4e+08'))
    """
    if value is None or math.isnan(value):
        return "", ""
    # Adding 0 turns -0.0 into 0.0, as the format option "z" does further down.
    if mcse is None or not math.isfinite(mcse) or not math.isfinite(value):
        return f"{value + 0:.4g}", ""
    if _is_exact(value, mcse):
        return f"{value + 0:.4g}", "0"

    decimals = _decimals_for(mcse, 2)
    if decimals <= _MAX_DECIMALS and max(abs(value), mcse) < _LARGE:
        shown = max(decimals, 0)  # negative decimals round to tens, hundreds and so on
        return f"{round(value, decimals):z.{shown}f}", f"{round(mcse, decimals):.{shown}f}"

    # Very small and very large numbers use scientific notation.
    mantissa_decimals = 0
    if value:
        exponent = math.floor(math.log10(abs(value)))
        mantissa_decimals = min(max(decimals + exponent, 0), 8)
    return f"{value:z.{mantissa_decimals}e}", f"{mcse:.1e}"


def with_mcse(value: float | None, mcse: float | None) -> str:
    """Return "value (MCSE)", or the value alone if there is no MCSE."""
    value_text, mcse_text = rounded(value, mcse)
    if not mcse_text:
        return value_text
    return f"{value_text} ({mcse_text})"


def as_percentage(text: str) -> str:
    """Move the decimal point of a formatted proportion.

    Multiplying by 100 before rounding could round a tie such as 0.2295 the other way.

    Examples
    --------
    >>> as_percentage("0.230"), as_percentage("1")
    ('23.0', '100')
    """
    return f"{Decimal(text).scaleb(2):f}"


def shared_decimals(numbers: Iterable[tuple[float, float]], are_proportions: bool = False) -> int:
    """Return the decimal places for a column of (value, MCSE), in which an MCSE may be NaN.

    The largest MCSE gets two significant digits, and the median at least one. A smaller MCSE adds
    decimals only if its value needs them, and only until the median has two digits.

    Examples
    --------
    >>> shared_decimals([(0.95, 0.0069), (0.5, 0.016), (1.0, 0.0)])
    3
    >>> shared_decimals([(1.27526, 0.01027), (0.14752, 0.00005)])
    3
    """
    mcses = []
    needed = [0]
    wanted = 0
    for value, mcse in numbers:
        if _needs_exponent(value, mcse):
            continue
        if not _is_exact(value, mcse):
            mcses.append(mcse)
            for_value = _decimals_for(max(abs(value), mcse), 3)
            wanted = max(wanted, min(for_value, _decimals_for(mcse, 1)))
        elif value:
            # With no MCSE to go by, show three significant digits, less any trailing zeros.
            text = f"{value:.{max(_decimals_for(value, 3), 0)}f}"
            needed.append(len(text.partition(".")[2].rstrip("0")))
    if mcses:
        needed.append(_decimals_for(max(mcses), 2))
        needed.append(_decimals_for(statistics.median_high(mcses), 1))
        needed.append(min(wanted, _decimals_for(statistics.median_low(mcses), 2)))
    elif are_proportions:
        needed.append(_PROPORTION_DECIMALS)
    return max(needed)


def in_column(value: float, mcse: float, decimals: int, percent: bool = False) -> str:
    """Return "value (MCSE)" with a column's `shared_decimals`, unless it needs an exponent.

    With ``percent``, a proportion is shown as a percentage that has the same digits.

    Examples
    --------
    >>> in_column(0.14752, 0.00005, 3), in_column(0.2295, 0.0094, 3, percent=True)
    ('0.148 (<0.001)', '23.0 (0.9)')
    """
    scale = 1
    if percent:
        scale = 100
        decimals = max(decimals, 2)
    if _needs_exponent(value, mcse):
        return with_mcse(scale * value, scale * mcse)
    if _is_exact(value, mcse) or round(mcse, decimals):
        return with_decimals(value, mcse, decimals, percent)
    if abs(value) > 2 * mcse and not round(value, decimals):
        return f"{scale * value:.1e} ({scale * mcse:.1e})"  # it is clearly not 0
    limit = _fixed(10**-decimals, decimals, percent)
    return f"{_fixed(value, decimals, percent)} (<{limit})"


def with_decimals(value: float, mcse: float, decimals: int, percent: bool = False) -> str:
    """Return "value (MCSE)", rounded before any change to a percentage. A NaN MCSE is left out."""
    text = _fixed(value, decimals, percent)
    if math.isfinite(mcse):
        text += f" ({_fixed(mcse, decimals, percent)})"
    return text


def _fixed(number: float, decimals: int, percent: bool) -> str:
    text = f"{number:z.{decimals}f}"
    if percent:
        return as_percentage(text)
    return text


def _is_exact(value: float, mcse: float) -> bool:
    """Return whether an MCSE is NaN, or is only floating-point error."""
    return not mcse > 1e-12 * abs(value)


def _needs_exponent(value: float, mcse: float) -> bool:
    if abs(value) >= _LARGE or mcse >= _LARGE:
        return True
    if not _is_exact(value, mcse):
        return _decimals_for(mcse, 2) > _MAX_DECIMALS
    return value != 0 and _decimals_for(value, 3) > _MAX_DECIMALS


def _decimals_for(number: float, significant: int) -> int:
    """Return the decimal places that give a nonzero number this many significant digits."""
    # Round first, so that 0.0996 is shown as 0.10 and not as 0.100.
    exponent = int(f"{number:.{significant - 1}e}".partition("e")[2])
    return significant - 1 - exponent


def label(value: Any) -> str:
    """Format a parameter value as a user would type it. A missing value gives ""."""
    if isinstance(value, bool):
        return str(value).lower()
    if is_absent(value):
        return ""
    if isinstance(value, float):
        return f"{value:.12g}"
    return str(value)
