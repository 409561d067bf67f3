"""Read replicates from other software, in long format: one row per estimate."""

from __future__ import annotations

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
from simstudy.core.outcomes import NUMBERS, OPTIONAL, RESERVED
from simstudy.readers import cells
from simstudy.readers.files import Format, read_table
from simstudy.readers.table import Column, SourceTable

_LABELS = ("scenario", "estimator", "estimand")
#: The meanings that a column can have.
_ROLES = (*_LABELS, "replicate", "truth", *NUMBERS, *OPTIONAL.values())
# A column with more distinct values is assumed to be a result, not a design factor.
_MAX_FACTOR_LEVELS = 20


@dataclass(frozen=True)
class Group:
    """The rows of one estimand by one estimator in one cell.

    ``labels`` identify the group. ``values`` has ``replicate`` and the numeric columns.
    """

    labels: Mapping[str, Any]
    values: Mapping[str, Array]


@dataclass(frozen=True)
class Imported:
    """A file's groups and design factors. ``is_paired`` is true if it has replicate numbers."""

    groups: Sequence[Group]
    by: list[str]
    is_paired: bool


def read_replicates(
    path: Path, columns: Mapping[str, Any], by: Sequence[Any], truth: object, stated: Format
) -> Imported:
    """Return a file's replicates. ``truth`` is a number, one per estimand, or a column's name."""
    if truth is not None and columns.get("truth") is not None:
        raise InputError("give one of truth and columns.truth, got both.")
    if isinstance(truth, str):
        columns = {**columns, "truth": truth}
        truth = None
    expected = [str(name) for name in (*_ROLES, *columns.values(), *by)]
    table = read_table(path, expected, stated)
    if truth is not None:
        columns = {**columns, "truth": None}  # the given value overrides a column named truth
    for role in OPTIONAL.values():
        # A design factor may well be called df.
        if role not in columns and role in [str(name).lower() for name in by]:
            columns = {**columns, role: None}
    sources = _columns_by_role(table, columns)
    factors = _factor_columns(table, by, sources)

    labels = _row_labels(table, sources, factors, default_scenario=path.stem)
    group_ids = labels.groupby(list(labels), sort=False, dropna=False).ngroup().to_numpy()

    values = {"estimate": np.full(len(table.rows), np.nan)}
    for role in ("truth", *NUMBERS, *OPTIONAL.values()):
        if role in sources:
            values[role] = _numbers(table, sources[role], role)
    if np.isnan(values["estimate"]).all() and not _has_test(sources):
        raise InputError(f"{table.name}, column {sources['estimate'].name!r} has no values.")
    if truth is not None:
        values["truth"] = _true_values(truth, labels["estimand"])
    elif "truth" not in values and "estimate" in sources:
        message = "there is no true value, so no bias or coverage. Set truth=NUMBER or COLUMN."
        warnings.warn(message, stacklevel=1)
    values["replicate"] = _replicate_numbers(table, sources.get("replicate"), group_ids)

    # The truth column is checked too: if it varies within a group, a factor may be missing.
    used = factors + [column for role, column in sources.items() if role != "truth"]
    for column in table.columns:
        if column not in used:
            _warn_if_pooled(column, group_ids)

    factor_names = list(dict.fromkeys(column.name for column in factors))
    return Imported(_split(labels, values, group_ids), factor_names, "replicate" in sources)


def _columns_by_role(table: SourceTable, columns: Mapping[str, Any]) -> dict[str, Column]:
    """Return each role's column: the one that the user named, or else the one of its name."""
    for role in columns:
        if role not in _ROLES:
            raise unknown("name in columns:", role, _ROLES)
    sources = {}
    for role, name in columns.items():
        if name is not None:
            sources[role] = table.column(name, f"columns.{role}")
    for role in _ROLES:
        if role in columns:
            continue
        column = table.find(role)
        if column is not None and column not in sources.values():
            sources[role] = column
    if "estimate" not in sources and not _has_test(sources):
        raise InputError(
            f"{table.name} has no column 'estimate'. Name yours: columns.estimate=NAME, or "
            f"columns.p_value=NAME for a test alone. {table.listing}"
        )
    return sources


def _has_test(sources: Mapping[str, Column]) -> bool:
    return "p_value" in sources or "reject" in sources


def _factor_columns(
    table: SourceTable, by: Sequence[Any], sources: Mapping[str, Column]
) -> list[Column]:
    """Return the columns to group by, other than the scenario, estimator and estimand."""
    label_columns = [sources.get(role) for role in _LABELS]
    factors = []
    for name in by:
        column = table.column(name, "by")
        if column not in label_columns and column not in factors:
            factors.append(column)
    for column in factors:
        is_free = column.name not in (*RESERVED, *SUMMARY_FIELDS.names)
        require(is_free, "each of by", column.name, "a name that the results do not use themselves")
    return factors


def _row_labels(
    table: SourceTable,
    sources: Mapping[str, Column],
    factors: Sequence[Column],
    default_scenario: str,
) -> pd.DataFrame:
    """Return the scenario, estimator, estimand and factor levels of each row."""
    result = sources.get("estimate") or sources.get("p_value") or sources["reject"]
    labels: dict[str, str | Array] = {
        "scenario": default_scenario,
        "estimator": result.name,
        "estimand": "estimate" if "estimate" in sources else "test",
    }
    for role in _LABELS:
        if role in sources:
            column = sources[role]
            reason = f"is a missing value, but every row needs the name of its {role}."
            table.refuse_any(column, cells.is_missing(column), reason)
            labels[role] = _texts(table, column)
    for column in factors:
        labels[column.name] = _levels(table, column)
    # With dtype object, an integer factor that has missing values is not turned into floats.
    return pd.DataFrame(labels, range(len(table.rows)), dtype=object)


def _texts(table: SourceTable, column: Column) -> Array:
    texts = cells.labels(column)
    cells.warn_of_similar_labels(table, column, texts)
    return texts


def _levels(table: SourceTable, column: Column) -> Array:
    """Return the values of a factor as integers, floats or text, with None for missing."""
    if column.labels is not None or not cells.is_numeric(column):
        return _texts(table, column)
    values = cells.numbers(table, column)
    missing = np.isnan(values)
    values = np.where(missing, 0, values)  # NaN cannot be cast to an integer
    if _are_integers(values):
        values = values.astype(int)
    return np.where(missing, np.array(None), values)


def _are_integers(values: Array) -> bool:
    # From 2**53 on, every float is a whole number, and not every integer is a float.
    return bool(((np.abs(values) < 2**53) & (values == np.floor(values))).all())


def _numbers(table: SourceTable, column: Column, role: str) -> Array:
    """Return a numeric column, after checking the values that its role allows."""
    values = cells.numbers(table, column)
    missing = np.isnan(values)
    if role == "truth":
        table.refuse_any(column, np.isinf(values), "is not a finite number.")
    if role == "reject":
        invalid = ~np.isin(values, (0, 1)) & ~missing
        table.refuse_any(column, invalid, "is neither 0 nor 1, false nor true.")
    if role == "p_value":
        table.refuse_any(column, (values < 0) | (values > 1), "is not from 0 to 1.")
    if missing.any() and not missing.all():
        if role == "estimate":
            consequence = "Such rows count as failed."
        else:
            consequence = "Such rows are left out of the measures that need this column."
        warnings.warn(table.describe_missing(column, missing, consequence), stacklevel=1)
    return values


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


def _replicate_numbers(table: SourceTable, column: Column | None, group_ids: Array) -> Array:
    """Return each row's replicate number. Without a column, rows are counted within groups."""
    if column is None:
        return pd.Series(group_ids).groupby(group_ids).cumcount().to_numpy()
    table.refuse_any(column, cells.is_missing(column), "does not say which replicate this is.")
    numbers = _integer_ids(table, column)
    repeated = pd.DataFrame({"group": group_ids, "number": numbers}).duplicated().to_numpy()
    if repeated.any():
        index = int(repeated.argmax())
        same = (group_ids == group_ids[index]) & (numbers == numbers[index])
        reason = (
            f"is in row {table.rows[same.argmax()]} too. Name the column that distinguishes them: "
            "columns.estimator=NAME, columns.estimand=NAME or by=[NAME,NAME]."
        )
        raise table.refusal(column, index, reason)
    return numbers


def _integer_ids(table: SourceTable, column: Column) -> Array:
    """Return a column of integers as it is, and number any other values in order of appearance."""
    if cells.is_numeric(column):
        values = cells.numbers(table, column)
        if _are_integers(values):
            return values.astype(np.int64)
    return pd.factorize(cells.labels(column))[0]


def _warn_if_pooled(column: Column, group_ids: Array) -> None:
    """Warn if an unused column looks like a design factor, whose cells would be pooled."""
    coded = column.cells.dictionary_encode(null_encoding="encode")
    n_levels = len(coded.dictionary)
    if not 1 < n_levels <= _MAX_FACTOR_LEVELS:
        return
    subgroup_ids = group_ids * n_levels + coded.indices.to_numpy()
    _, sizes = np.unique(subgroup_ids, return_counts=True)
    splits_a_group = len(sizes) > group_ids.max() + 1
    # Each level of a factor has several replicates. A value that occurs once suggests a result.
    if splits_a_group and sizes.min() > 1:
        warnings.warn(
            f"rows with different values of {column.name!r} were pooled. If it is a design "
            "factor, add it to by=[...]. If it names the method, set columns.estimator.",
            stacklevel=1,
        )


def _split(labels: pd.DataFrame, values: Mapping[str, Array], group_ids: Array) -> list[Group]:
    """Return the groups in order of first appearance, each with its rows in the file's order."""
    order = np.argsort(group_ids, kind="stable")
    ends = np.bincount(group_ids).cumsum()
    groups = []
    for rows in np.split(order, ends[:-1]):
        group_values = {name: column[rows] for name, column in values.items()}
        groups.append(Group(dict(labels.iloc[rows[0]]), group_values))
    return groups
