"""The rank test of a surrogate by Parast, Cai and Tian (2024).

Equation numbers are those of Carlotti and Parast (2026). The estimand is δ = U_Y - U_S, where U
is the chance that a treated patient does better than a control, with a tie counting 1/2. The test
assumes a randomised trial of independent patients, and arms large enough for δ̂ to be normal.
"""

from __future__ import annotations

from statistics import NormalDist

import numpy as np

from simstudy.core.batching import batched
from simstudy.core.dataset import Array, Batch
from simstudy.core.declarations import declare
from simstudy.core.estimate import Estimate
from simstudy.core.versions import built_in
from simstudy.papers.carlotti2026.inputs import (
    INCOMPLETE,
    LowerIsBetter,
    check_test,
    trial_columns,
)

_quantile = NormalDist().inv_cdf


@built_in(version=1)
@declare(conclusions="simstudy.papers.carlotti2026.conclusions.validity_in_words")
@batched
def rank_test(
    data: Batch,
    *,
    threshold: float | None = None,
    power: float = 0.8,
    level: float = 0.95,
    lower_is_better: LowerIsBetter = False,
) -> dict[str, Estimate]:
    """Test whether treatment moves the surrogate nearly as much as the outcome, in ranks.

    Parameters
    ----------
    data : Dataset
        The columns ``z`` (0 or 1), ``s`` and ``y``, of shape (n,).
    threshold : float, optional
        ε, the δ below which a surrogate is valid. By default it is how far Û_Y exceeds the
        smallest U that a two-sided Mann-Whitney test of this trial detects with ``power``.
    power : float
        See ``threshold``.
    level : float
        The confidence level, 1 - α.
    lower_is_better : bool or {"y", "s"}
        Whether low values are the good ones, of both outcomes or of the one named.

    Returns
    -------
    dict of str to Estimate
        ``delta`` has the interval (-1, ``upper``), and ``reject`` says that the surrogate is
        valid. ``u_y`` and ``u_s`` have two-sided intervals and tests of 1/2. ``threshold`` is ε.

    Examples
    --------
    >>> from simstudy.core.dataset import Dataset
    >>> trial = Dataset(z=[0, 0, 1, 1], y=[1, 2, 3, 4], s=[1, 3, 3, 4])
    >>> rank_test(trial)["delta"].value
    0.125
    """
    check_test(level, power, threshold)
    z, y, s = trial_columns(data.rows, 2, lower_is_better)
    complete = ~(np.isnan(z) | np.isnan(y) | np.isnan(s))
    arms = np.stack([z == 1, z == 0]) * complete * data.counts
    failure = {"an arm has fewer than two patients": arms.sum(axis=2).min(axis=0) < 2}
    warning = {INCOMPLETE: (~complete * data.counts).any(axis=1)}
    with np.errstate(divide="ignore", invalid="ignore"):  # in the data sets that fail
        placed_y, placed_s = _placements(y, z, arms), _placements(s, z, arms)
        u_y, u_s, delta = (_delong(p, arms) for p in (placed_y, placed_s, placed_y - placed_s))
        if threshold is None:
            epsilon = np.maximum(u_y[0] - _detectable(arms, level, power), 0)
        else:
            epsilon = np.full(data.size, float(threshold))
    warning["an outcome is constant"] = _is_constant(*u_y) | _is_constant(*u_s)
    results = {
        "delta": _one_sided(*delta, epsilon, level),
        "u_y": _two_sided(*u_y, level),
        "u_s": _two_sided(*u_s, level),
    }
    for name, result in results.items():
        no_spread = f"the standard error of {name} is 0, so its interval shows no uncertainty"
        result.warning, result.failure = warning | {no_spread: result.se < 1e-14}, failure
    no_test = np.full(data.size, np.nan)
    results["threshold"] = Estimate(epsilon, reject=no_test, warning=warning, failure=failure)
    return results


def _placements(values: Array, z: Array, arms: Array) -> Array:
    """Return for each row the share of its pairs with the other arm that the treated patient wins.

    ``values`` and ``z`` have shape (size, rows). ``arms`` has shape (2, size, rows), and holds
    the numbers of treated and of control patients in each row.
    """
    order = np.argsort(values, axis=1)
    order += values.shape[1] * np.arange(len(values))[:, None]
    ascending = values.ravel()[order]
    starts_tie = np.ones(values.shape, bool)
    starts_tie[:, 1:] = ascending[:, 1:] != ascending[:, :-1]
    tie = np.empty(values.shape, np.intp)
    tie.ravel()[order.ravel()] = starts_tie.cumsum() - 1
    edges = np.append(np.flatnonzero(starts_tie), values.size)

    def share_below(counts: Array) -> Array:
        running = np.append(0, counts.ravel()[order].cumsum())[edges]
        halfway = (running[:-1] + running[1:]) / 2
        sizes = counts.sum(axis=1, keepdims=True)
        in_earlier_data_sets = sizes.cumsum(axis=0) - sizes
        return np.asarray((halfway[tie] - in_earlier_data_sets) / sizes)

    return np.where(z == 1, share_below(arms[1]), 1 - share_below(arms[0]))


def _delong(placements: Array, arms: Array) -> tuple[Array, Array]:
    """Return the mean placement, which is Û of equation 4, and DeLong's standard error."""
    sizes = arms.sum(axis=2)
    mean = (arms[0] * placements).sum(axis=1) / sizes[0]
    squares = (arms * (placements - mean[:, None]) ** 2).sum(axis=2)
    return mean, np.sqrt((squares / (sizes - 1) / sizes).sum(axis=0))


def _is_constant(u: Array, se: Array) -> Array:
    """Every placement is 1/2 only if all patients are tied."""
    return np.asarray((u == 0.5) & (se == 0))


def _detectable(arms: Array, level: float, power: float) -> Array:
    """Return the U at which the Mann-Whitney test has the given power."""
    treated, control = arms.sum(axis=2).astype(float)
    null_sd = np.sqrt((treated + control + 1) / (12 * treated * control))
    return np.asarray(0.5 + (_quantile((1 + level) / 2) + _quantile(power)) * null_sd)


def _one_sided(delta: Array, se: Array, epsilon: Array, level: float) -> Estimate:
    """Return the test of equation 3."""
    upper = delta + _quantile(level) * se
    return Estimate(delta, se, np.full(len(delta), -1.0), upper, upper < epsilon)


def _two_sided(u: Array, se: Array, level: float) -> Estimate:
    margin = _quantile((1 + level) / 2) * se
    lower, upper = np.maximum(u - margin, 0), np.minimum(u + margin, 1)
    return Estimate(u, se, lower, upper, np.abs(u - 0.5) > margin)
