"""Newton's method on many concave log-likelihoods at once.

Each data set takes its own steps and stops by its own rule, so the others cannot affect it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from simstudy.core.dataset import Array
from simstudy.models.algebra import inverse, times

#: ``likelihood(parameters, *data)`` returns the log-likelihood, the score and the information,
#: of shapes (size,), (size, p) and (size, p, p).
Likelihood = Callable[..., tuple[Array, Array, Array]]

_MAX_ITERATIONS = 100
# The next three are relative to the information that a parameter typically has.
# A step is the last if it gains less than this. It leaves an error near 1e-13 in the estimates,
# and below 1e-7 in the standard errors.
_NEGLIGIBLE_GAIN = 1e-13
# Where the curvature is below this, the likelihood has levelled off without a maximum.
_FLAT = 1e-11
# Added to the information, so that a flat direction has a huge variance and not an arbitrary one.
_RIDGE = 1e-12
# The rounding error allowed in comparing two log-likelihoods.
_ROUNDING = 1e-10


@dataclass(frozen=True)
class Maximum:
    """Where Newton's method stopped.

    Attributes
    ----------
    parameters : ndarray, shape (size, p)
    covariance : ndarray, shape (size, p, p)
        The inverse of the information.
    has_converged : ndarray, shape (size,)
    typical : ndarray, shape (size,)
        As given to `maximize`.
    """

    parameters: Array
    covariance: Array
    has_converged: Array
    typical: Array

    def is_unbounded(self, combinations: Array) -> Array:
        """Return which combinations of the parameters, shape (size, q, p), have no finite maximum.

        These are the ones that move along a direction in which the likelihood is flat. The others
        have converged to their limits.
        """
        variance = ((combinations @ self.covariance) * combinations).sum(axis=2)
        inflation = variance * self.typical[:, None] / (combinations**2).sum(axis=2)
        largest = np.trace(self.covariance, axis1=1, axis2=2) * self.typical
        is_flat = largest > 0.1 / _FLAT
        return np.asarray(is_flat[:, None] & (inflation > 1e-4 / _FLAT))


def maximize(
    likelihood: Likelihood, start: Array, data: Sequence[Array], typical: Array, is_fixed: Array
) -> Maximum:
    """Maximise each data set's log-likelihood, halving any step that does not raise it.

    Parameters
    ----------
    likelihood : callable
        See `Likelihood`. The parameters should be those of an orthonormal basis.
    start : ndarray, shape (size, p)
    data : sequence of ndarray
        The other arguments of ``likelihood``, each with a leading axis of data sets.
    typical : ndarray, shape (size,)
        The information on one parameter that such data would normally have.
    is_fixed : ndarray, shape (size, p)
        The parameters whose column is zero.
    """
    size, p = start.shape
    result = Maximum(start.copy(), np.full((size, p, p), np.nan), np.zeros(size, bool), typical)
    ridges = np.where(is_fixed, 1, _RIDGE) * typical[:, None]
    ridges = ridges[:, :, None] * np.eye(p)

    active = np.arange(size)
    current, step, best = start, np.zeros_like(start), np.full(size, -np.inf)
    for _ in range(_MAX_ITERATIONS):
        candidate = current + step
        value, score, information = likelihood(candidate, *data)
        covariance = inverse(information + ridges[active])
        newton_step = times(covariance, score)
        gain = (newton_step * score).sum(axis=1)
        is_better = np.isfinite(value + gain) & (value >= best - _ROUNDING * (1 + np.abs(best)))
        current = np.where(is_better[:, None], candidate, current)
        step = np.where(is_better[:, None], newton_step, step / 2)
        best = np.where(is_better, value, best)

        limit = _NEGLIGIBLE_GAIN + _FLAT * (step**2).sum(axis=1)
        is_done = is_better & (gain <= limit * typical[active])
        done = active[is_done]
        result.parameters[done] = (current + step)[is_done]
        result.covariance[done] = covariance[is_done]
        result.has_converged[done] = True

        goes_on = ~is_done & np.isfinite(best)  # an impossible start leaves nothing to try
        if not goes_on.any():
            break
        if not goes_on.all():
            active, current, step, best = (each[goes_on] for each in (active, current, step, best))
            data = [each[goes_on] for each in data]
    # Take the ridge out again, to first order. That shows in fits that are nearly flat.
    result.covariance[:] += result.covariance @ ridges @ result.covariance
    return result
