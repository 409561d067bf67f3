"""The population of a simulated vaccine trial: its true values, and what each arm can observe.

With a baseline covariate there is one population per level. The module `estimands` defines the
risks and π.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from simstudy.core.dataset import Array
from simstudy.papers.wolfson2010.covariate import (
    Stratum,
    average_effect,
    average_risks,
    name_at,
    overall_effect,
    weighted_mean,
)
from simstudy.papers.wolfson2010.estimands import Risks, predicted_effect


class Observation(NamedTuple):
    """One combination of observed values, and its probability within the arm."""

    probability: float
    early: int
    y: int
    s: float = np.nan
    s_closeout: float = np.nan
    y_closeout: float = np.nan
    x: int = 1


@dataclass(frozen=True)
class Population:
    """The validated parameters, and the risks that they imply. Arrays have shape (J,)."""

    biomarker: Array
    early_risk: float
    pi: Array
    closeout_risk: Array
    delta: Array
    joint: Risks
    marginal: Risks
    new_biomarker: Array | None

    def true_values(self) -> dict[str, float]:
        """Return the true value of each estimand."""
        truth = _by_biomarker(self.delta, self.joint, self.marginal)
        if self.new_biomarker is not None:
            truth["new_effect"] = float(predicted_effect(self.marginal, self.new_biomarker))
        return truth

    def vaccine_rows(self) -> list[Observation]:
        """Return the possible observations in the vaccine arm, with their probabilities."""
        not_early = (1 - self.early_risk) * self.biomarker
        infected = not_early * self.marginal.vaccine
        uninfected = not_early - infected

        rows = [Observation(self.early_risk, early=1, y=1)]
        for level, probability in enumerate(infected, 1):
            rows.append(Observation(probability, early=0, y=1, s=level))
        for level, probability in enumerate(uninfected, 1):
            rows.append(Observation(probability, early=0, y=0, s=level))
        return rows

    def placebo_rows(self, early_harm: float, closeout: float) -> list[Observation]:
        """Return the possible observations in the placebo arm, with their probabilities."""
        closeout_risk = self.closeout_risk
        # Two groups have no early infection under placebo: patients who have none in either arm,
        # and those whose early infection the vaccine would have caused.
        harmed = self.early_risk * early_harm
        not_early = self.biomarker * ((1 - self.early_risk) * self.pi + harmed)
        infected = not_early * self.joint.placebo
        uninfected = not_early * (1 - self.joint.placebo)
        closed_out = closeout * uninfected
        early = max(1 - not_early.sum(), 0)  # rounding can take the sum just above 1

        # S1 is observed only at closeout, so the other rows are sums over its levels.
        rows = [Observation(early, early=1, y=1), Observation(infected.sum(), early=0, y=1, s=1)]
        if closeout < 1:
            rows.append(Observation((uninfected - closed_out).sum(), early=0, y=0, s=1))
        if closeout_risk.any():
            rows.append(
                Observation((closed_out * closeout_risk).sum(), early=0, y=0, s=1, y_closeout=1)
            )
        for level, probability in enumerate(closed_out * (1 - closeout_risk), 1):
            rows.append(Observation(probability, early=0, y=0, s=1, s_closeout=level, y_closeout=0))
        return rows


def covariate_true_values(populations: Sequence[Population], covariate: Array) -> dict[str, float]:
    """Return the true values averaged over the covariate, and then those within its levels."""
    strata = []
    within = []
    for probability, population in zip(covariate, populations, strict=True):
        weight = probability * (1 - population.early_risk) * population.biomarker
        stratum = Stratum(weight, population.pi, population.joint, population.marginal)
        strata.append(stratum)
        within.append(population.true_values() | {"overall_effect": float(overall_effect(stratum))})

    joint, marginal = average_risks(strata)
    # Averaging the given effects keeps an effect of 0 exact, where R1 - R0 has rounding error.
    joint_weights = [stratum.weight * stratum.pi for stratum in strata]
    delta = weighted_mean([population.delta for population in populations], joint_weights)
    truth = _by_biomarker(delta, joint, marginal)
    for name in ("overall_effect", "new_effect"):
        if name in within[0]:
            effects = [np.array(values[name]) for values in within]
            truth[name] = float(average_effect(effects, strata))
    for level, values in enumerate(within, 1):
        for name, value in values.items():
            truth[name_at(name, level)] = value
    return truth


def _by_biomarker(delta: Array, joint: Risks, marginal: Risks) -> dict[str, float]:
    values_by_prefix = {
        "delta": delta,
        "r1_": joint.vaccine,
        "r0_": joint.placebo,
        "r1m_": marginal.vaccine,
        "r0m_": marginal.placebo,
    }
    truth = {}
    for prefix, values in values_by_prefix.items():
        for level, value in enumerate(values, 1):
            truth[f"{prefix}{level}"] = float(value)
    return truth
