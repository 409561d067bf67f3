"""Groups of replicates in, rows of the summary out."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from simstudy.aggregate.mcse import Measured, bootstrapped
from simstudy.aggregate.measures import measure
from simstudy.aggregate.replicates import Replicates
from simstudy.core.errors import describe
from simstudy.core.inference import Inference

#: The columns of the summary that follow the labels.
SUMMARY_FIELDS = pa.schema(
    [("measure", pa.string()), ("value", pa.float64()), ("mcse", pa.float64())]
    + [(name, pa.int64()) for name in ("n_ok", "n_warned", "n_failed", "n_used")]
)


@dataclass(frozen=True)
class Scoring:
    """What a study says about its measures."""

    inference: Inference = field(default_factory=Inference)
    reference: str | None = None
    custom: Mapping[str, Callable[..., Any]] = field(default_factory=dict)


def summary_schema(labels: pa.Schema) -> pa.Schema:
    """Return the schema of a summary whose groups have these labels."""
    return pa.schema([*labels, *SUMMARY_FIELDS])


def summarize_cell(groups: Sequence[Replicates], scoring: Scoring) -> list[dict[str, Any]]:
    """Return the summary rows of the groups that come from the same data sets.

    A group with no usable replicate keeps one row, with a null mean, to show its counts.
    """
    references = {
        g.labels["estimand"]: g for g in groups if g.labels["estimator"] == scoring.reference
    }
    rows = []
    for group in groups:
        found = measure(group, scoring.inference, references.get(group.labels["estimand"]))
        if found:
            found |= _custom_measures(group, scoring.custom)
        counts = dict(zip(("n_ok", "n_warned", "n_failed"), group.counts, strict=True))
        for name, (value, mcse, n) in (found or {"mean": Measured(math.nan, math.nan, 0)}).items():
            numbers = {"value": _finite(value), "mcse": _finite(mcse), "n_used": n}
            rows.append({**group.labels, "measure": name, **numbers, **counts})
    return rows


def summarize(
    cells: Iterable[Sequence[Replicates]], labels: pa.Schema, scoring: Scoring
) -> pa.Table:
    """Return the summary of many cells, holding the replicates of only one at a time."""
    schema = summary_schema(labels)
    tables, rows = [], []
    for groups in cells:
        rows += summarize_cell(groups, scoring)
        if len(rows) > 5000:  # as Arrow, rows take a tenth of the memory
            tables.append(pa.Table.from_pylist(rows, schema))
            rows = []
    return pa.concat_tables([*tables, pa.Table.from_pylist(rows, schema)])


def _finite(number: float) -> float | None:
    return number if math.isfinite(number) else None


def _custom_measures(
    group: Replicates, functions: Mapping[str, Callable[..., Any]]
) -> dict[str, Measured]:
    found = {}
    for name, function in functions.items():
        try:
            result = _custom(group, function)
        except Exception as error:  # days of replicates must still get their other measures
            warnings.warn(f"the measure {name!r} failed: {describe(error)}", stacklevel=1)
            found[name] = Measured(math.nan, math.nan, 0)
            continue
        if math.isfinite(result.value):
            found[name] = result
    return found


def _custom(group: Replicates, function: Callable[..., Any]) -> Measured:
    """Call a user's measure. It returns (value, MCSE), or a value that is then bootstrapped."""
    frame = group.usable.to_pandas()
    frame = frame.assign(**{k: v for k, v in group.labels.items() if k not in frame})
    result = function(frame.copy())
    if isinstance(result, tuple):
        value, mcse = np.array(result, float)
        return Measured(value, mcse, len(frame))
    if result is None or len(frame) < 2:
        return Measured(math.nan if result is None else float(result), math.nan, len(frame))

    def statistic(rows: Any) -> Any:
        return np.array([function(frame.iloc[each].reset_index(drop=True)) for each in rows], float)

    return bootstrapped(statistic, len(frame))
