"""Sharp bounds on what principal stratification asks about a discrete marker.

The estimands are the risks of Wolfson and Henn (2014, equations 1, 2, 5 and 6) and the
associative proportions of Li, Taylor and Elliott (2010, section 3.3). Each is a ratio of linear
functions of the table of potential outcomes. The data and the assumptions are linear constraints
on that table, so each bound is a linear program.
"""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from simstudy.core.dataset import Array, Dataset
from simstudy.core.errors import InputError, require, unknown
from simstudy.core.estimate import Estimate
from simstudy.core.versions import built_in
from simstudy.papers.wolfson2014.bounding.coding import Coded, code, cut, with_constant_s0
from simstudy.papers.wolfson2014.bounding.margins import Margins, observed_margins
from simstudy.papers.wolfson2014.bounding.programs import least_ratios
from simstudy.papers.wolfson2014.bounding.projection import Projection, project
from simstudy.papers.wolfson2014.bounding.table import Assumptions, Cells, Direction
from simstudy.papers.wolfson2014.declaration import for_analyze
from simstudy.papers.wolfson2014.estimands import RISKS, associative_ratios, place
from simstudy.papers.wolfson2014.trial import MAX_LEVELS, Trial, extract_trial, groups_of

_QUANTITIES = (*RISKS, "ap", "sap", "cap")
_DIRECTIONS = ("increasing", "decreasing")
#: The data contradict the assumptions where the test of fit gives less than this.
_CHANCE = 0.01
#: Later digits are the solver's rounding error, which would hide a bound of exactly 0 or 1.
_DIGITS = 11


class _Ratio(NamedTuple):
    """An estimand: the weights of the cells above and below the line, and its stratum's cells."""

    above: Array
    below: Array
    stratum: Array


@built_in(version=1)
@for_analyze
def bounds(
    data: Dataset,
    *,
    sa1: bool = False,
    sa2: bool = False,
    monotone_y: Direction = None,
    monotone_s: Direction = None,
    monotone_early: Direction = None,
    equal_early: bool = False,
    order_s: Direction = None,
    order_risk: Direction = None,
    order_cases: Direction = None,
    baseline: bool | None = None,
    closeout: bool | None = None,
    crossover: bool | None = None,
    estimands: Sequence[str] = _QUANTITIES,
    cuts: Sequence[float] | None = None,
    max_levels: int = MAX_LEVELS,
) -> dict[str, Estimate]:
    """Bound the risks within principal strata, their contrasts, and AP, SAP and CAP.

    Parameters
    ----------
    data : Dataset
        Columns ``z``, ``s`` and ``y``; ``early`` if the event can come before S is measured.
    sa1 : bool
        No one has an early event. Any who do are left out, with a warning.
    sa2 : bool
        S is constant under control. If it varies, its commonest value is used, with a warning.
    monotone_y, monotone_s, monotone_early : {"increasing", "decreasing"}, optional
        The only way in which treatment can change a patient's Y, S or early event.
    equal_early : bool
        Treatment changes no one's early event.
    order_s, order_risk, order_cases : {"increasing", "decreasing"}, optional
        Stochastic orderings. "decreasing" says that S1 is smaller than S0; that S1 is smaller
        given Y0 = 1 than given Y0 = 0; that S1 is smaller given Y1 = 1 than given Y0 = 1.
    baseline, closeout, crossover : bool, optional
        Whether to use a discrete ``x``; ``s_closeout``; ``s_crossover`` and ``y_crossover``.
        By default, each is used if the data have it. Crossover takes the place of closeout.
    estimands : list of str
        Which of rd, rr, r0, r1, ap, sap and cap to bound. Fewer take less time.
    cuts : list of float, optional
        Make S discrete: its level is the number of cuts that it reaches.
    max_levels : int
        The most distinct values that S or ``x`` can have and be discrete.

    Returns
    -------
    dict of Estimate
        ``sensitivity`` holds the two bounds. ``value`` is only their middle; for rr, whose upper
        bound can be infinite, on the scale rr / (1 + rr). The diagnostics ``distance`` and
        ``fit_p`` say how far the data are from the assumptions, and ``min_share`` how small
        the stratum can be.

    Examples
    --------
    >>> z, s, y = [0, 0, 1, 1, 1, 1], [0, 0, 0, 0, 1, 1], [0, 1, 0, 1, 0, 1]
    >>> trial = Dataset(z=z, s=s, y=y, count=[912, 88, 364, 36, 588, 12])
    >>> bounds(trial, monotone_y="decreasing")["rd_0_1"].sensitivity.round(4)
    array([-0.0667,  0.    ])
    """
    assumptions = Assumptions(
        monotone_y, monotone_s, monotone_early, equal_early, order_s, order_risk, order_cases
    )
    has_early = "early" in data and not sa1
    _check(assumptions, has_early)
    quantities = _quantities(estimands)
    trial = cut(
        extract_trial(data, baseline=baseline, closeout=closeout, crossover=crossover), cuts
    )
    warning: dict[str, Any] = {}
    if sa1:
        warning["sa1 does not hold: early events were left out"] = trial.count[trial.early].any()
        trial = trial.rows(~trial.early)
    if sa2:
        trial, warning["sa2 does not hold: S was set to its commonest value in controls"] = (
            with_constant_s0(trial)
        )
    coded = code(trial, max_levels, has_early=has_early)
    group, unused = _baseline_groups(trial, assumptions, max_levels, required=bool(baseline))
    cells = Cells.every(group.max(initial=0) + 1, len(coded.levels))
    constant = (not sa2) | cells.early[0] | np.isin(cells.s[0], coded.seen(0))
    cells = cells.where(assumptions.allow(cells) & coded.possible(cells) & constant)
    ratios = _ratios(cells, coded, quantities)
    if trial.has_empty_arm:
        return dict.fromkeys(ratios or quantities, Estimate(np.nan, failure="an arm is empty"))
    margins = observed_margins(coded.trial, group, cells)
    fit = project(margins, cells, assumptions)
    if fit is None or not ratios:
        failure = "the assumptions rule out every stratum that the data suggest"
        return dict.fromkeys(ratios or quantities, Estimate(np.nan, failure=failure))
    warning["the data contradict the assumptions by more than chance"] = fit.p_value < _CHANCE
    ends = _extremes(list(ratios.values()), margins, assumptions.orderings(cells, fit.table), fit)
    return {
        name: _estimate(name, found, fit, warning | unused)
        for name, found in zip(ratios, ends, strict=True)
    }


def _check(assumptions: Assumptions, has_early: bool) -> None:
    for name, value in vars(assumptions).items():
        if name != "equal_early" and value not in (None, *_DIRECTIONS):
            raise unknown(f"value of {name}:", value, _DIRECTIONS)
    if assumptions.is_conditional and has_early and not assumptions.equal_early:
        raise InputError(
            "order_risk and order_cases need sa1=true or equal_early=true when the data have "
            "early events: otherwise they are not linear constraints."
        )


def _quantities(estimands: Sequence[str]) -> list[str]:
    wanted = [estimands] if isinstance(estimands, str) else estimands
    valid = f"a list of some of {', '.join(_QUANTITIES)}"
    is_valid = isinstance(wanted, list | tuple) and wanted and all(q in _QUANTITIES for q in wanted)
    require(is_valid, "estimands", estimands, valid)
    return list(wanted)


def _baseline_groups(
    trial: Trial, assumptions: Assumptions, max_levels: int, *, required: bool
) -> tuple[Array, dict[str, bool]]:
    """Return each row's baseline group, and a warning if x had to be given up."""
    group = groups_of(trial.x)
    number = int(group.max(initial=0)) + 1
    if number > max_levels:
        require(not required, "the number of values of x", number, f"at most {max_levels=}")
        return 0 * group, {"x has more than max_levels values, and was not used": True}
    arms = [np.bincount(group, trial.count * (trial.treated == z), number) > 0 for z in (0, 1)]
    if assumptions.is_conditional and (arms[0] != arms[1]).any():
        return 0 * group, {"the orderings need each value of x in both arms: x was not used": True}
    return group, {}


def _ratios(cells: Cells, coded: Coded, quantities: list[str]) -> dict[str, _Ratio]:
    """Return the estimands by name. In place of rr stands rr / (1 + rr), which is finite."""
    y0, y1 = cells.y
    lines = {"rd": (y1 - y0, 1), "rr": (y1, y0 + y1), "r0": (y0, 1), "r1": (y1, 1)}
    ratios = {}
    for s0, s1 in itertools.product(coded.seen(0), coded.seen(1)):
        stratum = (cells.s[0] == s0) & (cells.s[1] == s1)
        where = place(coded.levels[s0], coded.levels[s1])
        for name, (above, below) in lines.items():
            if name in quantities and stratum.any():
                ratios[f"{name}_{where}"] = _Ratio(above * stratum, below * stratum, stratum)
    changes = (cells.s[0] != cells.s[1]) & cells.defined, (y0 != y1) & cells.defined
    for name, (part, whole) in associative_ratios(*changes).items():
        if name in quantities:
            ratios[name] = _Ratio(part, whole, whole)
    return ratios


def _extremes(ratios: list[_Ratio], margins: Margins, orderings: Array, fit: Projection) -> Array:
    """Return each ratio's bounds and the least share of its stratum, shape (ratios, 3)."""
    above, below, strata = np.array(ratios, float).transpose(1, 0, 2)
    live = ~margins.members[margins.members @ fit.table == 0].any(axis=0)
    least = least_ratios(
        np.vstack([above, -above, strata])[:, live],
        np.vstack([below, below, np.ones(strata.shape)])[:, live],
        margins.members[:, live],
        orderings[:, live],
        fit.table[live],
    )
    lower, negated_upper, share = least.round(_DIGITS).reshape(3, -1)
    limits = np.column_stack([lower, np.maximum(lower, -negated_upper), share])
    return np.asarray(limits + 0.0)  # turns -0 into 0


def _estimate(name: str, found: Array, fit: Projection, warning: dict[str, Any]) -> Estimate:
    lower, upper, share = found
    points = np.array([(lower + upper) / 2, lower, upper])
    if name.startswith("rr"):
        points = np.divide(points, 1 - points, out=np.full(3, np.inf), where=points < 1)
    failure = None
    if not np.isfinite(points[0]):
        no_risk = name.startswith("rr") and (share > 0 or lower == 1)
        failure = "the stratum has no risk under control" if no_risk else "the stratum is empty"
    return Estimate(
        points[0],
        reject=None if name.startswith("rd") else np.nan,  # only rd has 0 for its null
        sensitivity=points[1:],
        diagnostics={"distance": fit.distance, "fit_p": fit.p_value, "min_share": share},
        warning=None if failure else warning | {"the stratum may be empty": share <= 0},
        failure=failure,
    )
