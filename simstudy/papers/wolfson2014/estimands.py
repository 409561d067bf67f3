"""Risks within principal strata (Wolfson and Henn 2014) and the names that they go by.

A name is ``QUANTITY_WHERE``. QUANTITY is ``r0``, ``r1`` (equations 1 and 2), ``rd`` (5) or
``rr`` (6). WHERE is ``S0_S1`` for a stratum, ``at_S1`` for a value of S1 whatever S0 is,
``percentile_P`` for a percentile of S1, or ``diff_D`` for a value of S1 - S0. Its numbers are
plain decimals, so ``name.split("_")`` gives three parts.
"""

import numpy as np

from simstudy.core.dataset import Array
from simstudy.core.errors import is_number, require

RISKS = ("rd", "rr", "r0", "r1")


def place(first: float | str, second: float) -> str:
    """Return the WHERE of a name.

    Examples
    --------
    >>> place(0, 1.0), place("at", -0.5)
    ('0_1', 'at_-0.5')
    """
    return "_".join(
        part if isinstance(part, str) else np.format_float_positional(part + 0.0, trim="-")
        for part in (first, second)
    )


def checked_numbers(name: str, given: object) -> Array:
    """Return a parameter that is a number or a list of them, such as ``at``, as an array."""
    values = list(given) if isinstance(given, list | tuple | np.ndarray) else [given]
    require(values and all(map(is_number, values)), name, given, "a number or a list of numbers")
    return np.array(values, float)


def risk_values(where: str, r0: float, r1: float) -> dict[str, float]:
    """Return the two risks of one stratum and their contrasts. A ratio to 0 is left out."""
    values = {"rd": r1 - r0, "r0": r0, "r1": r1} | ({"rr": r1 / r0} if r0 > 0 else {})
    return {f"{quantity}_{where}": float(value) for quantity, value in values.items()}


def associative_ratios(s_changes: Array, y_changes: Array) -> dict[str, tuple[Array, Array]]:
    """Return the cells in the numerator and the denominator of AP, SAP and CAP.

    The arguments mark the cells in which treatment changes S and Y. Under monotonicity these
    are the measures of Li, Taylor and Elliott (2010, section 3.3). Without it, a change in
    either direction counts.
    """
    both = s_changes & y_changes
    return {"ap": (both, y_changes), "sap": (both, s_changes), "cap": (both, s_changes | y_changes)}
