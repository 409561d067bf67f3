"""Replicates that other software made, in long form: a row for each estimate."""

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
from simstudy.core.outcomes import NUMBERS, RESERVED
from simstudy.readers import cells
from simstudy.readers.files import Format, read_table
from simstudy.readers.table import Column, SourceTable

_LABELS = ("scenario", "estimator", "estimand")
_ROLES = (*_LABELS, "replicate", "truth", *NUMBERS)
# A column with more values than this is taken for a result, not for a factor of the design.
_MOST_LEVELS = 20


@dataclass(frozen=True)
class Group:
    """The rows of one estimand by one estimator in one cell: ``replicate`` and the numbers."""

    labels: Mapping[str, Any]
    values: Mapping[str, Array]


@dataclass(frozen=True)
class Imported:
    """A file's groups. ``is_paired`` says whether it numbers its replicates."""

    groups: Sequence[Group]
    by: list[str]
    is_paired: bool


def read_replicates(
    path: Path, columns: Mapping[str, Any], by: Sequence[Any], truth: object, stated: Format
) -> Imported:
    """Return a file's replicates. ``truth`` is a number, one for each estimand, or a column."""
    if truth is not None and columns.get("truth") is not None:
        raise InputError("give one of truth and columns.truth, got both.")
    if isinstance(truth, str):
        columns, truth = {**columns, "truth": truth}, None
    table = read_table(path, [*_ROLES, *map(str, [*columns.values(), *by])], stated)
    sources = _sources(table, columns if truth is None else {**columns, "truth": None})
    factors = _factors(table, by, sources)
    labels = {"scenario": path.stem, "estimator": sources["estimate"].name, "estimand": "estimate"}
    named = {k: _names(table, sources[k]) if k in sources else v for k, v in labels.items()}
    levels = {column.name: _levels(table, column) for column in factors}
    frame = pd.DataFrame(named | levels, range(len(table.rows)), dtype=object)
    group = frame.groupby(list(frame), sort=False, dropna=False).ngroup().to_numpy()
    values = {k: _numbers(table, sources[k], k) for k in ("truth", *NUMBERS) if k in sources}
    values |= _truth(truth, frame["estimand"], "truth" in values)
    values["replicate"] = _replicate_numbers(table, sources.get("replicate"), group)
    used = [*factors, *(column for role, column in sources.items() if role != "truth")]
    _warn_of_pooling(table, [column for column in table.columns if column not in used], group)
    members = np.split(np.argsort(group, kind="stable"), np.bincount(group).cumsum()[:-1])
    groups = [
        Group(dict(frame.iloc[rows[0]]), {name: column[rows] for name, column in values.items()})
        for rows in members
    ]
    return Imported(groups, list(levels), "replicate" in sources)


def _sources(table: SourceTable, columns: Mapping[str, Any]) -> dict[str, Column]:
    for role in columns.keys() - set(_ROLES):
        raise unknown("name in columns:", role, _ROLES)
    sources = {k: table.column(v, f"columns.{k}") for k, v in columns.items() if v is not None}
    for role in (role for role in _ROLES if role not in columns):
        if (column := table.find(role)) and column not in sources.values():
            sources[role] = column
    if "estimate" not in sources:
        raise InputError(
            f"{table.name} has no column 'estimate'. Name yours: columns.estimate=NAME. "
            f"{table.listing}"
        )
    return sources


def _factors(table: SourceTable, by: Sequence[Any], sources: Mapping[str, Column]) -> list[Column]:
    """Return the columns to group by, besides those that are labels already."""
    labels = [sources.get(role) for role in _LABELS]
    factors = [c for c in dict.fromkeys(table.column(name, "by") for name in by) if c not in labels]
    for column in factors:
        is_free = column.name not in (*RESERVED, *SUMMARY_FIELDS.names)
        require(is_free, "each of by", column.name, "a name that the results do not use themselves")
    return factors


def _names(table: SourceTable, column: Column) -> Array:
    if (missing := cells.is_missing(column)).any():
        raise table.refusal(column, int(missing.argmax()), "names nothing. Every row needs a name.")
    return _texts(table, column)


def _texts(table: SourceTable, column: Column) -> Array:
    texts = cells.labels(column)
    cells.warn_of_lookalikes(table, column, texts)
    return texts


def _levels(table: SourceTable, column: Column) -> Array:
    """Return the values of a factor: whole numbers, numbers or text, with None for missing."""
    if column.labels is not None or not cells.is_numeric(column):
        return _texts(table, column)
    values = cells.numbers(table, column)
    missing = np.isnan(values)
    values = np.where(missing, 0, values)
    return np.where(missing, np.array(None), values.astype(int) if _is_whole(values) else values)


def _is_whole(values: Array) -> bool:
    return bool(((np.abs(values) < 2**53) & (values == np.floor(values))).all())


def _numbers(table: SourceTable, column: Column, role: str) -> Array:
    values = cells.numbers(table, column)
    if role == "estimate" and np.isnan(values).all():
        raise InputError(f"{table.name}, column {column.name!r} has no values.")
    if role == "truth" and np.isinf(values).any():
        raise table.refusal(column, int(np.isinf(values).argmax()), "is not a finite number.")
    if role == "reject" and (odd := ~np.isin(values, (0, 1)) & ~np.isnan(values)).any():
        raise table.refusal(column, int(odd.argmax()), "is neither 0 nor 1, false nor true.")
    if (missing := np.isnan(values)).any() and not missing.all():
        fate = "count as failed" if role == "estimate" else "enter no measure that needs it"
        warnings.warn(table.missing_values(column, missing, f"Such rows {fate}."), stacklevel=1)
    return values


def _truth(truth: object, estimands: pd.Series[Any], has_column: bool) -> dict[str, Array]:
    names = list(estimands.unique())
    if truth is None:
        if not has_column:
            message = "there is no true value, so no bias or coverage. Set truth=NUMBER or COLUMN."
            warnings.warn(message, stacklevel=1)
        return {}
    given = truth if isinstance(truth, Mapping) else dict.fromkeys(names, truth)
    for name, value in given.items():
        require(is_number(value), "truth", value, "a finite number, or the name of a column")
        if str(name) not in names:
            raise unknown("estimand in truth:", name, names)
    if len(names) > 1 and given is not truth:
        warnings.warn(
            f"truth={truth} applies to all {len(names)} estimands. If they differ, set "
            f"truth.{names[0]}=NUMBER and so on.",
            stacklevel=1,
        )
    return {"truth": estimands.map({str(k): v for k, v in given.items()}).to_numpy(float)}


def _replicate_numbers(table: SourceTable, column: Column | None, group: Array) -> Array:
    if column is None:
        return pd.Series(group).groupby(group).cumcount().to_numpy()
    if (missing := cells.is_missing(column)).any():
        raise table.refusal(column, int(missing.argmax()), "does not say which replicate this is.")
    if cells.is_numeric(column) and _is_whole(values := cells.numbers(table, column)):
        numbers = values.astype(np.int64)
    else:
        numbers = pd.factorize(cells.labels(column))[0]
    again = pd.DataFrame({"group": group, "number": numbers}).duplicated().to_numpy()
    if again.any():
        row = int(again.argmax())
        first = table.rows[((group == group[row]) & (numbers == numbers[row])).argmax()]
        advice = "Name what tells them apart: columns.estimator=NAME, columns.estimand=NAME or "
        raise table.refusal(column, row, f"is in row {first} too. {advice}by=[NAME,NAME].")
    return numbers


def _warn_of_pooling(table: SourceTable, unused: Sequence[Column], group: Array) -> None:
    """Warn of a column that looks like a factor of the design, whose cells would be mixed."""
    for column in unused:
        coded = column.cells.dictionary_encode(null_encoding="encode")
        levels, codes = len(coded.dictionary), coded.indices.to_numpy()
        if 1 < levels <= _MOST_LEVELS:
            sizes = np.unique(group * levels + codes, return_counts=True)[1]
            if len(sizes) > group.max() + 1 and sizes.min() > 1:
                warnings.warn(
                    f"rows with different values of {column.name!r} were pooled. If it is a factor "
                    f"of the design, add it to by=[...]; if the method, set columns.estimator.",
                    stacklevel=1,
                )
