"""The estimands of Wolfson and Gilbert (2010), sections 2 and 5, and their parameters.

S1 is the biomarker under vaccine, with levels j = 1 to J. An infection is "early" if it occurs
before the biomarker is measured. Each risk is a probability of infection by the end of the trial,
under vaccine (1) or placebo (0), given S1 = j.

- The joint risks R1(j) and R0(j) are for patients who would have no early infection in either arm
  (equations 4 and 5). The effect at level j is R1(j) - R0(j) (section 6).
- The marginal risks R1m(j) and R0m(j) are for patients who would have no early infection under
  vaccine (equations 8 and 9).
- π(j) is the proportion of the second group that belongs to the first. π*(j) is the same
  proportion among those who would be infected later under vaccine (section 5).

Arrays have the levels along their first axis.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from simstudy.core.dataset import Array
from simstudy.core.errors import is_number, require


@dataclass(frozen=True)
class Risks:
    """Joint or marginal risks of infection under vaccine and under placebo, by level of S1."""

    vaccine: Array
    placebo: Array

    @property
    def difference(self) -> Array:
        """The risk difference at each level. It is negative where the vaccine protects."""
        return np.asarray(self.vaccine - self.placebo)


def joint_risks(marginal: Risks, pi: Array, pi_star: Array) -> Risks:
    """Return the joint risks, given the marginal risks, π and π* (equation 12)."""
    vaccine = pi_star / pi * marginal.vaccine
    placebo = 1 - (1 - marginal.placebo) / pi
    return Risks(vaccine, placebo)


def predicted_effect(marginal: Risks, distribution: Array) -> Array:
    """Average the marginal risk difference over a distribution of S1, shape (J,) (equation 10)."""
    effect = 0
    for probability, difference in zip(distribution, marginal.difference, strict=True):
        effect = effect + probability * difference
    return np.asarray(effect)


def per_level(name: str, value: object, levels: int) -> Array:
    """Validate a parameter that is one number or a list of J numbers, and return shape (J,)."""
    entries = list(value) if isinstance(value, list | tuple | np.ndarray) else [value] * levels
    is_valid = len(entries) == levels and all(map(is_number, entries))
    valid = f"a number, or a list of {levels} numbers: one for each biomarker level"
    require(is_valid, name, value, valid)
    return np.array(entries, float)


def probabilities(name: str, value: object, levels: int) -> Array:
    """Validate a parameter with a value in [0, 1] per level, and return shape (J,)."""
    values = per_level(name, value, levels)
    require(((values >= 0) & (values <= 1)).all(), name, value, "between 0 and 1")
    return values


def positive_probabilities(name: str, value: object, levels: int) -> Array:
    """Validate a divisor such as π or η, with a value in (0, 1] per level. Return shape (J,)."""
    values = per_level(name, value, levels)
    require(((values > 0) & (values <= 1)).all(), name, value, "above 0 and at most 1")
    return values


def level_distribution(name: str, value: object, levels: int) -> Array:
    """Validate a parameter that is a distribution over the levels, and return shape (J,)."""
    values = per_level(name, value, levels)
    # The tolerance admits rounded input, such as three times 0.3333333.
    is_valid = (values >= 0).all() and abs(values.sum() - 1) < 1e-6
    require(is_valid, name, value, f"{levels} probabilities that add up to 1")
    return np.asarray(values / values.sum())
