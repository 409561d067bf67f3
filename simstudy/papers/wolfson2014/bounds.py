"""Sharp bounds on the principal stratification estimands of a discrete marker.

The estimands are the risks of Wolfson and Henn (2014, equations 1, 2, 5 and 6) and the
associative proportions of Li, Taylor and Elliott (2010, section 3.3). The caller chooses the
assumptions among those in the section "Simplifying assumptions" of Wolfson and Henn. That paper
discusses what each one identifies, but computes no bounds.

Each estimand is a ratio of linear functions of the table of potential outcomes. The data and the
assumptions are linear constraints on that table, so each bound is a linear program. The steps are:

1. List the cells of the table that the assumptions allow (`bounding.table`).
2. Estimate the margins of the table that the design identifies (`bounding.margins`).
3. Project them onto the margins that the assumptions allow (`bounding.projection`).
4. Minimise and maximise each estimand over the tables with those margins (`bounding.programs`).
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from simstudy.core.dataset import Array, Dataset
from simstudy.core.errors import InputError, require, unknown
from simstudy.core.estimate import Estimate
from simstudy.core.versions import built_in
from simstudy.evaluation.significance import with_test
from simstudy.papers.wolfson2014.bounding.coding import discretize, encode, with_constant_s0
from simstudy.papers.wolfson2014.bounding.margins import Projection, observed_margins, project
from simstudy.papers.wolfson2014.bounding.ratios import bound_ratios, estimand_ratios
from simstudy.papers.wolfson2014.bounding.table import Assumptions, Cells, Direction
from simstudy.papers.wolfson2014.declaration import for_analyze
from simstudy.papers.wolfson2014.estimands import RISKS
from simstudy.papers.wolfson2014.trial import (
    MAX_LEVELS,
    NO_SECOND_MARKER,
    Trial,
    extract_trial,
    groups_of,
)

_QUANTITIES = (*RISKS, "ap", "sap", "cap")
_DIRECTIONS = ("increasing", "decreasing")
#: A goodness-of-fit p-value below this gives a warning that the data contradict the assumptions.
_FIT_ALPHA = 0.01


@built_in(version=2)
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
    """Bound the risks within principal strata, their contrasts, and the associative proportions.

    S0, Y0 and S1, Y1 are a patient's marker and outcome under control and under treatment. A
    principal stratum is a pair (S0, S1). An early event is one before the marker is measured, and
    every estimand is among the patients who would have none in either arm.

    Parameters
    ----------
    data : Dataset
        Columns ``z`` (arm), ``s`` (discrete marker) and ``y`` (binary outcome). An optional column
        ``early`` is 1 for an early event. See ``baseline``, ``closeout`` and ``crossover`` for
        the other optional columns.
        Under two-phase sampling, ``sampling_weight`` is 1 over each row's probability of having
        its markers measured, and they are NaN in the rows that were not sampled.
    sa1 : bool
        Assume that no patient has an early event. Any who do are left out, with a warning.
    sa2 : bool
        Assume that S0 is constant. If it varies, its most common value is used, with a warning.
    monotone_y, monotone_s, monotone_early : {"increasing", "decreasing"}, optional
        The only direction in which treatment can change a patient's Y, S or early event.
    equal_early : bool
        Assume that treatment neither causes nor prevents an early event in any patient.
    order_s : {"increasing", "decreasing"}, optional
        Assume that S1 is stochastically larger ("increasing") or smaller than S0.
    order_risk : {"increasing", "decreasing"}, optional
        Assume that S1 is stochastically larger ("increasing") or smaller given Y0 = 1 than given
        Y0 = 0. If the data have ``early``, this needs ``sa1`` or ``equal_early``.
    order_cases : {"increasing", "decreasing"}, optional
        Assume that S1 is stochastically larger ("increasing") or smaller given Y1 = 1 than given
        Y0 = 1. If the data have ``early``, this needs ``sa1`` or ``equal_early``.
    baseline : bool, optional
        Whether to stratify by ``x``, a discrete baseline predictor. By default it is used if the
        data have it.
    closeout : bool, optional
        Whether to use ``s_closeout``, the marker of event-free controls who were treated at the
        end of the trial. By default it is used if the data have it.
    crossover : bool, optional
        Whether to use ``s_crossover`` and ``y_crossover``, from a second period in the other arm.
        By default they are used if the data have them. They take the place of closeout.
    estimands : list of str
        Which of rd, rr, r0, r1, ap, sap and cap to bound. Fewer take less time.
    cuts : list of float, optional
        Increasing cut points that make S discrete: its level is the number of cuts at or below it.
    max_levels : int
        The largest number of distinct values with which S or ``x`` counts as discrete.

    Returns
    -------
    dict of str to Estimate
        ``r0_*`` and ``r1_*`` are the risks under control and treatment, ``rd_*`` is r1 - r0 and
        ``rr_*`` is r1 / r0. ``*`` is a stratum (``rd_0_1`` for S0 = 0 and S1 = 1). ``ap``, ``sap``
        and ``cap`` are the proportions in whom treatment changes both S and Y, among those in
        whom it changes Y, S, and either of them.

        ``sensitivity`` holds the lower and upper bounds. ``value`` is only their midpoint, not
        a point estimate. For rr, whose upper bound can be infinite, the midpoint is taken on the
        scale rr / (1 + rr).

        There are three diagnostics. ``distance`` is the proportion of patients who must be
        reclassified for the data to satisfy the assumptions, and ``fit_p`` is the p-value of
        that lack of fit. ``min_share`` is the smallest proportion of patients that the stratum
        can contain.

    References
    ----------
    Wolfson J, Henn L. Hard, harder, hardest: principal stratification, statistical
    identifiability, and the inherent difficulty of finding surrogate endpoints. Emerging Themes in
    Epidemiology 2014;11:14. doi:10.1186/1742-7622-11-14

    Li Y, Taylor JMG, Elliott MR. A Bayesian approach to surrogacy assessment using principal
    stratification in clinical trials. Biometrics 2010;66(2):523-531.

    Examples
    --------
    >>> from simstudy import Dataset
    >>> from simstudy.estimators import bounds
    >>> z, s, y = [0, 0, 1, 1, 1, 1], [0, 0, 0, 0, 1, 1], [0, 1, 0, 1, 0, 1]
    >>> trial = Dataset(z=z, s=s, y=y, count=[912, 88, 364, 36, 588, 12])
    >>> bounds(trial, monotone_y="decreasing")["rd_0_1"].sensitivity.round(4)
    array([-0.0667,  0.    ])
    """
    assumptions = Assumptions(
        monotone_y, monotone_s, monotone_early, equal_early, order_s, order_risk, order_cases
    )
    has_early = "early" in data and not sa1
    _check_assumptions(assumptions, has_early)
    quantities = _checked_quantities(estimands)

    trial = extract_trial(data, baseline=baseline, closeout=closeout, crossover=crossover)
    if cuts is not None:
        trial = discretize(trial, cuts)
    warning: dict[str, Any] = dict(trial.warning)
    lacks_marker = np.isnan(trial.s_crossover) & ~np.isnan(trial.y_crossover)
    warning[NO_SECOND_MARKER] = trial.count[lacks_marker & ~trial.early_crossover].any()
    if sa1:
        warning["sa1 does not hold: early events were left out"] = trial.count[trial.early].any()
        trial = trial.subset(~trial.early)
    if sa2:
        trial, s0_varied = with_constant_s0(trial)
        warning["sa2 does not hold: S was set to its commonest value in controls"] = s0_varied
    coded = encode(trial, max_levels, has_early=has_early)
    group, x_warning = _baseline_groups(trial, assumptions, max_levels, required=bool(baseline))

    # Step 1: the cells that can contain patients.
    cells = Cells.full_table(groups=group.max(initial=0) + 1, levels=len(coded.levels))
    allowed = assumptions.allowed_cells(cells) & coded.possible_cells(cells)
    if sa2:
        allowed &= cells.early[0] | np.isin(cells.s[0], coded.observed_levels(0))
    cells = cells.subset(allowed)
    ratios = estimand_ratios(cells, coded, quantities)
    if trial.has_empty_arm:
        return dict.fromkeys(ratios or quantities, Estimate(np.nan, failure="an arm is empty"))

    # Steps 2 and 3: the observed margins, and the nearest ones that the assumptions allow.
    margins = observed_margins(coded.trial, group, cells)
    if margins is None:
        failure = "no patient was sampled in some combination of arm, outcome and x"
        return dict.fromkeys(ratios or quantities, Estimate(np.nan, failure=failure))
    fit = project(margins, cells, assumptions)
    if fit is None or not ratios:
        failure = "the assumptions rule out every stratum that the data suggest"
        return dict.fromkeys(ratios or quantities, Estimate(np.nan, failure=failure))
    warning["the data contradict the assumptions by more than chance"] = fit.p_value < _FIT_ALPHA
    warning |= x_warning

    # Step 4: the linear programs.
    orderings = assumptions.orderings(cells, fit.table)
    limits = bound_ratios(list(ratios.values()), margins, orderings, fit.table)
    estimates = {}
    for name, (lower, upper, min_proportion) in zip(ratios, limits, strict=True):
        estimates[name] = _as_estimate(name, lower, upper, min_proportion, fit, warning)
    return estimates


def _check_assumptions(assumptions: Assumptions, has_early: bool) -> None:
    for name, value in vars(assumptions).items():
        if name != "equal_early" and value not in (None, *_DIRECTIONS):
            raise unknown(f"value of {name}:", value, _DIRECTIONS)
    if assumptions.has_conditional_ordering and has_early and not assumptions.equal_early:
        raise InputError(
            "order_risk and order_cases need sa1=true or equal_early=true when the data have "
            "early events: otherwise they are not linear constraints."
        )


def _checked_quantities(estimands: Sequence[str]) -> list[str]:
    names = [estimands] if isinstance(estimands, str) else estimands
    valid = f"a list of some of {', '.join(_QUANTITIES)}"
    require(isinstance(names, list | tuple) and names, "estimands", estimands, valid)
    for name in names:
        require(name in _QUANTITIES, "estimands", estimands, valid)
    return list(names)


def _baseline_groups(
    trial: Trial, assumptions: Assumptions, max_levels: int, *, required: bool
) -> tuple[Array, dict[str, bool]]:
    """Return each row's baseline group. If x cannot be used, return one group and a warning."""
    group = groups_of(trial.x)
    number = int(group.max(initial=0)) + 1
    one_group = np.zeros_like(group)
    if number > max_levels:
        require(not required, "the number of values of x", number, f"at most {max_levels=}")
        return one_group, {"x has more than max_levels values, and was not used": True}

    # An ordering given Y is linear only if P(Y0) and P(Y1) are identified, in every group.
    in_control = np.bincount(group, trial.count_in_arm(0), number) > 0
    in_treated = np.bincount(group, trial.count_in_arm(1), number) > 0
    if assumptions.has_conditional_ordering and (in_control != in_treated).any():
        return one_group, {"the orderings need each value of x in both arms: x was not used": True}
    return group, {}


def _as_estimate(
    name: str,
    lower: float,
    upper: float,
    min_proportion: float,
    fit: Projection,
    warning: dict[str, Any],
) -> Estimate:
    """Return the bounds of one estimand, with their midpoint as its value."""
    values = np.array([(lower + upper) / 2, lower, upper])
    is_relative_risk = name.startswith("rr")
    if is_relative_risk:
        # The programs bound rr / (1 + rr). Transform back, where 1 becomes infinity.
        values = np.divide(values, 1 - values, out=np.full(3, np.inf), where=values < 1)

    diagnostics = {"distance": fit.distance, "fit_p": fit.p_value, "min_share": min_proportion}
    estimate = Estimate(values[0], sensitivity=values[1:], diagnostics=diagnostics)
    if is_relative_risk:
        estimate = with_test(estimate, null=1)
    elif not name.startswith("rd"):
        estimate.reject = np.nan  # a risk or a proportion has no natural null value

    if np.isfinite(estimate.value):
        estimate.warning = warning | {"the stratum may be empty": min_proportion <= 0}
    elif is_relative_risk and (min_proportion > 0 or lower == 1):
        estimate.failure = "the stratum has no risk under control"
    else:
        estimate.failure = "the stratum is empty"
    return estimate
