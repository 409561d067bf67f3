"""What a study was: its settings, plug-ins and true values, and what went wrong in it."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from typing import Any

import pyarrow.compute as pc

from simstudy.aggregate.replicates import Replicates
from simstudy.report.digits import label
from simstudy.report.selection import Selection, described
from simstudy.report.table import Table
from simstudy.store.manifest import Cell, Manifest, Unit

_SETTINGS = ("level", "null_value", "alternative", "reference", "target_mcse")


def settings(manifest: Manifest) -> dict[str, str]:
    """Return the facts of a run. Replicates made by other software have no seed."""
    sizes = sorted({cell.replicates for cell in manifest.cells})
    facts = {
        "cells": f"{len(manifest.cells):,}",
        "replicates": " to ".join(f"{n:,}" for n in sorted({*sizes[:1], *sizes[-1:]})) + " a cell",
        "seed": label(manifest.seed) * bool(manifest.fingerprints),
    }
    facts |= {k: _text(v) for k in _SETTINGS if (v := manifest.study.get(k)) not in (None, {})}
    swept = [cell.swept | unit.swept for cell in manifest.cells for unit in cell.units]
    for name in manifest.swept:
        values = dict.fromkeys(_text(each[name]) for each in swept if name in each)
        facts[f"swept: {name}"] = ", ".join(values)
    facts["versions"] = ", ".join(f"{k} {v}" for k, v in manifest.versions.items())
    return {name: text for name, text in facts.items() if text}


def plugins(manifest: Manifest, kind: str) -> dict[str, str]:
    """Return each scenario or each estimator, with its source and parameters."""
    found: dict[str, list[Cell | Unit]] = {}
    for cell in manifest.cells:
        for each in [cell] if kind == "scenario" else cell.units:
            found.setdefault(getattr(each, kind), []).append(each)
    specs = manifest.study.get(f"{kind}s", {})
    return {name: _plugin(name, specs.get(name, {}), own) for name, own in found.items()}


def true_values(selection: Selection) -> Table | None:
    """Return the true value of each estimand in each cell, if there are any."""
    own = {name for cell in selection.manifest.cells for name in cell.swept}
    names = ["scenario", *(name for name in selection.varying() if name in own)]
    known = selection.measured("bias")
    firsts = {part.groups[0] for part in known.split([*names, "estimand"]).values()}
    if not firsts:
        return None
    texts = {
        (group.key(names), group.labels["estimand"]): _truth(replicates)
        for group, replicates in known.having(firsts.__contains__).replicates("truth")
    }
    cells = list(known.split(names))
    keys = {name: [label(cell[i]) for cell in cells] for i, name in enumerate(names)}
    values: dict[tuple[str, ...], list[str]] = {
        (estimand,): [texts.get((cell, estimand), "") for cell in cells]
        for estimand in known.levels("estimand")
    }
    return Table("", keys, values)


def problems(manifest: Manifest) -> Table | None:
    """Return the commonest failures and warnings, if there are any."""
    found = manifest.problems
    places = (described(["scenario", *p.swept], (p.scenario, *p.swept.values())) for p in found)
    values: dict[tuple[str, ...], list[str]] = {
        ("replicates",): [f"{problem.count:,}" for problem in found],
        ("message",): [problem.message for problem in found],
        ("example",): [
            f"{at}, replicate {p.replicate}" for at, p in zip(places, found, strict=True)
        ],
    }
    keys = {
        "estimator": [problem.estimator for problem in found],
        "status": ["warning" if problem.status == "ok" else problem.status for problem in found],
    }
    note = "The commonest messages. Failures are left out of the measures, and warnings are not."
    return Table("", keys, values, [note]) if found else None


def _plugin(name: str, spec: Mapping[str, Any], uses: Sequence[Cell | Unit]) -> str:
    parameters = [
        f"{key}={_text(value)}"
        if all(use.parameters.get(key) == value for use in uses)
        else f"{key} swept"
        for key, value in uses[0].parameters.items()
    ]
    source = f"(from {spec['use']})" if spec.get("use", name) != name else ""
    return f"{', '.join(parameters)} {source}".strip()


def _text(value: Any) -> str:
    is_plain = isinstance(value, str | int | float)
    return label(value) if is_plain else json.dumps(value, ensure_ascii=False)


def _truth(replicates: Replicates) -> str:
    truth = replicates.table["truth"]
    least, most = pc.min(truth).as_py(), pc.max(truth).as_py()
    return f"{least:z.6g}" if least == most else f"random, mean {pc.mean(truth).as_py():z.3g}"
