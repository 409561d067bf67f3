"""The conventional surrogacy measures in Li, Taylor and Elliott (2010), section 3.3.

The estimands describe the observed binary surrogate S and endpoint T, and assume only
randomisation. F_WT is Wang and Taylor's proportion of the treatment effect explained. It conditions
on S, which treatment affects, so it has no causal interpretation.

The helper functions work on a batch of ``size`` trials. A ``table`` holds counts by (z, s, t) and
has shape (2, 2, 2, size). An ``arm`` is one half of it, of shape (2, 2, size). ``z`` is the normal
quantile for the confidence level.

Each test agrees with its interval. It takes a null value, and returns the p-values against the
alternatives "less" and "greater".
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from simstudy.core.batching import batched
from simstudy.core.dataset import Array, Batch
from simstudy.core.estimate import Estimate
from simstudy.core.inference import Inference, tail_probability
from simstudy.core.versions import built_in
from simstudy.evaluation.significance import Test, WaldTest, with_test
from simstudy.papers.li2010.counts import EMPTY_ARM, LEFT_OUT, count_table
from simstudy.papers.li2010.estimands import conventional_measures

_CONSTANT = "s or y takes one value only in this arm"
_CONSTANT_CONTROL_S = "s takes one value only in the control arm"
_NO_EFFECT = "the effect on y is exactly 0"
_UNBOUNDED = "the effect on y may be 0, so the interval is unbounded"
_HALF_ADDED = "a cell is empty, so 0.5 was added to each cell of this arm"
_ZERO_SE = "the standard error is 0, so the interval is a single point"

# The values of S and of T in the four cells of an arm.
_S = np.array([0.0, 1.0]).reshape(2, 1, 1)
_T = np.array([0.0, 1.0]).reshape(1, 2, 1)
# Multiplying a margin by this gives the offsets of the lower and the upper limit.
_SIGNS = np.array([[-1], [1]])

#: A standard error below this is 0 but for rounding.
ZERO_SE = 1e-12


@dataclass(frozen=True)
class _Estimated:
    """One estimand in each trial. ``interval`` has shape (2, size), and other arrays (size,)."""

    value: Array
    se: Array
    interval: Array
    failure: dict[str, Array] = field(default_factory=dict)
    warning: dict[str, Array] = field(default_factory=dict)
    #: Without a test, the estimand gets the study's Wald test.
    test: Test | None = None
    null: float | None = None


@built_in(version=2)
@batched
def conventional(data: Batch, *, level: float = 0.95) -> dict[str, Estimate]:
    """Estimate the proportion of the effect explained, and the association of S and T in each arm.

    These measures of a binary surrogate S for a binary endpoint T use no potential outcomes. The
    standard errors are by the delta method, and all intervals are large-sample approximations.

    Parameters
    ----------
    data : Dataset or Batch
        The columns ``z`` (treatment), ``s`` (surrogate) and ``y`` (the paper's endpoint T), each
        0 or 1, of shape (n,), or (size, n) in a batch. Patients with a missing value are left out,
        with a warning.
    level : float, default 0.95
        The confidence level.

    Returns
    -------
    dict of str to Estimate
        For a batch, each number is an array of shape (size,). Each test agrees with its interval,
        and follows a study's ``null_value`` and ``alternative``.

        ``f_wt``
            Wang and Taylor's proportion explained, F_WT = δγ/τ. δ and τ are the treatment effects
            on S and on T, and γ is the risk difference in T between S = 1 and S = 0 among controls.
            The interval is Fieller's, and is unbounded if τ is not significant.
        ``cet``
            The treatment effect on T, a risk difference, with Wald's interval.
        ``or0``, ``or1``
            The odds ratio of S and T in the control and in the treated arm, with Woolf's interval
            and a test of 1. If a cell is empty, 0.5 is added to each cell of that arm.
        ``correlation0``, ``correlation1``
            The correlation of S and T in each arm, with an interval on Fisher's z scale.

    References
    ----------
    Li Y, Taylor JMG, Elliott MR. A Bayesian approach to surrogacy assessment using principal
    stratification in clinical trials. Biometrics 2010;66(2):523-531.

    Wang Y, Taylor JMG. A measure of the proportion of treatment effect explained by a surrogate
    marker. Biometrics 2002;58(4):803-812.

    Examples
    --------
    >>> import numpy as np
    >>> from simstudy import Dataset
    >>> from simstudy.estimators import conventional
    >>> z, s, y = np.indices((2, 2, 2)).reshape(3, 8)
    >>> glaucoma = Dataset(z=z, s=s, y=y, count=[28, 29, 14, 55, 11, 8, 10, 73])
    >>> round(conventional(glaucoma)["f_wt"].value, 3)
    0.602
    """
    z = Inference(level).z
    table, incomplete = count_table(data)
    with np.errstate(all="ignore"):  # an undefined value is reported as a failure, with its reason
        values = conventional_measures(table)
        fits = {
            "f_wt": _proportion_explained(table, values["f_wt"], values["cet"], z),
            "cet": _treatment_effect(table, values["cet"], z),
            "or0": _odds_ratio(table[0], z),
            "or1": _odds_ratio(table[1], z),
            "correlation0": _correlation(table[0], values["correlation0"], z),
            "correlation1": _correlation(table[1], values["correlation1"], z),
        }
    empty_arm = (table.sum(axis=(1, 2)) == 0).any(axis=0)
    return {name: _to_estimate(fit, empty_arm, incomplete, level) for name, fit in fits.items()}


def _to_estimate(fit: _Estimated, empty_arm: Array, incomplete: Array, level: float) -> Estimate:
    """Add the failures and warnings common to all estimands. A failed fit gets NaN, no warning."""
    failure = {EMPTY_ARM: empty_arm}
    for message, applies in fit.failure.items():
        failure[message] = applies & ~empty_arm  # an empty arm is the only reason given
    usable = ~np.any(list(failure.values()), axis=0)

    flags = fit.warning | {_ZERO_SE: fit.se < ZERO_SE, LEFT_OUT: incomplete}
    warning = {message: applies & usable for message, applies in flags.items()}
    value, se, lower, upper = np.where(usable, [fit.value, fit.se, *fit.interval], np.nan)
    estimate = Estimate(value, se, lower, upper, warning=warning, failure=failure)
    if fit.test is None:
        return estimate
    null = fit.null or 0.0
    estimate.reject = (null < lower) | (upper < null)
    return with_test(estimate, fit.test, null=fit.null, level=level)


def _proportion_explained(table: Array, value: Array, tau: Array, z: float) -> _Estimated:
    """Return F_WT = δγ/τ with Fieller's interval: every f for which δγ - fτ = 0 is not rejected."""
    control, treated = table
    delta = _mean(treated, _S) - _mean(control, _S)
    controls_by_s = control.sum(axis=1, keepdims=True)
    risk = control[:, 1:] / controls_by_s
    gamma = risk[1, 0] - risk[0, 0]

    # The influence of a patient in each cell on the contrast δγ - value * τ. That on τ is T. In
    # the control arm both have the opposite sign, which cancels in variances and covariances.
    gamma_influence = (2 * _S - 1) * (_T - risk) * controls_by_s.sum(axis=0) / controls_by_s
    treated_influence = gamma * _S - value * _T
    control_influence = treated_influence - delta * gamma_influence
    variance = _covariance_of_means(control, control_influence, control_influence)
    variance += _covariance_of_means(treated, treated_influence, treated_influence)
    covariance = _covariance_of_means(control, control_influence, _T)
    covariance += _covariance_of_means(treated, treated_influence, _T)

    # The limits are the roots of a quadratic in f - value. They enclose a bounded interval only
    # if its leading coefficient is positive, that is, if τ is significant.
    tau_variance = _treatment_effect_variance(table)
    leading = tau**2 - z**2 * tau_variance
    radical = z * np.sqrt(z**2 * covariance**2 + leading * variance)
    fieller = value + (_SIGNS * radical - z**2 * covariance) / leading
    return _Estimated(
        value,
        se=np.sqrt(variance) / np.abs(tau),
        interval=np.where(leading > 0, fieller, _SIGNS * np.inf),
        failure={_CONSTANT_CONTROL_S: np.isnan(gamma), _NO_EFFECT: tau == 0},
        warning={_UNBOUNDED: leading <= 0},
        test=FiellerTest(value, tau, variance, covariance, tau_variance),
    )


def _treatment_effect(table: Array, value: Array, z: float) -> _Estimated:
    """Return τ with Wald's interval."""
    se = np.sqrt(_treatment_effect_variance(table))
    return _Estimated(value, se, interval=value + _SIGNS * z * se)


def _odds_ratio(arm: Array, z: float) -> _Estimated:
    """Return the odds ratio with Woolf's interval, and Haldane's correction for an empty cell."""
    has_empty_cell = (arm == 0).any(axis=(0, 1))
    (a, b), (c, d) = np.where(has_empty_cell, arm + 0.5, arm)
    value = a * d / (b * c)
    log_se = np.sqrt(1 / a + 1 / b + 1 / c + 1 / d)
    constant_t = (arm.sum(axis=0) == 0).any(axis=0)
    constant_s = (arm.sum(axis=1) == 0).any(axis=0)
    return _Estimated(
        value,
        se=value * log_se,
        interval=value * np.exp(_SIGNS * z * log_se),
        failure={_CONSTANT: constant_t | constant_s},
        warning={_HALF_ADDED: has_empty_cell},
        test=WaldTest(value, log_se, "log"),
        null=1,
    )


def _correlation(arm: Array, value: Array, z: float) -> _Estimated:
    """Return the correlation, with the standard error for a 2 x 2 table, not for normal data."""
    s = _standardize(arm, _S)
    t = _standardize(arm, _T)
    influence = s * t - value * (s**2 + t**2) / 2
    se = np.sqrt(_covariance_of_means(arm, influence, influence))
    fisher = np.tanh(np.arctanh(value) + _SIGNS * z * se / (1 - value**2))
    # A correlation of ±1 has a standard error of 0, and is infinite on Fisher's scale.
    interval = np.where(se < ZERO_SE, value, fisher)
    failure = {_CONSTANT: ~np.isfinite(value)}
    return _Estimated(value, se, interval, failure, test=CorrelationTest(value, se))


def _standardize(arm: Array, binary: Array) -> Array:
    """Scale a binary variable to mean 0 and variance 1 in an arm."""
    proportion = _mean(arm, binary)
    return np.asarray((binary - proportion) / np.sqrt(proportion * _mean(arm, 1 - binary)))


def _treatment_effect_variance(table: Array) -> Array:
    control, treated = table
    return np.asarray(_covariance_of_means(control, _T, _T) + _covariance_of_means(treated, _T, _T))


def _covariance_of_means(arm: Array, first: Array, second: Array) -> Array:
    """Return the covariance of an arm's sample means of two variables, given by cell."""
    products = (first - _mean(arm, first)) * (second - _mean(arm, second))
    return np.asarray(_mean(arm, products) / arm.sum(axis=(0, 1)))


def _mean(arm: Array, values: Array) -> Array:
    """Return the mean over an arm's patients of a variable, given by cell."""
    # A fixed order of addition makes a trial's result independent of the size of its batch.
    (a, b), (c, d) = arm * values
    return np.asarray((a + b + c + d) / arm.sum(axis=(0, 1)))


@dataclass(frozen=True)
class FiellerTest:
    """The test of a ratio, ``value`` = a / ``denominator``, that inverts Fieller's interval.

    ``variance`` is that of a - value * denominator, and ``covariance`` is its covariance with the
    denominator. All arrays have shape (size,).
    """

    value: Array
    denominator: Array
    variance: Array
    covariance: Array
    denominator_variance: Array

    def __call__(self, null: float) -> tuple[Array, Array]:
        shift = null - self.value
        with np.errstate(all="ignore"):
            variance = self.variance - 2 * shift * self.covariance
            variance += shift**2 * self.denominator_variance
            contrast_z = np.abs(shift * self.denominator) / np.sqrt(np.maximum(variance, 0))
            denominator_z = np.abs(self.denominator) / np.sqrt(self.denominator_variance)
            # The interval is the whole line unless the denominator is significant too.
            statistic = -np.sign(shift) * np.minimum(contrast_z, denominator_z)
        return _normal_p_values(np.where(shift == 0, 0.0, statistic))


@dataclass(frozen=True)
class CorrelationTest:
    """Wald's test on Fisher's z scale. ``se`` is on the scale of the correlation ``value``."""

    value: Array
    se: Array

    def __call__(self, null: float) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            distance = np.arctanh(self.value) - np.arctanh(np.clip(null, -1, 1))
            statistic = distance * (1 - self.value**2) / self.se
            # A correlation of ±1 is infinite on that scale, and its interval is a single point.
            statistic = np.where(self.se < ZERO_SE, (self.value - null) * np.inf, statistic)
        return _normal_p_values(np.where(self.value == null, 0.0, statistic))


def _normal_p_values(statistic: Array) -> tuple[Array, Array]:
    return tail_probability(-statistic), tail_probability(statistic)
