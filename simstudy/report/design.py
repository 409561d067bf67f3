"""Describe a study for its report: settings, plug-ins, true values, failures and warnings."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from typing import Any

import pyarrow.compute as pc

from simstudy.aggregate.replicates import Replicates
from simstudy.plugins.named import NAMED, decoded
from simstudy.report.digits import label
from simstudy.report.selection import Selection, describe_labels
from simstudy.report.text_table import TextTable, ValueColumns
from simstudy.store.manifest import Cell, Manifest, Unit

_SETTINGS = ("level", "null_value", "alternative", "alpha", "reference", "target_mcse")
_MAX_ROWS_LISTED = 20


def settings(manifest: Manifest) -> dict[str, str]:
    """Return the settings of a run as text, omitting those that are not set."""
    facts = {"cells": f"{len(manifest.cells):,}"}
    sizes = sorted({cell.replicates for cell in manifest.cells})
    if len(sizes) == 1:
        facts["replicates"] = f"{sizes[0]:,} per cell"
    elif sizes:
        facts["replicates"] = f"{sizes[0]:,} to {sizes[-1]:,} per cell"
    if manifest.fingerprints:  # replicates imported from other software have none, and no seed
        facts["seed"] = label(manifest.seed)
    for name in _SETTINGS:
        value = manifest.study.get(name)
        if value not in (None, {}):
            facts[name] = _format(value)
    for name in manifest.swept:
        facts[f"swept: {name}"] = ", ".join(_swept_values(manifest, name))
    facts |= _design_facts(manifest.study)
    versions = [f"{package} {version}" for package, version in manifest.versions.items()]
    facts["versions"] = ", ".join(versions)
    return {name: text for name, text in facts.items() if text}


def plugins(manifest: Manifest, kind: str) -> dict[str, str]:
    """Describe the parameters and source of each plug-in of a kind, "scenario" or "estimator"."""
    uses: dict[str, list[Cell | Unit]] = {}
    for cell in manifest.cells:
        if kind == "scenario":
            uses.setdefault(cell.scenario, []).append(cell)
        else:
            for unit in cell.units:
                uses.setdefault(unit.estimator, []).append(unit)
    specs = manifest.study.get(f"{kind}s", {})
    return {name: _describe_plugin(name, specs.get(name, {}), uses[name]) for name in uses}


def true_values(selection: Selection) -> TextTable | None:
    """Tabulate the true value of each estimand in each cell. Return None if there are none."""
    with_truth = selection.with_measures("bias")
    if not with_truth.groups:
        return None
    # A true value can depend on the scenario's parameters, but not on an estimator's.
    scenario_parameters: set[str] = set()
    for cell in selection.manifest.cells:
        scenario_parameters.update(cell.swept)
    names = ["scenario", *(name for name in selection.varying() if name in scenario_parameters)]

    # For the same reason, reading one estimator's replicates per cell and estimand is enough.
    first_groups = {part.groups[0] for part in with_truth.split([*names, "estimand"]).values()}
    texts = {}
    for group, replicates in with_truth.subset(first_groups).replicates("truth"):
        texts[group.key(names), group.labels["estimand"]] = _describe_truth(replicates)

    row_keys = list(with_truth.split(names))
    keys = {}
    for i, name in enumerate(names):
        keys[name] = [label(key[i]) for key in row_keys]
    values: ValueColumns = {}
    for estimand in with_truth.levels("estimand"):
        values[(estimand,)] = [texts.get((key, estimand), "") for key in row_keys]
    return TextTable("", keys, values)


def problems(manifest: Manifest) -> TextTable | None:
    """Tabulate the most frequent failures and warnings. Return None if there are none."""
    if not manifest.problems:
        return None
    keys: dict[str, list[str]] = {"estimator": [], "status": []}
    values: ValueColumns = {("replicates",): [], ("message",): [], ("example",): []}
    for problem in manifest.problems:
        cell = describe_labels(
            ["scenario", *problem.swept], (problem.scenario, *problem.swept.values())
        )
        keys["estimator"].append(problem.estimator)
        keys["status"].append("warning" if problem.status == "ok" else problem.status)
        values[("replicates",)].append(f"{problem.count:,}")
        values[("message",)].append(problem.message)
        values[("example",)].append(f"{cell}, replicate {problem.replicate}")
    note = (
        "The most frequent messages. The measures exclude failed replicates, and include "
        "replicates with a warning."
    )
    return TextTable("", keys, values, [note])


def _design_facts(study: Mapping[str, Any]) -> dict[str, str]:
    """Describe how a design differs from a full grid of independent cells."""
    facts = {}
    if rows := study.get("conditions"):
        listed = [_describe_row(row) for row in rows[:_MAX_ROWS_LISTED]]
        if len(rows) > len(listed):
            listed.append(f"and {len(rows) - len(listed):,} more")
        facts["conditions"] = "; ".join(listed)
    if mappings := study.get("exclude"):
        facts["excluded"] = "; ".join(map(_describe_row, mappings))
    if study.get("common_random_numbers"):
        facts["common random numbers"] = (
            "yes, so the cells of one generator are not independent of each other"
        )
    return facts


def _describe_row(row: Mapping[str, Any]) -> str:
    pairs = []
    for key, value in row.items():
        if isinstance(value, dict) and NAMED in value:
            pairs.append(f"{key}={value[NAMED]}")
        else:
            pairs.append(f"{key}={_format(decoded(value))}")
    return ", ".join(pairs) or "the defaults"


def _swept_values(manifest: Manifest, name: str) -> list[str]:
    """Return the distinct values of a swept parameter as text, in the study's order."""
    texts = []
    for cell in manifest.cells:
        for unit in cell.units:
            swept = cell.swept | unit.swept
            if name in swept:
                texts.append(_format(swept[name]))
    return list(dict.fromkeys(texts))


def _describe_plugin(name: str, spec: Mapping[str, Any], uses: Sequence[Cell | Unit]) -> str:
    parameters = []
    for key, value in uses[0].parameters.items():
        if all(use.parameters.get(key) == value for use in uses):
            parameters.append(f"{key}={_format(value)}")
        else:
            parameters.append(f"{key} swept")
    text = ", ".join(parameters)
    if spec.get("use", name) != name:
        text += f" (from {spec['use']})"
    return text.strip()


def _format(value: Any) -> str:
    if isinstance(value, str | int | float):
        return label(value)
    return json.dumps(value, ensure_ascii=False)


def _describe_truth(replicates: Replicates) -> str:
    truth = replicates.table["truth"]
    minimum = pc.min(truth).as_py()
    if minimum == pc.max(truth).as_py():
        return f"{minimum:z.6g}"
    return f"random, mean {pc.mean(truth).as_py():z.3g}"
