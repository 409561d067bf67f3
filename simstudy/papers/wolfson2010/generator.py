"""The simulated vaccine trial with closeout vaccination of Wolfson and Gilbert (2010), section 6.

With the default parameters the trial satisfies the assumptions of the paper's Proposition 3.
``early_harm`` violates monotonicity [A3'], and ``closeout_risk`` violates [A6], which says that
nobody is infected during closeout. The module `estimands` defines the risks, π and π*.

The paper's parameter values are in Web Table B, which was not available, so the design is
reconstructed. Four constants in ``_SELECTION_BIAS`` (two placebo risks and two values of
``spared_risk``) were calibrated on the medians of PTE and RE in the paper's Table 3.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from simstudy.core.batching import batched
from simstudy.core.dataset import Array, Batch
from simstudy.core.errors import require, unknown, whole_number
from simstudy.core.versions import built_in
from simstudy.papers.wolfson2010.estimands import (
    Risks,
    level_distribution,
    per_level,
    positive_probabilities,
    predicted_effect,
    probabilities,
)

PerLevel = float | Sequence[float]


class _Preset(NamedTuple):
    """The default parameters at one degree of selection bias (section 6.2)."""

    pi: float
    placebo_risks: tuple[float, float]  # at the lowest and at the highest level
    spared_risk: float | None  # None stands for R1(j), which makes π* equal to π


_SELECTION_BIAS = {
    "none": _Preset(1.0, (0.056, 0.056), None),
    "low": _Preset(0.995, (0.074, 0.056), None),
    "moderate": _Preset(0.995, (0.074, 0.056), 1 / 3),
    "high": _Preset(0.995, (0.074, 0.056), 0.8),
}


class _Row(NamedTuple):
    """One combination of observed values, and its probability within the arm."""

    probability: float
    early: int
    y: int
    s: float = np.nan
    s_closeout: float = np.nan
    y_closeout: float = np.nan


class _Population(NamedTuple):
    """The validated parameters with a value per level, and the risks that they imply."""

    biomarker: Array
    pi: Array
    closeout_risk: Array
    joint: Risks
    marginal: Risks


@built_in(version=1)
@dataclass(frozen=True)
class vaccine_trial:
    """Simulate a placebo-controlled vaccine trial with closeout vaccination.

    An infection is "early" if it occurs before the biomarker is measured, and "later" otherwise.
    The biomarker has levels 1 to J under vaccine (S1), and is 1 under placebo. Placebo recipients
    who finish the trial uninfected are then vaccinated ("closed out"), which reveals their S1.
    "Spared" patients would be infected early under placebo, but not under vaccine.

    The design follows section 6 of Wolfson and Gilbert (2010). Its default values are
    reconstructed, because the paper's web appendix was not available.

    Call an instance as ``generator(rng, size)`` to draw ``size`` trials. A parameter that is
    given per level may also be one number for all levels.

    Parameters
    ----------
    n : int, default 10000
        The total number of patients. The data are counts, so a large n takes no more time.
    delta : list of J floats, default (0, 0)
        The effect R1(j) - R0(j): the difference in the risk of later infection at each level,
        among patients with no early infection in either arm. Its length sets J, at least 2.
    selection_bias : {"none", "low", "moderate", "high"}, default "low"
        Sets the defaults of ``pi``, ``placebo_risk`` and ``spared_risk``.
    allocation : float, default 0.5
        The proportion of patients assigned to the vaccine.
    biomarker : list of J floats, optional
        The distribution of S1. By default all levels are equally likely.
    early_risk : float, default 0.014
        The risk of early infection under vaccine.
    pi : float or list of J floats, optional
        π(j): among patients with no early infection under vaccine, the proportion who would have
        none under placebo either. The rest are the spared patients. The default is 0.995, or 1
        if ``selection_bias`` is "none".
    placebo_risk : float or list of J floats, optional
        R0(j). By default it falls linearly from 0.074 at level 1 to 0.056 at level J, or is 0.056
        at all levels if ``selection_bias`` is "none".
    spared_risk : float or list of J floats, optional
        The risk of later infection under vaccine for spared patients. The default is 1/3 if
        ``selection_bias`` is "moderate", 0.8 if it is "high", and otherwise R1(j).
    early_harm : float, default 0
        Among patients with an early infection under vaccine, the proportion who would have none
        under placebo. A value above 0 violates monotonicity. Under placebo and at closeout these
        patients have the same risks and biomarker distribution as the others.
    closeout : float, default 1
        The proportion of uninfected placebo recipients who are closed out.
    closeout_risk : float or list of J floats, default 0
        1 - η(j): the risk of infection after closeout vaccination and before the biomarker is
        measured. A value above 0 adds the column ``y_closeout``.
    new_biomarker : list of J floats, optional
        The distribution of S1 in a new setting. It adds the true value ``new_effect``, and is
        passed to estimators in ``data.design``.

    Returns
    -------
    data : Batch
        One row per combination of values, with ``data.counts`` of shape (size, rows). The columns
        are ``z`` (1 for vaccine), ``early`` (1 for an early infection), ``y`` (1 for any
        infection), ``s`` and ``s_closeout`` (the biomarker in the trial and at closeout, NaN if
        not measured), and possibly ``y_closeout`` (1 for an infection during closeout).
    truth : dict of str to float
        For each level j, the effect (``delta1`` to ``deltaJ``), the joint risks ``r1_j`` and
        ``r0_j`` (equations 4 and 5), and the marginal risks ``r1m_j`` and ``r0m_j`` (equations 8
        and 9). With ``new_biomarker``, also ``new_effect`` (equation 10).

    References
    ----------
    Wolfson J, Gilbert P (2010). Statistical identifiability and the surrogate endpoint problem,
    with application to vaccine trials. Biometrics 66(4):1153-1161.
    doi:10.1111/j.1541-0420.2009.01380.x

    Examples
    --------
    >>> import numpy as np
    >>> generator = vaccine_trial(n=30_000, delta=[0, -0.028])
    >>> data, truth = generator(np.random.default_rng(1), 3)
    >>> data.tally(z=1), truth["delta2"]
    (array([15000, 15000, 15000]), -0.028)
    """

    n: int = 10_000
    delta: Sequence[float] = (0.0, 0.0)
    selection_bias: Literal["none", "low", "moderate", "high"] = "low"
    allocation: float = 0.5
    biomarker: Sequence[float] | None = None
    early_risk: float = 0.014
    pi: PerLevel | None = None
    placebo_risk: PerLevel | None = None
    spared_risk: PerLevel | None = None
    early_harm: float = 0.0
    closeout: float = 1.0
    closeout_risk: PerLevel = 0.0
    new_biomarker: Sequence[float] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "n", whole_number("n", self.n, 2))
        # The estimators hold counts as floats, which are exact only up to about 9e15.
        require(self.n <= 10**15, "n", self.n, "at most 1e15")
        is_list = isinstance(self.delta, list | tuple | np.ndarray) and len(self.delta) >= 2
        require(is_list, "delta", self.delta, "a list of the effects at 2 or more levels")
        if self.selection_bias not in _SELECTION_BIAS:
            raise unknown("selection_bias", self.selection_bias, _SELECTION_BIAS)
        has_arms = 0 < self.allocation < 1 and min(self._arm_sizes) > 0
        require(has_arms, "allocation", self.allocation, "a proportion that leaves no arm empty")
        require(0 <= self.early_risk < 1, "early_risk", self.early_risk, "at least 0 and below 1")
        require(0 <= self.early_harm <= 1, "early_harm", self.early_harm, "between 0 and 1")
        require(0 <= self.closeout <= 1, "closeout", self.closeout, "between 0 and 1")
        self._true_values()  # validates the parameters that have a value per level

    @batched
    def __call__(self, rng: np.random.Generator, size: int) -> tuple[Batch, dict[str, float]]:
        """Return ``size`` trials drawn with ``rng``, and the true values."""
        vaccine_rows = self._vaccine_rows()
        placebo_rows = self._placebo_rows()
        n_vaccine, n_placebo = self._arm_sizes
        vaccine_counts = _draw_counts(rng, n_vaccine, vaccine_rows, size)
        placebo_counts = _draw_counts(rng, n_placebo, placebo_rows, size)
        counts = np.hstack([vaccine_counts, placebo_counts])

        names = ["early", "s", "s_closeout", "y"]
        if self._population.closeout_risk.any():
            names.append("y_closeout")
        # The outer lists have length 1, because all trials have the same rows.
        columns = {"z": [[1] * len(vaccine_rows) + [0] * len(placebo_rows)]}
        for name in names:
            columns[name] = [[getattr(row, name) for row in vaccine_rows + placebo_rows]]

        design = {}
        if self.new_biomarker is not None:
            design["new_biomarker"] = list(self.new_biomarker)
        return Batch(columns, count=counts, design=design), self._true_values()

    @property
    def _arm_sizes(self) -> tuple[int, int]:
        n_vaccine = round(self.n * self.allocation)
        return n_vaccine, self.n - n_vaccine

    @cached_property
    def _population(self) -> _Population:
        levels = len(self.delta)
        preset = _SELECTION_BIAS[self.selection_bias]
        uniform = [1 / levels] * levels
        biomarker = level_distribution("biomarker", _or_default(self.biomarker, uniform), levels)
        require(biomarker.all(), "biomarker", self.biomarker, "above 0 at every level")
        pi = positive_probabilities("pi", _or_default(self.pi, preset.pi), levels)
        joint = self._joint_risks(preset)
        default_spared_risk = _or_default(preset.spared_risk, joint.vaccine)
        spared_risk = probabilities(
            "spared_risk", _or_default(self.spared_risk, default_spared_risk), levels
        )
        closeout_risk = probabilities("closeout_risk", self.closeout_risk, levels)

        # The marginal risks (equations 8 and 9) include the spared patients, with weight 1 - π.
        # Their risk under placebo is 1, because they would all be infected early.
        marginal = Risks(
            vaccine=pi * joint.vaccine + (1 - pi) * spared_risk,
            placebo=pi * joint.placebo + (1 - pi),
        )
        return _Population(biomarker, pi, closeout_risk, joint, marginal)

    def _joint_risks(self, preset: _Preset) -> Risks:
        """Return R1(j) and R0(j) (equations 4 and 5)."""
        levels = len(self.delta)
        default = np.linspace(*preset.placebo_risks, levels)
        placebo = probabilities("placebo_risk", _or_default(self.placebo_risk, default), levels)
        # Without rounding, a risk that should be exactly 0 or 1 could fall just outside [0, 1].
        vaccine = (placebo + per_level("delta", self.delta, levels)).round(15)
        valid = (
            f"such that placebo_risk + delta is a risk, where placebo_risk is {placebo.round(6)}"
        )
        require(((vaccine >= 0) & (vaccine <= 1)).all(), "delta", self.delta, valid)
        return Risks(vaccine, placebo)

    def _true_values(self) -> dict[str, float]:
        joint = self._population.joint
        marginal = self._population.marginal
        values_by_prefix = {
            "delta": np.array(self.delta),
            "r1_": joint.vaccine,
            "r0_": joint.placebo,
            "r1m_": marginal.vaccine,
            "r0m_": marginal.placebo,
        }
        truth = {}
        for prefix, values in values_by_prefix.items():
            for level, value in enumerate(values, 1):
                truth[f"{prefix}{level}"] = float(value)
        if self.new_biomarker is not None:
            distribution = level_distribution("new_biomarker", self.new_biomarker, len(self.delta))
            truth["new_effect"] = float(predicted_effect(marginal, distribution))
        return truth

    def _vaccine_rows(self) -> list[_Row]:
        """Return the possible observations in the vaccine arm, with their probabilities."""
        not_early = (1 - self.early_risk) * self._population.biomarker
        infected = not_early * self._population.marginal.vaccine
        uninfected = not_early - infected

        rows = [_Row(self.early_risk, early=1, y=1)]
        for level, probability in enumerate(infected, 1):
            rows.append(_Row(probability, early=0, y=1, s=level))
        for level, probability in enumerate(uninfected, 1):
            rows.append(_Row(probability, early=0, y=0, s=level))
        return rows

    def _placebo_rows(self) -> list[_Row]:
        """Return the possible observations in the placebo arm, with their probabilities."""
        biomarker, pi, closeout_risk, joint, _ = self._population
        # Two groups have no early infection under placebo: patients who have none in either arm,
        # and those whose early infection the vaccine would have caused.
        harmed = self.early_risk * self.early_harm
        not_early = biomarker * ((1 - self.early_risk) * pi + harmed)
        infected = not_early * joint.placebo
        uninfected = not_early * (1 - joint.placebo)
        closed_out = self.closeout * uninfected
        early = max(1 - not_early.sum(), 0)  # rounding can take the sum just above 1

        # S1 is observed only at closeout, so the other rows are sums over its levels.
        rows = [_Row(early, early=1, y=1), _Row(infected.sum(), early=0, y=1, s=1)]
        if self.closeout < 1:
            rows.append(_Row((uninfected - closed_out).sum(), early=0, y=0, s=1))
        if closeout_risk.any():
            rows.append(_Row((closed_out * closeout_risk).sum(), early=0, y=0, s=1, y_closeout=1))
        for level, probability in enumerate(closed_out * (1 - closeout_risk), 1):
            rows.append(_Row(probability, early=0, y=0, s=1, s_closeout=level, y_closeout=0))
        return rows


def _draw_counts(rng: np.random.Generator, patients: int, rows: list[_Row], size: int) -> Array:
    """Draw the counts of one arm of independent patients, shape (size, rows)."""
    # If one row holds the whole arm, rounding can take its probability just above 1.
    row_probabilities = [min(row.probability, 1) for row in rows]
    return rng.multinomial(patients, row_probabilities, size)


def _or_default(value: object, default: object) -> object:
    if value is None:
        return default
    return value
