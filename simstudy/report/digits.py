"""Format numbers to the precision that their Monte Carlo standard error supports."""

import math
from typing import Any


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
    if mcse <= 1e-12 * abs(value):  # such an MCSE is only floating-point error
        return f"{value + 0:.4g}", "0"

    # Round the MCSE first, so that 0.0996 is shown as 0.10 and not as 0.100.
    rounded_mcse = float(f"{mcse:.1e}")
    decimals = 1 - math.floor(math.log10(rounded_mcse))
    if decimals <= 7 and max(abs(value), mcse) < 1e6:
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


def label(value: Any) -> str:
    """Format a parameter value as a user would type it. A missing value gives ""."""
    if isinstance(value, bool):
        return str(value).lower()
    if is_absent(value):
        return ""
    if isinstance(value, float):
        return f"{value:.12g}"
    return str(value)
