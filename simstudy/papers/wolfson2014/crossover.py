"""Risks within principal strata from a crossover trial: Wolfson and Henn (2014).

The estimands are R0 and R1 (equations 1 and 2), their difference (5) and their ratio (6). The
method assumes no carryover and no period effect (section "Augmented study designs"). The two
periods then show (S0, Y0) and (S1, Y1) in the same patient, and each risk is a sample proportion.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from simstudy.core.dataset import Dataset
from simstudy.core.estimate import Estimate
from simstudy.core.versions import built_in
from simstudy.papers.wolfson2014.declaration import for_analyze
from simstudy.papers.wolfson2014.estimands import location_label
from simstudy.papers.wolfson2014.risk_curves import curve
from simstudy.papers.wolfson2014.risk_curves.delta import mean
from simstudy.papers.wolfson2014.trial import MAX_LEVELS, NO_SECOND_MARKER, extract_trial, levels_of

_NO_SECOND_PERIOD = "patients without a second period were left out"


@built_in(version=2)
@for_analyze
@np.errstate(all="ignore")
def crossover(
    data: Dataset,
    *,
    at: Sequence[float] | None = None,
    bandwidth: float | None = None,
    level: float = 0.95,
) -> dict[str, Estimate]:
    """Estimate the risks within principal strata from a two-period crossover trial.

    A principal stratum is a pair of markers: S0 under control and S1 under treatment. If S is
    continuous, the risks are given S1 alone. The method assumes no carryover and no period effect.

    Parameters
    ----------
    data : Dataset
        Columns ``z`` (arm), ``s`` (marker) and ``y`` (binary outcome) of the first period, and
        ``s_crossover`` and ``y_crossover`` of the second. Only patients with S and Y in both
        periods are used. An optional column ``early`` is 1 for an event before the marker is
        measured.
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
        ``*`` is a stratum if S is discrete (``rd_0_1`` for S0 = 0 and S1 = 1). Otherwise it is
        a value of S1 (``rd_at_0.5``) or a quartile of S1 (``rd_percentile_25``).

    References
    ----------
    Wolfson J, Henn L. Hard, harder, hardest: principal stratification, statistical
    identifiability, and the inherent difficulty of finding surrogate endpoints. Emerging Themes in
    Epidemiology 2014;11:14. doi:10.1186/1742-7622-11-14

    Examples
    --------
    >>> from simstudy import Dataset
    >>> from simstudy.estimators import crossover
    >>> trial = Dataset(
    ...     z=[0, 0, 1], s=[0, 0, 1], y=[1, 0, 0],
    ...     s_crossover=[1, 1, 0], y_crossover=[0, 0, 1], count=[5, 10, 5],
    ... )
    >>> print(crossover(trial)["rd_0_1"].value)
    -0.5
    """
    trial = extract_trial(data, crossover=True)
    s0 = np.where(trial.treated, trial.s_crossover, trial.s)
    s1 = np.where(trial.treated, trial.s, trial.s_crossover)
    y0 = np.where(trial.treated, trial.y_crossover, trial.y)
    y1 = np.where(trial.treated, trial.y, trial.y_crossover)
    # An early event in either period leaves S missing, so this also applies the condition of
    # equations 1 and 2 that S is defined in both arms.
    complete = ~np.isnan(s0 + s1 + y0 + y1)
    count = trial.count * complete

    points = curve.evaluation_points(data, trial, at)
    bandwidth = curve.choose_bandwidth(trial.subset(~trial.early), points, bandwidth)
    s0_levels = levels_of(s0)
    if points.is_discrete and 0 < len(s0_levels) <= MAX_LEVELS:
        strata = np.array(list(itertools.product(s0_levels, points.values))).reshape(-1, 2)
        labels = [location_label(*stratum) for stratum in strata]
        points = curve.MarkerPoints(strata[:, 1], labels, is_discrete=True)
        weights = (s0 == strata[:, :1]) & (s1 == strata[:, 1:])  # (strata, rows)
        failure = {"no patient is in this stratum": weights @ count == 0}
    else:
        weights = curve.kernel_weights(s1, points.values, bandwidth)
        failure = curve.flag_sparse_points(s1, count, points, bandwidth)

    density = mean(weights, count, trial.weight)
    r0 = mean(weights * y0, count, trial.weight) / density  # equation 1
    r1 = mean(weights * y1, count, trial.weight) / density  # equation 2

    # The estimands exclude patients with an early event, and the weights allow for those who were
    # not sampled, so the absence of neither needs a warning.
    dropped_out = ~complete & trial.sampled & ~trial.early & ~trial.early_crossover
    no_outcome = np.isnan(trial.y_crossover)
    warning = trial.warning | curve.flag_detection_limit(s1, count, points, bandwidth)
    warning[_NO_SECOND_PERIOD] = trial.count[dropped_out & no_outcome].any()
    warning[NO_SECOND_MARKER] = trial.count[dropped_out & ~no_outcome].any()
    return curve.risk_estimates(
        trial,
        points,
        r0,
        r1,
        level,
        warning=warning,
        failure=failure,
        few_control_events=curve.has_few_events(r0.value, r0.se(trial.count)),
    )
