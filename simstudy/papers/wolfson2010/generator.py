"""The vaccine trial with closeout vaccination of Wolfson and Gilbert (2010), section 6.

The paper's parameter values are in a web appendix that was not available. Those here are
reconstructed: the placebo risks and the risks of the spared in ``_SELECTION_BIAS`` were
calibrated on the medians of PTE and RE in its Table 3.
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
    by_level,
    level_distribution,
    per_level,
    positive_shares,
    predicted_effect,
)

PerLevel = float | Sequence[float]


class _Preset(NamedTuple):
    pi: float
    placebo_risks: tuple[float, float]  # at the lowest and at the highest level
    spared_risk: float | None  # None: the same as everybody's at that level, so that π* = π


_SELECTION_BIAS = {
    "none": _Preset(1.0, (0.056, 0.056), None),
    "low": _Preset(0.995, (0.074, 0.056), None),
    "moderate": _Preset(0.995, (0.074, 0.056), 1 / 3),
    "high": _Preset(0.995, (0.074, 0.056), 0.8),
}


class _Row(NamedTuple):
    """What can be observed of a patient, and its probability within the arm."""

    probability: float
    early: int
    y: int
    s: float = np.nan
    s_closeout: float = np.nan
    y_closeout: float = np.nan


class _Population(NamedTuple):
    """The parameters that have a value for each level, and the risks that follow."""

    biomarker: Array
    pi: Array
    closeout_risk: Array
    joint: Risks
    marginal: Risks


@built_in(version=1)
@dataclass(frozen=True)
class vaccine_trial:
    """A placebo-controlled vaccine trial, as counts of distinct patients.

    Infections are early (before the biomarker S is measured) or later. S has the levels 1 to J
    under vaccine and is 1 under placebo. A parameter by level is one number or a list of J.

    Parameters
    ----------
    n : int
        Patients in both arms together.
    delta : list of float
        R1(j) - R0(j), the effect on later infection among those with no early infection in
        either arm. Its length is J.
    selection_bias : {"none", "low", "moderate", "high"}
        Sets ``pi``, ``placebo_risk`` and ``spared_risk`` where they are not given.
    allocation : float
        The share given the vaccine.
    biomarker : list of float, optional
        The distribution of S under vaccine. By default all levels are equally likely.
    early_risk : float
        The risk of an early infection under vaccine.
    pi : by level, optional
        Of those with no early infection under vaccine, the share with none under placebo. The
        others are the spared.
    placebo_risk : by level, optional
        R0(j).
    spared_risk : by level, optional
        The later risk of the spared under vaccine.
    early_harm : float
        Of those with an early infection under vaccine, the share with none under placebo. Above
        0 it violates monotonicity. Under placebo and at closeout they are like anybody else.
    closeout : float
        The share of uninfected placebo recipients who are vaccinated at the end.
    closeout_risk : by level
        Their risk of infection before S is measured, 1 - η(j). It adds a column ``y_closeout``.
    new_biomarker : list of float, optional
        The distribution of S in a new setting, for the estimand ``new_effect``.

    Examples
    --------
    >>> trial = vaccine_trial(n=30_000, delta=[0, -0.028])
    >>> batch, truth = trial(np.random.default_rng(1), 3)
    >>> batch.tally(z=1), truth["delta2"]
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
        require(self.n <= 10**15, "n", self.n, "at most 1e15")
        is_list = isinstance(self.delta, list | tuple | np.ndarray) and len(self.delta) >= 2
        require(is_list, "delta", self.delta, "a list of the effects at 2 or more levels")
        if self.selection_bias not in _SELECTION_BIAS:
            raise unknown("selection_bias", self.selection_bias, _SELECTION_BIAS)
        has_arms = 0 < self.allocation < 1 and min(self._arm_sizes) > 0
        require(has_arms, "allocation", self.allocation, "a share that leaves no arm empty")
        require(0 <= self.early_risk < 1, "early_risk", self.early_risk, "at least 0 and below 1")
        for name in ("early_harm", "closeout"):
            require(0 <= getattr(self, name) <= 1, name, getattr(self, name), "between 0 and 1")
        self._truth()  # checks the parameters by level

    @batched
    def __call__(self, rng: np.random.Generator, size: int) -> tuple[Batch, dict[str, float]]:
        """Return ``size`` trials and the true values."""
        arms = self._vaccine_rows(), self._placebo_rows()
        counts = [
            rng.multinomial(patients, [row.probability for row in rows], size)
            for patients, rows in zip(self._arm_sizes, arms, strict=True)
        ]
        names = ["early", "s", "s_closeout", "y"]
        names += ["y_closeout"] if self._population.closeout_risk.any() else []
        columns = {"z": [[1] * len(arms[0]) + [0] * len(arms[1])]}
        columns |= {name: [[getattr(row, name) for arm in arms for row in arm]] for name in names}
        design = {} if self.new_biomarker is None else {"new_biomarker": list(self.new_biomarker)}
        return Batch(columns, count=np.hstack(counts), design=design), self._truth()

    @property
    def _arm_sizes(self) -> tuple[int, int]:
        vaccinated = round(self.n * self.allocation)
        return vaccinated, self.n - vaccinated

    @cached_property
    def _population(self) -> _Population:
        levels, preset = len(self.delta), _SELECTION_BIAS[self.selection_bias]
        equal = [1 / levels] * levels
        biomarker = level_distribution("biomarker", _given(self.biomarker, equal), levels)
        require(biomarker.all(), "biomarker", self.biomarker, "above 0 at every level")
        pi = positive_shares("pi", _given(self.pi, preset.pi), levels)
        falling = np.linspace(*preset.placebo_risks, levels)
        placebo = _risks("placebo_risk", _given(self.placebo_risk, falling), levels)
        vaccine = (placebo + per_level("delta", self.delta, levels)).round(15)
        valid = (
            f"such that placebo_risk + delta is a risk, where placebo_risk is {placebo.round(6)}"
        )
        require(((vaccine >= 0) & (vaccine <= 1)).all(), "delta", self.delta, valid)
        spared_risk = _given(self.spared_risk, _given(preset.spared_risk, vaccine))
        spared = _risks("spared_risk", spared_risk, levels)
        # Under placebo the spared are all infected, early.
        marginal = Risks(pi * vaccine + (1 - pi) * spared, pi * placebo + (1 - pi))
        closeout_risk = _risks("closeout_risk", self.closeout_risk, levels)
        return _Population(biomarker, pi, closeout_risk, Risks(vaccine, placebo), marginal)

    def _truth(self) -> dict[str, float]:
        joint, marginal = self._population.joint, self._population.marginal
        truth = by_level(delta=np.array(self.delta), r1_=joint.vaccine, r0_=joint.placebo)
        truth |= by_level(r1m_=marginal.vaccine, r0m_=marginal.placebo)
        if self.new_biomarker is not None:
            new = level_distribution("new_biomarker", self.new_biomarker, len(self.delta))
            truth["new_effect"] = predicted_effect(marginal, new)
        return {name: float(value) for name, value in truth.items()}

    def _vaccine_rows(self) -> list[_Row]:
        measured = (1 - self.early_risk) * self._population.biomarker
        infected = measured * self._population.marginal.vaccine
        return [
            _Row(self.early_risk, early=1, y=1),
            *(_Row(p, early=0, y=1, s=j) for j, p in enumerate(infected, 1)),
            *(_Row(p, early=0, y=0, s=j) for j, p in enumerate(measured - infected, 1)),
        ]

    def _placebo_rows(self) -> list[_Row]:
        biomarker, pi, closeout_risk, joint, _ = self._population
        harmed = self.early_risk * self.early_harm
        not_early = biomarker * ((1 - self.early_risk) * pi + harmed)
        uninfected = not_early * (1 - joint.placebo)
        closed_out = self.closeout * uninfected
        rows = [
            _Row(max(1 - not_early.sum(), 0), early=1, y=1),
            _Row((not_early * joint.placebo).sum(), early=0, y=1, s=1),
        ]
        if self.closeout < 1:
            rows.append(_Row((uninfected - closed_out).sum(), early=0, y=0, s=1))
        if closeout_risk.any():
            rows.append(_Row((closed_out * closeout_risk).sum(), early=0, y=0, s=1, y_closeout=1))
        return rows + [
            _Row(p, early=0, y=0, s=1, s_closeout=j, y_closeout=0)
            for j, p in enumerate(closed_out * (1 - closeout_risk), 1)
        ]


def _given(value: object, default: object) -> object:
    return default if value is None else value


def _risks(name: str, value: object, levels: int) -> Array:
    risks = per_level(name, value, levels)
    require(((risks >= 0) & (risks <= 1)).all(), name, value, "between 0 and 1")
    return risks
