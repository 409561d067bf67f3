"""Setting 4 of Carlotti and Parast (2026): a lognormal surrogate and a nonlinear outcome.

The paper describes it only in words. The constants are from the authors' R package BSET 1.0.
"""

from __future__ import annotations

import functools

import numpy as np
import scipy

from simstudy.core.dataset import Array, Dataset
from simstudy.core.errors import whole_number
from simstudy.core.versions import built_in
from simstudy.papers.carlotti2026.estimands import true_values

# The means and SD of log S, and the SD of the log of the noise in Y.
_TREATED_MEAN = 2.5
_CONTROL_MEAN = 0.5
_SURROGATE_SD = 1.5
_NOISE_SD = 0.3**0.5


@built_in(version=1)
def skewed_outcomes(rng: np.random.Generator, *, n: int = 50) -> tuple[Dataset, dict[str, float]]:
    """Simulate a trial with a lognormal surrogate and an outcome that is nonlinear in it.

    This is setting 4 of the paper, in which the normal model of `bayes_imputation` is
    misspecified. With N(m, v) a normal variable of variance v, and all such terms independent::

        S1 = exp N(2.5, 2.25)    Y1 = 2 + 1.2 √S1 + 0.3 exp(S1 / 500) + exp N(0, 0.3)
        S0 = exp N(0.5, 2.25)    Y0 =     0.8 √S0 + 0.2 exp(S0 / 50)  + exp N(0, 0.3)

    Parameters
    ----------
    rng : numpy.random.Generator
        The source of the random numbers.
    n : int, default 50
        The total number of patients. Each is treated with probability 1/2.

    Returns
    -------
    data : Dataset
        The columns ``z`` (1 if treated), ``s`` (surrogate) and ``y`` (outcome), of shape (n,).
    truth : dict of str to float
        ``u_y`` = P(Y1 > Y0) for two different patients, ``v_y`` = P(Y1 > Y0) for the same patient,
        ``u_s`` and ``v_s`` likewise for the surrogate, ``delta`` = ``u_y`` - ``u_s``, and
        ``theta`` = ``v_y`` - ``v_s``.

    References
    ----------
    Carlotti P, Parast L. A Bayesian critique of rank-based methods for surrogate marker
    evaluation. 2026. arXiv:2603.14381v1.

    Examples
    --------
    >>> import numpy as np
    >>> from simstudy.generators import skewed_outcomes
    >>> data, truth = skewed_outcomes(np.random.default_rng(1), n=20)
    >>> len(data), round(truth["delta"], 3)
    (20, 0.148)
    """
    n = whole_number("n", n, 1)
    treated = rng.random(n) < 0.5
    surrogate_noise, outcome_noise = rng.standard_normal((2, n))
    mean_log_s = np.where(treated, _TREATED_MEAN, _CONTROL_MEAN)
    s = np.exp(mean_log_s + _SURROGATE_SD * surrogate_noise)
    # Both curves are evaluated for everyone, and a large S1 overflows the unused control curve.
    with np.errstate(over="ignore"):
        curve = np.where(treated, _treated_curve(s), _control_curve(s))
        y = curve + np.exp(_NOISE_SD * outcome_noise)
    return Dataset(z=treated.astype(int), s=s, y=y), dict(_truth())


def _treated_curve(s: Array) -> Array:
    return np.asarray(2 + 1.2 * np.sqrt(s) + 0.3 * np.exp(s / 500))


def _control_curve(s: Array) -> Array:
    return np.asarray(0.8 * np.sqrt(s) + 0.2 * np.exp(s / 50))


@functools.cache
def _truth() -> dict[str, float]:
    """Return the estimands. Treated and untreated outcomes are independent, so V equals U."""
    u_s = scipy.special.ndtr((_TREATED_MEAN - _CONTROL_MEAN) / (_SURROGATE_SD * np.sqrt(2)))
    u = np.array([_true_u_y(), u_s])
    return true_values(u, u)


def _true_u_y() -> float:
    """Return P(Y1 > Y0) by the trapezoid rule over S1 and the noise terms of Y1 and Y0.

    Given these three, Y1 > Y0 means that the control curve at S0 is below a bound. The curve is
    increasing, so that probability is the distribution function of S0 at the inverse of the curve.
    """
    nodes = np.linspace(-6, 6, 49)  # of a standard normal variable
    density = np.exp(-(nodes**2) / 2)
    weights = density / density.sum()
    noise = np.exp(_NOISE_SD * nodes)
    treated = _treated_curve(np.exp(_TREATED_MEAN + _SURROGATE_SD * nodes))
    bound = treated[:, None, None] + noise[:, None] - noise

    # The control curve has no closed-form inverse, so it is interpolated on a fine grid.
    grid = np.linspace(-6, 6, 12_001)
    control = _control_curve(np.exp(_CONTROL_MEAN + _SURROGATE_SD * grid))
    probability_below = np.interp(bound, control, scipy.special.ndtr(grid))
    return float(np.einsum("ijk,i,j,k->", probability_below, weights, weights, weights))
