"""Describe a study for its report: its design under the headings of ADEMP, and its failures.

ADEMP is from Morris, White and Crowther (2019), Statistics in Medicine 38:2074-2102.
"""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from typing import Any

import pyarrow.compute as pc

from simstudy.aggregate import measure_names, power_at
from simstudy.aggregate.replicates import Replicates
from simstudy.plugins.named import NAMED, decoded
from simstudy.report.digits import label
from simstudy.report.findings.sentences import listed
from simstudy.report.groups import Key, Selection, scenario_parameters
from simstudy.report.labels import describe_labels, make_words
from simstudy.report.tables.text_table import TextTable, ValueColumns
from simstudy.store.manifest import Cell, Manifest, Unit

_MAX_ROWS_LISTED = 20
_DEFINITIONS = {
    "mean": "The mean of the estimates.",
    "bias": "The mean of the estimate minus the true value.",
    "empirical_se": "The standard deviation of the estimates.",
    "model_se": "The root mean square of the standard errors that the estimator reports.",
    "relative_precision": "The gain in precision (1 / variance) over the reference.",
    "coverage": "The proportion of intervals that contain the true value.",
    "power": "The proportion of tests that reject. Under the null hypothesis, the type I error.",
    "power_empirical_se": "The power of a Wald test that uses the empirical SE.",
    "sensitivity_min": "The median of the smallest estimate over the sensitivity settings.",
    "sensitivity_max": "The median of the largest estimate over the sensitivity settings.",
    "sensitivity_coverage": "The proportion of sensitivity intervals that contain the true value.",
    "msiw": "The median width of the sensitivity intervals.",
    "bias_difference": "The bias minus the reference's, on the same data sets.",
    "mse_difference": "The mean squared error minus the reference's, on the same data sets.",
    "coverage_difference": "The coverage minus the reference's, on the same data sets.",
    "power_difference": "The power minus the reference's, on the same data sets.",
}


def aims(selection: Selection) -> str:
    """Say what the design compares. The study's own description may say why."""
    estimators = selection.levels("estimator")
    estimands = list(filter(None, selection.levels("estimand")))
    if not estimands:
        return ""
    verb = "evaluate" if len(estimators) == 1 else "compare"
    noun = "estimand" if len(estimands) == 1 else "estimands"
    text = f"To {verb} {listed(estimators)}, for the {noun} {listed(estimands)}"
    if varied := selection.varying("estimator", "estimand"):
        text += f", across values of {listed(varied)}"
    return f"{text}."


def data_settings(manifest: Manifest) -> dict[str, str]:
    """Return the settings that determine the data sets."""
    facts = {"cells": f"{len(manifest.cells):,}"}
    sizes = sorted({cell.replicates for cell in manifest.cells})
    if len(sizes) == 1:
        facts["replicates"] = f"{sizes[0]:,} per cell"
    elif sizes:
        facts["replicates"] = f"{sizes[0]:,} to {sizes[-1]:,} per cell"
    if manifest.fingerprints:  # replicates imported from other software have none, and no seed
        facts["seed"] = label(manifest.seed)
    facts |= _swept_facts(manifest, scenario_parameters(manifest))
    return facts | _design_facts(manifest.study)


def method_settings(manifest: Manifest) -> dict[str, str]:
    """Return the settings of the estimators' intervals and tests, and their swept parameters."""
    facts = _swept_facts(manifest, set(manifest.swept) - scenario_parameters(manifest))
    return facts | _stated(manifest, "level", "null_value", "alternative", "alpha", "reference")


def performance_measures(selection: Selection) -> dict[str, str]:
    """Define the measures in the report's tables, and give any target for their MCSEs."""
    manifest = selection.manifest
    definitions = dict(_DEFINITIONS)
    for alpha in manifest.alpha:
        definitions[power_at(alpha)] = f"The proportion of p-values of at most {label(alpha)}."
    for name in manifest.own_measures:
        definitions[name] = "Defined by this study."
    words = make_words(selection)
    computed = selection.measures
    facts = {}
    for name in measure_names(manifest.alpha) + manifest.own_measures:
        if name in definitions and name in computed:
            facts[words.measure(name)] = definitions[name]
    return facts | _stated(manifest, "target_mcse")


def versions(manifest: Manifest) -> str:
    """List the software that produced the results."""
    return ", ".join(f"{package} {version}" for package, version in manifest.versions.items())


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
    of_scenarios = scenario_parameters(selection.manifest)
    names = ["scenario", *(name for name in selection.varying() if name in of_scenarios)]

    # For the same reason, reading one estimator's replicates per cell and estimand is enough.
    first_groups = {part.groups[0] for part in with_truth.split([*names, "estimand"]).values()}
    texts = {}
    for group, replicates in with_truth.subset(first_groups).replicates("truth"):
        texts[group.key(names), group.labels["estimand"]] = _describe_truth(replicates)

    estimands = with_truth.levels("estimand")
    rows = {}
    for key in with_truth.split(names):
        rows[key] = [texts.get((key, estimand), "") for estimand in estimands]
    notes = []
    if len(rows) > _MAX_ROWS_LISTED:
        all_names = names
        names, rows = _without_idle_parameters(names, rows)
        if idle := [name for name in all_names if name not in names]:
            notes.append(f"The true values are the same at all values of {listed(idle)}.")

    keys = {}
    for i, name in enumerate(names):
        keys[name] = [label(key[i]) for key in rows]
    values: ValueColumns = {}
    for i, estimand in enumerate(estimands):
        # A parameter often has the name of the estimand whose true value it sets.
        values[(f"true {estimand}",)] = [row[i] for row in rows.values()]
    return TextTable("", keys, values, notes)


def _without_idle_parameters(
    names: list[str], rows: dict[Key, list[str]]
) -> tuple[list[str], dict[Key, list[str]]]:
    """Merge the rows of true values over each parameter that makes no difference to them."""
    for position in reversed(range(1, len(names))):  # the scenario, at 0, always stays
        merged: dict[Key, list[str]] = {}
        for key, row in rows.items():
            if merged.setdefault(key[:position] + key[position + 1 :], row) != row:
                break
        else:
            if len(merged) < len(rows):
                names, rows = names[:position] + names[position + 1 :], merged
    return names, rows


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


def _swept_facts(manifest: Manifest, names: set[str]) -> dict[str, str]:
    facts = {}
    for name in manifest.swept:
        if name in names:
            facts[f"swept: {name}"] = ", ".join(_swept_values(manifest, name))
    return facts


def _stated(manifest: Manifest, *settings: str) -> dict[str, str]:
    """Return those of these settings that the study has, as text."""
    facts = {}
    for name in settings:
        value = manifest.study.get(name)
        if value not in (None, {}):
            facts[name] = _format(value)
    return facts


def _design_facts(study: Mapping[str, Any]) -> dict[str, str]:
    """Describe how a design differs from a full grid of independent cells."""
    facts = {}
    if rows := study.get("conditions"):
        shown = [_describe_row(row) for row in rows[:_MAX_ROWS_LISTED]]
        if len(rows) > len(shown):
            shown.append(f"and {len(rows) - len(shown):,} more")
        facts["conditions"] = "; ".join(shown)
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
    if not spec:
        return "from other software"
    parameters = []
    for key, value in uses[0].parameters.items():
        if all(use.parameters.get(key) == value for use in uses):
            parameters.append(f"{key}={_format(value)}")
        else:
            parameters.append(f"{key} swept")
    text = ", ".join(parameters)
    if spec.get("use", name) == name:
        return text or "no parameters"
    if not text:
        return f"from {spec['use']}"
    return f"{text} (from {spec['use']})"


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
