"""Store replicates from other software in the same tables and folder as a finished run."""

from __future__ import annotations

import dataclasses
import itertools
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

import simstudy
from simstudy.aggregate.replicates import Replicates
from simstudy.aggregate.stored_test import describe_test
from simstudy.aggregate.summary import Scoring, summarize
from simstudy.aggregate.tails import tail_warnings
from simstudy.core.errors import InputError, unknown
from simstudy.core.estimate import Estimate
from simstudy.core.outcomes import NUMBERS, OPTIONAL
from simstudy.evaluation.default_tests import add_defaults
from simstudy.evaluation.recording import record_batch
from simstudy.store import folder as files
from simstudy.store.assembly import Layout
from simstudy.store.manifest import Cell, Manifest, Problem, Unit, read_tests
from simstudy.store.problems import ProblemCounter
from simstudy.store.tables import as_plain_table, read_table, write_table

if TYPE_CHECKING:
    from simstudy.readers.replicates.groups import Imported, ImportedGroup

KIND = "summary"
#: The fields of the manifest that are stored. Its cells are rebuilt from the summary.
_MANIFEST_KEYS = ("study", "swept", "versions", "problems")


@dataclass(frozen=True)
class Scored:
    """A file's replicates in the standard columns, and their summary."""

    manifest: Manifest
    replicates: pa.Table
    summary: pa.Table


def score(name: str, imported: Imported, scoring: Scoring) -> Scored:
    """Compute the performance measures of a file's replicates, in the same way as a run."""
    _check_reference(imported, scoring.reference)
    study: dict[str, Any] = {"name": name, "description": "Replicates made by other software."}
    study |= vars(scoring.inference) | {"reference": scoring.reference}
    study["alpha"] = list(scoring.alpha) or None
    sizes = [(group.labels, len(group.values["replicate"])) for group in imported.groups]
    manifest = _make_manifest(study, imported.by, sizes, {"simstudy": simstudy.__version__})
    in_file = imported.groups[0].values
    layout = Layout(manifest, [field for field, name in OPTIONAL.items() if name in in_file])
    group_by_labels = {}
    for group in imported.groups:
        label_values = tuple(map(group.labels.get, layout.labels.names))
        group_by_labels[label_values] = group

    problems = ProblemCounter()
    cells = []
    for cell in manifest.cells:
        cell_groups = []
        for unit in cell.units:
            unit_groups = []
            for estimand in unit.estimands:
                labels = layout.labels_of(cell, unit, estimand)
                group = group_by_labels[tuple(labels.values())]
                unit_groups.append(_as_replicates(group, labels, layout))
            unit.tests = {each.key: each.test for each in unit_groups if each.test}
            problems.add(cell, unit, unit_groups)
            cell_groups += unit_groups
        cells.append(cell_groups)
    manifest.problems = problems.most_common()
    table = as_plain_table(itertools.chain.from_iterable(cells), layout)
    summary = summarize(cells, layout.labels, scoring)
    manifest.caveats = tail_warnings(summary)
    return Scored(manifest, table, summary)


def write_scored(folder: Path, scored: Scored) -> None:
    """Write the two tables and then the manifest, which marks them as complete."""
    with files.claim(folder, KIND):
        (folder / files.REPORT).unlink(missing_ok=True)
        write_table(scored.replicates, folder / files.REPLICATES)
        write_table(scored.summary, folder / files.SUMMARY)
        content = files.header(KIND)
        fields = dataclasses.asdict(scored.manifest)
        for key in _MANIFEST_KEYS:
            content[key] = fields[key]
        content["tests"] = [unit.tests for unit in _units(scored.manifest)]
        files.write_text(folder / files.MANIFEST, json.dumps(content, indent=2, default=vars))


def is_imported(folder: Path) -> bool:
    """Return whether a results folder was made from a file of replicates."""
    return bool(files.read_header(folder)["kind"] == KIND)


def read_scored(folder: Path) -> tuple[Manifest, pa.Table]:
    """Return the manifest and the summary of a folder that `write_scored` wrote."""
    content = files.read_header(folder)
    try:
        study, swept, versions, problems = (content[key] for key in _MANIFEST_KEYS)
    except KeyError:
        raise InputError(f"{folder} was not finished. Summarize the file again.") from None
    summary = read_table(folder / files.SUMMARY)
    sizes = [(row, row["n_ok"] + row["n_failed"]) for row in summary.to_pylist()]
    manifest = _make_manifest(study, swept, sizes, versions)
    manifest.problems = [Problem(**problem) for problem in problems]
    manifest.caveats = tail_warnings(summary)
    # Format 1 has no tests.
    for unit, tests in zip(_units(manifest), content.get("tests", []), strict=False):
        unit.tests = read_tests(tests)
    return manifest, summary


def _units(manifest: Manifest) -> list[Unit]:
    """Return all units, in the order of the summary."""
    units = []
    for cell in manifest.cells:
        units += cell.units
    return units


def _check_reference(imported: Imported, reference: str | None) -> None:
    if reference is None:
        return
    estimators = {group.labels["estimator"] for group in imported.groups}
    if reference not in estimators:
        raise unknown("reference estimator", reference, estimators)
    if not imported.is_paired:
        raise InputError("reference needs columns.replicate, to pair the estimates of a data set.")


def _make_manifest(
    study: dict[str, Any],
    by: Sequence[str],
    sizes: Iterable[tuple[Mapping[str, Any], int]],
    versions: dict[str, str],
) -> Manifest:
    """Return the manifest of groups with these labels and numbers of rows."""
    cells: dict[tuple[Any, ...], Cell] = {}
    units: dict[tuple[Any, ...], Unit] = {}
    for labels, size in sizes:
        swept = {name: labels[name] for name in by}
        cell_key = (labels["scenario"], *swept.values())
        if cell_key not in cells:
            cells[cell_key] = Cell(
                labels["scenario"], swept, parameters={}, code="", replicates=0, units=[]
            )
        cell = cells[cell_key]
        cell.replicates = max(cell.replicates, size)

        unit_key = (*cell_key, labels["estimator"])
        if unit_key not in units:
            units[unit_key] = Unit(labels["estimator"], swept={}, parameters={}, code="", key="")
            cell.units.append(units[unit_key])
        unit = units[unit_key]
        if labels["estimand"] not in unit.estimands:
            unit.estimands.append(labels["estimand"])
    return Manifest(
        study,
        swept=list(by),
        cells=list(cells.values()),
        seed=0,
        versions=versions,
        fingerprints={},
        caveats=[],
        status="complete",
    )


def _as_replicates(group: ImportedGroup, labels: Mapping[str, Any], layout: Layout) -> Replicates:
    """Validate a group like the results of an estimator, and add Wald intervals and tests."""
    estimand = group.labels["estimand"]
    values = group.values
    given = {}
    for name in ("se", "lower", "upper", "reject", *OPTIONAL.values()):
        if name in values and not np.isnan(values[name]).all():
            given[name] = values[name]
    is_missing = np.isnan(values["estimate"])
    if is_missing.all() and ("p_value" in given or "reject" in given):
        estimate = Estimate(**given)  # type: ignore[arg-type]
    else:
        # An empty `reject` means that there is no test. Any other empty column counts as absent.
        if "reject" in values:
            given["reject"] = values["reject"]
        failure = {"the estimate is missing": is_missing}
        estimate = Estimate(values["estimate"], failure=failure, **given)  # type: ignore[arg-type]
    outcomes = record_batch({estimand: estimate}, len(values["replicate"]))

    lacks_interval = np.isnan(outcomes.get(estimand, "lower"))
    add_defaults(outcomes, layout.inference)
    numbers = {name: outcomes.get(estimand, name) for name in NUMBERS}
    if "lower" in given or "upper" in given:
        # The file has its own intervals, and filling its gaps with Wald's would mix two methods.
        numbers["lower"] = np.where(lacks_interval, np.nan, numbers["lower"])
        numbers["upper"] = np.where(lacks_interval, np.nan, numbers["upper"])
        if "reject" not in given and "p_value" not in given:
            numbers["reject"] = np.where(lacks_interval, np.nan, numbers["reject"])

    numbers = {name: values[name] for name in ("replicate", "truth") if name in values} | numbers
    for field_name, column_name in layout.optional_columns.items():
        numbers[column_name] = outcomes.get(estimand, field_name)

    columns = {}
    for name, column in numbers.items():
        columns[name] = pa.array(column, from_pandas=True)  # NaN becomes null
    status, message = outcomes.verdicts(estimand)
    columns["status"] = pa.array(status, pa.string())
    columns["message"] = pa.array(message, pa.string())
    arrays = []
    for field in layout.values:
        array = columns.get(field.name, pa.nulls(outcomes.size))
        arrays.append(array.cast(field.type))
    table = pa.Table.from_arrays(arrays, schema=layout.values)
    truth = values.get("truth")
    test = describe_test(outcomes, estimand, truth, layout.inference, layout.optional_columns)
    return Replicates(labels, table, key=estimand, test=test)
