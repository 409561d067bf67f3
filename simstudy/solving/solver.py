"""Advance all the searches of a study together: one per cell, estimator and estimand."""

from __future__ import annotations

import dataclasses
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from simstudy.aggregate.replicates import Replicates
from simstudy.aggregate.summary import summarize_cell
from simstudy.core.errors import InputError, unknown
from simstudy.core.study import reference_label
from simstudy.runner.manifest import make_manifest
from simstudy.runner.planning.grid import Axis
from simstudy.runner.planning.plan import Plan
from simstudy.runner.progress import Progress
from simstudy.runner.workers.generating import GENERATOR
from simstudy.solving.points import Point, Question
from simstudy.solving.search import ROUNDS, Search
from simstudy.solving.simulation import PointRequest, Simulation
from simstudy.store.results import scoring_of

_MAX_FAILURE_LENGTH = 200


@dataclass(frozen=True)
class LabelledSearch:
    """A search with its labels in the results, and the positions of its cell and unit."""

    labels: dict[str, Any]
    cell: int
    unit: int
    search: Search


@dataclass(frozen=True)
class _Summary:
    """The summary rows of one request, and the commonest failure of each estimator and estimand."""

    rows: list[dict[str, Any]]
    failures: dict[tuple[str, str], str]


def searched_units(plan: Plan, axis: Axis) -> list[tuple[int, int]]:
    """Return the positions of the cell and the unit wherever the parameter applies."""
    units = []
    for index, job in enumerate(plan.jobs):
        for position in range(len(job.cell.units)):
            if axis.applies(job.steps[GENERATOR].plugin) or axis.applies(
                job.steps[position].plugin
            ):
                units.append((index, position))
    return units


class Solver:
    """Gives each search the points that it wants, until all have their answers."""

    def __init__(
        self, plan: Plan, axis: Axis, question: Question, simulation: Simulation, progress: Progress
    ) -> None:
        self._plan = plan
        self._axis = axis
        self._question = question
        self._simulation = simulation
        self._progress = progress
        self._columns = [other.column for other in plan.axes if other.column != axis.column]
        custom = {name: each for name, each in plan.measures.items() if name == question.measure}
        self._scoring = scoring_of(make_manifest(plan, None), custom)
        self._reference = reference_label(plan.study)
        self._needs_reference = plan.study.reference is not None
        self._summaries: dict[PointRequest, _Summary] = {}

    def solve(self, replicates: int, estimand: str | None) -> list[LabelledSearch]:
        """Return the finished searches, each of which may use this many replicates."""
        # Every search begins with the same points. They also show which estimands there are.
        scan = Search(self._question, replicates).wanted
        requests = {}
        for cell, unit in searched_units(self._plan, self._axis):
            requests[cell, unit] = self._requests(cell, unit, scan)
        self._compute(1, list(requests.values()))
        searches = self._find_searches(requests, replicates, estimand)
        self._needs_reference = self._needs_reference and self._is_paired(requests)

        active = searches
        for number in range(1, ROUNDS + 1):
            wanted = [self._requests(each.cell, each.unit, each.search.wanted) for each in active]
            if number > 1:
                self._compute(number, wanted)
            for each, own in zip(active, wanted, strict=True):
                each.search.record([self._point(each, request) for request in own])
            active = [each for each in active if each.search.answer is None]
            if not active:
                break
        return searches

    def _requests(self, cell: int, unit: int, wanted: dict[float, int]) -> list[PointRequest]:
        requests = []
        for at, replicates in wanted.items():
            value = int(at) if self._question.is_integer else at
            requests.append(PointRequest(replicates, cell, value, unit))
        return requests

    def _with_reference(self, request: PointRequest) -> list[PointRequest]:
        """Return a request, and after it the reference estimator's on the same data if needed."""
        if self._needs_reference:
            for position, unit in enumerate(self._plan.jobs[request.cell].cell.units):
                if unit.estimator == self._reference and position != request.unit:
                    return [request, dataclasses.replace(request, unit=position)]
        return [request]

    def _compute(self, number: int, wanted: Sequence[list[PointRequest]]) -> None:
        """Simulate and summarise one round."""
        requests = []
        for own in wanted:
            requests += own
        needed = []
        for request in requests:
            needed += self._with_reference(request)
        name = f"Round {number} of {ROUNDS}"
        points = {(request.cell, request.at) for request in requests}
        self._progress.say(f"{name}: {len(points):,} points.")
        self._simulation.compute(needed, name)
        self._summaries = {request: self._summarize(request) for request in dict.fromkeys(requests)}

    def _summarize(self, request: PointRequest) -> _Summary:
        own, *reference = map(self._simulation.groups, self._with_reference(request))
        failures = {_name(group.labels): _commonest_failure(group) for group in own}
        groups = list(own)
        for others in reference:
            groups += others
        rows = summarize_cell(groups, self._scoring)
        return _Summary([row for row in rows if _name(row) in failures], failures)

    def _is_paired(self, requests: dict[tuple[int, int], list[PointRequest]]) -> bool:
        """Say whether the measure compares an estimator with the reference."""
        scoring = dataclasses.replace(self._scoring, reference=None)
        for own in requests.values():
            for request in own:
                if self._has_measure(self._summaries[request].rows):
                    alone = summarize_cell(self._simulation.groups(request), scoring)
                    return not self._has_measure(alone)
        return False

    def _has_measure(self, rows: list[dict[str, Any]]) -> bool:
        return any(row["measure"] == self._question.measure for row in rows)

    def _find_searches(
        self,
        requests: dict[tuple[int, int], list[PointRequest]],
        replicates: int,
        estimand: str | None,
    ) -> list[LabelledSearch]:
        """Return a search for each estimand that has the measure, or that always failed."""
        searches = []
        estimands: set[str] = set()
        measures = set(self._plan.measures) - {self._question.measure}
        lacking: dict[str, None] = {}
        for (cell, unit), own in requests.items():
            rows = []
            for request in own:
                rows += self._summaries[request].rows
            usable = [row for row in rows if row["n_ok"]]
            estimands.update(row["estimand"] for row in usable)
            found = []
            for name in dict.fromkeys(map(_name, usable or rows)):
                if estimand not in (None, name[1]) and usable:
                    continue
                theirs = [row for row in usable if _name(row) == name]
                measures.update(row["measure"] for row in theirs)
                if self._has_measure(theirs) or not usable:
                    labels = self._labels(cell, unit) | {"estimator": name[0], "estimand": name[1]}
                    search = Search(self._question, replicates)
                    found.append(LabelledSearch(labels, cell, unit, search))
            searches += found
            if not found:
                lacking[self._plan.jobs[cell].cell.units[unit].estimator] = None

        if not searches and estimand is not None and estimand not in estimands:
            raise unknown("estimand", estimand, estimands)
        if not searches:
            error = unknown("measure", self._question.measure, measures)
            raise InputError(f"{error} These are the measures that the estimators have here.")
        for label in lacking:
            if label != self._reference:
                what = f" of {estimand}" if estimand else ""
                self._progress.say(
                    f"Warning: {label} is left out where it has no {self._question.measure}{what}."
                )
        return searches

    def _labels(self, index: int, position: int) -> dict[str, Any]:
        cell = self._plan.jobs[index].cell
        swept = cell.swept | cell.units[position].swept
        labels: dict[str, Any] = {"scenario": cell.scenario}
        for column in self._columns:
            labels[column] = swept.get(column)
        return labels

    def _point(self, each: LabelledSearch, request: PointRequest) -> Point:
        summary, name = self._summaries[request], _name(each.labels)
        # If every replicate has failed, the groups may not be named after this estimand.
        failure = summary.failures.get(name, next(iter(summary.failures.values()), ""))
        for row in summary.rows:
            if _name(row) == name and row["measure"] == self._question.measure:
                value, mcse = _or_nan(row["value"]), _or_nan(row["mcse"])
                return Point(request.at, request.replicates, value, mcse, row["n_used"], failure)
        return Point(request.at, request.replicates, math.nan, math.nan, 0, failure)


def _name(labels: Any) -> tuple[str, str]:
    return labels["estimator"], labels["estimand"]


def _or_nan(number: float | None) -> float:
    return math.nan if number is None else number


def _commonest_failure(group: Replicates) -> str:
    if group.usable.num_rows == group.table.num_rows:
        return ""
    statuses, messages = group.table["status"].to_pylist(), group.table["message"].to_pylist()
    counts: Counter[str] = Counter()
    for status, message in zip(statuses, messages, strict=True):
        if status != "ok":
            counts[message or status] += 1
    return " ".join(counts.most_common(1)[0][0].split())[:_MAX_FAILURE_LENGTH]
