"""The maximum of the estimated likelihood (Wolfson and Gilbert 2010, equation 11).

It is that of a whole trial, or of one level of the baseline covariate. The modules `estimands` and
`counts` define the notation.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from simstudy.core.dataset import Array
from simstudy.papers.wolfson2010.estimands import (
    Risks,
    joint_risks,
    positive_probabilities,
    probabilities,
)
from simstudy.papers.wolfson2010.risks.counts import CountTable, allocate, sum_levels


@dataclass(frozen=True)
class FittedRisks:
    """The estimated risks, shape (J, data sets), with the counts and the π behind them."""

    table: CountTable
    pi: Array
    joint: Risks
    marginal: Risks


def fit_risks(table: CountTable, pi: object, pi_star: object, constrained: bool) -> FittedRisks:
    """Estimate the marginal risks, and convert them to joint risks with the user's π and π*."""
    levels = len(table.closeout)
    pi_values, pi_star_values = _sensitivity_parameters(pi, pi_star, table.mean_pi, levels)
    if constrained:
        marginal = _constrained_risks(table, pi_values, pi_star_values)
    else:
        marginal = table.marginal_risks(table.mean_pi, table.placebo_uninfected)
    joint = joint_risks(marginal, pi_values, pi_star_values)
    return FittedRisks(table, pi_values, joint, marginal)


def _sensitivity_parameters(
    pi: object, pi_star: object, mean_pi: Array, levels: int
) -> tuple[Array, Array]:
    """Return π and π*, or their defaults, in shapes that broadcast to (J, data sets)."""
    pi_values = mean_pi
    if pi is not None:
        pi_values = positive_probabilities("pi", pi, levels)[:, None]
    pi_star_values = pi_values
    if pi_star is not None:
        pi_star_values = probabilities("pi_star", pi_star, levels)[:, None]
    return pi_values, pi_star_values


def _constrained_risks(table: CountTable, pi: Array, pi_star: Array) -> Risks:
    """Maximise the likelihood subject to the marginal and joint risks lying in [0, 1].

    The paper has no constrained estimator. The result is the marginal risks.
    """
    # By equation 12, R0m(j) and R0(j) are both at least 0 if q(j) is at most this limit.
    limit = table.level_probabilities * np.minimum(pi, 1) / table.mean_pi
    uninfected = table.placebo_uninfected
    at_limit = np.zeros(limit.shape, bool)
    # Fixing one q(j) at its limit can only raise the others. So a level that is fixed stays fixed,
    # and J passes are enough.
    for _ in range(len(limit)):
        at_limit |= uninfected > limit
        refitted = _maximize_with_fixed_levels(table, limit, at_limit)
        uninfected = np.where(at_limit.any(axis=0), refitted, uninfected)

    marginal = table.marginal_risks(table.mean_pi, uninfected)
    vaccine = np.minimum(marginal.vaccine, pi / pi_star)  # R1(j) ≤ 1, by equation 12
    placebo = np.maximum(marginal.placebo, 0)  # removes rounding error at the limit
    return Risks(vaccine, placebo)


def _maximize_with_fixed_levels(table: CountTable, limit: Array, at_limit: Array) -> Array:
    """Return the q(j) that maximise the likelihood, with some levels fixed at their limit.

    Let Q be the sum of all q(j), and K the sum over the fixed levels. Among placebo recipients with
    no early infection, F were closed out at one of the free levels, M were uninfected but have no
    closeout biomarker, and I were infected. Up to a constant, the profile log-likelihood is

        F log(Q - K) + M log Q + I log(1 - Q).

    With N = F + M + I, its maximum is the larger root of N Q² - (F + M + (M + I) K) Q + M K = 0.
    """
    fixed_sum = sum_levels(limit * at_limit)  # K
    free_closeout = table.closeout * ~at_limit
    n_free = sum_levels(free_closeout)  # F
    n_unmeasured = table.placebo.uninfected - sum_levels(table.closeout)  # M
    n_infected = table.placebo.infected  # I
    n_total = n_free + n_unmeasured + n_infected

    vertex = (n_free + n_unmeasured + (n_unmeasured + n_infected) * fixed_sum) / (2 * n_total)
    discriminant = np.maximum(vertex**2 - n_unmeasured * fixed_sum / n_total, 0)
    larger_root = vertex + np.sqrt(discriminant)
    free_sum = np.fmax(larger_root - fixed_sum, 0)

    # The free levels divide Q - K in proportion to their closeout counts. If F = 0, all divisions
    # have the same likelihood, and the limits serve as weights.
    weights = np.where(n_free > 0, free_closeout, limit * ~at_limit)
    return np.where(at_limit, limit, allocate(free_sum, weights))
