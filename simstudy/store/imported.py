"""Replicates that other software made, in the tables and the folder of a finished run."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

import simstudy
from simstudy.aggregate.replicates import Replicates
from simstudy.aggregate.summary import Scoring, summarize
from simstudy.core.errors import InputError, unknown
from simstudy.core.estimate import Estimate
from simstudy.core.outcomes import NUMBERS, TEXTS
from simstudy.core.recording import record_batch
from simstudy.store import folder as files
from simstudy.store.assembly import Layout
from simstudy.store.manifest import Cell, Manifest, Problem, Unit
from simstudy.store.problems import ProblemCounter
from simstudy.store.tables import as_plain_table, read_table, write_table

if TYPE_CHECKING:
    from simstudy.readers.replicates import Group, Imported

KIND = "summary"
#: What the manifest keeps. The cells follow from the summary.
_KEPT = ("study", "swept", "versions", "problems")


@dataclass(frozen=True)
class Scored:
    """A file's replicates in the standard columns, and their summary."""

    manifest: Manifest
    replicates: pa.Table
    summary: pa.Table


def score(name: str, imported: Imported, scoring: Scoring) -> Scored:
    """Compute the measures of a file's replicates as a run computes its own."""
    _check_reference(imported, scoring.reference)
    study: dict[str, Any] = {"name": name, "description": "Replicates made by other software."}
    study |= vars(scoring.inference) | {"reference": scoring.reference}
    sizes = [(group.labels, len(group.values["replicate"])) for group in imported.groups]
    manifest = _manifest(study, imported.by, sizes, {"simstudy": simstudy.__version__})
    layout, problems = Layout(manifest, ()), ProblemCounter()
    found = {tuple(map(group.labels.get, layout.labels.names)): group for group in imported.groups}
    cells: list[list[Replicates]] = []
    for cell in manifest.cells:
        cells.append([])
        for unit in cell.units:
            labels = [layout.labels_of(cell, unit, estimand) for estimand in unit.estimands]
            own = [Replicates(k, _table(found[tuple(k.values())], layout)) for k in labels]
            problems.add(cell, unit, own)
            cells[-1] += own
    manifest.problems = problems.commonest()
    table = as_plain_table((group for groups in cells for group in groups), layout)
    return Scored(manifest, table, summarize(cells, layout.labels, scoring))


def write_scored(folder: Path, scored: Scored) -> None:
    """Write the two tables, and last the manifest that says that they are whole."""
    with files.claim(folder, KIND):
        (folder / files.REPORT).unlink(missing_ok=True)
        write_table(scored.replicates, folder / files.REPLICATES)
        write_table(scored.summary, folder / files.SUMMARY)
        kept = {k: v for k, v in dataclasses.asdict(scored.manifest).items() if k in _KEPT}
        files.write_text(folder / files.MANIFEST, json.dumps(files.header(KIND) | kept, indent=2))


def is_imported(folder: Path) -> bool:
    """Say whether a results folder came from a file of replicates."""
    return bool(files.read_header(folder)["kind"] == KIND)


def read_scored(folder: Path) -> tuple[Manifest, pa.Table]:
    """Return the manifest and the summary of such a folder."""
    try:
        study, swept, versions, problems = (files.read_header(folder)[key] for key in _KEPT)
    except KeyError:
        raise InputError(f"{folder} was not finished. Summarize the file again.") from None
    summary = read_table(folder / files.SUMMARY)
    sizes = [(row, row["n_ok"] + row["n_failed"]) for row in summary.to_pylist()]
    manifest = _manifest(study, swept, sizes, versions)
    manifest.problems = [Problem(**problem) for problem in problems]
    return manifest, summary


def _check_reference(imported: Imported, reference: str | None) -> None:
    estimators = {group.labels["estimator"] for group in imported.groups}
    if reference is not None and reference not in estimators:
        raise unknown("reference estimator", reference, estimators)
    if reference is not None and not imported.is_paired:
        raise InputError("reference needs columns.replicate, to pair the estimates of a data set.")


def _manifest(
    study: dict[str, Any],
    by: Sequence[str],
    sizes: Iterable[tuple[Mapping[str, Any], int]],
    versions: dict[str, str],
) -> Manifest:
    """Return the manifest of groups with these labels and numbers of rows."""
    cells: dict[tuple[Any, ...], Cell] = {}
    units: dict[tuple[Any, ...], Unit] = {}
    for labels, size in sizes:
        swept, estimator = {name: labels[name] for name in by}, labels["estimator"]
        key = (labels["scenario"], *swept.values())
        cell = cells.setdefault(key, Cell(labels["scenario"], swept, {}, "", 0, []))
        cell.replicates = max(cell.replicates, size)
        if (*key, estimator) not in units:
            cell.units.append(units.setdefault((*key, estimator), Unit(estimator, {}, {}, "", "")))
        if labels["estimand"] not in (estimands := units[*key, estimator].estimands):
            estimands.append(labels["estimand"])
    return Manifest(study, list(by), list(cells.values()), 0, versions, {}, [], "complete")


def _table(group: Group, layout: Layout) -> pa.Table:
    """Screen a group as an estimator's results are, and add Wald's interval and test."""
    estimand, values = group.labels["estimand"], group.values
    # An empty `reject` says that there is no test. Any other empty column is as good as absent.
    has = {k for k, v in values.items() if k == "reject" or not np.isnan(v).all()}
    failure = {"the estimate is missing": np.isnan(values["estimate"])}
    given = {name: values[name] for name in NUMBERS[1:] if name in has}
    estimate = Estimate(values["estimate"], failure=failure, **given)  # type: ignore[arg-type]
    outcomes = record_batch({estimand: estimate}, len(values["replicate"]))
    lacks_own = np.isnan(outcomes.get(estimand, "lower")) & bool(has & {"lower", "upper"})
    outcomes.complete(layout.inference)
    numbers = {name: outcomes.get(estimand, name) for name in NUMBERS}
    for name in ("lower", "upper", *({"reject"} - has)):  # Wald's must not mix with their own
        numbers[name] = np.where(lacks_own, np.nan, numbers[name])
    columns = {k: pa.array(v, from_pandas=True) for k, v in {**values, **numbers}.items()}
    texts = zip(TEXTS, outcomes.verdicts(estimand), strict=True)
    columns |= {name: pa.array(text, pa.string()) for name, text in texts}
    arrays = [columns.get(f.name, pa.nulls(outcomes.size)).cast(f.type) for f in layout.values]
    return pa.Table.from_arrays(arrays, schema=layout.values)
