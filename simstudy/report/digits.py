"""Numbers with as many digits as their Monte Carlo error supports."""

import math
from typing import Any


def is_absent(value: Any) -> bool:
    """Say whether a table's entry is null, which pandas holds as None or NaN."""
    return value is None or (isinstance(value, float) and math.isnan(value))


def rounded(value: float | None, mcse: float | None) -> tuple[str, str]:
    """Return a value and its MCSE as text, both ending at the MCSE's second digit.

    The MCSE is empty where there is none.

    Examples
    --------
    >>> rounded(0.123456, 0.00456), rounded(2.0, None), rounded(1.2e9, 3.4e8)
    (('0.1235', '0.0046'), ('2', ''), ('1.20e+09', '3.4e+08'))
    """
    if value is None or math.isnan(value):
        return "", ""
    if mcse is None or not math.isfinite(mcse) or not math.isfinite(value):
        return f"{value + 0:.4g}", ""
    if mcse <= 1e-12 * abs(value):  # nothing but rounding error
        return f"{value + 0:.4g}", "0"
    decimals = 1 - math.floor(math.log10(float(f"{mcse:.1e}")))
    if decimals <= 7 and max(abs(value), mcse) < 1e6:
        return (
            f"{round(value, decimals):z.{max(decimals, 0)}f}",
            f"{round(mcse, decimals):.{max(decimals, 0)}f}",
        )
    digits = decimals + math.floor(math.log10(abs(value))) if value else 0
    return f"{value:z.{min(max(digits, 0), 8)}e}", f"{mcse:.1e}"


def with_mcse(value: float | None, mcse: float | None) -> str:
    """Return "value (MCSE)"."""
    text, error = rounded(value, mcse)
    return f"{text} ({error})" if error else text


def label(value: Any) -> str:
    """Return a parameter's value as it would be typed, and nothing for null."""
    if isinstance(value, bool):
        return str(value).lower()
    if is_absent(value):
        return ""
    return f"{value:.12g}" if isinstance(value, float) else str(value)
