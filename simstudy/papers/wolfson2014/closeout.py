"""Risks given S1 from closeout placebo vaccination: Wolfson and Henn (2014), equation 17.

The estimands are R1(s1), R0(s1), their difference and their ratio (equations 11 to 14). The
method assumes SA1 (no early events) and time constancy: treating a control at the end of the trial
gives the S that treatment at the start would have given (section "Augmented study designs").
Under SA2 (constant S0), each value of S1 is a principal stratum.
"""

from collections.abc import Sequence

import numpy as np

from simstudy.core.dataset import Dataset
from simstudy.core.estimate import Estimate
from simstudy.core.versions import built_in
from simstudy.papers.wolfson2014.declaration import for_analyze
from simstudy.papers.wolfson2014.risk_curves import curve
from simstudy.papers.wolfson2014.risk_curves.delta import mean
from simstudy.papers.wolfson2014.trial import extract_trial

#: With fewer closeout values at a point, the estimate of their density is too skewed for Wald.
_MIN_CLOSEOUTS = 20
_FEW_CLOSEOUTS = f"fewer than {_MIN_CLOSEOUTS} closeout values at this S1: intervals are unreliable"


@built_in(version=2)
@for_analyze
@np.errstate(all="ignore")
def closeout(
    data: Dataset,
    *,
    at: Sequence[float] | None = None,
    bandwidth: float | None = None,
    level: float = 0.95,
) -> dict[str, Estimate]:
    """Estimate the risks given S1 from a closeout design, with no model for the risks.

    S1 is the marker under treatment. Event-free controls are treated at the end of the trial,
    and their marker is assumed to equal their S1 (time constancy). Patients with an event before
    the marker is measured are left out, with a warning.

    Parameters
    ----------
    data : Dataset
        Columns ``z`` (arm), ``s`` (marker), ``y`` (binary outcome) and ``s_closeout``, which is
        measured in a random sample of the event-free controls and is NaN otherwise. An optional
        column ``early`` is 1 for an event before the marker is measured.
        Under two-phase sampling, ``sampling_weight`` is 1 over each row's probability of having
        its markers measured, and they are NaN in the rows that were not sampled.
    at : list of float, optional
        The values of S1 at which to estimate. By default they are ``data.design["at"]`` if that
        exists, or else the levels of a discrete S (at most 10) or the quartiles of a continuous S.
    bandwidth : float, optional
        The bandwidth of the kernel that smooths over a continuous S, in the units of S. The
        default is 1.5 min(SD, IQR / 1.349) n^(-1/5), from the n treated patients.
    level : float
        The confidence level of the intervals. In a study it defaults to the study's level.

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
    >>> from simstudy import Dataset
    >>> from simstudy.estimators import closeout
    >>> trial = Dataset(
    ...     z=[0, 0, 0, 1, 1, 1, 1], s=[0, 0, 0, 0, 0, 1, 1], y=[0, 0, 1, 0, 1, 0, 1],
    ...     s_closeout=[0, 1] + [np.nan] * 5, count=[360, 552, 88, 364, 36, 588, 12],
    ... )
    >>> print(closeout(trial)["rd_0_1"].value.round(4))
    -0.06
    """
    trial, warning = curve.drop_early_events(extract_trial(data, closeout=True))
    points = curve.evaluation_points(data, trial, at)
    bandwidth = curve.choose_bandwidth(trial, points, bandwidth)
    density, r1, failure = curve.treated_risk(trial, points, bandwidth)  # equation 11

    # By time constancy, the closeout values are a sample from f(s1 | Y0 = 0).
    closeout_count = trial.count * ~np.isnan(trial.s_closeout)
    weights = curve.kernel_weights(trial.s_closeout, points.values, bandwidth)
    event_free_density = mean(weights, closeout_count, trial.weight)
    event_free_probability = mean(1 - trial.y, trial.count_in_arm(0))

    # Equation 17 in equation 12 gives R0(s1) = 1 - f(s1 | Y0 = 0) P(Y0 = 0) / f(s1).
    r0 = 1 - event_free_density * event_free_probability / density
    failure["no control was closed out"] = not closeout_count.any()
    closeouts = curve.patients_near(trial.s_closeout, closeout_count, points, bandwidth)
    warning[_FEW_CLOSEOUTS] = closeouts < _MIN_CLOSEOUTS
    warning |= curve.flag_detection_limit(trial.s, trial.count_in_arm(1), points, bandwidth)
    return curve.risk_estimates(trial, points, r0, r1, level, warning=warning, failure=failure)
