"""Risks given S1 by estimated likelihood, for the designs of Wolfson and Henn (2014).

The estimands are R1(s1), R0(s1), their difference and their ratio (equations 11 to 14). The paper
describes the designs (section "Auxiliary data and augmented study designs") but not this fit.

In each arm the risk is logit or probit in S1. A control's S1 is the closeout value if there is
one. Otherwise the risk is integrated over the distribution of S1 given the baseline predictor x,
which is estimated from the treated arm. The method assumes SA1 (no early events), the models for
the risk and for S1, time constancy, and that x has no effect on the risk given S1.

Under two-phase sampling the risk of an unsampled treated patient is integrated in the same way.
The sampling weights enter only the distribution of S1: the likelihood of the risks needs none if
sampling depends only on the arm, the outcome and x.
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
    MixtureRows,
    logit,
    maximize_likelihood,
    probit,
)
from simstudy.papers.wolfson2014.risk_curves.marker import (
    WEAK_PREDICTOR,
    MarkerDistribution,
    discrete_marker,
    empirical_marker,
    is_weak_predictor,
    linear_design,
    normal_marker,
    normal_model_faults,
    predictor_groups,
)
from simstudy.papers.wolfson2014.trial import Trial, extract_trial, groups_of, uses_design

_LINKS = {"logit": logit, "probit": probit}
_SEPARATION = "the likelihood is greatest where a risk is 0 or 1: intervals are too short"
_MARKERS = ("normal", "empirical")
#: Without a useful predictor, the slope under control rests on the closeout values alone.
_MIN_CLOSEOUTS = 100
_FEW_CLOSEOUTS = (
    f"there are fewer than {_MIN_CLOSEOUTS} closeout values and no strong predictor of S1: "
    "estimates and intervals are unreliable"
)
#: The fit under control has two coefficients and a latent S1, so it needs more events than a risk.
_MIN_CONTROL_EVENTS = 30
_INFORMATIVE_SAMPLING = (
    "sampling_weight depends on more than the arm, the outcome and x as it is used here: the "
    "likelihood assumes that it does not, and may be biased"
)


class _ArmFit(NamedTuple):
    """One arm's fitted risks, and whether its likelihood is greatest at infinite coefficients."""

    risk: Statistic
    is_separated: bool


@built_in(version=2)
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
    marker: Literal["normal", "empirical"] = "normal",
) -> dict[str, Estimate]:
    """Estimate logit or probit risks given S1, from a baseline predictor, closeout or both.

    S1 is the marker under treatment. Where a control's S1 is unknown, the likelihood is
    integrated over its distribution given x. So is that of a treated patient who is outside the
    second phase of a two-phase sample. The standard errors allow for estimating this distribution.

    The method assumes that x has no effect on the risk given S1, and that a closeout value equals
    S1. Patients with an event before the marker is measured are left out, with a warning.

    Parameters
    ----------
    data : Dataset
        Columns ``z`` (arm), ``s`` (marker) and ``y`` (binary outcome), and at least one of ``x``
        (baseline predictors, shape (rows,) or (rows, p)) and ``s_closeout`` (the marker of
        event-free controls who were treated at the end of the trial, otherwise NaN). An optional
        column ``early`` is 1 for an event before the marker is measured.
        Under two-phase sampling, ``sampling_weight`` is 1 over each row's probability of having
        its markers measured, and they are NaN in the rows that were not sampled.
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
        The confidence level of the intervals. In a study it defaults to the study's level.
    marker : {"normal", "empirical"}
        The distribution of a continuous S1 given x. "normal" has a mean that is linear in x and a
        constant variance, and gives a warning if the data contradict that. "empirical" is the
        treated arm's distribution at the same x, or in the same one of up to 10 quantile groups
        if x is continuous. A discrete S1 always has the empirical distribution.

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
    >>> import numpy as np
    >>> from simstudy.estimators import estimated_likelihood
    >>> from simstudy.generators import continuous_marker
    >>> data, truth = continuous_marker(n=50_000)(np.random.default_rng(1))
    >>> print(estimated_likelihood(data)["rd_at_0"].value.round(2), round(truth["rd_at_0"], 2))
    -0.15 -0.15
    """
    if link not in _LINKS:
        raise unknown("value of link:", link, _LINKS)
    if marker not in _MARKERS:
        raise unknown("value of marker:", marker, _MARKERS)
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

    if not trial.sampled[trial.treated].any():
        return curve.failed_estimates(points, "no treated patient was sampled")

    # Step 1: the distribution of S1 given x, from the treated arm.
    s1 = np.where(trial.treated, trial.s, trial.s_closeout)
    group = None
    if points.is_discrete or marker == "empirical":
        group = predictor_groups(trial, points.is_discrete)
    distributions = []
    for z in (0, 1):
        rows = (trial.treated == z) & np.isnan(s1)
        distribution = _distribution(trial, rows, group, points.is_discrete)
        if distribution and np.isnan(distribution.patients.weights).any():
            reason = "a value of x occurs among controls only"
            if trial.is_two_phase:
                reason = "no treated patient was sampled at some value of x"
            return curve.failed_estimates(points, reason)
        distributions.append(distribution)

    # Step 2: the risk model of each arm, with that distribution held fixed.
    control = _fit_arm(trial, 0, s1, distributions[0], _LINKS[link], points.values)
    treated = _fit_arm(trial, 1, s1, distributions[1], _LINKS[link], points.values)
    if control is None or treated is None:
        return curve.failed_estimates(points, "the likelihood has no single maximum")

    warning[_SEPARATION] = control.is_separated or treated.is_separated
    warning |= _marker_warnings(trial, group)
    few_events = curve.has_few_events(control.risk.value, control.risk.se(trial.count))
    few_events |= curve.rarer_control_outcome(trial) < _MIN_CONTROL_EVENTS
    return curve.risk_estimates(
        trial,
        points,
        control.risk,
        treated.risk,
        level,
        warning=warning,
        failure={},
        few_control_events=few_events,
    )


def _distribution(
    trial: Trial, rows: Array, group: Array | None, is_discrete: bool
) -> MarkerDistribution | None:
    """Return the distribution of S1 in ``rows``, if there are any. Without groups it is normal."""
    if not rows.any():
        return None
    if group is None:
        return normal_marker(trial, rows)
    if is_discrete:
        return discrete_marker(trial, rows, group)
    return empirical_marker(trial, rows, group)


def _marker_warnings(trial: Trial, group: Array | None) -> curve.Flags:
    """Return the warnings about the distribution of S1. ``group`` is None if it is normal."""
    warning: curve.Flags = {}
    if group is None:
        design, predictor = linear_design(trial), trial.x
        faults = normal_model_faults(trial)
        message = (
            f"S1 is assumed to be normal given x, but {' and '.join(faults)}: estimates may be "
            "badly biased. Use marker=empirical, or transform s"
        )
        warning[message] = bool(faults)
    else:
        design, predictor = np.eye(group.max() + 1)[group], group

    # Enough closeout values identify the risk under control even if x predicts nothing.
    closeouts = trial.count @ ~np.isnan(trial.s_closeout)
    if closeouts < _MIN_CLOSEOUTS and (design.shape[1] == 1 or is_weak_predictor(design, trial)):
        warning[_FEW_CLOSEOUTS if closeouts else WEAK_PREDICTOR] = True

    if trial.is_two_phase:
        modelled = np.column_stack([trial.treated, trial.y, predictor])
        with_weight = np.column_stack([modelled, trial.weight])
        warning[_INFORMATIVE_SAMPLING] = groups_of(with_weight).max() > groups_of(modelled).max()
    return warning


def _fit_arm(
    trial: Trial, z: int, s1: Array, marker: MarkerDistribution | None, link: Link, at: Array
) -> _ArmFit | None:
    """Fit arm ``z`` and return its risks at S1 = ``at``, or None without a unique maximum.

    ``marker`` is the distribution of S1 in the rows of this arm in which ``s1`` is NaN.
    """
    # S1 is standardised, so that the tolerances of the fit do not depend on its units.
    centre, sd = np.nanmean(s1), np.nanstd(s1)

    # A known S1 is a distribution with a single node.
    known = (trial.treated == z) & ~np.isnan(s1)
    nodes = (s1[known, None] - centre) / sd
    groups = [MixtureRows(trial.y[known], trial.count[known], nodes, np.ones(nodes.shape))]
    if marker is not None:
        groups.append(marker.patients._replace(nodes=(marker.patients.nodes - centre) / sd))

    # The slope is not identified if all patients have the same expected S1.
    expected_s1 = np.concatenate([np.sum(group.nodes * group.weights, axis=1) for group in groups])
    if not np.ptp(expected_s1) > 1e-9:
        return None
    maximum = maximize_likelihood(groups, link)
    if maximum is None:
        return None
    coefficients, terms = maximum

    scores = np.zeros((2, len(s1)))
    scores[:, known] = terms[0].scores
    if marker is not None:
        scores[:, (trial.treated == z) & ~known] = terms[1].scores[:, marker.pattern]
        # Treated patients also affect the score through the estimated distribution of S1.
        scores += marker.influence_on_score(groups[1], terms[1])
    information = sum(term.information for term in terms)

    design = np.column_stack([np.ones(len(at)), (at - centre) / sd])
    eta = Statistic(design @ coefficients, design @ np.linalg.pinv(information) @ scores)
    risk, log_derivative, _ = link(eta.value)
    # Under separation the likelihood levels off, so the information is nearly singular.
    is_separated = bool(np.linalg.eigvalsh(information)[0] < 1e-6)
    return _ArmFit(eta.transform(risk, risk * log_derivative), is_separated)
