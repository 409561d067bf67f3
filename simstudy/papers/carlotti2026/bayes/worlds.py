"""Join the two arms by the correlations that no trial identifies, and impute (Algorithm 1).

Each arm's errors are written in two independent standard normals: (S1, Y1 given S1) for the
treated, and (Y0, S0 given Y0) for the controls. A *link* is the matrix of correlations between
the first pair and the second. Matrices have shape (2, 2, draws).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simstudy.core.dataset import Array
from simstudy.papers.carlotti2026.bayes.arm import ArmDraws

_CELLS = 2**15  # patients times draws at once: bounds the memory, and stays in the cache


@dataclass(frozen=True)
class World:
    """An arm's patients, shapes (m, d) and (2, m), and the draws of its parameters."""

    design: Array
    outcomes: Array
    draws: ArmDraws


def vine_link(
    shape: float, fixed: Sequence[float | None], draws: int, rng: np.random.Generator
) -> Array:
    """Return the link from the D-vine's partial correlations ρ23, ρ13|2, ρ24|3 and ρ14|23.

    Those that are not fixed come from their prior. Under LKJ(τ) they are independent Beta
    variables on (-1, 1), and the data never update them.
    """
    a, b, c, d = (
        2 * rng.beta(shape + extra, shape + extra, draws) - 1
        if value is None
        else np.full(draws, float(value))
        for value, extra in zip(fixed, (1, 0.5, 0.5, 0), strict=True)
    )
    free = np.sqrt(1 - a**2)
    return np.array([[a, c * free], [b * free, d * np.sqrt((1 - b**2) * (1 - c**2)) - a * b * c]])


def common_link(correlation: float, treated: ArmDraws, control: ArmDraws) -> tuple[Array, float]:
    """Return the link with cor(Y1, Y0) = cor(S1, S0) = ``correlation``, and how often it is not.

    Arms that differ in cor(Y, S) cannot be joined perfectly. A draw that does not allow the
    correlation gets the nearest one that it does allow. The link is a multiple of a reflection,
    which makes cor(Y1, S0) = cor(S1, Y0).
    """
    strength = correlation / np.cos((treated.angle - control.angle) / 2)
    middle = (treated.angle + control.angle) / 2
    cos, sin = np.cos(middle), np.sin(middle)
    link = np.clip(strength, -1, 1) * np.array([[cos, sin], [sin, -cos]])
    return link, float((np.abs(strength) > 1).mean())


def roots(treated: ArmDraws, control: ArmDraws) -> tuple[Array, Array]:
    """Return the matrices that turn each arm's standard normals into errors of (y, s)."""
    one, zero = np.ones_like(treated.angle), np.zeros_like(treated.angle)
    first = np.array([[np.cos(treated.angle), np.sin(treated.angle)], [one, zero]])
    second = np.array([[one, zero], [np.cos(control.angle), np.sin(control.angle)]])
    return treated.sd[:, None] * first, control.sd[:, None] * second


def count_benefits(treated: World, control: World, link: Array, rng: np.random.Generator) -> Array:
    """Return how many patients have Y1 > Y0, and how many S1 > S0, shape (2, draws)."""
    root1, root0 = roots(treated.draws, control.draws)
    harmed = _count_higher(treated, root1, control.draws, root0, link.swapaxes(0, 1), rng)
    helped = _count_higher(control, root0, treated.draws, root1, link, rng)
    return np.asarray(len(treated.design) - harmed + helped)


def _count_higher(
    seen: World,
    seen_root: Array,
    unseen: ArmDraws,
    unseen_root: Array,
    link: Array,
    rng: np.random.Generator,
) -> Array:
    """Impute an arm's other world, and count the patients who do better there, shape (2, draws)."""
    regression = _product(_product(unseen_root, link), _inverse(seen_root))
    shift = unseen.coefficients - _product(regression, seen.draws.coefficients)
    # The conditional mean less the observed outcome is linear in a patient's (design, y, s).
    weights = np.concatenate([shift, regression - np.eye(2)[:, :, None]], axis=1)
    patients = np.hstack([seen.design, seen.outcomes.T])
    sd, shared = _conditional_spread(unseen_root, link)
    weights /= sd[:, None]
    draws = link.shape[2]
    higher, at_once = np.zeros((2, draws), int), max(_CELLS // draws, 1)
    for start in range(0, len(patients), at_once):
        margin = np.einsum("mk,ikt->imt", patients[start : start + at_once], weights)
        noise = rng.standard_normal(margin.shape)
        noise[1] += shared * noise[0]
        higher += (margin > noise).sum(axis=1, dtype=np.uint16)
    return higher


def _conditional_spread(root: Array, link: Array) -> tuple[Array, Array]:
    """Return the SDs of the imputed y and of s given y, and the slope of s on y in those units."""
    explained = _product(root, link)
    total = _product(root, root.swapaxes(0, 1))
    left = total - _product(explained, explained.swapaxes(0, 1))
    floor = 1e-15 * total  # a perfect link leaves no spread, which rounding could make negative
    first = np.maximum(left[0, 0], floor[0, 0])
    sd = np.sqrt([first, np.maximum(left[1, 1] - left[0, 1] ** 2 / first, floor[1, 1])])
    return sd, left[0, 1] / (sd[0] * sd[1])


def _product(left: Array, right: Array) -> Array:
    return np.asarray(np.einsum("ijt,jkt->ikt", left, right))


def _inverse(matrix: Array) -> Array:
    (a, b), (c, d) = matrix
    return np.asarray(np.array([[d, -b], [-c, a]]) / (a * d - b * c))
