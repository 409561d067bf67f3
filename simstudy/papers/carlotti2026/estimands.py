"""The two discrepancies of Carlotti and Parast (2026) between an outcome Y and a surrogate S.

U = P(Y1i > Y0j) compares two patients, and V = P(Y1i > Y0i) compares a patient with themself.
Then δ = U_Y - U_S and θ = V_Y - V_S. Potential outcomes are in the order (Y1, S1, Y0, S0).
"""

from __future__ import annotations

import numpy as np
import scipy
from numpy.typing import ArrayLike

from simstudy.core.dataset import Array
from simstudy.core.versions import built_in


@built_in(version=1)
def gap(d_y: ArrayLike, d_s: ArrayLike, effect: ArrayLike = 5.0) -> Array:
    """Return |θ - δ| for a perfect surrogate and two equally large groups (equation 23).

    The potential outcomes are independent and normal within a group, with variance 1/2.

    Parameters
    ----------
    d_y, d_s : array_like
        How far apart the groups' means are, in Y and in S.
    effect : array_like
        Δ, the effect of treatment on both outcomes in both groups. Figure 1 has 5.

    Returns
    -------
    ndarray
        The gap, between 0 and 1/4, in the shape that the arguments broadcast to.

    Examples
    --------
    >>> gap(0, [0, 5, 20]).round(3)
    array([0.   , 0.125, 0.25 ])
    """

    def across_groups(distance: ArrayLike) -> Array:
        ahead, behind = np.add(effect, distance), np.subtract(effect, distance)
        return np.asarray(scipy.special.ndtr(ahead) + scipy.special.ndtr(behind))

    return np.asarray(np.abs(across_groups(d_y) - across_groups(d_s)) / 4)


def true_values(u: Array, v: Array) -> dict[str, float]:
    """Return the six estimands by name, from U and V for (Y, S)."""
    values = {"delta": u[0] - u[1], "u_y": u[0], "u_s": u[1]}
    values |= {"theta": v[0] - v[1], "v_y": v[0], "v_s": v[1]}
    return {name: float(value) for name, value in values.items()}


def gaussian_values(shares: Array, means: Array, covariances: Array) -> dict[str, float]:
    """Return the estimands of a mixture of normal groups (equations 10 and 14).

    The shapes are (groups,), (groups, 4) and (groups, 4, 4).
    """
    variances = np.diagonal(covariances, axis1=1, axis2=2)
    cross_world = np.diagonal(covariances, offset=2, axis1=1, axis2=2)
    within = _positive(
        means[:, :2] - means[:, 2:], variances[:, :2] + variances[:, 2:] - 2 * cross_world
    )
    between = _positive(
        means[:, None, :2] - means[:, 2:], variances[:, None, :2] + variances[:, 2:]
    )
    u = np.einsum("i,j,ijk->k", shares, shares, between)
    return true_values(u, np.einsum("i,ik->k", shares, within))


def _positive(mean: Array, variance: Array) -> Array:
    """Return the chance that a normal variable, which may be constant, exceeds 0."""
    varies = variance > 0
    return np.where(
        varies, scipy.special.ndtr(mean / np.sqrt(np.where(varies, variance, 1))), mean > 0
    )
