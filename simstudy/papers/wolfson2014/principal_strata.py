"""A trial with a discrete marker, drawn from a table of potential outcomes.

The notation is that of Wolfson and Henn (2014). The trial is held as counts.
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
from simstudy.papers.wolfson2014.estimands import associative_ratios, place, risk_values

_KEYS = {"s0", "s1", "share", "r0", "r1"}
_SHARES = ("concordance", "early_both", "early_control", "early_treated", "closeout", "drift")


class _Course(NamedTuple):
    """What happens to a patient in one arm. An early event leaves ``s`` None."""

    s: float | None
    y: int


class _Cell(NamedTuple):
    """One kind of patient. ``response`` is the marker that treatment at closeout would give."""

    x: int
    courses: tuple[_Course, _Course]
    response: float
    share: float


@built_in(version=1)
@dataclass(frozen=True, kw_only=True)
class principal_strata:
    """A two-arm trial whose patients belong to principal strata with known risks.

    Parameters
    ----------
    strata : list of dict
        For each stratum ``s0`` and ``s1``, its ``share``, and its risks ``r0`` and ``r1``. An
        optional ``x`` lists the probabilities of a baseline predictor's levels 0, 1, ...
    n : int
        Patients, half in each arm.
    concordance : float
        Y0 and Y1 within a stratum are independent at 0, and agree as often as their risks allow
        at 1. Treatment then harms no one in a stratum with ``r1 <= r0``.
    early_both, early_control, early_treated : float
        The shares who have the event before S is measured: in either arm, or in that arm only.
    spared_risk : float, optional
        The later risk of a patient whose early event is in the other arm only. By default it is
        the risk of the stratum.
    closeout : float
        The share of event-free controls who are treated at the end, which gives ``s_closeout``.
    drift : float
        The chance that ``s_closeout`` is the lowest level whatever S1 is: no time constancy.
    crossover : bool
        Whether patients go on to the other arm, which gives ``s_crossover`` and ``y_crossover``.
    carryover : float
        The chance that the second period only repeats the first.

    Examples
    --------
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

    def __post_init__(self) -> None:
        require(self.n >= 2, "n", self.n, "at least 2")
        for name in (*_SHARES, "carryover", "spared_risk"):
            require(0 <= (getattr(self, name) or 0) <= 1, name, getattr(self, name), "in [0, 1]")
        early = self._early_share
        require(early < 1, "early_both + early_control + early_treated", early, "below 1")
        _check_strata(self.strata)

    @batched(block=200)
    def __call__(self, rng: np.random.Generator, size: int) -> tuple[Batch, dict[str, float]]:
        arms = [self._observed(0), self._observed(1)]
        counts = [
            rng.multinomial(patients, np.array([*arm.values()]) / sum(arm.values()), size)
            for patients, arm in zip((self.n // 2, self.n - self.n // 2), arms, strict=True)
        ]
        collected = {
            "z": True,
            "x": "x" in self.strata[0],
            "early": self._early_share > 0,
            "s": True,
            "y": True,
            "s_closeout": self.closeout > 0,
            "s_crossover": self.crossover,
            "y_crossover": self.crossover,
        }
        values = np.array([*arms[0], *arms[1]], float).T[:, None]
        columns = {k: v for k, v in zip(collected, values, strict=True) if collected[k]}
        return Batch(columns, count=np.hstack(counts)), _truth(self._cells)

    @property
    def _early_share(self) -> float:
        return self.early_both + self.early_control + self.early_treated

    @cached_property
    def _cells(self) -> list[_Cell]:
        cells = [
            _Cell(x, courses, stratum["s1"], stratum["share"] * x_share * share)
            for stratum in self.strata
            for x, x_share in enumerate(stratum.get("x", [1]))
            for courses, share in self._courses(stratum)
        ]
        return [cell for cell in cells if cell.share > 0]

    def _courses(
        self, stratum: Mapping[str, Any]
    ) -> Iterator[tuple[tuple[_Course, _Course], float]]:
        """Yield the pairs of courses within a stratum, with their probabilities."""
        s0, s1, r0, r1 = (stratum[key] for key in ("s0", "s1", "r0", "r1"))
        for y0, y1 in itertools.product((0, 1), repeat=2):
            p0, p1 = _chance(r0, y0), _chance(r1, y1)
            concordant = min(p0, p1) if y0 == y1 else max(0, (y0 - y1) * (r0 - r1))
            share = self.concordance * concordant + (1 - self.concordance) * p0 * p1
            yield (_Course(s0, y0), _Course(s1, y1)), (1 - self._early_share) * share
        early = _Course(None, 1)
        yield (early, early), self.early_both
        if self.spared_risk is not None:
            r0 = r1 = self.spared_risk
        for y in (0, 1):
            yield (early, _Course(s1, y)), self.early_control * _chance(r1, y)
            yield (_Course(s0, y), early), self.early_treated * _chance(r0, y)

    def _observed(self, z: int) -> dict[tuple[float | None, ...], float]:
        """Return the distinct rows of arm ``z``, with their probabilities."""
        rows: dict[tuple[float | None, ...], float] = defaultdict(float)
        lowest = min(stratum["s1"] for stratum in self.strata)
        for cell in self._cells:
            own, other = cell.courses[z], cell.courses[1 - z]
            closed = self.closeout if z == 0 and own.y == 0 else 0
            closeouts = [
                (None, 1 - closed),
                (cell.response, closed * (1 - self.drift)),
                (lowest, closed * self.drift),
            ]
            periods = [(other, 1 - self.carryover), (own, self.carryover)]
            seconds = periods if self.crossover else [(own, 1.0)]
            for (value, p), (second, q) in itertools.product(closeouts, seconds):
                if p * q > 0:
                    rows[z, cell.x, own.s is None, *own, value, *second] += cell.share * p * q
        return rows


def _chance(risk: float, y: int) -> float:
    return risk if y else 1 - risk


def _truth(cells: list[_Cell]) -> dict[str, float]:
    """Return the true values, which concern those with no early event in either arm."""
    table = np.array([(*cell.courses[0], *cell.courses[1], cell.share) for cell in cells], float)
    s0, y0, s1, y1, share = table[~np.isnan(table).any(axis=1)].T

    def mean(values: Array, among: Array) -> float:
        return float(np.average(values[among], weights=share[among]))

    truth: dict[str, float] = {}
    for a, b in dict.fromkeys(zip(s0, s1, strict=True)):
        for where, among in ((place(a, b), (s0 == a) & (s1 == b)), (place("at", b), s1 == b)):
            truth |= risk_values(where, mean(y0, among), mean(y1, among))
    ratios = associative_ratios(s0 != s1, y0 != y1)
    return truth | {name: mean(part, whole) for name, (part, whole) in ratios.items() if any(whole)}


def _check_strata(strata: Any) -> None:
    valid = "a list of mappings with the numbers s0, s1, share, r0 and r1, and optionally a list x"
    require(isinstance(strata, list | tuple) and strata, "strata", strata, valid)
    for stratum in strata:
        has_keys = isinstance(stratum, Mapping) and stratum.keys() - {"x"} == _KEYS
        require(has_keys and all(is_number(stratum[k]) for k in _KEYS), "strata", stratum, valid)
        for key in ("r0", "r1"):
            require(0 <= stratum[key] <= 1, f"{key} of a stratum", stratum[key], "in [0, 1]")
        if any("x" in other for other in strata):
            _check_shares("x of every stratum", stratum.get("x"))
    _check_shares("the shares of the strata", [stratum["share"] for stratum in strata])


def _check_shares(name: str, shares: Any) -> None:
    listed = isinstance(shares, list | tuple) and all(is_number(p) and p >= 0 for p in shares)
    require(listed and abs(sum(shares) - 1) < 1e-9, name, shares, "probabilities that sum to 1")
