"""Convert a unit's chunks to rows of the replicates table, and define that table's schema."""

from __future__ import annotations

import json
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from simstudy.aggregate.replicates import Replicates
from simstudy.aggregate.stored_test import describe_test
from simstudy.core.dataset import Array
from simstudy.core.outcomes import (
    OPTIONAL,
    WHOLE,
    Outcomes,
    estimand_of,
    estimator_of,
    is_diagnostic,
    optional_column,
)
from simstudy.evaluation.default_tests import add_defaults
from simstudy.store.chunks import StoredReplicates, read_unit, stored_fields
from simstudy.store.manifest import Cell, Manifest, Unit

#: Dictionary-encoded text, which saves memory. It is written to Parquet as plain text.
TEXT = pa.dictionary(pa.int32(), pa.string())


class Layout:
    """The columns of a study's replicates table: first the labels, then the values.

    A group is the replicates of one unit and estimand, which all have the same labels.
    """

    def __init__(self, manifest: Manifest, fields: Collection[str]) -> None:
        self.inference = manifest.inference
        swept_types = _swept_types(manifest)
        self.labels = pa.schema(
            {
                "scenario": pa.string(),
                **swept_types,
                "estimator": pa.string(),
                "estimand": pa.string(),
            }
        )
        diagnostic_of_column = {}
        diagnostics = sorted(filter(is_diagnostic, fields))
        optional = {}
        for name in OPTIONAL:
            if name in fields:
                optional[optional_column(name, [*swept_types, *diagnostics])] = name
        for name in diagnostics:
            # If the names clash, the swept parameter keeps its name and the diagnostic is renamed.
            column = f"{name}_diagnostic" if name in swept_types else name
            diagnostic_of_column[column] = name
        self.values = pa.schema(
            {"replicate": pa.int64()}
            | dict.fromkeys(("truth", "estimate", "se", "lower", "upper"), pa.float64())
            | {"reject": pa.bool_()}
            | dict.fromkeys(optional, pa.float64())
            | {"sensitivity": pa.list_(pa.float64())}
            | dict.fromkeys(diagnostic_of_column, pa.float64())
            | {"status": TEXT, "message": pa.string()}
        )
        self._field_of_column = diagnostic_of_column | optional
        self.optional_columns = {name: column for column, name in optional.items()}

    @classmethod
    def of_work(cls, folder: Path, manifest: Manifest) -> Layout:
        """Return the layout that has a column for every diagnostic in the finished work."""
        fields: set[str] = set()
        for key in manifest.keys:
            fields.update(stored_fields(folder, key))
        return cls(manifest, fields)

    def labels_of(self, cell: Cell, unit: Unit, key: str) -> dict[str, Any]:
        """Return the labels of a group, null for a parameter that is not swept in it."""
        labels = {
            "scenario": cell.scenario,
            "estimator": estimator_of(unit.estimator, key),
            "estimand": estimand_of(key),
        }
        labels |= cell.swept | unit.swept
        return {field.name: _as_type(labels.get(field.name), field.type) for field in self.labels}

    def groups(self, folder: Path, cell: Cell, unit: Unit) -> Iterator[Replicates]:
        """Yield the finished replicates of a unit, one group per estimand."""
        stored = read_unit(folder, unit.key, cell.replicates)
        if stored is None:
            return
        outcomes = stored.outcomes
        add_defaults(outcomes, self.inference)
        # A unit that failed on every replicate has no estimands, so the scenario's are used.
        for estimand in outcomes.estimands or stored.truths.estimands or [WHOLE]:
            table = pa.Table.from_arrays(self._columns(stored, estimand), schema=self.values)
            null = outcomes.natural_null(estimand)
            is_testable = estimand not in outcomes.untestable
            truth = stored.truths.columns.get(estimand_of(estimand), {}).get("truth")
            test = describe_test(outcomes, estimand, truth, self.inference, self.optional_columns)
            labels = self.labels_of(cell, unit, estimand)
            yield Replicates(labels, table, null, is_testable, estimand, test)

    def _columns(self, stored: StoredReplicates, estimand: str) -> list[pa.Array]:
        size = len(stored.replicate)
        fields = stored.truths.columns.get(estimand_of(estimand), {})
        fields = fields | stored.outcomes.columns.get(estimand, {})
        columns = _status_and_message(stored.outcomes, estimand)
        columns["replicate"] = pa.array(stored.replicate)
        for column in self.values:
            if column.name in columns:
                continue
            field = self._field_of_column.get(column.name, column.name)
            values = fields.get(field)
            if values is None:
                columns[column.name] = pa.nulls(size, column.type)
            elif column.name == "sensitivity":
                columns[column.name] = _as_lists(values)
            else:
                absent = np.isnan(values)
                if column.name == "reject":
                    values = values == 1
                columns[column.name] = pa.array(values, mask=absent if absent.any() else None)
        return [columns[name] for name in self.values.names]


def constant(value: Any, kind: pa.DataType, size: int) -> pa.Array:
    """Return a column that repeats one value. Text is stored only once."""
    if value is None:
        return pa.nulls(size, kind)
    if kind == TEXT:
        return pa.DictionaryArray.from_arrays(np.zeros(size, np.int32), [value], safe=False)
    return pa.repeat(pa.scalar(value, kind), size)


def _status_and_message(outcomes: Outcomes, estimand: str) -> dict[str, pa.Array]:
    has_messages = WHOLE in outcomes.columns or "message" in outcomes.columns.get(estimand, {})
    if has_messages or not outcomes.is_usable(estimand).all():
        status, message = outcomes.verdicts(estimand)
        return {
            "status": pa.array(status, pa.string()).dictionary_encode(),
            "message": pa.array(message, pa.string()),
        }
    # In the usual case every replicate is ok, and no string has to be converted.
    size = outcomes.size
    return {"status": constant("ok", TEXT, size), "message": pa.nulls(size, pa.string())}


def _as_lists(settings: Array) -> pa.Array:
    """Convert rows padded with NaN to lists. A row that is all NaN becomes null."""
    present = ~np.isnan(settings)
    lengths = present.sum(axis=1)
    offsets = np.concatenate([[0], lengths.cumsum()]).astype(np.int32)
    return pa.ListArray.from_arrays(offsets, settings[present], mask=pa.array(lengths == 0))


def _swept_types(manifest: Manifest) -> dict[str, pa.DataType]:
    """Return the column type of each swept parameter."""
    settings = []
    for cell in manifest.cells:
        for unit in cell.units:
            settings.append(cell.swept | unit.swept)
    types = {}
    for name in manifest.swept:
        values = [setting[name] for setting in settings if setting.get(name) is not None]
        types[name] = _column_type(values)
    return types


def _column_type(values: list[Any]) -> pa.DataType:
    types = set(map(type, values))
    if types == {int} and max(map(abs, values)) < 2**63:
        return pa.int64()
    if types and types <= {int, float}:
        return pa.float64()
    if types == {bool}:
        return pa.bool_()
    return pa.string()


def _as_type(value: Any, kind: pa.DataType) -> Any:
    if value is None or isinstance(value, str):
        return value
    if kind == pa.string():
        return json.dumps(value)
    if kind == pa.float64():
        return float(value)
    return value
