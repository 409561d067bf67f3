"""Select one cell of a study, to replay it or to give it more replicates."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from simstudy.core.errors import InputError, unknown
from simstudy.core.study import Study, labelled
from simstudy.plugins.parameters import plain
from simstudy.runner.grid import swept_values
from simstudy.store.manifest import Cell, Unit


def select(cells: Sequence[Cell], chosen: Mapping[str, Any]) -> tuple[Cell, Unit]:
    """Return the one unit that has these labels. A label with only one value may be omitted."""
    units = all_units(cells)
    keys: dict[str, Any] = {}
    for cell, unit in units:
        keys |= labels_of(cell, unit)
    for key, value in chosen.items():
        if key not in keys:
            raise unknown("key", key, keys)
        matching = [pair for pair in units if _is_same(labels_of(*pair).get(key), value)]
        if not matching:
            raise unknown(key, value, _distinct_values(units, key))
        units = matching

    ambiguous = []
    for key in keys:
        values = _distinct_values(units, key)
        if len(values) > 1:
            ambiguous.append(f"{key}={'|'.join(values)}")
    if ambiguous:
        raise InputError(f"{len(units)} cells match. Choose one with {' '.join(ambiguous)}.")
    return units[0]


def all_units(cells: Iterable[Cell]) -> list[tuple[Cell, Unit]]:
    """Return every unit of these cells, each with its cell."""
    units = []
    for cell in cells:
        for unit in cell.units:
            units.append((cell, unit))
    return units


def labels_of(cell: Cell, unit: Unit) -> dict[str, Any]:
    """Return the labels that identify a unit within its study."""
    return {"scenario": cell.scenario, **cell.swept, "estimator": unit.estimator, **unit.swept}


def narrowed(study: Study, cell: Cell, units: list[Unit]) -> Study:
    """Return the study of one cell and some of its units, with the swept values as parameters."""

    def fixed_spec(
        kind: str, specs: object, label: str, swept: Mapping[str, Any]
    ) -> dict[str, Any]:
        spec = labelled("", specs)[label]
        entry = dict(spec) if isinstance(spec, Mapping) else {"use": spec or label}
        entry.pop("scenarios", None)
        for column, shown in swept.items():
            parameter = column.rpartition(".")[2]
            entry[parameter] = _grid_value(study, kind, label, parameter, shown)
        return entry

    estimators = {}
    for unit in units:
        label = unit.estimator
        estimators[label] = fixed_spec("estimator", study.estimators, label, unit.swept)
    scenario = fixed_spec("scenario", study.scenarios, cell.scenario, cell.swept)
    return dataclasses.replace(
        study,
        scenarios={cell.scenario: scenario},
        estimators=estimators,
        grid={},
        target_mcse={},
        reference=study.reference if study.reference in estimators else None,
    )


def _grid_value(study: Study, kind: str, label: str, parameter: str, shown: Any) -> Any:
    """Return the grid's value for one that the results show, such as (1.0, 2.0) for [1, 2]."""
    keys = [f"scenario.{parameter}", parameter]
    if kind == "estimator":
        keys = [f"estimators.{label}.{parameter}", f"{label}.{parameter}", parameter]
    for key in keys:
        if key not in study.grid:
            continue
        for value in swept_values(key, study.grid[key]):
            if json.dumps(plain(value)) == json.dumps(plain(shown)):
                return value
    return shown


def _distinct_values(units: Sequence[tuple[Cell, Unit]], key: str) -> list[str]:
    values = [str(labels_of(cell, unit).get(key)) for cell, unit in units]
    return list(dict.fromkeys(values))


def _is_same(stored: Any, typed: Any) -> bool:
    # The command line parses a label such as "1" as a number.
    return bool(stored == typed) or str(stored) == str(typed)
