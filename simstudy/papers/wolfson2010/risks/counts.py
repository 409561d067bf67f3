"""The counts of a vaccine trial, and the marginal risks that they identify.

Wolfson and Gilbert (2010), sections 3 and 4. The estimands are the marginal risks R1m(j) and
R0m(j) of equations 8 and 9. By Proposition 3 they are identified under these assumptions:

- [CB] The biomarker is constant under placebo.
- [A1], [A2] There is no interference between patients, and treatment is randomised.
- [A3'] Monotonicity: the vaccine causes no early infection.
- [A5] The closeout biomarker equals the one that the patient would have had under vaccine.
- [A6] Nobody is infected during the closeout period. A given η (section 5) relaxes this.

An infection is "early" if it occurs before the biomarker is measured, and "later" otherwise.
Arrays have shape (data sets,), or (J, data sets) if they have a value per biomarker level.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simstudy.core.dataset import Array
from simstudy.papers.wolfson2010.estimands import Risks, positive_probabilities
from simstudy.papers.wolfson2010.rows import Rows

#: The critical value of a one-sided normal test at the 1% level.
_CRITICAL_Z = 2.326
NO_VACCINE_RECIPIENT = "no vaccine recipient has this biomarker level"


@dataclass(frozen=True)
class ArmCounts:
    """The numbers of patients in one arm, by outcome. Those with no outcome are not counted."""

    early: Array
    infected: Array  # later infections only
    uninfected: Array

    @cached_property
    def not_early(self) -> Array:
        """The number of patients with no early infection."""
        return np.asarray(self.infected + self.uninfected)

    @cached_property
    def size(self) -> Array:
        """The number of patients."""
        return np.asarray(self.early + self.not_early)


@dataclass(frozen=True)
class CountTable:
    """The counts that the estimated likelihood (equation 11) depends on. 0 / 0 gives NaN."""

    vaccine: ArmCounts
    placebo: ArmCounts
    # Vaccine recipients by level, scaled up to include those whose biomarker is missing.
    vaccine_infected: Array
    vaccine_uninfected: Array
    # Uninfected placebo recipients by closeout level, weighted by 1 / η.
    closeout: Array
    # Vaccine recipients whose biomarker was measured, by level.
    vaccine_measured: Array
    warnings: dict[str, Array]

    @cached_property
    def level_probabilities(self) -> Array:
        """p(j) = P(S1 = j), among patients with no early infection under vaccine."""
        at_level = self.vaccine_infected + self.vaccine_uninfected
        return np.asarray(at_level / self.vaccine.not_early)

    @cached_property
    def mean_pi(self) -> Array:
        """π̄ = (1 - θ0) / (1 - θ1), where θz is the risk of early infection in arm z.

        Under monotonicity this is the mean of π(j) over the levels, Σ p(j) π(j).
        """
        numerator = self.placebo.not_early * self.vaccine.size
        denominator = self.placebo.size * self.vaccine.not_early
        return np.asarray(numerator / denominator)

    @cached_property
    def placebo_uninfected(self) -> Array:
        """q(j) = P(uninfected and S1 = j), among placebo recipients with no early infection."""
        at_level = allocate(self.placebo.uninfected, self.closeout)
        return at_level / self.placebo.not_early

    def marginal_risks(self, mean_pi: Array, placebo_uninfected: Array) -> Risks:
        """Return R1m(j) and R0m(j) (equations 8 and 9), given values of π̄ and q(j)."""
        vaccine = self.vaccine_infected / (self.vaccine_infected + self.vaccine_uninfected)
        # Bayes' rule. Among patients with no early infection under vaccine, π̄ q(j) is the
        # probability of having level j and staying uninfected under placebo.
        placebo = 1 - mean_pi * placebo_uninfected / self.level_probabilities
        return Risks(vaccine, placebo)

    def failures(self, levels: int | Array) -> dict[str, Array]:
        """Return the reasons for failure of an estimate that depends on the given levels.

        ``levels`` is the index of one level, counting from 0, or a mask of shape (J,).
        """
        empty_arm = (self.vaccine.not_early == 0) | (self.placebo.not_early == 0)
        probabilities = self.level_probabilities[levels].reshape(-1, len(empty_arm))
        # `allocate` gives NaN at all levels or at none, so it is enough to check the first.
        no_closeout = ~empty_arm & np.isnan(self.placebo_uninfected[0])
        no_biomarker = ~empty_arm & np.isnan(probabilities[0])
        return {
            "an arm has no patient free of early infection": empty_arm,
            "no placebo recipient has a closeout biomarker": no_closeout,
            "s is missing for all infected, or all uninfected, vaccine recipients": no_biomarker,
            NO_VACCINE_RECIPIENT: (probabilities == 0).any(axis=0),
        }


def tabulate(rows: Rows, levels: int, eta: object) -> CountTable:
    """Count the patients by arm, outcome and biomarker level.

    ``eta`` is the user's η(j), the probability of staying uninfected during closeout (section 5).
    """
    eta_by_level = None if eta is None else positive_probabilities("eta", eta, levels)
    z = rows.binary("z")
    early = rows.binary("early")
    y = rows.binary("y")
    s = rows.levels("s")
    s_closeout = rows.levels("s_closeout")
    y_closeout = rows.binary("y_closeout", default=np.nan)

    # A comparison with NaN is false, so a patient with a missing value is in none of these groups.
    in_vaccine = z == 1
    in_placebo = z == 0
    infected_early = early == 1
    infected_later = (early == 0) & (y == 1)
    uninfected = (early == 0) & (y == 0)

    def count_arm(in_arm: Array) -> ArmCounts:
        return ArmCounts(
            early=rows.count(in_arm & infected_early),
            infected=rows.count(in_arm & infected_later),
            uninfected=rows.count(in_arm & uninfected),
        )

    vaccine = count_arm(in_vaccine)
    placebo = count_arm(in_placebo)
    measured_infected = rows.count_by_level(in_vaccine & infected_later, s, levels)
    measured_uninfected = rows.count_by_level(in_vaccine & uninfected, s, levels)
    closeout = rows.count_by_level(in_placebo & uninfected & (y_closeout != 1), s_closeout, levels)
    if eta_by_level is not None:
        # Section 5 divides the closeout distribution by η(j). The total is kept as observed.
        closeout = allocate(sum_levels(closeout), closeout / eta_by_level[:, None])

    has_outcome = infected_early | infected_later | uninfected
    rows_to_flag = {
        "patients with z, early or y missing were left out": np.isnan(z) | ~has_outcome,
        "patients with early = 1 and y = 0 were counted as infected": infected_early & (y == 0),
        "s is missing for some vaccine recipients, and taken to be missing at random given y": (
            in_vaccine & (infected_later | uninfected) & np.isnan(s)
        ),
        "s is not constant at 1 under placebo, as the method assumes": (
            in_placebo & (early == 0) & (s > 1)
        ),
        "infections during closeout were taken to be unrelated to the biomarker": (
            in_placebo & (y_closeout == 1) & (eta is None)
        ),
    }
    return CountTable(
        vaccine,
        placebo,
        vaccine_infected=allocate(vaccine.infected, measured_infected),
        vaccine_uninfected=allocate(vaccine.uninfected, measured_uninfected),
        closeout=closeout,
        vaccine_measured=measured_infected + measured_uninfected,
        warnings=_row_warnings(rows, rows_to_flag) | _arm_warnings(vaccine, placebo),
    )


def risk_warnings(risks: Iterable[Array]) -> dict[str, Array]:
    """Flag the data sets in which any of the risks is outside [0, 1] by more than rounding."""
    is_outside = [np.abs(risk - 0.5) > 0.5 + 1e-12 for risk in risks]
    return {"an estimated risk lies outside [0, 1]": np.logical_or.reduce(is_outside)}


def sum_levels(by_level: Array) -> Array:
    """Return the sum over the biomarker levels, shape (data sets,)."""
    # NumPy's order of addition depends on the array's shape, so with `by_level.sum(axis=0)` the
    # last bits of an estimate would depend on the size of its batch.
    return np.asarray(sum(by_level))


def allocate(total: Array, weights: Array) -> Array:
    """Divide ``total`` among the levels in proportion to ``weights``, shape (J, data sets).

    The result is NaN if the total is above 0 and all weights are 0.
    """
    scale = np.where(total == 0, 0, total / sum_levels(weights))
    return np.asarray(weights * scale)


def _row_warnings(rows: Rows, rows_to_flag: dict[str, Array]) -> dict[str, Array]:
    """Turn a mask of rows per message into a mask of the data sets with such patients."""
    warnings = {}
    for message, mask in rows_to_flag.items():
        if mask.any():
            warnings[message] = rows.count(mask) > 0
    return warnings


def _arm_warnings(vaccine: ArmCounts, placebo: ArmCounts) -> dict[str, Array]:
    """Flag an arm without later infections, and evidence against monotonicity."""
    # Monotonicity implies θ1 ≤ θ0, which a two-sample test of proportions can reject.
    pooled_risk = (vaccine.early + placebo.early) / (vaccine.size + placebo.size)
    se = np.sqrt(pooled_risk * (1 - pooled_risk) * (1 / vaccine.size + 1 / placebo.size))
    excess_risk = vaccine.early / vaccine.size - placebo.early / placebo.size
    return {
        "an arm has no later infection": (vaccine.infected == 0) | (placebo.infected == 0),
        "more early infections under vaccine (p < 0.01) speak against monotonicity": (
            excess_risk > _CRITICAL_Z * se
        ),
    }
