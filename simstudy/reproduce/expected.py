"""Separate the warnings that a paper's design implies from those that need attention."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow.compute as pc

from simstudy.core.errors import InputError
from simstudy.reproduce.paper import ExpectedWarning, matches
from simstudy.runner.messages import problem_lines
from simstudy.runner.planning.plan import Plan
from simstudy.runner.planning.selection import labels_of
from simstudy.runner.progress import Progress
from simstudy.runner.run import execute
from simstudy.runner.scheduling.pool import Resources
from simstudy.store.manifest import Manifest, Problem
from simstudy.store.reproduction import Explained
from simstudy.store.results import StoredResults, manifest_of, replicates_where

# The warnings of one replicate are stored as one message, with this between them.
_SEPARATOR = "; "


class _WarnedFit(NamedTuple):
    """One estimator on one replicate that gave a warning."""

    estimator: str
    scenario: str
    swept: tuple[Any, ...]
    replicate: int


class CalmRuns:
    """Runs one study of a paper, and prints only the problems that are not in ``declared``.

    ``explained`` has the expected warnings of the main run. ``has_other_problems`` says whether
    any failure or warning of a replicate was printed.
    """

    def __init__(
        self, paper: str, declared: Sequence[ExpectedWarning], resources: Resources, folder: Path
    ) -> None:
        self._paper = paper
        self._declared = declared
        self._resources = resources
        self.folder = folder
        self.explained: list[Explained] = []
        self.has_other_problems = False

    def __call__(self, plan: Plan, folder: Path) -> StoredResults:
        progress = _CalmProgress(self._declared)
        results = execute(plan, folder, self._resources, progress, lists_problems=False)
        manifest = manifest_of(results)
        expected, others = _sort_problems(results, self._declared)
        for line in problem_lines(replace(manifest, problems=others), folder):
            progress.say(line)
        if others:
            self.has_other_problems = True
        if folder == self.folder:  # a rerun of one cell repeats the replicates of the main run
            self.explained = self._explain(expected, manifest.caveats)
        return results

    def _explain(
        self, expected: Mapping[ExpectedWarning, set[_WarnedFit]], caveats: Sequence[str]
    ) -> list[Explained]:
        explained = []
        for warning in self._declared:
            # Each has its estimators, its message and its number of replicates.
            occurrences: list[tuple[list[str], str, int | None]] = []
            if warning in expected:
                estimators = sorted({fit.estimator for fit in expected[warning]})
                occurrences.append((estimators, warning.message, len(expected[warning])))
            for line in caveats:
                if _is_about_run(line, warning):
                    estimator, _, message = line.partition(": ")
                    occurrences.append(([estimator], message, None))
            for estimators, message, count in occurrences:
                study = self.folder.name
                explained.append(
                    Explained(self._paper, study, estimators, message, warning.reason, count)
                )
        return explained


def check_declarations(declared: Sequence[ExpectedWarning], plan: Plan) -> None:
    """Refuse a ``where`` that matches nothing in the study, which is probably a typo."""
    units = []
    for job in plan.jobs:
        for unit in job.cell.units:
            units.append(labels_of(job.cell, unit))
    for warning in declared:
        if not any(matches(warning.where, labels) for labels in units):
            raise InputError(
                f"in expected_warnings, nothing in {warning.study} matches where: "
                f"{dict(warning.where)}."
            )


class _CalmProgress(Progress):
    """Shows progress, but none of the expected warnings about a whole run."""

    def __init__(self, declared: Sequence[ExpectedWarning]) -> None:
        super().__init__(is_shown=True)
        self._declared = declared

    def say(self, text: str) -> None:
        if text.startswith("Warning: "):
            line = text.removeprefix("Warning: ")
            if any(_is_about_run(line, warning) for warning in self._declared):
                return
        super().say(text)


def _is_about_run(line: str, warning: ExpectedWarning) -> bool:
    """Return whether a warning about a whole run, "ESTIMATOR: text", is this expected one."""
    estimator, _, text = line.partition(": ")
    # Such a warning names no cell, so it cannot meet a condition on one.
    return text.startswith(warning.message) and matches(warning.where, {"estimator": estimator})


def _sort_problems(
    results: StoredResults, declared: Sequence[ExpectedWarning]
) -> tuple[dict[ExpectedWarning, set[_WarnedFit]], list[Problem]]:
    """Return the fits that have each expected warning, and all other failures and warnings."""
    manifest = manifest_of(results)
    failures = [problem for problem in manifest.problems if problem.status != "ok"]
    if not declared or failures == manifest.problems:
        return {}, manifest.problems

    # These are sets because a fit counts once, however many of its estimands have a warning.
    expected: dict[ExpectedWarning, set[_WarnedFit]] = {}
    others: dict[tuple[str, str], set[_WarnedFit]] = {}
    for labels, message, replicates in _warnings_by_unit(results, manifest):
        swept = tuple(labels[name] for name in manifest.swept)
        fits = [_WarnedFit(labels["estimator"], labels["scenario"], swept, i) for i in replicates]
        candidates = [warning for warning in declared if matches(warning.where, labels)]
        found, rest = _split(message, candidates)
        for warning in found:
            expected.setdefault(warning, set()).update(fits)
        if rest:
            others.setdefault((labels["estimator"], rest), set()).update(fits)

    warnings = []
    for (estimator, message), found_in in others.items():
        first = min(found_in, key=lambda fit: fit.replicate)
        values = dict(zip(manifest.swept, first.swept, strict=True))
        count = len(found_in)
        warnings.append(
            Problem(estimator, "ok", message, count, first.scenario, values, first.replicate)
        )
    return expected, failures + sorted(warnings, key=lambda problem: -problem.count)


def _split(message: str, declared: Sequence[ExpectedWarning]) -> tuple[list[ExpectedWarning], str]:
    """Return the expected warnings in a replicate's message, and the rest of it."""
    found = []
    others = []
    while message:
        for warning in declared:
            if message.startswith(warning.message):
                found.append(warning)
                # A declaration may give only the start of its warning.
                message = message.removeprefix(warning.message).partition(_SEPARATOR)[2]
                break
        else:
            other, _, message = message.partition(_SEPARATOR)
            others.append(other)
    return found, _SEPARATOR.join(others)


def _warnings_by_unit(
    results: StoredResults, manifest: Manifest
) -> list[tuple[dict[str, Any], str, list[int]]]:
    """Return the labels, the message and the replicate numbers of each distinct warning.

    The manifest would not do: it has only the most common messages, summed over the cells.
    """
    names = ["scenario", *manifest.swept, "estimator"]
    table = replicates_where(results, {"status": "ok"}, [*names, "message", "replicate"])
    table = table.filter(pc.is_valid(table["message"])).unify_dictionaries()
    grouped = table.group_by([*names, "message"], use_threads=False)
    found = []
    for row in grouped.aggregate([("replicate", "distinct")]).to_pylist():
        labels = {name: row[name] for name in names}
        if labels["estimator"] not in manifest.study["estimators"]:  # it is LABEL/METHOD
            labels["estimator"] = labels["estimator"].rpartition("/")[0]
        found.append((labels, row["message"], row["replicate_distinct"]))
    return found
