"""Risks given S1 from closeout placebo vaccination: Wolfson and Henn (2014), equation 17.

It assumes SA1, and time constancy: treatment at the end of the trial gives a control the S that
treatment at the start would have. Under SA2 a value of S1 is a principal stratum.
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


@built_in(version=1)
@for_analyze
@np.errstate(all="ignore")
def closeout(
    data: Dataset,
    *,
    at: Sequence[float] | None = None,
    bandwidth: float | None = None,
    level: float = 0.95,
) -> dict[str, Estimate]:
    """Estimate rd, rr, r0 and r1 given S1, with no model for the risks.

    Parameters
    ----------
    data : Dataset
        Columns ``z``, ``s``, ``y`` and ``s_closeout``, which a random share of the event-free
        controls have.
    at : list of float, optional
        The values of S1. By default the levels of a discrete S; for a continuous one, those in
        the data's design, or else the quartiles.
    bandwidth : float, optional
        That of the kernel for a continuous S, in its units.
    level : float
        The confidence level.

    Examples
    --------
    >>> trial = Dataset(
    ...     z=[0, 0, 0, 1, 1, 1, 1], s=[0, 0, 0, 0, 0, 1, 1], y=[0, 0, 1, 0, 1, 0, 1],
    ...     s_closeout=[0, 1] + [np.nan] * 5, count=[360, 552, 88, 364, 36, 588, 12],
    ... )
    >>> print(closeout(trial)["rd_0_1"].value.round(4))
    -0.06
    """
    trial, warning = curve.without_early(extract_trial(data, closeout=True))
    points = curve.points_of(data, trial, at)
    bandwidth = curve.bandwidth_of(trial, points, bandwidth)
    density, r1, failure = curve.treated_risk(trial, points, bandwidth)
    closed = trial.count * ~np.isnan(trial.s_closeout)
    event_free_density = mean(curve.nearness(trial.s_closeout, points.values, bandwidth), closed)
    event_free = mean(1 - trial.y, trial.count * ~trial.treated)
    r0 = 1 - event_free_density * event_free / density  # equation 17 put into 12
    failure = {**failure, "no control was closed out": not closed.any()}
    return curve.risk_estimates(trial, points, r0, r1, level, warning=warning, failure=failure)
