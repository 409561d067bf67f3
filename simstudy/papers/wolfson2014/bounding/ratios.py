"""Write each estimand as a ratio of linear functions of the table, and bound those ratios.

Equation numbers are those of Wolfson and Henn (2014).
"""

import itertools
from typing import NamedTuple

import numpy as np

from simstudy.core.dataset import Array
from simstudy.papers.wolfson2014.bounding.coding import CodedTrial
from simstudy.papers.wolfson2014.bounding.margins import Margins
from simstudy.papers.wolfson2014.bounding.programs import minimize_ratios
from simstudy.papers.wolfson2014.bounding.table import Cells
from simstudy.papers.wolfson2014.estimands import associative_ratios, location_label

#: Later digits are the solver's rounding error, which would hide a bound of exactly 0 or 1.
_DIGITS = 11


class Ratio(NamedTuple):
    """The estimand ``numerator @ q / denominator @ q`` of a table q. All have shape (cells,).

    ``stratum`` marks the cells of the patients that the estimand conditions on.
    """

    numerator: Array
    denominator: Array
    stratum: Array


def estimand_ratios(cells: Cells, coded: CodedTrial, quantities: list[str]) -> dict[str, Ratio]:
    """Return the estimands by name. rr is represented by rr / (1 + rr), which is finite."""
    y0, y1 = cells.y
    numerators_and_denominators = {
        "rd": (y1 - y0, 1),  # equation 5
        "rr": (y1, y0 + y1),  # equation 6
        "r0": (y0, 1),  # equation 1
        "r1": (y1, 1),  # equation 2
    }
    ratios = {}
    for s0, s1 in itertools.product(coded.observed_levels(0), coded.observed_levels(1)):
        stratum = (cells.s[0] == s0) & (cells.s[1] == s1)
        if not stratum.any():  # the assumptions rule it out
            continue
        label = location_label(coded.levels[s0], coded.levels[s1])
        for quantity, (numerator, denominator) in numerators_and_denominators.items():
            if quantity in quantities:
                name = f"{quantity}_{label}"
                ratios[name] = Ratio(numerator * stratum, denominator * stratum, stratum)

    s_changes = (cells.s[0] != cells.s[1]) & cells.defined
    y_changes = (y0 != y1) & cells.defined
    for name, (both_change, stratum) in associative_ratios(s_changes, y_changes).items():
        if name in quantities:
            ratios[name] = Ratio(both_change, stratum, stratum)
    return ratios


def bound_ratios(ratios: list[Ratio], margins: Margins, orderings: Array, table: Array) -> Array:
    """Bound each ratio over the tables that have the margins of ``table`` and obey the orderings.

    The result has shape (ratios, 3): the lower bound, the upper bound, and the smallest
    proportion of patients that the stratum can contain.
    """
    numerators, denominators, strata = np.array(ratios, float).transpose(1, 0, 2)
    # Three programs per ratio: minimise it, its negative, and the probability of its stratum.
    numerators = np.vstack([numerators, -numerators, strata])
    denominators = np.vstack([denominators, denominators, np.ones(strata.shape)])

    # A cell in a margin of 0 is 0 in every table. Leaving it out makes the programs smaller.
    empty_margins = margins.members[margins.members @ table == 0]
    free = ~empty_margins.any(axis=0)
    minima = minimize_ratios(
        numerators[:, free],
        denominators[:, free],
        margins.members[:, free],
        orderings[:, free],
        table[free],
    )
    lower, negated_upper, min_proportion = minima.round(_DIGITS).reshape(3, -1)
    upper = np.maximum(lower, -negated_upper)  # rounding error could cross two equal bounds
    limits = np.column_stack([lower, upper, min_proportion])
    return np.asarray(limits + 0.0)  # turns -0 into 0
