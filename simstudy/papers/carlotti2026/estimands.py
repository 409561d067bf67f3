"""The two discrepancies of Carlotti and Parast (2026) between an outcome Y and a surrogate S.

U_Y = P(Y1i > Y0j) compares two different patients (equation 2), and V_Y = P(Y1i > Y0i) compares
one patient's two potential outcomes (equation 5). With U_S and V_S defined likewise, the
discrepancies are δ = U_Y - U_S and θ = V_Y - V_S. Arrays are in the order (Y1, S1, Y0, S0).
"""

from __future__ import annotations

import numpy as np
import scipy
from numpy.typing import ArrayLike

from simstudy.core.dataset import Array
from simstudy.core.versions import built_in


@built_in(version=1)
def gap(d_y: ArrayLike, d_s: ArrayLike, effect: ArrayLike = 5.0) -> Array:
    """Return |θ - δ| for a perfect surrogate and a binary covariate (equation 23).

    δ compares treated patients with other, untreated patients, and θ compares each patient's own
    potential outcomes. Here a covariate splits the population into two groups of equal size.
    Within a group the potential outcomes are independent and normal with variance 1/2, and
    treatment raises the outcome Y and the surrogate S by the same amount. So θ is 0, but δ
    need not be.

    Parameters
    ----------
    d_y : array_like
        The difference between the two groups in the mean of Y.
    d_s : array_like
        The difference between the two groups in the mean of S.
    effect : array_like, default 5
        Δ, the treatment effect on Y and on S in both groups. The paper's Figure 1 uses 5.

    Returns
    -------
    ndarray
        |θ - δ|, between 0 and 1/4, in the shape that the arguments broadcast to.

    References
    ----------
    Carlotti P, Parast L. A Bayesian critique of rank-based methods for surrogate marker
    evaluation. 2026. arXiv:2603.14381v1.

    Examples
    --------
    >>> from simstudy.estimands.discrepancy import gap
    >>> gap(0, [0, 5, 20]).round(3)
    array([0.   , 0.125, 0.25 ])
    """
    difference = _across_groups(d_y, effect) - _across_groups(d_s, effect)
    return np.asarray(np.abs(difference) / 4)


def _across_groups(distance: ArrayLike, effect: ArrayLike) -> Array:
    """Return Φ(Δ + d) + Φ(Δ - d), the sum of U over the two comparisons between groups."""
    first_group_treated = scipy.special.ndtr(np.add(effect, distance))
    second_group_treated = scipy.special.ndtr(np.subtract(effect, distance))
    return np.asarray(first_group_treated + second_group_treated)


def true_values(u: Array, v: Array) -> dict[str, float]:
    """Return the six estimands by name, from (U_Y, U_S) and (V_Y, V_S)."""
    u_y, u_s = float(u[0]), float(u[1])
    v_y, v_s = float(v[0]), float(v[1])
    return {"delta": u_y - u_s, "u_y": u_y, "u_s": u_s, "theta": v_y - v_s, "v_y": v_y, "v_s": v_s}


def gaussian_values(proportions: Array, means: Array, covariances: Array) -> dict[str, float]:
    """Return the estimands of a mixture of normal groups (equations 10 and 14).

    The arguments have shapes (groups,), (groups, 4) and (groups, 4, 4).
    """
    variances = np.diagonal(covariances, axis1=1, axis2=2)
    mean1, mean0 = means[:, :2], means[:, 2:]
    variance1, variance0 = variances[:, :2], variances[:, 2:]
    cross_world = np.diagonal(covariances, offset=2, axis1=1, axis2=2)  # cov(Y1, Y0), cov(S1, S0)

    # V within each group (equation 8), averaged over the groups (equation 9).
    v_by_group = _probability_positive(mean1 - mean0, variance1 + variance0 - 2 * cross_world)
    v = np.einsum("i,ik->k", proportions, v_by_group)

    # U for each pair of groups (equation 12), averaged over the pairs (equation 13).
    u_by_pair = _probability_positive(mean1[:, None] - mean0, variance1[:, None] + variance0)
    u = np.einsum("i,j,ijk->k", proportions, proportions, u_by_pair)
    return true_values(u, v)


def _probability_positive(mean: Array, variance: Array) -> Array:
    """Return P(X > 0) for a normal X, whose variance may be 0."""
    varies = variance > 0
    sd = np.sqrt(np.where(varies, variance, 1))  # 1 is a placeholder that avoids dividing by 0
    return np.where(varies, scipy.special.ndtr(mean / sd), mean > 0)
