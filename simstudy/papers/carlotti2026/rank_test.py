"""The rank test of a surrogate by Parast, Cai and Tian (2024).

Equation numbers are those of Carlotti and Parast (2026), section 2.2. The estimand is
δ = U_Y - U_S, where U is the probability that a treated patient does better than a control, with
ties counting 1/2 (equation 2). The test assumes a randomised trial of independent patients, and
arms large enough for the estimate of δ to be approximately normal.

The helper functions work on a batch of ``size`` data sets. Their argument ``arms`` has shape
(2, size, rows), and holds the numbers of treated and of control patients in each row.
"""

from __future__ import annotations

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from simstudy.core.batching import batched
from simstudy.core.dataset import Array, Batch
from simstudy.core.declarations import declare
from simstudy.core.errors import require
from simstudy.core.estimate import Estimate
from simstudy.core.inference import quantile, tail_probability
from simstudy.core.versions import built_in
from simstudy.evaluation.significance import against_margin, with_test
from simstudy.papers.carlotti2026.inputs import (
    INCOMPLETE,
    ZERO_THRESHOLD,
    LowerIsBetter,
    check_hypothesised_effect,
    check_test_parameters,
    trial_columns,
)

_normal_quantile = NormalDist().inv_cdf

_ZERO_SE = {
    "delta": "the standard error of delta is 0, so its interval shows no uncertainty",
    "u_y": "the standard error of u_y is 0, which understates its uncertainty",
    "u_s": "the standard error of u_s is 0, which understates its uncertainty",
}


@built_in(version=2)
@declare(conclusions="simstudy.papers.carlotti2026.conclusions.validity_in_words")
@batched
def rank_test(
    data: Batch,
    *,
    threshold: float | None = None,
    power: float = 0.8,
    level: float = 0.95,
    lower_is_better: LowerIsBetter = False,
    u_y: float | None = None,
    two_sided: bool = False,
) -> dict[str, Estimate]:
    """Test a surrogate by comparing the Mann-Whitney treatment effects on it and on the outcome.

    U_Y and U_S are the probabilities that a treated patient does better than a control in the
    outcome and in the surrogate, with ties counting 1/2. The surrogate is declared valid if the
    upper confidence limit of δ = U_Y - U_S is below a threshold ε. Standard errors are DeLong's.
    The limit of δ uses the normal approximation, and U has a score interval. Censored times are
    not supported.

    Parameters
    ----------
    data : Dataset or Batch
        The columns ``z`` (0 for control, 1 for treated), ``s`` (surrogate) and ``y`` (outcome), of
        shape (n,), or (size, n) in a batch. Patients with a missing value are left out, with a
        warning. Each arm needs at least two patients.
    threshold : float, optional
        ε, in [0, 1]. By default it is the estimate of U_Y less the smallest U that a two-sided
        Mann-Whitney test in this trial detects with ``power``, or 0 if that is negative.
    power : float, default 0.8
        The power that defines the default threshold.
    level : float, default 0.95
        The confidence level, 1 - α. The default threshold uses the same α.
    lower_is_better : bool or {"y", "s"}, default False
        Whether low values are favourable: True for both y and s, or the name of one.
    u_y : float, optional
        A hypothesised U_Y, which replaces the estimate in the default threshold.
    two_sided : bool, default False
        Whether to test equivalence, -ε < δ < ε, by two one-sided tests of size α each. The
        surrogate then also fails if the effect on it is much larger than that on the outcome.

    Returns
    -------
    dict of str to Estimate
        For a batch, each number is an array of shape (size,).

        ``delta``
            δ, with the one-sided interval (-1, ``upper``), or if ``two_sided`` an interval of level
            1 - 2α. ``reject`` and ``p_value`` are those of the test of validity, whatever the
            study's hypothesis.
        ``u_y``, ``u_s``
            U_Y and U_S, with two-sided score intervals and the matching tests, by default of no
            effect (U = 1/2).
        ``threshold``
            ε. If it is computed as 0, validity cannot be judged, and it and ``delta`` warn.

    References
    ----------
    Parast L, Cai T, Tian L. A rank-based approach to evaluate a surrogate marker in a small
    sample setting. Biometrics 2024;80(1):ujad035.

    Carlotti P, Parast L. A Bayesian critique of rank-based methods for surrogate marker
    evaluation. 2026. arXiv:2603.14381v1.

    Examples
    --------
    >>> from simstudy import Dataset
    >>> from simstudy.estimators import rank_test
    >>> trial = Dataset(z=[0, 0, 1, 1], y=[1, 2, 3, 4], s=[1, 3, 3, 4])
    >>> rank_test(trial)["delta"].value
    0.125
    """
    check_test_parameters(level, power, threshold)
    check_hypothesised_effect("u_y", u_y, threshold)
    require(isinstance(two_sided, bool | np.bool_), "two_sided", two_sided, "true or false")
    z, y, s = trial_columns(data.rows, 2, lower_is_better)
    complete = ~(np.isnan(z) | np.isnan(y) | np.isnan(s))
    arms = np.stack([z == 1, z == 0]) * complete * data.counts
    n1, n0 = arms.sum(axis=2).astype(float)
    failure = {"an arm has fewer than two patients": np.minimum(n1, n0) < 2}

    # Only the data sets that fail divide by 0.
    with np.errstate(divide="ignore", invalid="ignore"):
        placements_y = _placements(y, z, arms)
        placements_s = _placements(s, z, arms)
        estimate_y, se_y = _delong(placements_y, arms)
        estimate_s, se_s = _delong(placements_s, arms)
        # Differences within patients account for the correlation between the two U statistics.
        delta, se_delta = _delong(placements_y - placements_s, arms)
        if threshold is None:
            effect = estimate_y if u_y is None else u_y
            epsilon = np.maximum(effect - _detectable_u(n1, n0, level, power), 0)
        else:
            epsilon = np.full(data.size, float(threshold))
        validity = _test_delta(delta, se_delta, epsilon, level, two_sided)
        results = {
            "delta": against_margin(validity, depends_on_level=threshold is None),
            "u_y": _test_u(estimate_y, se_y, n1, n0, level),
            "u_s": _test_u(estimate_s, se_s, n1, n0, level),
            "threshold": Estimate(epsilon, reject=np.full(data.size, np.nan)),
        }

    shared = {
        INCOMPLETE: (~complete * data.counts).any(axis=1),
        "an outcome is constant": _is_constant(estimate_y, se_y) | _is_constant(estimate_s, se_s),
    }
    for name, result in results.items():
        warning = dict(shared)
        if name in _ZERO_SE:
            warning[_ZERO_SE[name]] = result.se < 1e-14
        if name in ("delta", "threshold") and threshold is None:
            warning[ZERO_THRESHOLD] = epsilon == 0
        result.warning = warning
        result.failure = failure
    return results


def _placements(values: Array, z: Array, arms: Array) -> Array:
    """Return each row's placement value. ``values``, ``z`` and the result have shape (size, rows).

    For a treated patient it is the proportion of controls with a lower value, and for a control
    the proportion of treated patients with a higher value. Ties count 1/2. Sorting gives these in
    O(n log n) time, where comparing all pairs would take O(n²).
    """
    # Sort each data set, and index the flattened batch so that one cumulative sum serves them all.
    size, rows = values.shape
    order = np.argsort(values, axis=1)
    order += rows * np.arange(size)[:, None]
    ascending = values.ravel()[order]

    # Number the groups of tied values. Each data set starts a new group.
    starts_group = np.ones(values.shape, bool)
    starts_group[:, 1:] = ascending[:, 1:] != ascending[:, :-1]
    group = np.empty(values.shape, np.intp)
    group.ravel()[order.ravel()] = starts_group.cumsum() - 1
    group_edges = np.append(np.flatnonzero(starts_group), values.size)

    def proportion_below(counts: Array) -> Array:
        cumulative = np.append(0, counts.ravel()[order].cumsum())[group_edges]
        below_group = (cumulative[:-1] + cumulative[1:]) / 2  # includes half of the group itself
        arm_sizes = counts.sum(axis=1, keepdims=True)
        in_earlier_data_sets = arm_sizes.cumsum(axis=0) - arm_sizes
        return np.asarray((below_group[group] - in_earlier_data_sets) / arm_sizes)

    treated, control = arms
    return np.where(z == 1, proportion_below(control), 1 - proportion_below(treated))


def _delong(placements: Array, arms: Array) -> tuple[Array, Array]:
    """Return the mean placement, which is Û of equation 4, and DeLong's standard error."""
    arm_sizes = arms.sum(axis=2)
    # Both arms have the same mean placement, so the treated arm's serves for both variances.
    mean = (arms[0] * placements).sum(axis=1) / arm_sizes[0]
    sum_squares = (arms * (placements - mean[:, None]) ** 2).sum(axis=2)
    variances = sum_squares / (arm_sizes - 1)
    return mean, np.sqrt((variances / arm_sizes).sum(axis=0))


def _is_constant(u: Array, se: Array) -> Array:
    """Say whether all patients are tied, which is the only way for every placement to be 1/2."""
    return np.asarray((u == 0.5) & (se == 0))


def _detectable_u(n1: Array, n0: Array, level: float, power: float) -> Array:
    """Return the U at which the two-sided Mann-Whitney test has the given power."""
    null_sd = np.sqrt((n1 + n0 + 1) / (12 * n1 * n0))
    z_alpha = _normal_quantile((1 + level) / 2)
    z_power = _normal_quantile(power)
    return np.asarray(0.5 + (z_alpha + z_power) * null_sd)


def _test_delta(delta: Array, se: Array, epsilon: Array, level: float, two_sided: bool) -> Estimate:
    """Return δ with its limits and the test of δ ≥ ε (equation 3), or of |δ| ≥ ε."""
    margin = _normal_quantile(level) * se
    upper = delta + margin
    if two_sided:
        lower = delta - margin
        reject = (-epsilon < lower) & (upper < epsilon)
        distance = epsilon - np.abs(delta)  # the nearer limit has the larger p-value
    else:
        lower = np.full(len(delta), -1.0)
        reject = upper < epsilon
        distance = epsilon - delta
    # With no variance, an estimate exactly at the threshold is 0/0, and the test does not reject.
    p_value = np.where((se == 0) & (distance == 0), 1.0, tail_probability(distance / se))
    return Estimate(delta, se, lower, upper, reject, p_value=p_value)


def _test_u(u: Array, se: Array, n1: Array, n0: Array, level: float) -> Estimate:
    """Return U with its score interval and test."""
    test = ScoreTest(u, _effective_size(u, se, n1, n0))
    lower, upper = test.interval(level)
    return with_test(Estimate(u, se, lower, upper), test, null=0.5, level=level)


@dataclass(frozen=True)
class ScoreTest:
    """The score test of U, from its estimates and their effective sample sizes, shape (size,).

    Wald's interval shrinks to a point as the estimate nears 0 or 1, which is common in the small
    trials with large effects that the rank test is meant for. Here the variance is that of a
    proportion at the hypothesised U, U(1 - U) / m, with an effective sample size m. The interval is
    then Wilson's.
    """

    u: Array
    effective_size: Array

    def __call__(self, null: float) -> tuple[Array, Array]:
        """Return the p-values against the alternatives "less" and "greater"."""
        # A null value at or beyond 0 or 1 has no variance, so any other estimate refutes it.
        variance = max(null * (1 - null), 0) / self.effective_size
        with np.errstate(divide="ignore", invalid="ignore"):
            statistic = np.where(self.u == null, 0, (self.u - null) / np.sqrt(variance))
        return tail_probability(-statistic), tail_probability(statistic)

    def interval(self, level: float) -> tuple[Array, Array]:
        """Return the limits of the null values that the two-sided test does not reject."""
        u = self.u
        weight = quantile((1 + level) / 2) ** 2 / self.effective_size
        centre = (u + weight / 2) / (1 + weight)
        margin = np.sqrt(weight * u * (1 - u) + weight**2 / 4) / (1 + weight)
        # Rounding must not leave an estimate of 0 or 1 outside its own interval.
        return np.clip(centre - margin, 0, u), np.clip(centre + margin, u, 1)


def _effective_size(u: Array, se: Array, n1: Array, n0: Array) -> Array:
    """Return the m for which U(1 - U) / m is the variance of the estimate ``u``.

    DeLong's ``se`` estimates 1 / m as se² / (u(1 - u)). That allows for ties and unequal spreads,
    but is unstable where the arms hardly overlap, and 0/0 where they do not. So it is averaged with
    the value under Hanley and McNeil's model, with the mean arm size in place of both. The weights
    are min(n1, n0) u(1 - u) and 1, so the model's influence vanishes in a large trial.
    """
    shape = (1 - u) / (2 - u) + u / (1 + u)
    modelled = (1 + ((n1 + n0) / 2 - 1) * shape) / (n1 * n0)
    smaller_arm = np.minimum(n1, n0)
    return np.asarray((smaller_arm * u * (1 - u) + 1) / (smaller_arm * se**2 + modelled))
