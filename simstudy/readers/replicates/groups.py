"""Read replicates from other software: one row per estimate, or one column per method."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simstudy.aggregate.summary import SUMMARY_FIELDS
from simstudy.core.dataset import Array
from simstudy.core.errors import InputError, is_number, require, unknown
from simstudy.core.inference import Inference
from simstudy.core.outcomes import RESERVED
from simstudy.readers import cells
from simstudy.readers.files import Format, read_table
from simstudy.readers.formats.grid import refuse_total
from simstudy.readers.replicates.columns import (
    LABELS,
    ROLES,
    SYNONYMS,
    VALUES,
    Sources,
    columns_by_role,
    find_synonym,
    result_columns,
    used_columns,
)
from simstudy.readers.replicates.labels import (
    levels_of,
    names_of,
    replicate_numbers,
    warn_if_pooled,
)
from simstudy.readers.table import Column, SourceTable, as_names, describe_role, list_names

_LEFT_OUT = "Such rows are left out of the measures that need this column."
#: What becomes of a row without a value, where other rows of its group have one.
_IF_MISSING = {
    "estimate": "Such rows count as failed.",
    "df": "Such rows are left out of the measures that need a standard error.",
}
#: What takes the place of a column in which a whole group has no value.
_IF_ABSENT = {
    "df": "any Wald intervals and tests use the normal distribution",
    "lower": "those with a standard error and neither limit get a Wald interval",
    "upper": "those with a standard error and neither limit get a Wald interval",
    "p_value": "those with a standard error are tested by their interval or by Wald's test",
}


@dataclass(frozen=True)
class ImportedGroup:
    """The rows of one estimand by one estimator in one cell.

    ``labels`` identify the group. ``values`` has ``replicate`` and the numeric columns.
    """

    labels: Mapping[str, Any]
    values: Mapping[str, Array]


@dataclass(frozen=True)
class Imported:
    """A file's groups and design factors.

    ``is_paired`` is true if the estimates of one data set can be matched. ``account`` says which
    columns were used.
    """

    groups: Sequence[ImportedGroup]
    by: list[str]
    is_paired: bool
    account: str


def read_replicates(
    source: Path | pd.DataFrame,
    name: str,
    columns: Mapping[str, Any],
    by: Sequence[Any],
    truth: object,
    stated: Format,
    inference: Inference,
) -> Imported:
    """Return the replicates in a table. ``name`` is the scenario if no column has one.

    ``truth`` is a number, one per estimand, or a column's name.
    """
    if truth is not None and columns.get("truth") is not None:
        raise InputError("give one of truth and columns.truth, got both.")
    if isinstance(truth, bool):  # truth=true on the command line
        truth = str(truth).lower()
    if isinstance(truth, str):
        columns = {**columns, "truth": truth}
        truth = None
    elif truth is not None:
        columns = {**columns, "truth": None}  # the given value overrides a column named truth
    given_names = list(itertools.chain(*map(as_names, columns.values())))
    expected = [*ROLES, *itertools.chain(*SYNONYMS.values()), *given_names, *by]
    table = read_table(source, list(map(str, expected)), stated).with_case_of([*given_names, *by])
    refuse_total(table)
    factors = list(dict.fromkeys(table.column(each, "by") for each in by))
    sources = columns_by_role(table, columns, factors, inference)
    factors = _other_factors(factors, sources)

    labels = _row_labels(table, sources, factors, default_scenario=name)
    row_groups = _group_ids(labels)
    if "replicate" not in columns and "replicate" not in sources:
        _find_replicate_column(table, sources, factors, row_groups)
    replicate = replicate_numbers(table, sources.get("replicate", [None])[0], row_groups)

    results = result_columns(sources)
    labels = _with_methods(labels, sources, truth)
    values = _values(table, sources, row_groups)
    values["replicate"] = np.tile(replicate, len(results))
    if truth is not None:
        values["truth"] = _true_values(truth, labels["estimand"])
    elif "truth" not in values and "estimate" in sources:
        message = "there is no true value, so no bias or coverage. Set truth=NUMBER or COLUMN."
        warnings.warn(message, stacklevel=1)

    used = [*factors, *used_columns(sources)]
    unused = [column for column in table.columns if column not in used]
    # The truth column is checked too: if it varies within a group, a factor may be missing.
    for column in [*unused, *filter(None, sources.get("truth", []))]:
        if column not in factors and column is not find_synonym(table, "replicate", used):
            warn_if_pooled(column, row_groups)

    # In a wide layout, the estimates in one row are from one data set.
    is_paired = "replicate" in sources or (len(results) > 1 and "estimator" not in sources)
    return Imported(
        _split(labels, values, _group_ids(labels)),
        list(dict.fromkeys(column.name for column in factors)),
        is_paired,
        _describe_reading(table, sources, factors, unused),
    )


def _other_factors(factors: Sequence[Column], sources: Sources) -> list[Column]:
    """Return the columns to group by, other than the scenario, estimator and estimand."""
    label_columns = []
    for role in LABELS:
        label_columns += sources.get(role, [])
    others = [column for column in factors if column not in label_columns]
    for column in others:
        is_free = column.name not in (*RESERVED, *SUMMARY_FIELDS.names)
        require(is_free, "each of by", column.name, "a name that the results do not use themselves")
    return others


def _row_labels(
    table: SourceTable, sources: Sources, factors: Sequence[Column], default_scenario: str
) -> pd.DataFrame:
    """Return the scenario, estimator, estimand and factor levels of each row."""
    labels: dict[str, str | Array] = {
        "scenario": default_scenario,
        "estimator": result_columns(sources)[0].name,
        "estimand": "estimate" if "estimate" in sources else "test",
    }
    for role in LABELS:
        if role in sources:
            labels[role] = names_of(table, sources[role], role)
    for column in factors:
        labels[column.name] = levels_of(table, column)
    # With dtype object, an integer factor that has missing values is not turned into floats.
    return pd.DataFrame(labels, range(len(table.rows)), dtype=object)


def _group_ids(labels: pd.DataFrame) -> Array:
    return labels.groupby(list(labels), sort=False, dropna=False).ngroup().to_numpy()


def _find_replicate_column(
    table: SourceTable, sources: Sources, factors: Sequence[Column], group_ids: Array
) -> None:
    """Give the role to a column such as rep, if it numbers the rows of each group."""
    column = find_synonym(table, "replicate", [*factors, *used_columns(sources)])
    if column is None:
        return
    try:
        replicate_numbers(table, column, group_ids)
    except InputError as error:
        warnings.warn(f"{column.name!r} was not read as the replicate: {error}", stacklevel=1)
    else:
        sources["replicate"] = [column]


def _with_methods(labels: pd.DataFrame, sources: Sources, truth: object) -> pd.DataFrame:
    """Repeat the rows' labels for each column of a wide layout, whose name joins them."""
    names = [column.name for column in result_columns(sources)]
    if len(names) == 1:
        return labels
    has_own_truth = isinstance(truth, Mapping) and any(str(key) in names for key in truth)
    are_estimands = "estimand" not in sources and ("estimator" in sources or has_own_truth)
    parts = []
    for name in names:
        part = labels.copy()
        if are_estimands:
            part["estimand"] = name
            if "estimator" not in sources:
                part["estimator"] = "estimate"
        elif "estimator" in sources:
            part["estimator"] += f"/{name}"
        else:
            part["estimator"] = name
        parts.append(part)
    return pd.concat(parts, ignore_index=True)


def _values(table: SourceTable, sources: Sources, group_ids: Array) -> dict[str, Array]:
    """Return the numbers of each role, with the columns of a wide layout end to end."""
    results = result_columns(sources)
    absent = np.full(len(table.rows), np.nan)
    values = {"estimate": np.tile(absent, len(results))}
    for role in VALUES:
        if role not in sources:
            continue
        parts = []
        for column in sources[role]:
            parts.append(absent if column is None else _numbers(table, column, role, group_ids))
        values[role] = np.tile(np.concatenate(parts), len(results) // len(parts))
    if np.isnan(values["estimate"]).all() and not sources.keys() & {"p_value", "reject"}:
        raise InputError(f"{table.name}, column {results[0].name!r} has no values.")
    return values


def _numbers(table: SourceTable, column: Column, role: str, group_ids: Array) -> Array:
    """Return a numeric column, after checking the values that its role allows."""
    values = cells.numbers(table, column)
    missing = np.isnan(values)
    if role == "truth":
        table.refuse_any(column, np.isinf(values), "is not a finite number.")
    if role == "reject":
        invalid = ~np.isin(values, (0, 1)) & ~missing
        reason = "is neither 0 nor 1, false nor true. For p-values, set columns.p_value=NAME."
        table.refuse_any(column, invalid, reason)
    if role == "p_value":
        table.refuse_any(column, (values < 0) | (values > 1), "is not from 0 to 1.")
    if missing.any() and not missing.all():
        _warn_of_missing(table, column, role, missing, group_ids)
    return values


def _warn_of_missing(
    table: SourceTable, column: Column, role: str, missing: Array, group_ids: Array
) -> None:
    """Say what becomes of the rows without a value, which depends on the rest of their group."""
    if role in _IF_ABSENT:
        is_absent = ~np.isin(group_ids, group_ids[~missing])
        if is_absent.any():
            consequence = f"No row of their group has one, so they are kept: {_IF_ABSENT[role]}."
            warnings.warn(table.describe_missing(column, is_absent, consequence), stacklevel=1)
        missing = missing & ~is_absent
    if missing.any():
        consequence = _IF_MISSING.get(role, _LEFT_OUT)
        warnings.warn(table.describe_missing(column, missing, consequence), stacklevel=1)


def _true_values(truth: object, estimands: pd.Series[Any]) -> Array:
    """Return each row's true value, given one number or a mapping from estimands to numbers."""
    names = list(estimands.unique())
    given = truth if isinstance(truth, Mapping) else dict.fromkeys(names, truth)
    by_estimand = {}
    for name, value in given.items():
        require(is_number(value), "truth", value, "a finite number, or the name of a column")
        if str(name) not in names:
            raise unknown("estimand in truth:", name, names)
        by_estimand[str(name)] = value
    if len(names) > 1 and not isinstance(truth, Mapping):
        warnings.warn(
            f"truth={truth} applies to all {len(names)} estimands. If they differ, set "
            f"truth.{names[0]}=NUMBER and so on.",
            stacklevel=1,
        )
    return estimands.map(by_estimand).to_numpy(float)


def _describe_reading(
    table: SourceTable, sources: Sources, factors: Sequence[Column], unused: Sequence[Column]
) -> str:
    """Return sentences that say which column has each role, and which have none."""
    parts = []
    for role in ROLES:
        columns = [column for column in sources.get(role, []) if column is not None]
        if columns:
            parts.append(describe_role(role, columns, " and "))
    if factors:
        parts.append(describe_role("by", factors, " and "))
    rows = "1 row" if len(table.rows) == 1 else f"{len(table.rows):,} rows"
    text = f"{table.name}: {rows}. Columns: {', '.join(parts)}."
    if unused:
        text += f" Not used: {list_names(unused)}."
    return text


def _split(
    labels: pd.DataFrame, values: Mapping[str, Array], group_ids: Array
) -> list[ImportedGroup]:
    """Return the groups in order of first appearance, each with its rows in the file's order."""
    order = np.argsort(group_ids, kind="stable")
    ends = np.bincount(group_ids).cumsum()
    groups = []
    for rows in np.split(order, ends[:-1]):
        group_values = {name: column[rows] for name, column in values.items()}
        groups.append(ImportedGroup(dict(labels.iloc[rows[0]]), group_values))
    return groups
