"""Setting 4 of Carlotti and Parast (2026): a lognormal surrogate, and an outcome curved in it.

The paper describes it in words. The constants are those of the authors' R package BSET 1.0.
"""

from __future__ import annotations

import functools

import numpy as np
import scipy

from simstudy.core.dataset import Array, Dataset
from simstudy.core.errors import whole_number
from simstudy.core.versions import built_in
from simstudy.papers.carlotti2026.estimands import true_values

# On the log scale:
_TREATED_MEAN, _CONTROL_MEAN, _SURROGATE_SD, _NOISE_SD = 2.5, 0.5, 1.5, 0.3**0.5


@built_in(version=1)
def skewed_outcomes(rng: np.random.Generator, *, n: int = 50) -> tuple[Dataset, dict[str, float]]:
    """Draw a trial that no normal model fits.

    With N(m, v) of variance v and all terms independent, S1 = exp N(2.5, 2.25),
    S0 = exp N(0.5, 2.25), Y1 = 2 + 1.2 √S1 + 0.3 exp(S1 / 500) + exp N(0, 0.3) and
    Y0 = 0.8 √S0 + 0.2 exp(S0 / 50) + exp N(0, 0.3).

    Parameters
    ----------
    rng : numpy.random.Generator
    n : int
        Patients, each treated with probability 1/2.

    Returns
    -------
    Dataset
        The columns ``z``, ``s`` and ``y``, of shape (n,).
    dict
        The true ``delta``, ``u_y``, ``u_s``, ``theta``, ``v_y`` and ``v_s``.

    Examples
    --------
    >>> data, truth = skewed_outcomes(np.random.default_rng(1), n=20)
    >>> len(data), round(truth["delta"], 3)
    (20, 0.148)
    """
    n = whole_number("n", n, 1)
    treated = rng.random(n) < 0.5
    surrogate, noise = rng.standard_normal((2, n))
    s = np.exp(np.where(treated, _TREATED_MEAN, _CONTROL_MEAN) + _SURROGATE_SD * surrogate)
    with np.errstate(over="ignore"):  # a large S1 overflows the curve that it does not take
        y = np.where(treated, _treated_curve(s), _control_curve(s)) + np.exp(_NOISE_SD * noise)
    return Dataset(z=treated.astype(int), s=s, y=y), dict(_truth())


def _treated_curve(s: Array) -> Array:
    return np.asarray(2 + 1.2 * np.sqrt(s) + 0.3 * np.exp(s / 500))


def _control_curve(s: Array) -> Array:
    return np.asarray(0.8 * np.sqrt(s) + 0.2 * np.exp(s / 50))


@functools.cache
def _truth() -> dict[str, float]:
    """Return the estimands. The two worlds are independent, so V is U."""
    u_s = scipy.special.ndtr((_TREATED_MEAN - _CONTROL_MEAN) / (_SURROGATE_SD * np.sqrt(2)))
    u = np.array([_outcome_index(), u_s])
    return true_values(u, u)


def _outcome_index() -> float:
    """Return P(Y1 > Y0) by the trapezoid rule over the normals behind S1 and the two noises.

    Given these, Y1 > Y0 says that S0 is below the point where its rising curve meets a bound.
    """
    nodes = np.linspace(-6, 6, 49)
    weights = np.exp(-(nodes**2) / 2) / np.exp(-(nodes**2) / 2).sum()
    noise = np.exp(_NOISE_SD * nodes)
    treated = _treated_curve(np.exp(_TREATED_MEAN + _SURROGATE_SD * nodes))
    bound = treated[:, None, None] + noise[:, None] - noise
    fine = np.linspace(-6, 6, 12_001)
    control = _control_curve(np.exp(_CONTROL_MEAN + _SURROGATE_SD * fine))
    below = np.interp(bound, control, scipy.special.ndtr(fine))
    return float(np.einsum("ijk,i,j,k->", below, weights, weights, weights))
