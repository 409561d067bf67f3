"""Select one cell of a study, to replay it or to give it more replicates."""

from __future__ import annotations

import dataclasses
import itertools
import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from simstudy.core.conditions import Row
from simstudy.core.errors import InputError, unknown
from simstudy.core.study import Study, labelled, reference_label
from simstudy.plugins.parameters import plain
from simstudy.runner.planning.cells import rows_of
from simstudy.runner.planning.grid import distinct_values, swept_values, value_labels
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
    """Return the study of one cell and some of its units, with the swept values as parameters.

    Only an estimator that has several of the units is still swept, by ``conditions``.
    """
    rows = rows_of(study)
    scenario = _long_spec(study.scenarios, cell.scenario)
    scenario |= _given_values(study, rows, ["scenario."], cell.swept)

    settings: dict[str, list[Row]] = {}
    for unit in units:
        prefixes = [f"estimators.{unit.estimator}.", f"{unit.estimator}."]
        values = _given_values(study, rows, prefixes, unit.swept)
        settings.setdefault(unit.estimator, []).append(values)
    estimators = {}
    conditions: list[Row] = [{} for _ in range(max(map(len, settings.values()), default=0))]
    for label, own in settings.items():
        estimators[label] = _long_spec(study.estimators, label)
        if len(own) == 1:
            estimators[label] |= own[0]
            continue
        # An estimator with fewer settings than there are rows repeats them, which adds no unit.
        for row, values in zip(conditions, itertools.cycle(own)):
            row |= {f"estimators.{label}.{name}": value for name, value in values.items()}
    return dataclasses.replace(
        study,
        scenarios={cell.scenario: scenario},
        estimators=estimators,
        grid={},
        conditions=conditions if len(conditions) > 1 else None,
        exclude=(),
        target_mcse={},
        reference=study.reference if reference_label(study) in estimators else None,
    )


def _long_spec(specs: object, label: str) -> dict[str, Any]:
    spec = labelled("", specs)[label]
    entry = dict(spec) if isinstance(spec, Mapping) else {"use": spec or label}
    entry.pop("scenarios", None)
    return entry


def _given_values(
    study: Study, rows: Sequence[Row], prefixes: Sequence[str], swept: Mapping[str, Any]
) -> Row:
    """Return the study's values for those that the results show, such as a `Named` for a label.

    ``prefixes`` are those with which the study's keys can name the plug-in.
    """
    columns = distinct_values(rows)
    values = {}
    for column, shown in swept.items():
        parameter = column.rpartition(".")[2]
        keys = [prefix + parameter for prefix in (*prefixes, "")]
        key = next((key for key in keys if key in study.grid or key in columns), parameter)
        candidates: Sequence[Any] = columns.get(key, [])
        if key in study.grid:
            candidates = swept_values(key, study.grid[key])
        texts = [json.dumps(label) for label in value_labels(candidates)]
        text = json.dumps(plain(shown))
        if text in texts:
            values[parameter] = candidates[texts.index(text)]
        # A row can have a bool as text, such as "F". Any other value that the conditions lack is
        # the plug-in's own, which it keeps.
        elif isinstance(shown, bool) or key not in columns:
            values[parameter] = shown
    return values


def _distinct_values(units: Sequence[tuple[Cell, Unit]], key: str) -> list[str]:
    values = [str(labels_of(cell, unit).get(key)) for cell, unit in units]
    return list(dict.fromkeys(values))


def _is_same(stored: Any, typed: Any) -> bool:
    # The command line parses a label such as "1" as a number.
    return bool(stored == typed) or str(stored) == str(typed)
