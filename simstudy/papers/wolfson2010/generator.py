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
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from simstudy.core.batching import batched
from simstudy.core.dataset import Array, Batch
from simstudy.core.errors import is_number, require, unknown, whole_number
from simstudy.core.versions import built_in
from simstudy.papers.wolfson2010.covariate import (
    ByLevel,
    per_covariate_level,
    varies_with_covariate,
)
from simstudy.papers.wolfson2010.estimands import (
    Risks,
    level_distribution,
    per_level,
    positive_probabilities,
    probabilities,
)
from simstudy.papers.wolfson2010.population import Observation, Population, covariate_true_values
from simstudy.papers.wolfson2010.rows import MAX_LEVELS

#: A list by biomarker level, or one such list for each level of the covariate.
Lists = Sequence[float] | Sequence[Sequence[float]]

#: The parameters with a value per biomarker level, which may also depend on the covariate.
_BY_LEVEL = (
    "delta",
    "biomarker",
    "pi",
    "placebo_risk",
    "spared_risk",
    "closeout_risk",
    "new_biomarker",
)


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
    early_risk : float or list of K floats, default 0.014
        The risk of early infection under vaccine. A list has one per level of ``covariate``.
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
    covariate : list of K floats, optional
        The distribution of a baseline covariate (the paper's W) with levels 1 to K, which becomes
        the column ``x``. Each of ``delta``, ``biomarker``, ``pi``, ``placebo_risk``,
        ``spared_risk``, ``closeout_risk`` and ``new_biomarker`` may then be a list of K lists, one
        per level of the covariate. By default there is no covariate.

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
        and 9). With ``new_biomarker``, also ``new_effect`` (equation 10). With ``covariate``, also
        ``overall_effect`` (equation 10 at the trial's own distribution of S1). All are then
        averaged over the covariate, and given within each level too, as in ``delta2_x1``.

    References
    ----------
    Wolfson J, Gilbert P (2010). Statistical identifiability and the surrogate endpoint problem,
    with application to vaccine trials. Biometrics 66(4):1153-1161.
    doi:10.1111/j.1541-0420.2009.01380.x

    Examples
    --------
    >>> import numpy as np
    >>> from simstudy.generators import vaccine_trial
    >>> generator = vaccine_trial(n=30_000, delta=[0, -0.028])
    >>> data, truth = generator(np.random.default_rng(1), 3)
    >>> data.tally(z=1), truth["delta2"]
    (array([15000, 15000, 15000]), -0.028)
    """

    n: int = 10_000
    delta: Lists = (0.0, 0.0)
    selection_bias: Literal["none", "low", "moderate", "high"] = "low"
    allocation: float = 0.5
    biomarker: Lists | None = None
    early_risk: float | Sequence[float] = 0.014
    pi: ByLevel | None = None
    placebo_risk: ByLevel | None = None
    spared_risk: ByLevel | None = None
    early_harm: float = 0.0
    closeout: float = 1.0
    closeout_risk: ByLevel = 0.0
    new_biomarker: Lists | None = None
    covariate: Sequence[float] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "n", whole_number("n", self.n, 2))
        # The estimators hold counts as floats, which are exact only up to about 9e15.
        require(self.n <= 10**15, "n", self.n, "at most 1e15")
        if self.selection_bias not in _SELECTION_BIAS:
            raise unknown("selection_bias", self.selection_bias, _SELECTION_BIAS)
        require(is_number(self.allocation), "allocation", self.allocation, "one proportion")
        has_arms = 0 < self.allocation < 1 and min(self._arm_sizes) > 0
        require(has_arms, "allocation", self.allocation, "a proportion that leaves no arm empty")
        require(0 <= self.early_harm <= 1, "early_harm", self.early_harm, "between 0 and 1")
        require(0 <= self.closeout <= 1, "closeout", self.closeout, "between 0 and 1")
        self._true_values()  # validates the parameters that have a value per level

    @batched
    def __call__(self, rng: np.random.Generator, size: int) -> tuple[Batch, dict[str, float]]:
        """Return ``size`` trials drawn with ``rng``, and the true values."""
        vaccine_rows, placebo_rows = self._rows()
        n_vaccine, n_placebo = self._arm_sizes
        vaccine_counts = _draw_counts(rng, n_vaccine, vaccine_rows, size)
        placebo_counts = _draw_counts(rng, n_placebo, placebo_rows, size)
        counts = np.hstack([vaccine_counts, placebo_counts])

        names = ["early", "s", "s_closeout", "y"]
        if any(population.closeout_risk.any() for population in self._populations):
            names.append("y_closeout")
        if self.covariate is not None:
            names.append("x")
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
    def _covariate(self) -> Array:
        """The distribution of the covariate. Without one, everybody is at a single level."""
        if self.covariate is None:
            return np.ones(1)
        is_list = _is_list(self.covariate) and all(map(is_number, self.covariate))
        valid = f"a list of the probabilities of 2 to {MAX_LEVELS} levels, each above 0"
        is_valid = is_list and 2 <= len(self.covariate) <= MAX_LEVELS and min(self.covariate) > 0
        require(is_valid, "covariate", self.covariate, valid)
        return level_distribution("covariate", self.covariate, len(self.covariate))

    @cached_property
    def _populations(self) -> list[Population]:
        """The population at each level of the covariate."""
        if self.covariate is None:
            return [self._single_population()]
        levels = len(self._covariate)
        values: dict[str, Any] = {"early_risk": [self.early_risk] * levels}
        if _is_list(self.early_risk):
            values["early_risk"] = self.early_risk
            valid = f"a number, or a list of {levels} numbers: one for each level of x"
            require(len(values["early_risk"]) == levels, "early_risk", self.early_risk, valid)
        for name in _BY_LEVEL:
            values[name] = per_covariate_level(name, getattr(self, name), levels)

        populations = []
        for k in range(levels):
            at_level = {name: by_level[k] for name, by_level in values.items()}
            populations += replace(self, covariate=None, **at_level)._populations
        lengths = {len(population.delta) for population in populations}
        require(len(lengths) == 1, "delta", self.delta, "lists of the same length")
        return populations

    def _single_population(self) -> Population:
        """Validate the parameters of a trial without a covariate, and return its population."""
        for name in _BY_LEVEL:
            value = getattr(self, name)
            valid = "given by biomarker level alone, unless covariate is set"
            require(not varies_with_covariate(value), name, value, valid)
        is_list = _is_list(self.delta) and len(self.delta) >= 2
        require(is_list, "delta", self.delta, "a list of the effects at 2 or more levels")
        early_risk: Any = self.early_risk
        require(is_number(early_risk), "early_risk", early_risk, "a number")
        require(0 <= early_risk < 1, "early_risk", early_risk, "at least 0 and below 1")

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
        new_biomarker = None
        if self.new_biomarker is not None:
            new_biomarker = level_distribution("new_biomarker", self.new_biomarker, levels)
        delta = np.array(self.delta, float)
        return Population(
            biomarker, early_risk, pi, closeout_risk, delta, joint, marginal, new_biomarker
        )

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
        if self.covariate is None:
            return self._populations[0].true_values()
        return covariate_true_values(self._populations, self._covariate)

    def _rows(self) -> tuple[list[Observation], list[Observation]]:
        """Return the possible observations under vaccine and under placebo."""
        vaccine = []
        placebo = []
        for level, population in enumerate(self._populations, 1):
            proportion = self._covariate[level - 1]
            for row in population.vaccine_rows():
                vaccine.append(row._replace(probability=proportion * row.probability, x=level))
            for row in population.placebo_rows(self.early_harm, self.closeout):
                placebo.append(row._replace(probability=proportion * row.probability, x=level))
        return vaccine, placebo


def _draw_counts(
    rng: np.random.Generator, patients: int, rows: list[Observation], size: int
) -> Array:
    """Draw the counts of one arm of independent patients, shape (size, rows)."""
    # If one row holds the whole arm, rounding can take its probability just above 1.
    row_probabilities = [min(row.probability, 1) for row in rows]
    return rng.multinomial(patients, row_probabilities, size)


def _is_list(value: object) -> bool:
    return isinstance(value, list | tuple | np.ndarray)


def _or_default(value: object, default: object) -> object:
    if value is None:
        return default
    return value
