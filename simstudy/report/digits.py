"""Format numbers to the precision that their Monte Carlo standard error supports."""

import math
from collections.abc import Iterable
from typing import Any

# Numbers that need more decimals, or are this large, use scientific notation.
_MAX_DECIMALS = 7
_LARGE = 1e6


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


def shared_decimals(numbers: Iterable[tuple[float, float]]) -> int:
    """Return the decimal places for a column of (value, MCSE), in which an MCSE may be NaN.

    The largest MCSE gets two significant digits, and the smallest at least one.

    Examples
    --------
    >>> shared_decimals([(0.95, 0.0069), (0.5, 0.016), (1.0, 0.0)])
    3
    """
    mcses = []
    needed = [0]
    for value, mcse in numbers:
        if _needs_exponent(value, mcse):
            continue
        if not _is_exact(value, mcse):
            mcses.append(mcse)
        elif value:
            # With no MCSE to go by, show three significant digits, less any trailing zeros.
            text = f"{value:.{max(_decimals_for(value, 3), 0)}f}"
            needed.append(len(text.partition(".")[2].rstrip("0")))
    if mcses:
        needed += [_decimals_for(max(mcses), 2), _decimals_for(min(mcses), 1)]
    return max(needed)


def in_column(value: float, mcse: float, decimals: int) -> str:
    """Return "value (MCSE)" with a column's `shared_decimals`, unless it needs an exponent."""
    if _needs_exponent(value, mcse):
        return with_mcse(value, mcse)
    return with_decimals(value, mcse, decimals)


def with_decimals(value: float, mcse: float, decimals: int) -> str:
    """Return "value (MCSE)" with this many decimal places. An MCSE of NaN is left out."""
    text = f"{value:z.{decimals}f}"
    if math.isfinite(mcse):
        text += f" ({mcse:.{decimals}f})"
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
