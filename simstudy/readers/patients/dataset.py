"""Read a table as the `Dataset` of a trial or a meta-analysis, and report its missing values."""

from __future__ import annotations

import contextlib
import itertools
import os
import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from simstudy.core.dataset import Array, Dataset
from simstudy.core.errors import InputError, require, unknown
from simstudy.core.frames import as_dataset, as_frame, is_frame
from simstudy.readers import cells, limits
from simstudy.readers.files import Format, read_table
from simstudy.readers.formats.grid import refuse_total
from simstudy.readers.patients.arms import has_null_arm, read_arms
from simstudy.readers.patients.assignment import Assignment, Sources, assign_roles
from simstudy.readers.patients.roles import Roles
from simstudy.readers.patients.terms import read_term
from simstudy.readers.table import NULL_LABEL, Column, SourceTable, as_names, describe_role, fold

if TYPE_CHECKING:
    import pandas as pd

_COUNT_SYNONYMS = ("n", "counts", "freq", "frequency", "patients")


@dataclass(frozen=True)
class Reading:
    """A data set and its source table. ``account`` describes the rows and columns used."""

    data: Dataset
    table: SourceTable
    account: str
    #: Which rows of the table are in the data, and the columns that have a role.
    kept: Array
    roles: Sources
    #: Why a column was not given the role of its name, in case an estimator then fails.
    doubts: list[str]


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
    given_names = {role: as_names(names) for role, names in columns.items()}
    expected = [*roles.names, *roles.standard_errors, *roles.in_formulas]
    for names in given_names.values():
        expected.extend(map(str, names))
    table = read_table(source, expected, stated)
    refuse_total(table)
    assignment = assign_roles(table, given_names, roles)
    sources = assignment.sources
    if treated is NULL_LABEL and not any(map(has_null_arm, sources.get("z", []))):
        treated = None

    values = {}
    treated_note = ""
    for role, role_columns in sources.items():
        if role == "z" and _are_arms(role_columns[0], treated, roles):
            values[role], label = read_arms(table, role_columns[0], treated)
            treated_note = f" Treated: {role_columns[0].name} = {label}."
        elif role in assignment.squared:
            values[role] = _squared_standard_errors(table, role_columns[0], role, roles)
        elif _is_term(role, roles) and len(role_columns) == 1:
            values[role] = _term_values(table, role_columns[0], source)
        elif len(role_columns) == 1:
            values[role] = _values(table, role_columns[0], role, roles)
        else:
            parts = [_values(table, column, role, roles) for column in role_columns]
            values[role] = np.column_stack(parts)
    if treated is not None and "z" not in sources:
        raise InputError(f"treated needs the column of arms: columns.z=NAME. {table.listing}")
    _warn_of_unused_counts(table, sources)

    kept = ~_unusable_rows(table, sources, values, complete, roles)
    others = _other_columns(table, sources, {*given_names, *assignment.withheld})
    kept_values = {name: column[kept] for name, column in (values | others).items()}
    if "count" in roles.names:
        data, counts = Dataset(kept_values), values.get("count")
    else:
        data, counts = as_dataset(kept_values), None
    account = _describe_reading(table, assignment, kept, counts)
    return Reading(data, table, account + treated_note, kept, sources, assignment.doubts)


def frame_of(reading: Reading, source: object) -> pd.DataFrame:
    """Return the data as a DataFrame: the roles, and every other column under its own name.

    If ``source`` is a DataFrame, those other columns keep their dtypes and categories.
    """
    import pandas as pd

    frame = as_frame(reading.data)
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
        for name in reading.table.spellings(column):
            if name not in reading.roles:
                frame[name] = values.mask(values == "")
    return frame


def _are_arms(column: Column, treated: object, roles: Roles) -> bool:
    """Say whether ``z`` is to be read as two arms. In a formula, it can also be doses or labels."""
    if not roles.only_formulas or treated is not None:
        return True
    return len(set(cells.labels(column)[~cells.is_missing(column)])) <= 2


def _is_term(name: str, roles: Roles) -> bool:
    return name in roles.in_formulas and (name == "z" or name not in roles.names)


def _term_values(table: SourceTable, column: Column, source: Any) -> Any:
    """Return a column that a formula names. A DataFrame's categorical keeps its levels."""
    if is_frame(source) and hasattr(source.get(column.name), "cat"):
        return source[column.name].array
    return read_term(table, column)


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


def _squared_standard_errors(table: SourceTable, column: Column, role: str, roles: Roles) -> Array:
    values = _values(table, column, role, roles)
    table.refuse_any(column, values < 0, "is negative, so it is not a standard error.")
    return values**2


def _numbers_or_text(table: SourceTable, column: Column) -> Array:
    """Return a column that has no known role: as numbers if possible, or else as text."""
    # As numbers, the codes of categories such as sites would enter a regression as a trend.
    are_categories = column.labels is not None and not set(column.labels.in_use) <= {0, 1}
    can_be_numbers = not are_categories or cells.is_numeric(column) or cells.is_logical(column)
    if can_be_numbers and not cells.are_numerals_names(table, column):
        with contextlib.suppress(InputError):
            return cells.numbers(table, column)
    return cells.texts(column)


def _other_columns(
    table: SourceTable, sources: Sources, given_roles: Collection[str]
) -> dict[str, Array]:
    """Return the columns that have no role, for plug-ins to use under their own names."""
    taken = {*given_roles, *sources}
    for column in itertools.chain(*sources.values()):
        taken.add(column.name)
    titles = [column.name for column in table.columns]
    others: dict[str, Array] = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # most of these columns are never used
        for column in table.columns:
            # A repeated name is ambiguous, so none of its columns is passed on.
            if column.name not in taken and titles.count(column.name) == 1:
                names = [name for name in table.spellings(column) if name not in taken]
                others |= dict.fromkeys(names, _numbers_or_text(table, column))
    return others


def _warn_of_unused_counts(table: SourceTable, sources: Sources) -> None:
    """Warn if a frequency table may have been read as one row per patient."""
    if "z" not in sources or "count" in sources:
        return
    for column in table.columns:
        if fold(column.name) in _COUNT_SYNONYMS and column.name not in sources:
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
            if role == "z" and values["z"].dtype.kind == "f":
                missing = np.isnan(values["z"])  # an arm can be named "null"
            elif role not in roles.names or role == "z":
                missing = missing & (cells.lacks_label(column) | cells.is_numeric(column))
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
    table: SourceTable, assignment: Assignment, kept: Array, counts: Array | None
) -> str:
    """Return sentences that say how many rows were used, and which column has each role."""
    text = f"{table.name}: {_describe_size(kept, counts)}"
    if not kept.all():
        text += f", leaving out {_describe_size(~kept, counts)} with a missing value"
    text += "."
    parts = []
    for role, role_columns in assignment.sources.items():
        part = describe_role(role, role_columns)
        if role in assignment.squared:
            part += " squared"
        parts.append(part)
    if parts:
        text += f" Columns: {', '.join(parts)}."
    return text


def _describe_size(selected: Array, counts: Array | None) -> str:
    n_rows = int(selected.sum())
    rows = "1 row" if n_rows == 1 else f"{n_rows:,} rows"
    if counts is None:
        return rows
    return f"{counts[selected].sum():,.0f} patients in {rows}"
