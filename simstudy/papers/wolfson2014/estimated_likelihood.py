"""Risks given S1 by estimated likelihood, for the designs of Wolfson and Henn (2014).

The estimands are R1(s1), R0(s1), their difference and their ratio (equations 11 to 14). The paper
describes the designs (section "Auxiliary data and augmented study designs") but not this fit.

In each arm the risk is logit or probit in S1. A control's S1 is the closeout value if there is
one. Otherwise the risk is integrated over the distribution of S1 given the baseline predictor x,
which is estimated from the treated arm. The method assumes SA1 (no early events), the models for
the risk and for S1, time constancy, and that x has no effect on the risk given S1.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from simstudy.core.dataset import Array, Dataset
from simstudy.core.errors import InputError, unknown
from simstudy.core.estimate import Estimate
from simstudy.core.versions import built_in
from simstudy.papers.wolfson2014.declaration import for_analyze
from simstudy.papers.wolfson2014.risk_curves import curve
from simstudy.papers.wolfson2014.risk_curves.delta import Statistic
from simstudy.papers.wolfson2014.risk_curves.likelihood import (
    Link,
    Patients,
    cross_information,
    logit,
    maximize_likelihood,
    probit,
)
from simstudy.papers.wolfson2014.risk_curves.marker import (
    WEAK_PREDICTOR,
    MarkerDistribution,
    discrete_marker,
    normal_marker,
)
from simstudy.papers.wolfson2014.trial import Trial, extract_trial, uses_design

_LINKS = {"logit": logit, "probit": probit}
_SEPARATION = "the likelihood is greatest where a risk is 0 or 1: intervals are too short"


class _ArmFit(NamedTuple):
    """One arm's fitted risks, and whether its likelihood is greatest at infinite coefficients."""

    risk: Statistic
    is_separated: bool


@built_in(version=1)
@for_analyze
@np.errstate(all="ignore")
def estimated_likelihood(
    data: Dataset,
    *,
    link: Literal["logit", "probit"] = "logit",
    baseline: bool | None = None,
    closeout: bool | None = None,
    at: Sequence[float] | None = None,
    level: float = 0.95,
) -> dict[str, Estimate]:
    """Estimate logit or probit risks given S1, from a baseline predictor, closeout or both.

    S1 is the marker under treatment. Where a control's S1 is unknown, the likelihood is
    integrated over its distribution given x. A continuous S1 is modelled as normal, with a mean
    that is linear in x. A discrete S1 has the treated arm's frequencies at each x. The standard
    errors allow for estimating this distribution.

    The method assumes that x has no effect on the risk given S1, and that a closeout value equals
    S1. Patients with an event before the marker is measured are left out, with a warning.

    Parameters
    ----------
    data : Dataset
        Columns ``z`` (arm), ``s`` (marker) and ``y`` (binary outcome), and at least one of ``x``
        (baseline predictors, shape (rows,) or (rows, p)) and ``s_closeout`` (the marker of
        event-free controls who were treated at the end of the trial, otherwise NaN). An optional
        column ``early`` is 1 for an event before the marker is measured.
    link : {"logit", "probit"}
        The scale on which the risk is linear in S1.
    baseline : bool, optional
        Whether to use ``x``. By default it is used if the data have it.
    closeout : bool, optional
        Whether to use ``s_closeout``. By default it is used if the data have it.
    at : list of float, optional
        The values of S1 at which to estimate. By default they are ``data.design["at"]`` if that
        exists, or else the levels of a discrete S (at most 10) or the quartiles of a continuous S.
    level : float
        The confidence level of the interval and the test of the relative risk. In a study it
        defaults to the study's level, at which the other estimands get Wald intervals.

    Returns
    -------
    dict of str to Estimate
        ``r0_*`` and ``r1_*`` are the risks under control and treatment, ``rd_*`` is r1 - r0 and
        ``rr_*`` is r1 / r0. The standard errors come from the delta method.
        ``*`` is a stratum if S is discrete and its value S0 under control is constant (``rd_0_1``
        for S0 = 0 and S1 = 1). Otherwise it is a value of S1 (``rd_at_0.5``) or a quartile of S1
        (``rd_percentile_25``).

    References
    ----------
    Wolfson J, Henn L. Hard, harder, hardest: principal stratification, statistical
    identifiability, and the inherent difficulty of finding surrogate endpoints. Emerging Themes in
    Epidemiology 2014;11:14. doi:10.1186/1742-7622-11-14

    Examples
    --------
    >>> from simstudy.generators import continuous_marker
    >>> data, truth = continuous_marker(n=50_000)(np.random.default_rng(1))
    >>> print(estimated_likelihood(data)["rd_at_0"].value.round(2), round(truth["rd_at_0"], 2))
    -0.15 -0.15
    """
    if link not in _LINKS:
        raise unknown("value of link:", link, _LINKS)
    uses_baseline = uses_design(data, "baseline", baseline)
    uses_closeout = uses_design(data, "closeout", closeout)
    if not (uses_baseline or uses_closeout):
        raise InputError(
            "S1 in controls must come from a baseline predictor (x) or from closeout (s_closeout), "
            f"and neither is in use. The data have {', '.join(data.columns)}."
        )
    trial = extract_trial(data, baseline=baseline, closeout=closeout)
    trial, warning = curve.drop_early_events(trial)
    points = curve.evaluation_points(data, trial, at)
    if trial.has_empty_arm:
        return curve.failed_estimates(points, "an arm is empty")
    trial = trial.subset(trial.count > 0)

    # Step 1: the distribution of S1 given x, from the treated arm.
    s1_is_unknown = ~trial.treated & np.isnan(trial.s_closeout)
    if points.is_discrete:
        marker = discrete_marker(trial, s1_is_unknown)
    else:
        marker = normal_marker(trial, s1_is_unknown)
    if np.isnan(marker.weights).any():
        return curve.failed_estimates(points, "a value of x occurs among controls only")

    # Step 2: the risk model of each arm, with that distribution held fixed.
    control = _fit_arm(trial, 0, marker, _LINKS[link], points.values)
    treated = _fit_arm(trial, 1, marker, _LINKS[link], points.values)
    if control is None or treated is None:
        return curve.failed_estimates(points, "the likelihood has no single maximum")

    warning[_SEPARATION] = control.is_separated or treated.is_separated
    # Closeout values identify the risk under control even if x predicts nothing.
    warning[WEAK_PREDICTOR] = marker.has_weak_predictor and np.isnan(trial.s_closeout).all()
    return curve.risk_estimates(
        trial, points, control.risk, treated.risk, level, warning=warning, failure={}
    )


def _fit_arm(
    trial: Trial, z: int, marker: MarkerDistribution, link: Link, at: Array
) -> _ArmFit | None:
    """Fit arm ``z`` and return its risks at S1 = ``at``, or None without a unique maximum."""
    s1 = np.where(trial.treated, trial.s, trial.s_closeout)
    # S1 is standardised, so that the tolerances of the fit do not depend on its units.
    centre, sd = np.nanmean(s1), np.nanstd(s1)

    # A known S1 is a distribution with a single node.
    known = (trial.treated == z) & ~np.isnan(s1)
    nodes = (s1[known, None] - centre) / sd
    groups = [Patients(trial.y[known], trial.count[known], nodes, np.ones(nodes.shape))]
    group_rows = [known]
    if z == 0:
        missing = np.isnan(s1)
        nodes = (marker.nodes - centre) / sd
        groups.append(Patients(trial.y[missing], trial.count[missing], nodes, marker.weights))
        group_rows.append(missing)

    # The slope is not identified if all patients have the same expected S1.
    expected_s1 = np.concatenate([np.sum(group.nodes * group.weights, axis=1) for group in groups])
    if not np.ptp(expected_s1) > 1e-9:
        return None
    maximum = maximize_likelihood(groups, link)
    if maximum is None:
        return None
    coefficients, terms = maximum

    scores = np.zeros((2, len(s1)))
    for rows, term in zip(group_rows, terms, strict=True):
        scores[:, rows] = term.scores
    if z == 0:
        # Treated patients affect the controls' score through the estimated distribution of S1.
        scores += cross_information(groups[1], terms[1], marker.scores) @ marker.influence
    information = sum(term.information for term in terms)

    design = np.column_stack([np.ones(len(at)), (at - centre) / sd])
    eta = Statistic(design @ coefficients, design @ np.linalg.pinv(information) @ scores)
    risk, log_derivative, _ = link(eta.value)
    # Under separation the likelihood levels off, so the information is nearly singular.
    is_separated = bool(np.linalg.eigvalsh(information)[0] < 1e-6)
    return _ArmFit(eta.transform(risk, risk * log_derivative), is_separated)
