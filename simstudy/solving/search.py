"""One search: which points to simulate in each round, and the answer that they give.

It runs nothing itself. Its choices depend only on the points that it is given, so a search that is
resumed, or has other workers, asks for the same points.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from simstudy.report.digits import rounded
from simstudy.solving.points import MAX_FAILED, Evidence, Point, Question
from simstudy.solving.root import Curve, fit_curve

MIN_REPLICATES = 1000
#: The fewest points that determine a quadratic and can show that it does not fit.
MIN_POINTS = 4

# The proportion of the replicates in each round. The last round also gets any that are left over.
_PROPORTIONS = (0.08, 0.08, 0.14, 0.25, 0.45)
ROUNDS = len(_PROPORTIONS)
_SCAN_POINTS = 9
_ROUND_POINTS = 6
_MIN_PER_POINT = 20
# Over a larger ratio of the parameter, a quadratic can be biased and still pass its test of fit.
_WIDE_RATIO = 6


@dataclass(frozen=True)
class Answer:
    """The outcome of a search. The numbers are NaN unless the status is "solved"."""

    status: str
    message: str
    solution: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    curve: Curve | None = None

    def formatted(self) -> list[str]:
        """Return the solution and its limits, to two digits of the interval's half-width."""
        half_width = max((self.upper - self.lower) / 2, 1e-6 * abs(self.solution))
        return [rounded(value, half_width)[0] for value in (self.solution, self.lower, self.upper)]


class Search:
    """Asks for the points in ``wanted``, and is given them by `record`, until it has an answer."""

    def __init__(self, question: Question, replicates: int) -> None:
        self.question = question
        self.answer: Answer | None = None
        #: The number of replicates that each value should have in all, after this round.
        self.wanted: dict[float, int] = {}
        self._budget = replicates
        self._points: dict[float, Point] = {}
        # The range that each round has covered.
        self._windows = [(question.low, question.high)]
        self._scanned = _spaced(question, question.low, question.high, _SCAN_POINTS)
        self._ask_for(self._scanned)

    @property
    def points(self) -> list[Point]:
        """The points so far, in the order of the parameter."""
        return [self._points[at] for at in sorted(self._points)]

    @property
    def spent(self) -> int:
        """The number of replicates so far."""
        return sum(point.replicates for point in self._points.values())

    @property
    def evidence(self) -> Evidence:
        """The usable points as arrays."""
        return Evidence(self.question, [point for point in self.points if point.is_usable])

    def record(self, points: Iterable[Point]) -> None:
        """Take the points that were wanted, and either plan the next round or set the answer."""
        for point in points:
            self._points[point.at] = point
        self.wanted = {}
        if sum(point.is_usable for point in self.points) < 2:
            self.answer = self._failures(self.points)
            return
        evidence = self.evidence
        start, stop = evidence.bracket()
        if not evidence.is_monotone(self._scanned):
            self.answer = self._not_monotone()
        elif start == stop:
            self.answer = self._no_solution(start)
        elif len(self._windows) == ROUNDS:
            self.answer = self._conclude(evidence)
        else:
            self._narrow(start, stop)

    def _narrow(self, start: float, stop: float) -> None:
        """Plan a round within the bracket."""
        question = self.question
        if question.is_integer and stop - start <= _ROUND_POINTS:
            # The curve needs enough whole numbers, even if the solution is between two neighbours.
            while stop - start < min(MIN_POINTS, question.high - question.low):
                start, stop = max(start - 1, question.low), min(stop + 1, question.high)
            values = [float(value) for value in range(int(start), int(stop) + 1)]
        else:
            values = _spaced(question, start, stop, _ROUND_POINTS + 2)
            # The bracket's ends are clearly not the solution, unless they are those of the range.
            if start > question.low:
                values = values[1:]
            if stop < question.high:
                values = values[:-1]
        self._windows.append((start, stop))
        self._ask_for(values or [start, stop])

    def _ask_for(self, values: list[float]) -> None:
        """Divide the replicates of the present round among these values."""
        total = self._budget - self.spent
        if len(self._windows) < ROUNDS:
            planned = _PROPORTIONS[len(self._windows) - 1] * self._budget
            total = len(values) * max(int(planned / len(values)), _MIN_PER_POINT)
        each, extra = divmod(total, len(values))
        for index, value in enumerate(values):
            self.wanted[value] = each + 1 if index < extra else each
            if value in self._points:
                self.wanted[value] += self._points[value].replicates

    def _conclude(self, evidence: Evidence) -> Answer:
        question = self.question
        start, stop = evidence.bracket()
        nearby = [point for point in self.points if start <= point.at <= stop]
        if not all(point.is_usable for point in nearby):
            return self._failures(nearby)

        curve = self._choose_curve(evidence)
        root = curve.root() if curve else None
        if curve is None or root is None:
            return self._imprecise(start, stop)
        with np.errstate(over="ignore"):
            solution, lower, upper = map(float, question.value(np.array(root)))
        if solution < question.low and start == question.low:
            return self._at_end(question.low)
        if solution > question.high and stop == question.high:
            return self._at_end(question.high)
        if upper < start or lower > stop:  # the curve contradicts the points
            return self._imprecise(start, stop)

        notes = []
        if lower < question.low or upper > question.high:
            notes.append("The interval extends past the range, by extrapolation. Widen between.")
        if not curve.fits:
            notes.append(
                "The points scatter about the curve by more than Monte Carlo error, as with a "
                "discrete test. This is the root of the trend, so check the value that you choose."
            )
        elif evidence.reversal() > 0:
            notes.append(f"In part of the range, {question.measure} moves a little the other way.")
        if any(point.n_used < point.replicates for point in nearby):
            notes.append(f"Near the solution, {_failed(nearby)}. They are left out of the measure.")
        return Answer("solved", " ".join(notes), solution, lower, upper, curve)

    def _choose_curve(self, evidence: Evidence) -> Curve | None:
        """Return the curve that locates the solution, if any does."""
        if not evidence.has_both_sides():
            # The solution is near an end of the range, or the measure levels off short of the
            # target. Any curve would overshoot such a plateau, and so invent a solution.
            if not _is_narrow(self.question, *evidence.bracket()):
                return None
            line = self._fit(evidence, self._windows[-1], degree=1)
            if line and line.root():
                return line
            wider = self._fit(evidence, self._windows[1], degree=1)
            return wider if wider and wider.fits else None

        # Distant points cost little and fix the curvature, so wide windows are preferred.
        windows = self._windows[1:]
        quadratics = [self._fit(evidence, window, degree=2) for window in windows]
        lines = [self._fit(evidence, window, degree=1) for window in reversed(windows)]
        preferred, too_wide = [], []
        for (start, stop), quadratic in zip(windows, quadratics, strict=True):
            # On the log scale, the usual measures are powers of the parameter, and so straight.
            if evidence.scale != "log" and 0 < _WIDE_RATIO * start < stop:
                too_wide.append(quadratic)
            else:
                preferred.append(quadratic)
        for curve in [*preferred, *reversed(too_wide), *lines]:
            if curve and curve.fits and curve.root():
                return curve
        # No curve fits. The trend of a sawtooth may show only over a wider range than the bracket.
        start, stop = windows[0]
        for _ in range(2):
            start = max([at for at in self._scanned if at < start], default=start)
            stop = min([at for at in self._scanned if at > stop], default=stop)
            quadratics.insert(0, self._fit(evidence, (start, stop), degree=2))
        for curve in [*reversed(quadratics), *lines]:
            if curve and curve.root():
                return curve
        return None

    def _fit(self, evidence: Evidence, window: tuple[float, float], degree: int) -> Curve | None:
        inside = (window[0] <= evidence.at) & (evidence.at <= window[1])
        if inside.sum() < MIN_POINTS:
            return None
        position = self.question.position(evidence.at[inside])
        height, se, n = evidence.height[inside], evidence.se[inside], evidence.n[inside]
        return fit_curve(position, height, se, n, degree)

    def _no_solution(self, end: float) -> Answer:
        question = self.question
        side = "below" if self._points[end].value < question.target else "above"
        # Both ends are given, since noise can hide which is nearer the target if the curve is flat.
        usable = [point for point in self.points if point.is_usable]
        sentences = [f"{question.measure} stays {side} {question.target:g} in this range."]
        for point in (usable[0], usable[-1]):
            sentences.append(
                f"At {question.parameter} = {point.at:g} it is {point.value:.4g} "
                f"(MCSE {point.mcse:.2g}, {point.n_used:,} replicates)."
            )
        return Answer("no solution", " ".join(sentences))

    def _at_end(self, end: float) -> Answer:
        question = self.question
        return Answer(
            "no solution",
            f"{question.measure} seems to reach {question.target:g} just outside this range, past "
            f"{question.parameter} = {end:g}. Widen between.",
        )

    def _not_monotone(self) -> Answer:
        question = self.question
        return Answer(
            "not monotone",
            f"{question.measure} both rises and falls with {question.parameter}, by more than "
            "Monte Carlo error. Plot the search, and choose a range in which it goes one way.",
        )

    def _imprecise(self, start: float, stop: float) -> Answer:
        question = self.question
        return Answer(
            "undetermined",
            f"If {question.measure} reaches {question.target:g}, it does so between "
            f"{question.parameter} = {start:.6g} and {stop:.6g}. There it is too flat or too "
            "irregular to locate the solution with this many replicates.",
        )

    def _failures(self, points: list[Point]) -> Answer:
        question = self.question
        unusable = [point for point in points if not point.is_usable]
        place = f"{question.parameter} = {unusable[0].at:g}"
        if len(unusable) > 1:
            place += f" to {unusable[-1].at:g}"
        if all(point.n_used >= (1 - MAX_FAILED) * point.replicates for point in unusable):
            return Answer("undetermined", f"At {place}, {question.measure} has no MCSE.")
        return Answer("too many failures", f"At {place}, {_failed(unusable)}.")


def _is_narrow(question: Question, start: float, stop: float) -> bool:
    """Say whether a bracket is so short that a straight line can be trusted within it."""
    if 0 < start < stop < 2 * start or 2 * stop < start < stop < 0:
        return True
    return not question.is_logarithmic and stop - start < (question.high - question.low) / 8


def _failed(points: list[Point]) -> str:
    total = sum(point.replicates for point in points)
    failed = total - sum(point.n_used for point in points)
    text = f"{failed:,} of {total:,} replicates failed or lack the measure"
    for point in points:
        if point.failure:
            return f"{text} ({point.failure})"
    return text


def _spaced(question: Question, start: float, stop: float, count: int) -> list[float]:
    """Return up to ``count`` values from start to stop, evenly spaced on the search's scale."""
    first, last = question.position(np.array([start, stop]))
    values = question.value(np.linspace(first, last, count))
    gap = float(np.diff(values).min())
    decimals = 0
    if not question.is_integer:
        # Short decimals are easier to read, and do not depend on a platform's last bits.
        decimals = 1 - math.floor(math.log10(max(gap, 1e-300)))
    inner = [round(float(value), decimals) for value in values[1:-1]]
    return sorted({start, *inner, stop})
