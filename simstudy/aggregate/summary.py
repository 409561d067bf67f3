"""Build the summary table from groups of replicates."""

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
from simstudy.aggregate.paired import differences
from simstudy.aggregate.replicates import Replicates
from simstudy.aggregate.sizes import power_at_sizes
from simstudy.core.dataset import Array
from simstudy.core.errors import describe
from simstudy.core.inference import Inference

#: The columns of the summary that follow the labels.
SUMMARY_FIELDS = pa.schema(
    [
        ("measure", pa.string()),
        ("value", pa.float64()),
        ("mcse", pa.float64()),
        ("n_ok", pa.int64()),
        ("n_warned", pa.int64()),
        ("n_failed", pa.int64()),
        ("n_used", pa.int64()),
    ]
)

_UNDEFINED = Measured(math.nan, math.nan, 0)
# Rows are converted to Arrow in batches of this size, since they then take a tenth of the memory.
_ROWS_PER_BATCH = 5000


@dataclass(frozen=True)
class Scoring:
    """The settings of a study that its measures depend on."""

    inference: Inference = field(default_factory=Inference)
    reference: str | None = None
    custom: Mapping[str, Callable[..., Any]] = field(default_factory=dict)
    alpha: Sequence[float] = ()
    #: The names of the study's own measures, which are in ``custom`` only if their code is at hand.
    own_names: Sequence[str] = ()


def summary_schema(labels: pa.Schema) -> pa.Schema:
    """Return the schema of a summary whose groups have these labels."""
    return pa.schema([*labels, *SUMMARY_FIELDS])


def summarize_cell(groups: Sequence[Replicates], scoring: Scoring) -> list[dict[str, Any]]:
    """Return the summary rows for the groups of one cell, which share their data sets."""
    references = {}
    for group in groups:
        if group.labels["estimator"] == scoring.reference:
            references[group.labels["estimand"]] = group

    rows = []
    for group in groups:
        measures = measure(group, scoring.inference, references.get(group.labels["estimand"]))
        if measures:
            measures |= _optional_measures(group, references, scoring)
            measures |= _custom_measures(group, scoring.custom)
        else:
            # A group with no usable replicate keeps one row, so that its counts are reported.
            measures = {"mean": _UNDEFINED}
        n_ok, n_warned, n_failed = group.counts
        for name, result in measures.items():
            rows.append(
                {
                    **group.labels,
                    "measure": name,
                    "value": _finite_or_none(result.value),
                    "mcse": _finite_or_none(result.mcse),
                    "n_used": result.n,
                    "n_ok": n_ok,
                    "n_warned": n_warned,
                    "n_failed": n_failed,
                }
            )
    return rows


def summarize(
    cells: Iterable[Sequence[Replicates]], labels: pa.Schema, scoring: Scoring
) -> pa.Table:
    """Return the summary of many cells, with only one cell's replicates in memory at a time."""
    schema = summary_schema(labels)
    tables = []
    rows = []
    for groups in cells:
        rows += summarize_cell(groups, scoring)
        if len(rows) > _ROWS_PER_BATCH:
            tables.append(pa.Table.from_pylist(rows, schema))
            rows = []
    tables.append(pa.Table.from_pylist(rows, schema))
    return pa.concat_tables(tables)


def _optional_measures(
    group: Replicates, references: Mapping[str, Replicates], scoring: Scoring
) -> dict[str, Measured]:
    """Return the measures that ``alpha`` and ``reference`` add, unless a user's has that name."""
    measures = power_at_sizes(group, scoring.inference, scoring.alpha)
    measures |= differences(group, references.get(group.labels["estimand"]))
    for name in (*scoring.custom, *scoring.own_names):
        measures.pop(name, None)
    return measures


def _finite_or_none(number: float) -> float | None:
    return number if math.isfinite(number) else None


def _custom_measures(
    group: Replicates, functions: Mapping[str, Callable[..., Any]]
) -> dict[str, Measured]:
    measures = {}
    for name, function in functions.items():
        try:
            result = _call_custom_measure(group, function)
        except Exception as error:
            # A bug in one user-defined measure must not cost a long run its other measures.
            warnings.warn(f"the measure {name!r} failed: {describe(error)}", stacklevel=1)
            measures[name] = _UNDEFINED
            continue
        if math.isfinite(result.value):
            measures[name] = result
    return measures


def _call_custom_measure(group: Replicates, function: Callable[..., Any]) -> Measured:
    """Call a user-defined measure, and bootstrap its MCSE unless it returns (value, MCSE)."""
    frame = group.usable.to_pandas()
    labels = {name: value for name, value in group.labels.items() if name not in frame}
    frame = frame.assign(**labels)
    n = len(frame)

    result = function(frame.copy())  # a copy, in case the function modifies its argument
    if isinstance(result, tuple):
        value, mcse = np.array(result, float)
        return Measured(value, mcse, n)
    if result is None:
        return Measured(math.nan, math.nan, n)
    if n < 2:
        return Measured(float(result), math.nan, n)

    def statistic(resamples: Array) -> Array:
        values = []
        for rows in resamples:
            values.append(function(frame.iloc[rows].reset_index(drop=True)))
        return np.array(values, float)

    return bootstrapped(statistic, n)
