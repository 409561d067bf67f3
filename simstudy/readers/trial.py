"""A table as the `Dataset` of a trial or a meta-analysis, with an account of what is missing."""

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
from simstudy.readers import cells, limits
from simstudy.readers.arms import read_arms
from simstudy.readers.files import Format, read_table
from simstudy.readers.grid import refuse_total
from simstudy.readers.roles import Roles
from simstudy.readers.table import Column, SourceTable, fold

if TYPE_CHECKING:
    import pandas as pd

_LIKE_COUNT = ("n", "counts", "freq", "frequency", "patients")

Sources = dict[str, list[Column]]


@dataclass(frozen=True)
class Reading:
    """A data set, the table it came from, and a sentence on how one became the other."""

    data: Dataset
    table: SourceTable
    account: str


def read_dataset(
    source: str | os.PathLike[str] | pd.DataFrame,
    columns: Mapping[str, Any] | None = None,
    treated: object = None,
    complete: Collection[str] = (),
    stated: Format | None = None,
    roles: Roles | None = None,
) -> Reading:
    """Read a data set.

    ``roles`` are the known columns, by default the conventional ones. The other parameters are
    those of `simstudy.analyze`.
    """
    roles = roles or Roles()
    columns = {} if columns is None else columns
    require(isinstance(columns, Mapping), "columns", columns, "a mapping such as {z: Treat}")
    names = {role: _as_list(given) for role, given in columns.items()}
    table = read_table(source, [*roles.names, *map(str, itertools.chain(*names.values()))], stated)
    refuse_total(table)
    sources = _sources(table, names, roles)
    values, arm = {}, ""
    for role, found in sources.items():
        if role == "z":
            values[role], label = read_arms(table, found[0], treated)
            arm = f" Treated: {found[0].name} = {label}."
        else:
            parts = [_values(table, column, role, roles) for column in found]
            values[role] = parts[0] if len(parts) == 1 else np.column_stack(parts)
    if treated is not None and "z" not in sources:
        raise InputError(f"treated needs the column of arms: columns.z=NAME. {table.listing}")
    _warn_of_counts(table, sources)
    kept = ~_left_out(table, sources, values, complete, roles)
    others = _other_columns(table, sources, names)
    data = Dataset({name: column[kept] for name, column in (values | others).items()})
    return Reading(data, table, _account(table, sources, kept, values.get("count")) + arm)


def _as_list(names: object) -> list[Any]:
    return [] if names is None else list(names) if isinstance(names, list | tuple) else [names]


def _sources(table: SourceTable, names: Mapping[str, list[Any]], roles: Roles) -> Sources:
    """Return the columns of each role: those that the user named, or else those of its name."""
    sources = {r: [table.column(n, f"columns.{r}") for n in each] for r, each in names.items()}
    for role in sources.keys() & set(roles.names) - {"x"}:
        require(len(sources[role]) < 2, f"columns.{role}", names[role], "one column")
    taken = list(itertools.chain(*sources.values()))
    if twice := [column.name for column in taken if taken.count(column) > 1]:
        raise InputError(f"columns names {twice[0]!r} twice. Each column has one meaning.")
    has_arms = bool(sources.get("z") or table.find("z"))
    for role in roles.names:
        if role in sources or (has_arms and role not in roles.per_patient):
            continue
        found = [column] if (column := table.find(role)) else []
        if role == "x" and has_arms and (not found or _is_row_number(table, found[0])):
            numbered = (table.find(f"x{j}") for j in itertools.count(1))
            found = [column for column in itertools.takewhile(bool, numbered) if column]
        sources[role] = [column for column in found if column not in taken]
    return {role: found for role, found in sources.items() if found}


def _is_row_number(table: SourceTable, column: Column) -> bool:
    """R names its row names X when it reads a file of its own. They are no covariate."""
    if column.name != "X" or column is not table.columns[0] or not cells.is_numeric(column):
        return False
    values = cells.numbers(table, column)
    return len(set(values)) == len(values) and bool((values == np.floor(values)).all())


def _values(table: SourceTable, column: Column, role: str, roles: Roles) -> Array:
    if role not in roles.names:
        return _as_found(table, column)
    values = cells.numbers(table, column)
    if np.isinf(values).any():
        raise table.refusal(column, int(np.isinf(values).argmax()), "is not a finite number.")
    if role == "count":
        if (bad := ~((values >= 0) & (values == np.floor(values)))).any():
            reason = "is not a number of patients. If it is no count, set columns.count=null."
            raise table.refusal(column, int(bad.argmax()), reason)
        limits.check_cells(f"{table.name}, at one row a patient,", int(values.sum()))
    return values


def _as_found(table: SourceTable, column: Column) -> Array:
    """Return a column that only a plug-in knows the meaning of: numbers if it can be, or text."""
    with contextlib.suppress(InputError):
        return cells.numbers(table, column)
    return np.where(cells.is_missing(column), "", cells.labels(column))


def _other_columns(
    table: SourceTable, sources: Sources, names: Collection[str]
) -> dict[str, Array]:
    titles = [column.name for column in table.columns]
    taken = {*names, *sources, *(c.name for found in sources.values() for c in found)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # most of them are never used
        return {
            column.name: _as_found(table, column)
            for column in table.columns
            if column.name not in taken and titles.count(column.name) == 1
        }


def _warn_of_counts(table: SourceTable, sources: Sources) -> None:
    if "z" in sources and "count" not in sources:
        for column in (c for c in table.columns if fold(c.name) in _LIKE_COUNT):
            warnings.warn(
                f"each row of {table.name} was taken as one patient. If {column.name!r} says how "
                f"many a row stands for, set columns.count={column.name}.",
                stacklevel=1,
            )


def _left_out(
    table: SourceTable,
    sources: Sources,
    values: Mapping[str, Array],
    complete: Collection[str],
    roles: Roles,
) -> Array:
    """Report the missing values, and return the rows that cannot be used.

    A marker is often missing by design (after an early event, or outside a subcohort), and to
    drop those rows would bias the result. So only the estimator can judge the other columns.
    """
    for role in set(complete) - set(sources):
        raise unknown("column in complete:", role, sources)
    needed = roles.required(sources) | set(complete)
    out = np.zeros(len(table.rows), bool)
    after_event = np.zeros(len(table.rows), bool)
    for role in roles.early_events:
        if role in values:
            after_event |= values[role] == 1
    for role, column in ((role, column) for role, found in sources.items() for column in found):
        missing = cells.is_missing(column)
        if missing.all() and role in needed:
            raise InputError(f"{table.name}, column {column.name!r} has no values.")
        unusable = missing & (role in needed) & ~(after_event & (role not in ("z", "x")))
        out |= unusable
        for where, fate in (
            (unusable, "Such rows are left out."),
            (missing & ~unusable, "Such rows are kept, for each estimator to judge."),
        ):
            if where.any():
                warnings.warn(table.missing_values(column, where, fate), stacklevel=1)
    if out.all():
        raise InputError(f"every row of {table.name} has a missing value, so none is left.")
    return out


def _account(table: SourceTable, sources: Sources, kept: Array, counts: Array | None) -> str:
    def amount(rows: Array) -> str:
        text = f"{rows.sum():,} row{'s' * int(rows.sum() != 1)}"
        return text if counts is None else f"{counts[rows].sum():,.0f} patients in {text}"

    size = amount(kept) + f", leaving out {amount(~kept)} with a missing value" * (not kept.all())
    roles = [
        role
        if [c.name for c in found] == [role]
        else f"{role} = {' + '.join(c.name for c in found)}"
        for role, found in sources.items()
    ]
    return f"{table.name}: {size}." + f" Columns: {', '.join(roles)}." * bool(roles)
