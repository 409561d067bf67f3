"""Impute the other arm's S from baseline predictors: Wolfson and Henn (2014), equations 15, 16.

The estimands are R0 and R1 (equations 1 and 2), their difference (5) and their ratio (6). The
risk model is the unnumbered one that follows equation 16 (section "Using baseline predictors"),
with θ = S1 - S0. Both imputation models are linear in the same predictors x.

The estimate is consistent under SA1 (no early events) if the risk is linear in θ, x has no effect
on the risk given the stratum, and S0 and S1 are uncorrelated given x, as they are under SA2.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from simstudy.core.dataset import Array, Dataset
from simstudy.core.estimate import Estimate
from simstudy.core.versions import built_in
from simstudy.papers.wolfson2014.declaration import for_analyze
from simstudy.papers.wolfson2014.estimands import location_label
from simstudy.papers.wolfson2014.risk_curves import curve
from simstudy.papers.wolfson2014.risk_curves.delta import Statistic, regression
from simstudy.papers.wolfson2014.risk_curves.marker import (
    WEAK_PREDICTOR,
    is_weak_predictor,
    linear_design,
)
from simstudy.papers.wolfson2014.trial import MAX_LEVELS, Trial, extract_trial, levels_of

_S0_VARIES = "S0 varies, so this assumes that S0 and S1 are uncorrelated given x"


@built_in(version=2)
@for_analyze
@np.errstate(all="ignore")
def baseline_imputation(
    data: Dataset, *, at: Sequence[float] | None = None, level: float = 0.95
) -> dict[str, Estimate]:
    """Estimate the risks by linear regressions: of S on x, and then of Y on S1 - S0.

    S0 and S1 are the markers under control and under treatment. The one that a patient lacks is
    imputed from x, and the standard errors allow for the imputation. The method assumes a linear
    risk, no effect of x on the risk given S0 and S1, and no correlation between S0 and S1 given
    x. Patients with an event before the marker is measured are left out, with a warning.

    Parameters
    ----------
    data : Dataset
        Columns ``z`` (arm), ``s`` (marker), ``y`` (binary outcome) and ``x`` (baseline
        predictors), of shape (rows,) or (rows, p). An optional column ``early`` is 1 for an
        event before the marker is measured.
        Under two-phase sampling, ``sampling_weight`` is 1 over each row's probability of having
        its markers measured, and they are NaN in the rows that were not sampled.
    at : list of float, optional
        The values of S1 at which to estimate. By default they are ``data.design["at"]`` if that
        exists, or else the levels of a discrete S (at most 10) or the quartiles of a continuous S.
        If S is continuous and S0 varies, these are values of S1 - S0, and 0 and 1 take the
        place of the quartiles.
    level : float
        The confidence level of the intervals. In a study it defaults to the study's level.

    Returns
    -------
    dict of str to Estimate
        ``r0_*`` and ``r1_*`` are the risks under control and treatment, ``rd_*`` is r1 - r0 and
        ``rr_*`` is r1 / r0. The standard errors come from the delta method.
        ``*`` is a stratum if S is discrete (``rd_0_1`` for S0 = 0 and S1 = 1). Otherwise it is
        a value of S1 (``rd_at_0.5``), a quartile of S1 (``rd_percentile_25``) or, if S0 varies,
        a value of S1 - S0 (``rd_diff_1``).

    References
    ----------
    Wolfson J, Henn L. Hard, harder, hardest: principal stratification, statistical
    identifiability, and the inherent difficulty of finding surrogate endpoints. Emerging Themes in
    Epidemiology 2014;11:14. doi:10.1186/1742-7622-11-14

    Examples
    --------
    >>> import numpy as np
    >>> from simstudy.estimators import baseline_imputation
    >>> from simstudy.generators import continuous_marker
    >>> trial = continuous_marker(n=100_000, link="identity", slope0=0, slope1=-0.04)
    >>> data, truth = trial(np.random.default_rng(1))
    >>> rd = baseline_imputation(data)["rd_at_1"]
    >>> print(f"{rd.value:.3f} ± {rd.se:.3f}, truth {truth['rd_at_1']:.3f}")
    -0.195 ± 0.004, truth -0.190
    """
    trial, warning = curve.drop_early_events(extract_trial(data, baseline=True))
    s0_is_constant = len(levels_of(trial.s[~trial.treated])) <= 1
    s, weight = trial.s, trial.marker_weight
    if s0_is_constant:
        s = np.where(trial.treated, s, 0)  # with S0 set to 0, θ is S1 itself
        weight = np.where(trial.treated, weight, 1)  # S0 is known even in unsampled controls
    s = np.nan_to_num(s)  # the rows without S have a weight of 0

    design = linear_design(trial)
    control_count = trial.count_in_arm(0)
    treated_count = trial.count_in_arm(1)
    s0_model = regression(design, s, control_count, weight)  # equation 15
    s1_model = regression(design, s, treated_count, weight)  # equation 16
    s0 = np.where(trial.treated, design @ s0_model.value, s)
    s1 = np.where(trial.treated, s, design @ s1_model.value)
    theta = s1 - s0

    # The risk model has its own intercept and slope in each arm, so the arms are fitted apart.
    # θ increases with a control's imputed S1, and decreases with a treated patient's imputed S0.
    points = _theta_points(data, trial, at)
    r0 = _linear_risk(trial, control_count, weight, theta, points.values, design, s1_model)
    r1 = _linear_risk(trial, treated_count, weight, theta, points.values, -design, s0_model)

    warning[WEAK_PREDICTOR] = s0_is_constant and is_weak_predictor(design, trial)
    warning[_S0_VARIES] = not s0_is_constant
    failure = {"S1 - S0 does not vary in an arm once it is imputed": np.isnan(r0.value + r1.value)}
    return curve.risk_estimates(trial, points, r0, r1, level, warning=warning, failure=failure)


def _theta_points(data: Dataset, trial: Trial, at: Sequence[float] | None) -> curve.MarkerPoints:
    """Return the values of θ = S1 - S0 at which to report the risks."""
    points = curve.evaluation_points(data, trial, at)
    s0_levels = levels_of(trial.s[~trial.treated])
    if len(s0_levels) <= 1:
        return points

    if points.is_discrete and len(s0_levels) <= MAX_LEVELS:
        differences, labels = [], []
        for s0, s1 in itertools.product(s0_levels, points.values):
            differences.append(s1 - s0)
            labels.append(location_label(s0, s1))
        return curve.MarkerPoints(np.array(differences), labels, is_discrete=True)

    theta = curve.requested_values(data, at)
    if theta is None:
        theta = np.array([0.0, 1.0])
    labels = [location_label("diff", value) for value in theta]
    return curve.MarkerPoints(theta, labels, is_discrete=False)


def _linear_risk(
    trial: Trial,
    count: Array,
    weight: Array,
    theta: Array,
    at: Array,
    gradient: Array,
    imputation: Statistic,
) -> Statistic:
    """Regress Y on θ in one arm, and return the fitted risks at θ = ``at``.

    ``count`` is 0 outside the arm, and ``weight`` is each patient's sampling weight.
    ``imputation`` holds the coefficients that imputed this arm's missing marker, and ``gradient``,
    shape (rows, coefficients), is the derivative of θ in them. The risks are NaN if θ does not
    vary in the arm.
    """
    weighted = count * weight
    centre = theta @ weighted / weighted.sum()
    sd = np.sqrt((theta - centre) ** 2 @ weighted / weighted.sum())
    rounding_error = 1e-9 * np.abs(trial.s[trial.treated & trial.sampled]).max(initial=0)
    if not sd > rounding_error:  # also true where sd is NaN, in an empty arm
        return Statistic(np.full(len(at), np.nan), np.zeros((len(at), len(count))))

    design = np.column_stack([np.ones(len(theta)), (theta - centre) / sd])
    fit = regression(design, trial.y, count, weight)

    # Error in the imputation moves θ, and with it the least-squares score. With θ standardised,
    # X'X is n times the identity, so dividing by n turns that into a change in the coefficients.
    residual = trial.y - design @ fit.value
    score_derivative = (np.outer([0, 1], residual) - fit.value[1] * design.T) / sd
    from_imputation = (score_derivative * weighted) @ gradient @ imputation.influence
    from_imputation /= weighted.sum()

    new_design = np.column_stack([np.ones(len(at)), (at - centre) / sd])
    return Statistic(new_design @ fit.value, new_design @ (fit.influence + from_imputation))
