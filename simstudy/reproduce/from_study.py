"""Our side of the claims that a simulation study answers."""

from __future__ import annotations

import dataclasses
import functools
import json
import math
from collections.abc import Callable, Mapping
from hashlib import blake2b
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from simstudy.aggregate import MEASURES
from simstudy.aggregate.mcse import PROPORTIONS, bootstrapped
from simstudy.aggregate.replicates import Replicates
from simstudy.core.errors import InputError, unknown
from simstudy.reproduce.paper import Claim, is_same
from simstudy.reproduce.verdict import Ours
from simstudy.runner.plan import Plan, make_plan
from simstudy.runner.selection import labels_of, narrowed
from simstudy.store.assembly import Layout
from simstudy.store.manifest import Cell, Unit
from simstudy.store.results import Results, having, manifest_of, replicates_where

#: Runs a plan in a folder.
Execute = Callable[[Plan, Path], Results]
EXTENSION = 5


class StudySource:
    """Runs a study once, and runs a cell of it again, longer, on request."""

    def __init__(self, plan: Plan, folder: Path, execute: Execute) -> None:
        self.plan, self.folder, self._execute = plan, folder, execute
        self._runs: dict[str, _Run] = {}

    def unit_of(self, claim: Claim) -> tuple[Cell, Unit]:
        """Return the one unit that a claim is about. Needs no results."""
        settings = claim.settings
        known = [*MEASURES, *self.plan.measures, "truth"]
        if settings.measure not in known:
            raise unknown("measure", settings.measure, known)
        names = ["scenario", "estimator", *(axis.column for axis in self.plan.axes)]
        units = [(job.cell, unit) for job in self.plan.jobs for unit in job.cell.units]
        stated = {key: getattr(settings, key) for key in names[:2] if getattr(settings, key)}
        # A key of the row counts if it names a parameter, swept or not, of the scenario.
        parameters = {name for cell, _ in units for name in cell.parameters}
        from_row = {k: v for k, v in claim.keys.items() if k in names or k in parameters}
        for key, value in (from_row | stated | dict(settings.at)).items():
            if key not in names and key not in parameters:
                raise unknown("parameter in `at`:", key, {*names, *parameters})
            have = [(cell.parameters | labels_of(cell, unit)).get(key) for cell, unit in units]
            units = [pair for pair, own in zip(units, have, strict=True) if is_same(value, own)]
            if not units:
                raise unknown(f"{key} in study {self.plan.study.name}:", value, set(map(str, have)))
        if settings.measure == "truth":  # the same for every estimator
            units = list({id(cell): (cell, unit) for cell, unit in reversed(units)}.values())
        if len(units) > 1:
            open_keys = [k for k in names if len({str(labels_of(*p).get(k)) for p in units}) > 1]
            raise InputError(
                f"{len(units)} cells of the study fit. Say which {', '.join(open_keys)}."
            )
        return units[0]

    def run(self) -> None:
        """Run the study, or go on with it."""
        self._runs[""] = _Run(self._execute(self.plan, self.folder))

    def ours(self, claim: Claim) -> Ours:
        """Return our number."""
        return self._runs[""].ours(claim, *self.unit_of(claim))

    def extended(self, claim: Claim) -> Ours | None:
        """Return our number from five times the replicates, the first of which are the same."""
        if claim.settings.measure == "truth":
            return None
        cell, unit = self.unit_of(claim)
        name = blake2b(json.dumps(labels_of(cell, unit)).encode(), digest_size=4).hexdigest()
        if name not in self._runs:
            study = self.plan.study
            others = [u for u in cell.units if u.estimator == study.reference != unit.estimator]
            study = narrowed(study, cell, [unit, *others])
            longer = dataclasses.replace(
                study,
                replicates=EXTENSION * cell.replicates,
                name=f"{study.name}, one cell extended",
            )
            folder = self.folder.with_name(f"{self.folder.name}_extended") / name
            self._runs[name] = _Run(self._execute(make_plan(longer), folder))
        return self._runs[name].ours(claim, cell, unit)


class _Run:
    """The results of one run, looked up by the labels of a unit."""

    def __init__(self, results: Results) -> None:
        self._results = results
        self._layout = Layout(manifest_of(results), ())
        self._rows: dict[tuple[Any, ...], list[dict[str, Any]]] = {}
        for row in pa.Table.from_pandas(results.summary).to_pylist():
            self._rows.setdefault(self._key(row), []).append(row)

    def ours(self, claim: Claim, cell: Cell, unit: Unit) -> Ours:
        rows = self._rows.get(self._key(self._layout.labels_of(cell, unit, "")), [])
        if not any(row["n_ok"] for row in rows):
            return Ours(math.nan, note="Every replicate failed.")
        estimand = claim.estimand_among(list(dict.fromkeys(row["estimand"] for row in rows)))
        labels, measure = self._layout.labels_of(cell, unit, estimand), claim.settings.measure
        if measure == "truth":
            truth = self._group(labels).numbers("truth")
            return Ours(math.nan if truth is None else float(truth.mean()))
        row = next((r for r in rows if (r["estimand"], r["measure"]) == (estimand, measure)), None)
        if row is None or not row["n_used"]:
            return Ours(math.nan, note=f"{measure} is undefined here.")
        mcse = self._bootstrap_mcse_of_sd(labels) if measure == "empirical_se" else row["mcse"]
        note = f"{row['n_failed']:,} of our replicates failed." if row["n_failed"] else ""
        mcse = math.nan if mcse is None else mcse
        return Ours(row["value"], mcse, row["n_used"], measure in PROPORTIONS, note)

    def _key(self, labels: Mapping[str, Any]) -> tuple[Any, ...]:
        return tuple(labels[name] for name in self._layout.labels.names if name != "estimand")

    @functools.cached_property
    def _replicates(self) -> pa.Table:
        columns = [*self._layout.labels.names, "truth", "estimate", "status"]
        return replicates_where(self._results, {}, columns)

    def _group(self, labels: Mapping[str, Any]) -> Replicates:
        return Replicates(labels, self._replicates.filter(having(labels)))

    def _bootstrap_mcse_of_sd(self, labels: Mapping[str, Any]) -> float:
        """The summary's MCSE assumes normal estimates, and a paper's may have heavy tails."""
        values = np.asarray(self._group(labels).numbers("estimate"))
        return bootstrapped(lambda rows: values[rows].std(axis=1, ddof=1), len(values)).mcse
