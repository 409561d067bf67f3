"""A unit's chunks as rows of the replicates table, and the schema of that table."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from simstudy.aggregate.replicates import Replicates
from simstudy.core.dataset import Array
from simstudy.core.outcomes import RESERVED, WHOLE, Outcomes
from simstudy.store.chunks import Stored, read_unit, stored_fields
from simstudy.store.manifest import Cell, Manifest, Unit

#: Text that repeats is held once in memory. In Parquet it is plain text.
TEXT = pa.dictionary(pa.int32(), pa.string())


class Layout:
    """The columns of one study's replicates: the labels of a group, then its values."""

    def __init__(self, manifest: Manifest, diagnostics: Sequence[str]) -> None:
        self.inference = manifest.inference
        swept = [cell.swept | unit.swept for cell in manifest.cells for unit in cell.units]
        types = {name: _type_of([s.get(name) for s in swept]) for name in manifest.swept}
        texts = {"estimator": pa.string(), "estimand": pa.string()}
        self.labels = pa.schema({"scenario": pa.string(), **types, **texts})
        # A diagnostic gives way to a swept parameter of its name.
        self._fields = {
            f"{name}_diagnostic" if name in types else name: name for name in diagnostics
        }
        self.values = pa.schema(
            {"replicate": pa.int64()}
            | dict.fromkeys(("truth", "estimate", "se", "lower", "upper"), pa.float64())
            | {"reject": pa.bool_(), "sensitivity": pa.list_(pa.float64())}
            | dict.fromkeys(self._fields, pa.float64())
            | {"status": TEXT, "message": pa.string()}
        )

    @classmethod
    def of_work(cls, folder: Path, manifest: Manifest) -> Layout:
        """Return the layout that has a column for every diagnostic in the finished work."""
        fields = {name for key in manifest.keys for name in stored_fields(folder, key)}
        return cls(manifest, sorted(fields - RESERVED))

    def labels_of(self, cell: Cell, unit: Unit, estimand: str) -> dict[str, Any]:
        """Return the labels of a group, null for a parameter that is not swept in it."""
        labels = {"scenario": cell.scenario, "estimator": unit.estimator, "estimand": estimand}
        labels |= cell.swept | unit.swept
        return {f.name: _as_type(labels.get(f.name), f.type) for f in self.labels}

    def groups(self, folder: Path, cell: Cell, unit: Unit) -> Iterator[Replicates]:
        """Yield the finished replicates of a unit, one group an estimand."""
        stored = read_unit(folder, unit.key, cell.replicates)
        if stored is None:
            return
        outcomes = stored.outcomes
        outcomes.complete(self.inference)
        # A unit that failed throughout named no estimand, so its rows go to the scenario's.
        for estimand in outcomes.estimands or stored.truths.estimands or [WHOLE]:
            table = pa.Table.from_arrays(self._columns(stored, estimand), schema=self.values)
            yield Replicates(self.labels_of(cell, unit, estimand), table)

    def _columns(self, stored: Stored, estimand: str) -> list[pa.Array]:
        size = len(stored.replicate)
        fields = stored.truths.columns.get(estimand, {}) | stored.outcomes.columns.get(estimand, {})
        columns = {"replicate": pa.array(stored.replicate), **_texts(stored.outcomes, estimand)}
        for column in self.values:
            values = fields.get(self._fields.get(column.name, column.name))
            if column.name in columns:
                continue
            if values is None:
                columns[column.name] = pa.nulls(size, column.type)
            elif column.name == "sensitivity":
                columns[column.name] = _lists(values)
            else:
                absent = np.isnan(values)
                values = values == 1 if column.name == "reject" else values
                columns[column.name] = pa.array(values, mask=absent if absent.any() else None)
        return [columns[name] for name in self.values.names]


def constant(value: Any, kind: pa.DataType, size: int) -> pa.Array:
    """Return a column that repeats one value, without repeating it in memory if it is text."""
    if value is None:
        return pa.nulls(size, kind)
    if kind == TEXT:
        return pa.DictionaryArray.from_arrays(np.zeros(size, np.int32), [value], safe=False)
    return pa.repeat(pa.scalar(value, kind), size)


def _texts(outcomes: Outcomes, estimand: str) -> dict[str, pa.Array]:
    has_messages = WHOLE in outcomes.columns or "message" in outcomes.columns.get(estimand, {})
    if has_messages or np.isnan(outcomes.get(estimand, "estimate")).any():
        status, message = (pa.array(v, pa.string()) for v in outcomes.verdicts(estimand))
        return {"status": status.dictionary_encode(), "message": message}
    size = outcomes.size
    return {"status": constant("ok", TEXT, size), "message": pa.nulls(size, pa.string())}


def _lists(settings: Array) -> pa.Array:
    """Return rows that are padded with NaN as lists, and a row of NaN as null."""
    present = ~np.isnan(settings)
    lengths = present.sum(axis=1)
    offsets = np.concatenate([[0], lengths.cumsum()]).astype(np.int32)
    return pa.ListArray.from_arrays(offsets, settings[present], mask=pa.array(lengths == 0))


def _type_of(values: list[Any]) -> pa.DataType:
    kinds = {type(value) for value in values if value is not None}
    if kinds == {int} and all(value is None or abs(value) < 2**63 for value in values):
        return pa.int64()
    if kinds and kinds <= {int, float}:
        return pa.float64()
    return pa.bool_() if kinds == {bool} else pa.string()


def _as_type(value: Any, kind: pa.DataType) -> Any:
    if value is None or isinstance(value, str):
        return value
    return json.dumps(value) if kind == pa.string() else float(value) if kind == "double" else value
