"""Our results for published numbers that come from a simulation study."""

from __future__ import annotations

import dataclasses
import functools
import json
import math
from collections.abc import Callable, Hashable, Mapping
from hashlib import blake2b
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from simstudy.aggregate import measure_names
from simstudy.aggregate.mcse import bootstrapped, is_binomial
from simstudy.aggregate.replicates import Replicates
from simstudy.core.errors import InputError, unknown
from simstudy.core.inference import checked_alpha
from simstudy.core.outcomes import estimator_of, key_of
from simstudy.core.study import reference_label
from simstudy.reproduce.paper import Claim, is_same_label
from simstudy.reproduce.resampling import Sample, sample_of
from simstudy.reproduce.verdict import OurResult
from simstudy.runner.planning.plan import Plan, make_plan
from simstudy.runner.planning.selection import labels_of, narrowed
from simstudy.store.assembly import Layout
from simstudy.store.manifest import Cell, Unit
from simstudy.store.results import StoredResults, having, manifest_of, replicates_where

#: Runs a plan in a folder.
Execute = Callable[[Plan, Path], StoredResults]
#: A number outside its tolerance is computed again with this many times the replicates.
EXTENSION_FACTOR = 5

_MAIN_RUN = ""


class StudySource:
    """Runs a study, and on request reruns one of its cells with more replicates."""

    def __init__(self, plan: Plan, folder: Path, execute: Execute) -> None:
        self.plan = plan
        self.folder = folder
        self._execute = execute
        self._runs: dict[str, _Run] = {}
        self._units: dict[str, tuple[Cell, Unit]] = {}

    def unit_of(self, claim: Claim) -> tuple[Cell, Unit]:
        """Return the cell and the estimator that a claim refers to, without running the study."""
        measure = claim.settings.measure
        built_in = measure_names(checked_alpha(self.plan.study.alpha))
        valid_measures = [*built_in, *self.plan.measures, "truth"]
        if measure not in valid_measures:
            raise unknown("measure", measure, valid_measures)
        # The search is slow in a large study, and the numbers of a row often share its answer.
        settings = claim.settings
        key = repr(
            [claim.keys, settings.scenario, settings.estimator, settings.at, measure == "truth"]
        )
        if key not in self._units:
            self._units[key] = self._find_unit(claim)
        return self._units[key]

    def _find_unit(self, claim: Claim) -> tuple[Cell, Unit]:
        labels = ["scenario", "estimator", *(axis.column for axis in self.plan.axes)]
        candidates = []
        valid_names = set(labels)
        for job in self.plan.jobs:
            for unit in job.cell.units:
                candidates.append((job.cell, unit))
                valid_names.update(job.cell.parameters)

        for name, value in _conditions(claim, valid_names).items():
            if name not in valid_names:
                raise unknown("parameter in `at`:", name, valid_names)
            candidates = self._filter(candidates, name, value)

        if claim.settings.measure == "truth":
            # All estimators in a cell share its true value, so the first one will do.
            first_in_cell: dict[int, tuple[Cell, Unit]] = {}
            for cell, unit in candidates:
                first_in_cell.setdefault(id(cell), (cell, unit))
            candidates = list(first_in_cell.values())

        if len(candidates) > 1:
            ambiguous = []
            for name in labels:
                values = {str(labels_of(cell, unit).get(name)) for cell, unit in candidates}
                if len(values) > 1:
                    ambiguous.append(name)
            raise InputError(
                f"{len(candidates)} cells of the study match. Specify {', '.join(ambiguous)}."
            )
        return candidates[0]

    def _filter(
        self, candidates: list[tuple[Cell, Unit]], name: str, wanted: object
    ) -> list[tuple[Cell, Unit]]:
        """Return the candidates in which a label or parameter has this value."""
        labels = {plugin.label for plugin in self.plan.plugins}
        kept = []
        available = set()
        for cell, unit in candidates:
            value = (cell.parameters | labels_of(cell, unit)).get(name)
            available.add(str(value))
            is_its_method = name == "estimator" and _method_of(wanted, unit) is not None
            if is_same_label(wanted, value) or (is_its_method and wanted not in labels):
                kept.append((cell, unit))
        if not kept:
            raise unknown(f"{name} in study {self.plan.study.name}:", wanted, available)
        return kept

    def run(self) -> None:
        """Run or resume the study."""
        results = self._execute(self.plan, self.folder)
        self._runs[_MAIN_RUN] = _Run(results)
        # Only the stored cells have the estimands, and the replicates that target_mcse has added.
        cells = zip(self.plan.jobs, manifest_of(results).cells, strict=True)
        jobs = [dataclasses.replace(job, cell=cell) for job, cell in cells]
        self.plan = dataclasses.replace(self.plan, jobs=jobs)
        self._units.clear()

    def result(self, claim: Claim) -> OurResult:
        """Return our result for a published number."""
        cell, unit = self.unit_of(claim)
        return self._runs[_MAIN_RUN].result(claim, cell, unit)

    def streams(self, claim: Claim) -> Hashable:
        """Return a key that is equal for results that come from the same data sets."""
        cell, _ = self.unit_of(claim)
        return next(job.scenario.streams for job in self.plan.jobs if job.cell is cell)

    def sample(self, claim: Claim) -> Sample | None:
        """Return the value in each replicate that our result summarises, if there is one."""
        cell, unit = self.unit_of(claim)
        return self._runs[_MAIN_RUN].sample(claim, cell, unit)

    def extended_result(self, claim: Claim) -> OurResult | None:
        """Return our result from five times the replicates, which include the original ones."""
        if claim.settings.measure == "truth":
            return None
        cell, unit = self.unit_of(claim)
        # Labels can contain any character, so the folder is named by their hash.
        name = blake2b(json.dumps(labels_of(cell, unit)).encode(), digest_size=4).hexdigest()
        if name not in self._runs:
            study = self.plan.study
            others = []
            reference = reference_label(study)
            if unit.estimator != reference:  # paired measures need the reference too
                others = [other for other in cell.units if other.estimator == reference]
            study = narrowed(study, cell, [unit, *others])
            longer = dataclasses.replace(
                study,
                replicates=EXTENSION_FACTOR * cell.replicates,
                name=f"{study.name}, one cell extended",
            )
            folder = self.folder.with_name(f"{self.folder.name}_extended") / name
            self._runs[name] = _Run(self._execute(make_plan(longer), folder))
        return self._runs[name].result(claim, cell, unit)


def _method_of(estimator: object, unit: Unit) -> str | None:
    """Return METHOD if ``estimator`` is LABEL/METHOD, one of several that the unit returns."""
    if isinstance(estimator, str) and estimator.startswith(f"{unit.estimator}/"):
        return estimator.removeprefix(f"{unit.estimator}/")
    return None


def _conditions(claim: Claim, valid_names: set[str]) -> dict[str, Any]:
    """Return the values of labels and parameters that identify a claim's cell and estimator."""
    # A row's key is a condition only if it names a label or a parameter, swept or not.
    conditions = {name: value for name, value in claim.keys.items() if name in valid_names}
    if claim.settings.scenario:
        conditions["scenario"] = claim.settings.scenario
    if claim.settings.estimator:
        conditions["estimator"] = claim.settings.estimator
    return conditions | dict(claim.settings.at)


class _Run:
    """The results of one run, indexed by cell and estimator."""

    def __init__(self, results: StoredResults) -> None:
        self._results = results
        self._layout = Layout(manifest_of(results), ())
        self._rows: dict[tuple[Any, ...], list[dict[str, Any]]] = {}
        self._full_cells: dict[tuple[Any, ...], pa.Table] = {}
        for row in pa.Table.from_pandas(results.summary).to_pylist():
            self._rows.setdefault(self._key(row), []).append(row)

    def result(self, claim: Claim, cell: Cell, unit: Unit) -> OurResult:
        rows = self._rows.get(self._key(self._labels(claim, cell, unit, "")), [])
        methods = {estimator_of(unit.estimator, key) for key in unit.estimands}
        if not rows and methods - {unit.estimator}:
            raise InputError(f"name one of the estimators {', '.join(sorted(methods))}.")
        if not any(row["n_ok"] for row in rows):
            return OurResult(math.nan, note="Every replicate failed.")
        by_estimand: dict[str, dict[str | None, dict[str, Any]]] = {}
        for summary_row in rows:
            by_measure = by_estimand.setdefault(summary_row["estimand"], {})
            by_measure[summary_row["measure"]] = summary_row
        estimand = claim.estimand_among(list(by_estimand))
        labels = self._labels(claim, cell, unit, estimand)

        measure = claim.settings.measure
        if measure == "truth":
            truth = self._group(labels).numbers("truth")
            if truth is None:
                return OurResult(math.nan)
            return OurResult(float(truth.mean()))

        row = by_estimand[estimand].get(measure)
        if row is None or not row["n_used"]:
            return OurResult(math.nan, note=f"{measure} is undefined here.")
        mcse = row["mcse"]
        if measure == "empirical_se":
            # The bootstrap allows for tails of any weight, and the summary only for heavy ones.
            mcse = self._bootstrap_mcse_of_sd(labels)
        elif mcse is None:
            mcse = math.nan
        note = ""
        if row["n_failed"]:
            note = f"{row['n_failed']:,} of our replicates failed."
        return OurResult(row["value"], mcse, row["n_used"], is_binomial(str(measure)), note)

    def sample(self, claim: Claim, cell: Cell, unit: Unit) -> Sample | None:
        labels = self._labels(claim, cell, unit, "")
        estimands = dict.fromkeys(row["estimand"] for row in self._rows.get(self._key(labels), []))
        labels = self._labels(claim, cell, unit, claim.estimand_among(list(estimands)))
        # Only the cells that are resampled are read with all their columns, to save memory.
        key = self._key(labels)
        if key not in self._full_cells:
            of_cell = {name: value for name, value in labels.items() if name != "estimand"}
            self._full_cells = {key: replicates_where(self._results, of_cell)}
        group = Replicates(labels, self._full_cells[key].filter(having(labels)))
        return sample_of(group, str(claim.settings.measure), cell.replicates)

    def _labels(self, claim: Claim, cell: Cell, unit: Unit, estimand: str) -> dict[str, Any]:
        method = _method_of(_conditions(claim, {"estimator"}).get("estimator"), unit)
        return self._layout.labels_of(cell, unit, key_of(method or "", estimand))

    def _key(self, labels: Mapping[str, Any]) -> tuple[Any, ...]:
        return tuple(labels[name] for name in self._layout.labels.names if name != "estimand")

    @functools.cached_property
    def _replicates(self) -> pa.Table:
        columns = [*self._layout.labels.names, "truth", "estimate", "status"]
        return replicates_where(self._results, {}, columns)

    def _group(self, labels: Mapping[str, Any]) -> Replicates:
        return Replicates(labels, self._replicates.filter(having(labels)))

    def _bootstrap_mcse_of_sd(self, labels: Mapping[str, Any]) -> float:
        values = np.asarray(self._group(labels).numbers("estimate"))
        return bootstrapped(lambda rows: values[rows].std(axis=1, ddof=1), len(values)).mcse
