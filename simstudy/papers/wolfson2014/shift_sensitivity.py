"""A sensitivity analysis for equations 12 to 14 of Wolfson and Henn (2014).

The estimands are R1(s1), R0(s1), their difference and their ratio. Under SA1 (no early events)
and SA2 (constant S0), the only term of those equations that is not identified is f(s1 | Y0 = 1),
the density of S1 among control cases. The paper suggests varying how it differs from f(s1)
(section "[SA2] Constant biomarker values under placebo").

Here it is f(s1), shifted and scaled over a grid, which is assumed to include the truth. A discrete
S is shifted and scaled on its normal scores.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy

from simstudy.core.dataset import Array, Dataset
from simstudy.core.errors import require
from simstudy.core.estimate import Estimate
from simstudy.core.inference import Inference
from simstudy.core.versions import built_in
from simstudy.evaluation.significance import Test, UnionTest, WaldTest, with_test
from simstudy.papers.wolfson2014.declaration import for_analyze
from simstudy.papers.wolfson2014.estimands import checked_numbers
from simstudy.papers.wolfson2014.risk_curves import curve
from simstudy.papers.wolfson2014.risk_curves.delta import Statistic, mean
from simstudy.papers.wolfson2014.trial import Trial, extract_trial


@built_in(version=2)
@for_analyze
@np.errstate(all="ignore")
def shift_sensitivity(
    data: Dataset,
    *,
    shift: Sequence[float] = (-0.5, -0.25, 0.0, 0.25, 0.5),
    scale: Sequence[float] = (0.8, 1.0, 1.25),
    at: Sequence[float] | None = None,
    bandwidth: float | None = None,
    level: float = 0.95,
) -> dict[str, Estimate]:
    """Estimate the risks given S1 over a grid of assumed distributions of S1 among control cases.

    S1 is the marker under treatment, and control cases are the patients who would have the event
    under control (Y0 = 1). Each setting assumes that their S1 has the distribution of all
    patients' S1, shifted and scaled. Patients with an event before the marker is measured are
    left out, with a warning.

    Parameters
    ----------
    data : Dataset
        Columns ``z`` (arm), ``s`` (marker) and ``y`` (binary outcome). An optional column
        ``early`` is 1 for an event before the marker is measured.
        Under two-phase sampling, ``sampling_weight`` is 1 over each row's probability of having
        its markers measured, and they are NaN in the rows that were not sampled.
    shift : float or list of float
        The mean of S1 given Y0 = 1 minus the mean of S1, in standard deviations of S1.
    scale : float or list of float
        The standard deviation of S1 given Y0 = 1, divided by that of S1.
    at : list of float, optional
        The values of S1 at which to estimate. By default they are ``data.design["at"]`` if that
        exists, or else the levels of a discrete S (at most 10) or the quartiles of a continuous S.
    bandwidth : float, optional
        The bandwidth of the kernel that smooths over a continuous S, in the units of S. The
        default is 1.5 min(SD, IQR / 1.349) n^(-1/5), from the n treated patients.
    level : float
        The confidence level of the intervals that are combined over the settings. In a study it
        defaults to the study's level.

    Returns
    -------
    dict of str to Estimate
        ``r0_*`` and ``r1_*`` are the risks under control and treatment, ``rd_*`` is r1 - r0 and
        ``rr_*`` is r1 / r0. The standard errors come from the delta method.
        ``*`` is a stratum if S is discrete and its value S0 under control is constant (``rd_0_1``
        for S0 = 0 and S1 = 1). Otherwise it is a value of S1 (``rd_at_0.5``) or a quartile of S1
        (``rd_percentile_25``).

        ``sensitivity`` holds the estimate for every shift and scale, with scale changing
        fastest. ``value`` and ``se`` are those at the median shift and the median scale. The
        interval is the union of the intervals of all settings. ``r1_*`` does not depend on the
        settings, and has no ``sensitivity``.

    References
    ----------
    Wolfson J, Henn L. Hard, harder, hardest: principal stratification, statistical
    identifiability, and the inherent difficulty of finding surrogate endpoints. Emerging Themes in
    Epidemiology 2014;11:14. doi:10.1186/1742-7622-11-14

    Examples
    --------
    >>> from simstudy import Dataset
    >>> from simstudy.estimators import shift_sensitivity
    >>> z, s, y = [0, 0, 1, 1, 1, 1], [0, 0, 0, 0, 1, 1], [0, 1, 0, 1, 0, 1]
    >>> trial = Dataset(z=z, s=s, y=y, count=[912, 88, 364, 36, 588, 12])
    >>> shift_sensitivity(trial, shift=[-0.5, 0], scale=1)["rd_0_1"].sensitivity.round(3)
    array([-0.039, -0.068])
    """
    shifts = checked_numbers("shift", shift)
    scales = checked_numbers("scale", scale)
    require((scales > 0).all(), "scale", scale, "positive")
    # The extra last setting gives the point estimate. It need not be on the grid.
    median_setting = (np.median(shifts), np.median(scales))
    settings = np.array([*itertools.product(shifts, scales), median_setting])

    trial, warning = curve.drop_early_events(extract_trial(data))
    points = curve.evaluation_points(data, trial, at)
    bandwidth = curve.choose_bandwidth(trial, points, bandwidth)
    density, r1, failure = curve.treated_risk(trial, points, bandwidth)  # equation 11

    shifts, scales = settings[:, :1], settings[:, 1:]
    if bandwidth is None:
        case_density = _discrete_case_density(trial, points.values, shifts, scales)
    else:
        case_density = _continuous_case_density(trial, points.values, bandwidth, shifts, scales)
    control_risk = mean(trial.y, trial.count_in_arm(0))
    r0 = case_density * (control_risk / density)  # equation 12, shape (settings, points)

    warning["a setting puts the risk under control above 1"] = (r0.value > 1).any(axis=0)
    warning |= curve.flag_detection_limit(trial.s, trial.count_in_arm(1), points, bandwidth)
    estimates = curve.risk_estimates(
        trial, points, r0[-1], r1, level, warning=warning, failure=failure
    )

    z = Inference(level).z
    quantities = {"rd": r1 - r0, "rr": r1 / r0, "r0": r0}  # equations 13, 14 and 12
    for quantity, statistic in quantities.items():
        values = statistic.value[:-1]
        errors = statistic.se(trial.count)[:-1]
        for i, label in enumerate(points.labels):
            name = f"{quantity}_{label}"
            if estimates[name].failure:
                continue
            if quantity == "rr":
                estimates[name] = _with_log_union(
                    estimates[name], values[:, i], errors[:, i], level
                )
            else:
                estimates[name] = _with_union(estimates[name], values[:, i], z * errors[:, i])
    return estimates


def _with_union(estimate: Estimate, values: Array, margins: Array) -> Estimate:
    """Add the settings' values to an estimate, with the union of their Wald intervals."""
    lower = (values - margins).min()
    upper = (values + margins).max()
    return replace(estimate, lower=lower, upper=upper, sensitivity=values)


def _with_log_union(estimate: Estimate, values: Array, errors: Array, level: float) -> Estimate:
    """Do the same for a ratio, on the log scale. Its test rejects only if every setting's does."""
    lower, upper = -np.inf, np.inf
    test: Test = curve.NEVER_REJECTS
    if (values > 0).all() and np.isfinite(errors).all():
        factor = np.exp(Inference(level).z * errors / values)
        lower = (values / factor).min()
        upper = (values * factor).max()
        test = UnionTest(WaldTest(values, errors / values, "log"))
    excludes_one = not lower <= 1 <= upper
    union = replace(estimate, lower=lower, upper=upper, reject=excludes_one, sensitivity=values)
    return with_test(union, test, null=1, level=level)


def _discrete_case_density(trial: Trial, at: Array, shift: Array, scale: Array) -> Statistic:
    """Return P(S1 = at | Y0 = 1), shape (settings, points). Settings have shape (settings, 1)."""
    count = trial.count_in_arm(1)
    at_most = mean(trial.s <= at[:, None], count, trial.marker_weight)
    below = mean(trial.s < at[:, None], count, trial.marker_weight)
    return _shifted_cdf(at_most, shift, scale) - _shifted_cdf(below, shift, scale)


def _shifted_cdf(cdf: Statistic, shift: Array, scale: Array) -> Statistic:
    """Return a cumulative probability after the normal scores are shifted and scaled."""
    score = scipy.special.ndtri(cdf.value)
    shifted = (score - shift) / scale
    # A probability of 0 or 1 has an infinite score, and no setting changes it.
    derivative = np.where(np.isfinite(score), np.exp((score**2 - shifted**2) / 2) / scale, 0)
    return cdf.transform(scipy.special.ndtr(shifted), derivative)


def _continuous_case_density(
    trial: Trial, at: Array, bandwidth: float, shift: Array, scale: Array
) -> Statistic:
    """Return f(at | Y0 = 1), shape (settings, points). Settings have shape (settings, 1)."""
    count = trial.count_in_arm(1)
    weight = trial.marker_weight
    centre = mean(trial.s, count, weight)
    variance = mean((trial.s - centre.value) ** 2, count, weight)
    sd = variance.transform(np.sqrt(variance.value), 0.5 / np.sqrt(variance.value))

    # A setting maps s to centre + sd * shift + scale * (s - centre). By a change of variables,
    # the new density at a point is f(s1) at the point's preimage, divided by the scale.
    preimage = centre - (centre + sd * shift - at) * (1 / scale)
    density = mean(curve.kernel_weights(trial.s, preimage.value, bandwidth), count, weight)

    # The preimage is estimated too. Its error enters through the slope of the density, which is
    # the derivative of the kernel in `curve.kernel_weights`.
    count = count * weight
    u = (preimage.value[..., None] - trial.s[count > 0]) / bandwidth
    slope = (u * (u**2 - 5) * np.exp(-(u**2) / 2)) @ count[count > 0]
    slope /= np.sqrt(8 * np.pi) * bandwidth**2 * count.sum()
    preimage_error = preimage.transform(np.zeros(()), slope)
    return (density + preimage_error) * (1 / scale)
