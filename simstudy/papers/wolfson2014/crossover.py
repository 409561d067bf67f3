"""Risks within principal strata from a crossover trial (Wolfson and Henn 2014).

With no carryover and no effect of the period, the two periods show (S0, Y0) and (S1, Y1) of the
same patient, and equations 1 and 2 are plain proportions.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from simstudy.core.dataset import Dataset
from simstudy.core.estimate import Estimate
from simstudy.core.versions import built_in
from simstudy.papers.wolfson2014.declaration import for_analyze
from simstudy.papers.wolfson2014.estimands import place
from simstudy.papers.wolfson2014.risk_curves import curve
from simstudy.papers.wolfson2014.risk_curves.delta import mean
from simstudy.papers.wolfson2014.trial import MAX_LEVELS, extract_trial, levels_of


@built_in(version=1)
@for_analyze
@np.errstate(all="ignore")
def crossover(
    data: Dataset,
    *,
    at: Sequence[float] | None = None,
    bandwidth: float | None = None,
    level: float = 0.95,
) -> dict[str, Estimate]:
    """Estimate rd, rr, r0 and r1 in each stratum, or given S1 if S is continuous.

    Parameters
    ----------
    data : Dataset
        Columns ``z``, ``s`` and ``y`` of the first period, and ``s_crossover`` and
        ``y_crossover`` of the second. Only patients with S and Y in both periods count.
    at, bandwidth, level
        As for `closeout`.

    Examples
    --------
    >>> trial = Dataset(
    ...     z=[0, 0, 1], s=[0, 0, 1], y=[1, 0, 0],
    ...     s_crossover=[1, 1, 0], y_crossover=[0, 0, 1], count=[5, 10, 5],
    ... )
    >>> print(crossover(trial)["rd_0_1"].value)
    -0.5
    """
    trial = extract_trial(data, crossover=True)
    s0, s1 = np.where(trial.treated, [trial.s_crossover, trial.s], [trial.s, trial.s_crossover])
    y0, y1 = np.where(trial.treated, [trial.y_crossover, trial.y], [trial.y, trial.y_crossover])
    complete = ~np.isnan(s0 + s1 + y0 + y1)
    count = trial.count * complete
    points = curve.points_of(data, trial, at)
    bandwidth = curve.bandwidth_of(trial.rows(~trial.early), points, bandwidth)
    if points.is_discrete and 0 < len(levels_of(s0)) <= MAX_LEVELS:
        strata = np.array([*itertools.product(levels_of(s0), points.values)]).reshape(-1, 2)
        near = (s0 == strata[:, :1]) & (s1 == strata[:, 1:])
        points = curve.Points(strata[:, 1], [place(*stratum) for stratum in strata], True)
        failure: curve.Flags = {"no patient is in this stratum": near @ count == 0}
    else:
        near = curve.nearness(s1, points.values, bandwidth)
        failure = curve.unsupported(s1, count, points, bandwidth)
    r0, r1 = (mean(near * y, count) / mean(near, count) for y in (y0, y1))
    had_early = (trial.early | ~np.isnan(trial.y_crossover)) & ("early" in data)
    lost = trial.count[~complete & ~had_early].any()
    warning = {"patients without a second period were left out": lost}
    return curve.risk_estimates(trial, points, r0, r1, level, warning=warning, failure=failure)
