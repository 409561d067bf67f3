"""The conventional surrogacy measures that Li, Taylor and Elliott (2010) set beside their own.

They describe binary S and T as observed (section 3.3), and assume randomisation alone. F_WT is
Wang and Taylor's proportion of the treatment effect explained. It conditions on S, which
treatment changes, so it has no causal meaning.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from simstudy.core.batching import batched
from simstudy.core.dataset import Array, Batch
from simstudy.core.estimate import Estimate
from simstudy.core.inference import Inference
from simstudy.core.versions import built_in
from simstudy.papers.li2010.counts import EMPTY_ARM, LEFT_OUT, count_table
from simstudy.papers.li2010.estimands import conventional_measures

_CONSTANT = "s or y takes one value only in this arm"
_NO_CONTRAST = "s takes one value only in the control arm"
_NO_EFFECT = "the effect on y is exactly 0"
_UNBOUNDED = "the effect on y may be 0, so the interval is unbounded"
_HALF_ADDED = "a cell is empty, so 0.5 was added to each cell of this arm"
_NO_SPREAD = "the standard error is 0, so the interval is a single point"

# S and T in the cells of one arm, whose counts have shape (2, 2, size).
_S = np.array([0.0, 1.0]).reshape(2, 1, 1)
_T = np.array([0.0, 1.0]).reshape(1, 2, 1)
_ENDS = np.array([[-1], [1]])


@dataclass(frozen=True)
class _Fit:
    """One estimand in each data set, with its own failures and warnings."""

    value: Array
    se: Array
    interval: Array
    failure: dict[str, Array] = field(default_factory=dict)
    warning: dict[str, Array] = field(default_factory=dict)
    reject: Array | None = None


@built_in(version=1)
@batched
def conventional(data: Batch, *, level: float = 0.95) -> dict[str, Estimate]:
    """Estimate the proportion explained, and the association of S and T in each arm.

    Parameters
    ----------
    data : Dataset or Batch
        Columns ``z``, ``s`` and ``y`` (the paper's T), each 0 or 1, of shape (patients,).
    level : float
        The confidence level.

    Returns
    -------
    dict of str to Estimate
        ``f_wt`` with Fieller's interval; ``cet``, the effect on T, with Wald's; ``or0`` and
        ``or1`` with Woolf's, and a test of 1; ``correlation0`` and ``correlation1`` with an
        interval on Fisher's scale. Standard errors are by the delta method.

    Examples
    --------
    >>> from simstudy import Dataset
    >>> z, s, y = np.indices((2, 2, 2)).reshape(3, 8)
    >>> glaucoma = Dataset(z=z, s=s, y=y, count=[28, 29, 14, 55, 11, 8, 10, 73])
    >>> round(conventional(glaucoma)["f_wt"].value, 3)
    0.602
    """
    z = Inference(level).z
    table, incomplete = count_table(data)
    with np.errstate(all="ignore"):  # each undefined value gets its reason
        values = conventional_measures(table)
        fits = {
            "f_wt": _proportion_explained(table, values["f_wt"], values["cet"], z),
            "cet": _effect(table, values["cet"], z),
            "or0": _odds_ratio(table[0], z),
            "or1": _odds_ratio(table[1], z),
            "correlation0": _correlation(table[0], values["correlation0"], z),
            "correlation1": _correlation(table[1], values["correlation1"], z),
        }
    empty = (table.sum(axis=(1, 2)) == 0).any(axis=0)
    return {name: _estimate(fit, empty, incomplete) for name, fit in fits.items()}


def _estimate(fit: _Fit, empty: Array, incomplete: Array) -> Estimate:
    """Add the flags that all estimands share. A failure has no numbers and no warning."""
    failure = {EMPTY_ARM: empty} | {text: where & ~empty for text, where in fit.failure.items()}
    usable = ~np.any(list(failure.values()), axis=0)
    flags = fit.warning | {_NO_SPREAD: fit.se < 1e-12, LEFT_OUT: incomplete}
    value, se, lower, upper = np.where(usable, [fit.value, fit.se, *fit.interval], np.nan)
    warning = {text: where & usable for text, where in flags.items()}
    return Estimate(value, se, lower, upper, fit.reject, warning=warning, failure=failure)


def _proportion_explained(table: Array, value: Array, effect: Array, z: float) -> _Fit:
    """Return F_WT = δγ/τ. Its interval holds each f at which a test accepts δγ - fτ = 0."""
    control, treated = table
    delta = _mean(treated, _S) - _mean(control, _S)
    by_s = control.sum(axis=1, keepdims=True)
    risk = control[:, 1:] / by_s
    gamma = risk[1, 0] - risk[0, 0]
    gamma_influence = (2 * _S - 1) * (_T - risk) * by_s.sum(axis=0) / by_s
    # Each patient's influence on δγ - value * τ, and on τ, but for the sign in the control arm.
    residual = gamma * _S - value * _T
    residuals = residual - delta * gamma_influence, residual
    variance = _covariance(control, residuals[0], residuals[0])
    variance += _covariance(treated, residuals[1], residuals[1])
    covariance = _covariance(control, residuals[0], _T) + _covariance(treated, residuals[1], _T)
    leading = effect**2 - z**2 * _effect_variance(table)
    reach = z * np.sqrt(z**2 * covariance**2 + leading * variance)
    fieller = value + (_ENDS * reach - z**2 * covariance) / leading
    return _Fit(
        value,
        np.sqrt(variance) / np.abs(effect),
        np.where(leading > 0, fieller, _ENDS * np.inf),
        {_NO_CONTRAST: np.isnan(gamma), _NO_EFFECT: effect == 0},
        {_UNBOUNDED: leading <= 0},
    )


def _effect(table: Array, value: Array, z: float) -> _Fit:
    se = np.sqrt(_effect_variance(table))
    return _Fit(value, se, value + _ENDS * z * se)


def _odds_ratio(arm: Array, z: float) -> _Fit:
    sparse = (arm == 0).any(axis=(0, 1))
    (a, b), (c, d) = arm + 0.5 * sparse
    value, log_se = a * d / (b * c), np.sqrt(1 / a + 1 / b + 1 / c + 1 / d)
    interval = value * np.exp(_ENDS * z * log_se)
    constant = (arm.sum(axis=0) == 0).any(axis=0) | (arm.sum(axis=1) == 0).any(axis=0)
    reject = np.abs(np.log(value)) > z * log_se
    return _Fit(
        value, value * log_se, interval, {_CONSTANT: constant}, {_HALF_ADDED: sparse}, reject
    )


def _correlation(arm: Array, value: Array, z: float) -> _Fit:
    """Return the correlation, with the standard error for a 2 x 2 table, not for normal data."""
    s, t = ((x - _mean(arm, x)) / np.sqrt(_mean(arm, x) * _mean(arm, 1 - x)) for x in (_S, _T))
    influence = s * t - value * (s**2 + t**2) / 2
    se = np.sqrt(_covariance(arm, influence, influence))
    fisher = np.tanh(np.arctanh(value) + _ENDS * z * se / (1 - value**2))
    return _Fit(value, se, np.where(se < 1e-12, value, fisher), {_CONSTANT: ~np.isfinite(value)})


def _effect_variance(table: Array) -> Array:
    return np.asarray(_covariance(table[0], _T, _T) + _covariance(table[1], _T, _T))


def _covariance(arm: Array, one: Array, other: Array) -> Array:
    """Return the covariance of the means over an arm's patients of two functions of the cell."""
    products = (one - _mean(arm, one)) * (other - _mean(arm, other))
    return np.asarray(_mean(arm, products) / arm.sum(axis=(0, 1)))


def _mean(arm: Array, values: Array) -> Array:
    (a, b), (c, d) = arm * values  # summed in one order, whatever the size of the batch
    return np.asarray((a + b + c + d) / arm.sum(axis=(0, 1)))
