"""Impute each patient's missing potential outcomes: Algorithm 1 of Carlotti and Parast (2026).

The data say nothing about the four cross-world correlations, which pair a treated with an
untreated potential outcome (equation 30). They are drawn from their prior, or fixed by the user.

Each arm's errors are written in terms of two independent standard normal variables: those of
(S1, Y1 given S1) under treatment, and of (Y0, S0 given Y0) under control. The *cross-world matrix*
holds the correlations between them, with the treated pair in its rows and the control pair in its
columns. There is one matrix per posterior draw, so matrices have shape (2, 2, draws).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simstudy.core.dataset import Array
from simstudy.papers.carlotti2026.bayes.arm import ArmDraws

# Patients times draws imputed at once. This bounds the memory and keeps arrays in the CPU cache.
_BLOCK_SIZE = 2**15


@dataclass(frozen=True)
class FittedArm:
    """An arm's ``design``, shape (m, d), its ``outcomes``, shape (2, m), and posterior draws."""

    design: Array
    outcomes: Array
    draws: ArmDraws


def cross_world_from_vine(
    lkj_shape: float, fixed: Sequence[float | None], draws: int, rng: np.random.Generator
) -> Array:
    """Return cross-world matrices from the partial correlations ρ23, ρ13|2, ρ24|3 and ρ14|23.

    These belong to the D-vine on (Y1, S1, Y0, S0), numbered 1 to 4. An entry of ``fixed`` that is
    None is drawn from the prior, which the data never update.
    """
    # Under LKJ(τ) they are independent symmetric Beta variables on (-1, 1), with these shapes.
    beta_shapes = (lkj_shape + 1, lkj_shape + 0.5, lkj_shape + 0.5, lkj_shape)
    partials = []
    for value, shape in zip(fixed, beta_shapes, strict=True):
        if value is None:
            partials.append(2 * rng.beta(shape, shape, draws) - 1)
        else:
            partials.append(np.full(draws, float(value)))

    rho23, rho13_2, rho24_3, rho14_23 = partials
    residual_sd = np.sqrt(1 - rho23**2)
    between_residuals = (
        rho14_23 * np.sqrt((1 - rho13_2**2) * (1 - rho24_3**2)) - rho23 * rho13_2 * rho24_3
    )
    return np.array([[rho23, rho24_3 * residual_sd], [rho13_2 * residual_sd, between_residuals]])


def cross_world_from_correlation(
    correlation: float, treated: ArmDraws, control: ArmDraws
) -> tuple[Array, float]:
    """Return cross-world matrices with cor(Y1, Y0) = cor(S1, S0) = ``correlation``.

    If cor(Y, S) differs between the arms, a large ``correlation`` gives no valid correlation
    matrix. Such a draw takes the nearest feasible value. The second result is the proportion of
    these draws.
    """
    # A multiple of a reflection makes cor(Y1, S0) = cor(S1, Y0). It is valid up to a factor of 1.
    factor = correlation / np.cos((treated.angle - control.angle) / 2)
    mean_angle = (treated.angle + control.angle) / 2
    cos, sin = np.cos(mean_angle), np.sin(mean_angle)
    cross_world = np.clip(factor, -1, 1) * np.array([[cos, sin], [sin, -cos]])
    infeasible = np.abs(factor) > 1
    return cross_world, float(infeasible.mean())


def covariance_factors(treated: ArmDraws, control: ArmDraws) -> tuple[Array, Array]:
    """Return the matrices that turn each arm's standard normal variables into errors of (y, s)."""
    one = np.ones_like(treated.angle)
    zero = np.zeros_like(treated.angle)
    treated_factor = np.array([[np.cos(treated.angle), np.sin(treated.angle)], [one, zero]])
    control_factor = np.array([[one, zero], [np.cos(control.angle), np.sin(control.angle)]])
    return treated.sd[:, None] * treated_factor, control.sd[:, None] * control_factor


def count_benefits(
    treated: FittedArm, control: FittedArm, cross_world: Array, rng: np.random.Generator
) -> Array:
    """Count the patients with Y1 > Y0, and those with S1 > S0, in each draw: shape (2, draws)."""
    factor1, factor0 = covariance_factors(treated.draws, control.draws)
    harmed_treated = _count_imputed_higher(
        treated, factor1, control.draws, factor0, _transpose(cross_world), rng
    )
    helped_controls = _count_imputed_higher(
        control, factor0, treated.draws, factor1, cross_world, rng
    )
    helped_treated = len(treated.design) - harmed_treated
    return np.asarray(helped_treated + helped_controls)


def _count_imputed_higher(
    observed: FittedArm,
    observed_factor: Array,
    missing: ArmDraws,
    missing_factor: Array,
    cross_world: Array,
    rng: np.random.Generator,
) -> Array:
    """Count an arm's patients whose imputed y, or s, exceeds the observed one: shape (2, draws).

    ``missing`` holds the parameters of the other arm, and ``cross_world`` has that arm in its
    rows. The missing pair is normal given the observed pair.
    """
    regression = _product(_product(missing_factor, cross_world), _inverse(observed_factor))
    design_weights = missing.coefficients - _product(regression, observed.draws.coefficients)
    # The conditional mean less the observed outcome is linear in a patient's (design, y, s).
    weights = np.concatenate([design_weights, regression - np.eye(2)[:, :, None]], axis=1)
    patients = np.hstack([observed.design, observed.outcomes.T])
    # Dividing by the SDs here saves multiplying every patient's noise by them.
    sd, slope = _conditional_sds(missing_factor, cross_world)
    weights /= sd[:, None]

    draws = cross_world.shape[2]
    block = max(_BLOCK_SIZE // draws, 1)
    higher = np.zeros((2, draws), int)
    for start in range(0, len(patients), block):
        # The indices are patients (m), their columns (k), outcomes (i) and draws (t).
        mean_difference = np.einsum("mk,ikt->imt", patients[start : start + block], weights)
        noise = rng.standard_normal(mean_difference.shape)
        noise[1] += slope * noise[0]
        # The noise is symmetric, so its sign does not matter. A block's count fits in 16 bits.
        higher += (mean_difference > noise).sum(axis=1, dtype=np.uint16)
    return higher


def _conditional_sds(factor: Array, cross_world: Array) -> tuple[Array, Array]:
    """Return the SDs of the imputed y and of s given y, and the slope of s on y in those units."""
    explained = _product(factor, cross_world)
    marginal = _product(factor, _transpose(factor))
    conditional = marginal - _product(explained, _transpose(explained))
    # A perfect cross-world correlation leaves variance 0, which rounding could make negative.
    floor = 1e-15 * marginal
    variance_y = np.maximum(conditional[0, 0], floor[0, 0])
    variance_s = np.maximum(conditional[1, 1] - conditional[0, 1] ** 2 / variance_y, floor[1, 1])
    sd = np.sqrt([variance_y, variance_s])
    return sd, conditional[0, 1] / (sd[0] * sd[1])


def _product(left: Array, right: Array) -> Array:
    """Return the matrix product in each draw."""
    return np.asarray(np.einsum("ijt,jkt->ikt", left, right))


def _transpose(matrix: Array) -> Array:
    return matrix.swapaxes(0, 1)


def _inverse(matrix: Array) -> Array:
    """Return the inverse of the 2 x 2 matrix in each draw."""
    (a, b), (c, d) = matrix
    return np.asarray(np.array([[d, -b], [-c, a]]) / (a * d - b * c))
