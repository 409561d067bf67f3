"""Risks within the levels of a discrete baseline covariate W (Wolfson and Gilbert 2010).

W is the column ``x``, with K levels. Equations 4, 5 and 8 to 10 define every estimand within a
level of W. No model links the levels (the paper drops [A4]), so the likelihood (equation 11) has
one factor per level, and each level is a trial of its own.

The estimands that do not condition on W follow by the law of total probability. Each averages over
the distribution of W among the patients whom it describes.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simstudy.core.dataset import Array
from simstudy.core.errors import require
from simstudy.papers.wolfson2010.estimands import Risks

#: One number, a list by biomarker level, or one such list for each level of the covariate.
ByLevel = float | Sequence[float] | Sequence[Sequence[float]]


@dataclass(frozen=True)
class Stratum:
    """The patients at one level k of W. Arrays have the biomarker levels along their first axis."""

    weight: Array  # P(W = k, no early infection under vaccine, S1 = j)
    pi: Array
    joint: Risks
    marginal: Risks


def name_at(estimand: str, level: int) -> str:
    """Return the name of an estimand within one level of the covariate."""
    return f"{estimand}_x{level}"


def varies_with_covariate(value: object) -> bool:
    """Return whether a parameter is a list of lists."""
    if isinstance(value, np.ndarray):
        return value.ndim > 1
    if not isinstance(value, list | tuple):
        return False
    return any(isinstance(entry, list | tuple | np.ndarray) for entry in value)


def per_covariate_level(name: str, value: object, levels: int) -> list[object]:
    """Return a parameter's value at each of K levels. Only a list of lists varies among them."""
    if not varies_with_covariate(value):
        return [value] * levels
    entries = list(value)  # type: ignore[call-overload]
    require(len(entries) == levels, name, value, f"{levels} lists: one for each level of x")
    return list(entries)


def average_risks(strata: Sequence[Stratum]) -> tuple[Risks, Risks]:
    """Return the joint and the marginal risks given S1 alone."""
    marginal_weights = [stratum.weight for stratum in strata]
    # The joint risks describe only the proportion π who have no early infection in either arm.
    joint_weights = [stratum.weight * stratum.pi for stratum in strata]
    joint = _average_arms([stratum.joint for stratum in strata], joint_weights)
    marginal = _average_arms([stratum.marginal for stratum in strata], marginal_weights)
    return joint, marginal


def overall_effect(stratum: Stratum) -> Array:
    """Return the marginal risk difference over the stratum's own S1 distribution (equation 10)."""
    return weighted_mean(list(stratum.marginal.difference), list(stratum.weight))


def average_effect(effects: Sequence[Array], strata: Sequence[Stratum]) -> Array:
    """Average an effect of equation 10 over W, given no early infection under vaccine."""
    return weighted_mean(effects, [np.asarray(sum(stratum.weight)) for stratum in strata])


def weighted_mean(values: Sequence[Array], weights: Sequence[Array]) -> Array:
    """Return the weighted mean of several arrays. A value of weight 0 may be NaN."""
    total = np.zeros(())
    for value, weight in zip(values, weights, strict=True):
        total = total + np.where(weight == 0, 0, weight * value)
    return np.asarray(total / sum(weights))


def _average_arms(risks: Sequence[Risks], weights: Sequence[Array]) -> Risks:
    vaccine = weighted_mean([each.vaccine for each in risks], weights)
    placebo = weighted_mean([each.placebo for each in risks], weights)
    return Risks(vaccine, placebo)
