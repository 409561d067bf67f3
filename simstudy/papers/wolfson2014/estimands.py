"""The estimands of Wolfson and Henn (2014), risks within principal strata, and their names.

A name is ``QUANTITY_LOCATION``. QUANTITY is the risk under control ``r0`` (equation 1), the risk
under treatment ``r1`` (2), the risk difference ``rd`` (5) or the relative risk ``rr`` (6).
LOCATION is one of:

- ``S0_S1``: a principal stratum.
- ``at_S1``: a value of S1, whatever S0 is.
- ``percentile_P``: a percentile of S1.
- ``diff_D``: a value of S1 - S0.

Numbers are written as plain decimals, so ``name.split("_")`` always gives three parts.
"""

import numpy as np

from simstudy.core.dataset import Array
from simstudy.core.errors import is_number, require

RISKS = ("rd", "rr", "r0", "r1")


def location_label(first: float | str, second: float) -> str:
    """Return the LOCATION part of an estimand's name.

    Examples
    --------
    >>> location_label(0, 1.0), location_label("at", -0.5)
    ('0_1', 'at_-0.5')
    """
    if not isinstance(first, str):
        first = _decimal(first)
    return f"{first}_{_decimal(second)}"


def _decimal(number: float) -> str:
    # Adding 0.0 turns -0.0 into 0.0, so that zero has only one label.
    return np.format_float_positional(number + 0.0, trim="-")


def checked_numbers(name: str, given: object) -> Array:
    """Validate a parameter that is a number or a list of numbers, and return it as an array."""
    values = list(given) if isinstance(given, list | tuple | np.ndarray) else [given]
    require(values and all(map(is_number, values)), name, given, "a number or a list of numbers")
    return np.array(values, float)


def risk_values(location: str, r0: float, r1: float) -> dict[str, float]:
    """Return the two risks at one location and their contrasts. rr is omitted if r0 is 0."""
    values = {
        f"rd_{location}": float(r1 - r0),  # equation 5
        f"r0_{location}": float(r0),
        f"r1_{location}": float(r1),
    }
    if r0 > 0:
        values[f"rr_{location}"] = float(r1 / r0)  # equation 6
    return values


def associative_ratios(s_changes: Array, y_changes: Array) -> dict[str, tuple[Array, Array]]:
    """Return the cells in the numerator and in the denominator of AP, SAP and CAP.

    The arguments mark the cells in which treatment changes S and Y. Under monotonicity these
    are the associative, surrogate associative and common associative proportions of Li, Taylor
    and Elliott (2010, section 3.3). Without it, a change in either direction counts.
    """
    both_change = s_changes & y_changes
    return {
        "ap": (both_change, y_changes),
        "sap": (both_change, s_changes),
        "cap": (both_change, s_changes | y_changes),
    }
