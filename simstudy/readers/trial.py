"""Read a table as the `Dataset` of a trial or a meta-analysis, and report its missing values."""

from __future__ import annotations

import itertools
import os
import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from simstudy.core.dataset import Array, Dataset
from simstudy.core.errors import InputError, require, unknown
from simstudy.readers import cells, limits
from simstudy.readers.arms import read_arms
from simstudy.readers.files import Format, read_table
from simstudy.readers.grid import refuse_total
from simstudy.readers.roles import Roles
from simstudy.readers.table import Column, SourceTable, fold

if TYPE_CHECKING:
    import pandas as pd

_COUNT_SYNONYMS = ("n", "counts", "freq", "frequency", "patients")

#: The table's columns for each role, such as "y". Covariates can have several.
Sources = dict[str, list[Column]]


@dataclass(frozen=True)
class Reading:
    """A data set and its source table. ``account`` describes the rows and columns used."""

    data: Dataset
    table: SourceTable
    account: str
    #: Which rows of the table are in the data, and the columns that have a role.
    kept: Array
    roles: Collection[str]


def read_dataset(
    source: str | os.PathLike[str] | pd.DataFrame,
    columns: Mapping[str, Any] | None = None,
    treated: object = None,
    complete: Collection[str] = (),
    stated: Format | None = None,
    roles: Roles | None = None,
) -> Reading:
    """Read a data set.

    ``roles`` are the known columns, by default the conventional ones. ``stated`` has the sheet,
    encoding and decimal mark. The other parameters are those of `simstudy.analyze`.
    """
    roles = roles or Roles()
    if columns is None:
        columns = {}
    require(isinstance(columns, Mapping), "columns", columns, "a mapping such as {z: Treat}")
    given_names = {role: _as_list(names) for role, names in columns.items()}
    expected = list(roles.names)
    for names in given_names.values():
        expected.extend(map(str, names))
    table = read_table(source, expected, stated)
    refuse_total(table)
    sources = _columns_by_role(table, given_names, roles)

    values = {}
    treated_note = ""
    for role, role_columns in sources.items():
        if role == "z":
            values[role], label = read_arms(table, role_columns[0], treated)
            treated_note = f" Treated: {role_columns[0].name} = {label}."
        elif len(role_columns) == 1:
            values[role] = _values(table, role_columns[0], role, roles)
        else:
            parts = [_values(table, column, role, roles) for column in role_columns]
            values[role] = np.column_stack(parts)
    if treated is not None and "z" not in sources:
        raise InputError(f"treated needs the column of arms: columns.z=NAME. {table.listing}")
    _warn_of_unused_counts(table, sources)

    kept = ~_unusable_rows(table, sources, values, complete, roles)
    others = _other_columns(table, sources, given_names)
    data = Dataset({name: column[kept] for name, column in (values | others).items()})
    account = _describe_reading(table, sources, kept, values.get("count"))
    return Reading(data, table, account + treated_note, kept, list(sources))


def frame_of(reading: Reading, source: object) -> pd.DataFrame:
    """Return the data as a DataFrame: the roles, and every other column under its own name.

    If ``source`` is a DataFrame, those other columns keep their dtypes and categories.
    """
    import pandas as pd

    frame = reading.data.to_frame()
    rows = np.flatnonzero(reading.kept).repeat(reading.data.counts)
    original: Any = {}
    if isinstance(source, pd.DataFrame) and len(source) == len(reading.kept):
        original = source
    titles = [column.name for column in reading.table.columns]
    for column in reading.table.columns:
        if column.name in reading.roles or titles.count(column.name) > 1:
            continue
        if column.name in original:
            frame[column.name] = original[column.name].array.take(rows)
            continue
        with warnings.catch_warnings(action="ignore"):  # most of these columns are never used
            values = pd.Series(_numbers_or_text(reading.table, column)[rows])
        frame[column.name] = values.mask(cells.is_missing(column)[rows])
    return frame


def _as_list(names: object) -> list[Any]:
    if names is None:
        return []
    if isinstance(names, list | tuple):
        return list(names)
    return [names]


def _columns_by_role(
    table: SourceTable, given_names: Mapping[str, list[Any]], roles: Roles
) -> Sources:
    """Return each role's columns: those that the user named, or else those of its name."""
    sources = _named_columns(table, given_names, roles)
    named = list(itertools.chain(*sources.values()))
    for column in named:
        if named.count(column) > 1:
            raise InputError(f"columns names {column.name!r} twice. Each column has one meaning.")

    # With arms, a row is a patient, and columns such as n and w lose their meta-analysis roles.
    has_arms = bool(sources.get("z") or table.find("z"))
    for role in roles.names:
        if role in sources or (has_arms and role not in roles.per_patient):
            continue
        if role == "x" and has_arms:
            found = _covariate_columns(table)
        else:
            found = _as_list(table.find(role))
        sources[role] = [column for column in found if column not in named]
    return {role: found for role, found in sources.items() if found}


def _named_columns(
    table: SourceTable, given_names: Mapping[str, list[Any]], roles: Roles
) -> Sources:
    """Return the columns that the user named. A role set to None has none."""
    sources = {}
    for role, names in given_names.items():
        sources[role] = [table.column(name, f"columns.{role}") for name in names]
    for role, names in given_names.items():
        if role in roles.names and role != "x":
            require(len(names) < 2, f"columns.{role}", names, "one column")
    return sources


def _covariate_columns(table: SourceTable) -> list[Column]:
    """Return the column x, or else x1, x2 and so on, up to the first that is absent."""
    column = table.find("x")
    if column is not None and not _is_row_number(table, column):
        return [column]
    numbered: list[Column] = []
    while True:
        column = table.find(f"x{len(numbered) + 1}")
        if column is None:
            return numbered
        numbered.append(column)


def _is_row_number(table: SourceTable, column: Column) -> bool:
    """Return whether this is the column X in which R's read.csv puts saved row names."""
    if column.name != "X" or column is not table.columns[0] or not cells.is_numeric(column):
        return False
    values = cells.numbers(table, column)
    are_distinct = len(set(values)) == len(values)
    return are_distinct and bool((values == np.floor(values)).all())


def _values(table: SourceTable, column: Column, role: str, roles: Roles) -> Array:
    """Return a column's values, after checking that its role allows them."""
    if role not in roles.names:
        return _numbers_or_text(table, column)
    values = cells.numbers(table, column)
    table.refuse_any(column, np.isinf(values), "is not a finite number.")
    if role == "count":
        is_count = (values >= 0) & (values == np.floor(values))
        reason = "is not a number of patients. If it is not a count, set columns.count=null."
        table.refuse_any(column, ~is_count, reason)
        # Estimators can expand the counts, so the size limit applies to the expanded data.
        limits.check_cells(f"{table.name}, at one row per patient,", int(values.sum()))
    return values


def _numbers_or_text(table: SourceTable, column: Column) -> Array:
    """Return a column that has no known role: as numbers if possible, or else as text."""
    try:
        return cells.numbers(table, column)
    except InputError:
        return np.where(cells.is_missing(column), "", cells.labels(column))


def _other_columns(
    table: SourceTable, sources: Sources, given_roles: Collection[str]
) -> dict[str, Array]:
    """Return the columns that have no role, for plug-ins to use under their own names."""
    taken = {*given_roles, *sources}
    for column in itertools.chain(*sources.values()):
        taken.add(column.name)
    titles = [column.name for column in table.columns]
    others = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # most of these columns are never used
        for column in table.columns:
            # A repeated name is ambiguous, so none of its columns is passed on.
            if column.name not in taken and titles.count(column.name) == 1:
                others[column.name] = _numbers_or_text(table, column)
    return others


def _warn_of_unused_counts(table: SourceTable, sources: Sources) -> None:
    """Warn if a frequency table may have been read as one row per patient."""
    if "z" not in sources or "count" in sources:
        return
    for column in table.columns:
        if fold(column.name) in _COUNT_SYNONYMS:
            warnings.warn(
                f"each row of {table.name} was taken as one patient. If {column.name!r} is the "
                f"number of patients per row, set columns.count={column.name}.",
                stacklevel=1,
            )


def _unusable_rows(
    table: SourceTable,
    sources: Sources,
    values: Mapping[str, Array],
    complete: Collection[str],
    roles: Roles,
) -> Array:
    """Warn of missing values, and return a mask of the rows that lack a required column.

    A marker is often missing by design (after an early event, or outside a subcohort), and
    dropping those rows would bias the result. So other missing values are left to the estimator.
    """
    for role in complete:
        if role not in sources:
            raise unknown("column in complete:", role, sources)
    required = roles.required(sources) | set(complete)
    had_early_event = np.zeros(len(table.rows), bool)
    for role in roles.early_events:
        if role in values:
            had_early_event |= values[role] == 1

    unusable = np.zeros(len(table.rows), bool)
    for role, role_columns in sources.items():
        for column in role_columns:
            missing = cells.is_missing(column)
            if role not in required:
                dropped = np.zeros_like(missing)
            elif missing.all():
                raise InputError(f"{table.name}, column {column.name!r} has no values.")
            elif role in ("z", "x"):
                dropped = missing  # these are known at baseline, before any event
            else:
                dropped = missing & ~had_early_event
            _warn_of_missing(table, column, dropped, kept=missing & ~dropped)
            unusable |= dropped
    if unusable.all():
        raise InputError(f"every row of {table.name} has a missing value, so none is left.")
    return unusable


def _warn_of_missing(table: SourceTable, column: Column, dropped: Array, kept: Array) -> None:
    if dropped.any():
        message = table.describe_missing(column, dropped, "Such rows are left out.")
        warnings.warn(message, stacklevel=1)
    if kept.any():
        consequence = "Such rows are kept, for each estimator to handle."
        warnings.warn(table.describe_missing(column, kept, consequence), stacklevel=1)


def _describe_reading(
    table: SourceTable, sources: Sources, kept: Array, counts: Array | None
) -> str:
    """Return sentences that say how many rows were used, and which column has each role."""
    text = f"{table.name}: {_describe_size(kept, counts)}"
    if not kept.all():
        text += f", leaving out {_describe_size(~kept, counts)} with a missing value"
    text += "."
    assignments = []
    for role, role_columns in sources.items():
        names = [column.name for column in role_columns]
        if names == [role]:
            assignments.append(role)
        else:
            assignments.append(f"{role} = {' + '.join(names)}")
    if assignments:
        text += f" Columns: {', '.join(assignments)}."
    return text


def _describe_size(selected: Array, counts: Array | None) -> str:
    n_rows = int(selected.sum())
    rows = "1 row" if n_rows == 1 else f"{n_rows:,} rows"
    if counts is None:
        return rows
    return f"{counts[selected].sum():,.0f} patients in {rows}"
