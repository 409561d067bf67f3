"""Pick one cell out of a study, to replay it or to give it more replicates."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Mapping, Sequence
from typing import Any

from simstudy.core.errors import InputError, unknown
from simstudy.core.study import Study, labelled
from simstudy.plugins.parameters import plain
from simstudy.runner.grid import swept_values
from simstudy.store.manifest import Cell, Unit


def select(cells: Sequence[Cell], chosen: Mapping[str, Any]) -> tuple[Cell, Unit]:
    """Return the one unit that has these labels. Labels with only one value may be left out."""
    units = [(cell, unit) for cell in cells for unit in cell.units]
    keys = list(dict.fromkeys(key for pair in units for key in labels_of(*pair)))
    for key, value in chosen.items():
        if key not in keys:
            raise unknown("key", key, keys)
        found = [pair for pair in units if _is_same(labels_of(*pair).get(key), value)]
        if not found:
            raise unknown(key, value, {str(labels_of(*pair).get(key)) for pair in units})
        units = found
    options = {k: dict.fromkeys(str(labels_of(*pair).get(k)) for pair in units) for k in keys}
    if open_keys := [f"{k}={'|'.join(values)}" for k, values in options.items() if len(values) > 1]:
        raise InputError(f"{len(units)} cells fit. Choose one with {' '.join(open_keys)}.")
    return units[0]


def labels_of(cell: Cell, unit: Unit) -> dict[str, Any]:
    """Return what tells a unit from the others of its study."""
    return {"scenario": cell.scenario, **cell.swept, "estimator": unit.estimator, **unit.swept}


def narrowed(study: Study, cell: Cell, units: list[Unit]) -> Study:
    """Return the study of one cell and some of its units, with the swept values as parameters."""

    def fixed(kind: str, specs: object, label: str, swept: Mapping[str, Any]) -> dict[str, Any]:
        spec = labelled("", specs)[label]
        entry = dict(spec) if isinstance(spec, Mapping) else {"use": spec or label}
        entry.pop("scenarios", None)
        for column, shown in swept.items():
            parameter = column.rpartition(".")[2]
            entry[parameter] = _as_in_grid(study, kind, label, parameter, shown)
        return entry

    estimators = {
        u.estimator: fixed("estimator", study.estimators, u.estimator, u.swept) for u in units
    }
    return dataclasses.replace(
        study,
        scenarios={cell.scenario: fixed("scenario", study.scenarios, cell.scenario, cell.swept)},
        estimators=estimators,
        grid={},
        target_mcse={},
        reference=study.reference if study.reference in estimators else None,
    )


def _as_in_grid(study: Study, kind: str, label: str, parameter: str, shown: Any) -> Any:
    """Return the value that the results show in a plainer form, such as (1.0, 2.0) as [1, 2]."""
    keys = [f"scenario.{parameter}", parameter]
    if kind == "estimator":
        keys = [f"estimators.{label}.{parameter}", f"{label}.{parameter}", parameter]
    for key in keys:
        for value in swept_values(key, study.grid[key]) if key in study.grid else []:
            if json.dumps(plain(value)) == json.dumps(plain(shown)):
                return value
    return shown


def _is_same(stored: Any, typed: Any) -> bool:
    return bool(stored == typed) or str(stored) == str(typed)
