"""Generate a trial with a discrete marker from a table of potential outcomes.

The notation is that of Wolfson and Henn (2014). The true values are the risks within principal
strata (equations 1, 2, 5 and 6) and the associative proportions of Li, Taylor and Elliott (2010,
section 3.3). The parameters decide which of SA1 to SA3 hold, and which designs the trial has. The
data are counts, so the cost does not grow with the number of patients.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from simstudy.core.batching import batched
from simstudy.core.dataset import Array, Batch
from simstudy.core.errors import is_number, require
from simstudy.core.versions import built_in
from simstudy.papers.wolfson2014.estimands import associative_ratios, location_label, risk_values
from simstudy.papers.wolfson2014.two_phase import check_sampling_fraction

_STRATUM_KEYS = {"s0", "s1", "share", "r0", "r1"}
_UNIT_INTERVAL_PARAMETERS = (
    "concordance",
    "early_both",
    "early_control",
    "early_treated",
    "closeout",
    "drift",
    "carryover",
    "spared_risk",
)


class _Result(NamedTuple):
    """A patient's marker and outcome in one arm. An early event leaves ``s`` None."""

    s: float | None
    y: int


class _TableCell(NamedTuple):
    """One cell of the table of potential outcomes."""

    x: int
    results: tuple[_Result, _Result]  # under control and under treatment
    s_closeout: float  # the marker that treatment at closeout would give
    probability: float


class _ObservedRow(NamedTuple):
    """One distinct row of the observed data. The fields are the columns; None is missing."""

    z: int
    x: int
    early: bool
    s: float | None
    y: int
    s_closeout: float | None
    s_crossover: float | None
    y_crossover: int
    sampling_weight: float = 1.0


@built_in(version=1)
@dataclass(frozen=True, kw_only=True)
class principal_strata:
    """A two-arm trial whose patients belong to principal strata with known risks.

    A principal stratum is a pair of markers: S0 under control and S1 under treatment. Y0 and Y1
    are the binary outcomes. An early event occurs before the marker is measured.

    Parameters
    ----------
    strata : list of dict
        One dict per stratum, with its markers ``s0`` and ``s1``, its proportion of the patients
        ``share``, and its risks ``r0`` and ``r1`` under control and treatment. An optional ``x``
        lists the probabilities of the levels 0, 1, ... of a baseline predictor.
    n : int
        The number of patients, half in each arm.
    concordance : float
        The dependence between Y0 and Y1 within a stratum. At 0 they are independent. At 1 they
        agree as often as their risks allow, so treatment harms no one if ``r1 <= r0``.
    early_both, early_control, early_treated : float
        The proportions of patients who would have an early event in both arms, under control
        only, and under treatment only.
    spared_risk : float, optional
        The risk of a later event in a patient who would have an early event in the other arm
        only. By default it is the risk of the patient's stratum.
    closeout : float
        The probability that an event-free control is treated at the end of the trial, and so
        has ``s_closeout``.
    drift : float
        The probability that ``s_closeout`` is the lowest level of S1, whatever the patient's S1
        is. Any value but 0 violates time constancy.
    crossover : bool
        Whether patients have a second period in the other arm, which gives ``s_crossover`` and
        ``y_crossover``.
    carryover : float
        The probability that the second period repeats the marker and outcome of the first.
    sampling_fraction : float
        The probability that a patient without the event is in the second phase, in which the
        markers are measured. Every patient with the event is. Below 1, the markers of the others
        are NaN, and the column ``sampling_weight`` is 1 over each row's probability.

    Returns
    -------
    callable
        ``generator(rng, size)`` returns a `Batch` of ``size`` trials and a dict of true values.
        The data are counts, with the columns ``z``, ``s`` and ``y`` and, as the parameters
        require, ``x``, ``early``, ``s_closeout``, ``s_crossover`` and ``y_crossover``.

        The true values are among patients with no early event in either arm. They are the risks
        ``r0_*`` and ``r1_*``, their difference ``rd_*`` and their ratio ``rr_*``, for each stratum
        (``rd_0_1``) and each value of S1 (``rd_at_1``), and the associative proportions ``ap``,
        ``sap`` and ``cap``. A ratio with a denominator of 0 is omitted.

    References
    ----------
    Wolfson J, Henn L. Hard, harder, hardest: principal stratification, statistical
    identifiability, and the inherent difficulty of finding surrogate endpoints. Emerging Themes in
    Epidemiology 2014;11:14. doi:10.1186/1742-7622-11-14

    Li Y, Taylor JMG, Elliott MR. A Bayesian approach to surrogacy assessment using principal
    stratification in clinical trials. Biometrics 2010;66(2):523-531.

    Examples
    --------
    >>> import numpy as np
    >>> from simstudy.generators import principal_strata
    >>> stratum = {"s0": 0, "s1": 1, "share": 1, "r0": 0.5, "r1": 0.25}
    >>> trials, truth = principal_strata(strata=[stratum])(np.random.default_rng(1), 3)
    >>> trials.tally(z=1), truth["rd_0_1"]
    (array([1000, 1000, 1000]), -0.25)
    """

    strata: Sequence[Mapping[str, Any]]
    n: int = 2000
    concordance: float = 1.0
    early_both: float = 0.0
    early_control: float = 0.0
    early_treated: float = 0.0
    spared_risk: float | None = None
    closeout: float = 0.0
    drift: float = 0.0
    crossover: bool = False
    carryover: float = 0.0
    sampling_fraction: float = 1.0

    def __post_init__(self) -> None:
        require(self.n >= 2, "n", self.n, "at least 2")
        for name in _UNIT_INTERVAL_PARAMETERS:
            value = getattr(self, name)
            require(0 <= (value or 0) <= 1, name, value, "in [0, 1]")  # spared_risk may be None
        early = self._early_probability
        require(early < 1, "early_both + early_control + early_treated", early, "below 1")
        _check_strata(self.strata)
        check_sampling_fraction(self.sampling_fraction)

    @batched(block=200)
    def __call__(self, rng: np.random.Generator, size: int) -> tuple[Batch, dict[str, float]]:
        """Draw ``size`` trials, and return them with the true values."""
        arm_sizes = (self.n // 2, self.n - self.n // 2)
        rows: list[_ObservedRow] = []
        counts = []
        for z, patients in enumerate(arm_sizes):
            distribution = self._observed_distribution(z)
            if self.sampling_fraction < 1:
                distribution = _subsample(distribution, self.sampling_fraction)
            probabilities = np.array(list(distribution.values())) / sum(distribution.values())
            counts.append(rng.multinomial(patients, probabilities, size))
            rows.extend(distribution)

        # All trials share the same rows, so each column has shape (1, rows). None becomes NaN.
        values = np.array(rows, float).T[:, None]
        columns = dict(zip(_ObservedRow._fields, values, strict=True))
        if "x" not in self.strata[0]:
            del columns["x"]
        if not self._early_probability:
            del columns["early"]
        if not self.closeout:
            del columns["s_closeout"]
        if not self.crossover:
            del columns["s_crossover"], columns["y_crossover"]
        if self.sampling_fraction == 1:
            del columns["sampling_weight"]
        return Batch(columns, count=np.hstack(counts)), _true_values(self._cells)

    @property
    def _early_probability(self) -> float:
        """The probability of an early event in at least one arm."""
        return self.early_both + self.early_control + self.early_treated

    @cached_property
    def _cells(self) -> list[_TableCell]:
        """The cells of the table that have a positive probability."""
        cells = []
        for stratum in self.strata:
            for x, x_probability in enumerate(stratum.get("x", [1])):
                for results, results_probability in self._potential_results(stratum):
                    probability = stratum["share"] * x_probability * results_probability
                    if probability > 0:
                        cells.append(_TableCell(x, results, stratum["s1"], probability))
        return cells

    def _potential_results(
        self, stratum: Mapping[str, Any]
    ) -> Iterator[tuple[tuple[_Result, _Result], float]]:
        """Yield each pair of results (control, treatment) with its probability in a stratum."""
        s0, s1 = stratum["s0"], stratum["s1"]
        r0, r1 = stratum["r0"], stratum["r1"]
        # With no early event, (Y0, Y1) is a mixture of the most concordant joint distribution
        # with these risks and the independent one.
        for y0, y1 in itertools.product((0, 1), repeat=2):
            p0, p1 = _bernoulli(r0, y0), _bernoulli(r1, y1)
            concordant = min(p0, p1) if y0 == y1 else max(0, (y0 - y1) * (r0 - r1))
            joint = self.concordance * concordant + (1 - self.concordance) * p0 * p1
            yield (_Result(s0, y0), _Result(s1, y1)), (1 - self._early_probability) * joint

        early = _Result(None, 1)
        yield (early, early), self.early_both
        if self.spared_risk is not None:
            r0 = r1 = self.spared_risk
        for y in (0, 1):
            yield (early, _Result(s1, y)), self.early_control * _bernoulli(r1, y)
            yield (_Result(s0, y), early), self.early_treated * _bernoulli(r0, y)

    def _observed_distribution(self, z: int) -> dict[_ObservedRow, float]:
        """Return the distinct rows of arm ``z``, with their probabilities."""
        distribution: dict[_ObservedRow, float] = defaultdict(float)
        lowest_s1 = min(stratum["s1"] for stratum in self.strata)
        for cell in self._cells:
            own, other = cell.results[z], cell.results[1 - z]
            # Only event-free controls are eligible for closeout (the paper's Figure 1).
            closed_out = self.closeout if z == 0 and own.y == 0 else 0
            closeouts = [
                (None, 1 - closed_out),
                (cell.s_closeout, closed_out * (1 - self.drift)),
                (lowest_s1, closed_out * self.drift),
            ]
            second_periods = [(own, 1.0)]  # a placeholder, whose columns are dropped later
            if self.crossover:
                second_periods = [(other, 1 - self.carryover), (own, self.carryover)]

            for s_closeout, p_closeout in closeouts:
                for second, p_second in second_periods:
                    if p_closeout * p_second > 0:
                        row = _ObservedRow(z, cell.x, own.s is None, *own, s_closeout, *second)
                        distribution[row] += cell.probability * p_closeout * p_second
        return distribution


def _subsample(
    distribution: dict[_ObservedRow, float], fraction: float
) -> dict[_ObservedRow, float]:
    """Return the distribution of rows if only ``fraction`` of those with Y = 0 have markers."""
    result: dict[_ObservedRow, float] = defaultdict(float)
    for row, probability in distribution.items():
        if row.y == 1:
            result[row] += probability
            continue
        sampled = row._replace(sampling_weight=1 / fraction)
        unsampled = sampled._replace(s=None, s_closeout=None, s_crossover=None)
        result[sampled] += probability * fraction
        result[unsampled] += probability * (1 - fraction)
    return result


def _bernoulli(risk: float, y: int) -> float:
    """Return P(Y = y)."""
    return risk if y else 1 - risk


def _true_values(cells: list[_TableCell]) -> dict[str, float]:
    """Return the true value of every estimand, by name."""
    rows = [(*cell.results[0], *cell.results[1], cell.probability) for cell in cells]
    table = np.array(rows, float)
    # Equations 1 and 2 condition on S being defined in both arms.
    defined = ~np.isnan(table).any(axis=1)
    s0, y0, s1, y1, probability = table[defined].T

    def mean(values: Array, given: Array) -> float:
        return float(np.average(values[given], weights=probability[given]))

    truth: dict[str, float] = {}
    for s0_value, s1_value in dict.fromkeys(zip(s0, s1, strict=True)):
        conditions = {
            location_label(s0_value, s1_value): (s0 == s0_value) & (s1 == s1_value),
            location_label("at", s1_value): s1 == s1_value,
        }
        for label, given in conditions.items():
            truth |= risk_values(label, mean(y0, given), mean(y1, given))
    for name, (numerator, denominator) in associative_ratios(s0 != s1, y0 != y1).items():
        if denominator.any():
            truth[name] = mean(numerator, denominator)
    return truth


def _check_strata(strata: Any) -> None:
    valid = "a list of mappings with the numbers s0, s1, share, r0 and r1, and optionally a list x"
    require(isinstance(strata, list | tuple) and strata, "strata", strata, valid)
    for stratum in strata:
        has_keys = isinstance(stratum, Mapping) and stratum.keys() - {"x"} == _STRATUM_KEYS
        require(has_keys, "strata", stratum, valid)
        for key in _STRATUM_KEYS:
            require(is_number(stratum[key]), "strata", stratum, valid)
        for key in ("r0", "r1"):
            require(0 <= stratum[key] <= 1, f"{key} of a stratum", stratum[key], "in [0, 1]")
        if any("x" in other for other in strata):
            _check_probabilities("x of every stratum", stratum.get("x"))
    _check_probabilities("the shares of the strata", [stratum["share"] for stratum in strata])


def _check_probabilities(name: str, values: Any) -> None:
    valid = "probabilities that sum to 1"
    require(isinstance(values, list | tuple), name, values, valid)
    for value in values:
        require(is_number(value) and value >= 0, name, values, valid)
    require(abs(sum(values) - 1) < 1e-9, name, values, valid)
