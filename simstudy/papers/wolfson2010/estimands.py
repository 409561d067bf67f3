"""The estimands of a vaccine trial (Wolfson and Gilbert 2010), and how they are related.

Arrays have the biomarker levels 1 to J along their first axis.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from simstudy.core.dataset import Array
from simstudy.core.errors import is_number, require


@dataclass(frozen=True)
class Risks:
    """Risks of a later infection under vaccine and under placebo, by the level of S1."""

    vaccine: Array
    placebo: Array

    @property
    def difference(self) -> Array:
        """The vaccine's effect at each level. It is negative where the vaccine protects."""
        return np.asarray(self.vaccine - self.placebo)


def joint_risks(marginal: Risks, pi: Array, pi_star: Array) -> Risks:
    """Return the risks of those with no early infection in either arm (equation 12)."""
    return Risks(pi_star / pi * marginal.vaccine, 1 - (1 - marginal.placebo) / pi)


def predicted_effect(marginal: Risks, distribution: Array) -> Array:
    """Return the effect where S1 has the given distribution, shape (J,) (equation 10)."""
    return np.asarray(sum(p * d for p, d in zip(distribution, marginal.difference, strict=True)))


def by_level(**arrays: Array) -> dict[str, Array]:
    """Name each level's entry: ``by_level(delta=...)`` has the keys delta1, delta2 and so on."""
    return {f"{k}{j}": entry for k, array in arrays.items() for j, entry in enumerate(array, 1)}


def per_level(name: str, value: object, levels: int) -> Array:
    """Return a parameter that is one number, or a list with one for each level, shape (J,)."""
    entries = list(value) if isinstance(value, list | tuple | np.ndarray) else [value] * levels
    valid = f"a number, or a list of {levels} numbers: one for each biomarker level"
    require(len(entries) == levels and all(map(is_number, entries)), name, value, valid)
    return np.array(entries, float)


def positive_shares(name: str, value: object, levels: int) -> Array:
    """Return a parameter like π, which is divided by, shape (J,)."""
    shares = per_level(name, value, levels)
    require(((shares > 0) & (shares <= 1)).all(), name, value, "above 0 and at most 1")
    return shares


def level_distribution(name: str, value: object, levels: int) -> Array:
    """Return a parameter that is a distribution of the biomarker, shape (J,)."""
    shares = per_level(name, value, levels)
    valid = f"{levels} probabilities that add up to 1"
    require((shares >= 0).all() and abs(shares.sum() - 1) < 1e-6, name, value, valid)
    return np.asarray(shares / shares.sum())
