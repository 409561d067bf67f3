"""Risks given S1 by estimated likelihood, for the designs of Wolfson and Henn (2014).

In each arm the risk is logit or probit in S1. A control's S1 is the closeout value if there is
one. Otherwise the risk is integrated over S1 given the baseline predictor, a distribution that
the treated arm estimates. This assumes SA1, both models, time constancy, and that x has no
effect on the risk given S1.
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from simstudy.core.dataset import Array, Dataset
from simstudy.core.errors import InputError, unknown
from simstudy.core.estimate import Estimate
from simstudy.core.versions import built_in
from simstudy.papers.wolfson2014.declaration import for_analyze
from simstudy.papers.wolfson2014.risk_curves import curve
from simstudy.papers.wolfson2014.risk_curves.delta import Smooth
from simstudy.papers.wolfson2014.risk_curves.likelihood import (
    Link,
    Patients,
    cross_information,
    logit,
    maximise,
    probit,
)
from simstudy.papers.wolfson2014.risk_curves.marker import (
    WEAK,
    Marker,
    discrete_marker,
    normal_marker,
)
from simstudy.papers.wolfson2014.trial import Trial, extract_trial, has_design

_LINKS = {"logit": logit, "probit": probit}
_EDGE = "the likelihood is greatest where a risk is 0 or 1: intervals are too short"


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
    """Estimate rd, rr, r0 and r1 given S1, from a baseline predictor, closeout or both.

    A continuous S1 is normal, with a mean that is linear in x. A discrete one has the treated
    arm's frequencies at each x. Standard errors allow for estimating this.

    Parameters
    ----------
    data : Dataset
        Columns ``z``, ``s`` and ``y``, and ``x``, ``s_closeout`` or both.
    link : {"logit", "probit"}
        The scale on which the risk is linear in S1.
    baseline, closeout : bool, optional
        Whether to use ``x``; ``s_closeout``. By default, each is used if the data have it.
    at, level
        As for `closeout`.

    Examples
    --------
    >>> from simstudy.generators import continuous_marker
    >>> data, truth = continuous_marker(n=50_000)(np.random.default_rng(1))
    >>> print(estimated_likelihood(data)["rd_at_0"].value.round(2), round(truth["rd_at_0"], 2))
    -0.15 -0.15
    """
    if link not in _LINKS:
        raise unknown("value of link:", link, _LINKS)
    uses_x = has_design(data, "baseline", baseline)
    if not (has_design(data, "closeout", closeout) or uses_x):
        raise InputError(
            "S1 in controls must come from a baseline predictor (x) or from closeout (s_closeout), "
            f"and neither is in use. The data have {', '.join(data.columns)}."
        )
    trial, warning = curve.without_early(extract_trial(data, baseline=baseline, closeout=closeout))
    points = curve.points_of(data, trial, at)
    if trial.has_empty_arm:
        return curve.failures(points, "an arm is empty")
    trial = trial.rows(trial.count > 0)
    unknown_s1 = ~trial.treated & np.isnan(trial.s_closeout)
    marker = (discrete_marker if points.is_discrete else normal_marker)(trial, unknown_s1)
    if np.isnan(marker.weights).any():
        return curve.failures(points, "a value of x occurs among controls only")
    fit0, fit1 = (_risk(trial, z, marker, _LINKS[link], points.values) for z in (0, 1))
    if fit0 is None or fit1 is None:
        return curve.failures(points, "the likelihood has no single maximum")
    (r0, is_flat0), (r1, is_flat1) = fit0, fit1
    warning[_EDGE] = is_flat0 or is_flat1
    warning[WEAK] = marker.is_weak and np.isnan(trial.s_closeout).all()
    return curve.risk_estimates(trial, points, r0, r1, level, warning=warning, failure={})


def _risk(
    trial: Trial, z: int, marker: Marker, link: Link, values: Array
) -> tuple[Smooth, bool] | None:
    """Return an arm's risks at ``values``, and whether the maximum lies at infinity."""
    s1, arm = np.where(trial.treated, trial.s, trial.s_closeout), trial.treated == z
    rows = [arm & ~np.isnan(s1)] + ([] if z else [np.isnan(s1)])
    supports = [(s1[rows[0], None], np.ones((rows[0].sum(), 1))), (marker.nodes, marker.weights)]
    centre, sd = np.nanmean(s1), np.nanstd(s1)
    parts = [
        Patients(trial.y[among], trial.count[among], (nodes - centre) / sd, weights)
        for among, (nodes, weights) in zip(rows, supports, strict=False)
    ]
    expected = np.concatenate([np.sum(part.nodes * part.weights, axis=1) for part in parts])
    if not np.ptp(expected) > 1e-9 or (found := maximise(parts, link)) is None:
        return None
    coefficients, terms = found
    scores = np.zeros((2, len(s1)))
    for among, term in zip(rows, terms, strict=True):
        scores[:, among] = term.scores
    if z == 0:  # the treated move the controls' score through the distribution of S1
        scores += cross_information(parts[1], terms[1], marker.scores) @ marker.influence
    information = sum(term.information for term in terms)
    design = np.column_stack([np.ones(len(values)), (values - centre) / sd])
    eta = Smooth(design @ coefficients, design @ np.linalg.pinv(information) @ scores)
    risk, log_slope, _ = link(eta.value)
    return eta.through(risk, risk * log_slope), bool(np.linalg.eigvalsh(information)[0] < 1e-6)
