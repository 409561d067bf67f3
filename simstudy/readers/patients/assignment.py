"""Decide which columns of a trial or a meta-analysis have which role."""

from __future__ import annotations

import itertools
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from simstudy.core.errors import InputError, require
from simstudy.readers import cells
from simstudy.readers.patients.roles import Roles
from simstudy.readers.table import Column, SourceTable, as_names

#: The table's columns for each role, such as "y". Covariates can have several.
Sources = dict[str, list[Column]]

_NOT_A_VARIANCE = re.compile(
    r"(^|[\W_])(se|sei|sd|std|stderr|standard.error|weights?|wt)($|[\W_])", re.IGNORECASE
)
# With two significant digits each, a variance and a squared standard error can be 15% apart.
_ROUNDING = 0.15


@dataclass(frozen=True)
class Assignment:
    """The columns that have a role, and those that have only its name."""

    sources: Sources
    #: The variances whose column holds a standard error, with the role that gave it.
    squared: dict[str, str]
    #: The roles that are absent from the data although a column has their name.
    withheld: set[str]
    #: For each column that has a role's name and cannot have that role, a sentence on why.
    doubts: list[str]


def assign_roles(
    table: SourceTable, given_names: Mapping[str, list[Any]], roles: Roles
) -> Assignment:
    """Return each role's columns: those that the user named, or else those of its name."""
    sources = _named_columns(table, given_names, roles)
    named = list(itertools.chain(*sources.values()))
    if roles.only_formulas:
        return _of_formulas(table, sources, roles)
    squared = _use_standard_errors(table, sources, roles)

    withheld = set()
    doubts = []
    if _is_meta_analysis(table, sources, roles):
        # These would change the analysis: z stratifies the bootstrap, and count repeats rows.
        withheld = {"z", "count"} - roles.declared - sources.keys()
        wanted = {*roles.per_trial, *roles.declared}
        candidates = [role for role in roles.names if role in wanted]
        has_arms = False
    else:
        arms = None if "z" in sources else table.find("z")
        if arms is not None and arms not in named and _is_continuous(table, arms):
            withheld.add("z")
            doubts.append(f"The column {arms.name!r} is continuous, so it was not read as the arm.")
            arms = None
        has_arms = bool(sources.get("z") or (arms is not None and arms not in named))
        # With arms, a row is a patient, and columns such as n and w are not a meta-analysis's.
        candidates = roles.per_patient if has_arms else roles.names

    for role in candidates:
        if role in sources or role in withheld:
            continue
        found = _columns_named_like(table, role, has_arms, roles)
        found = [column for column in found if column not in named]
        is_needed = role in ("z", "s", "y") or role in roles.declared
        if not is_needed and any(map(_is_text_only, found)):
            doubts.append(f"The column {found[0].name!r} is text, so it was not read as {role}.")
            if role == "count":
                withheld.add(role)
            continue
        sources[role] = found
    _add_formula_columns(table, sources, roles)
    sources = {role: found for role, found in sources.items() if found}
    return Assignment(sources, squared, withheld, doubts)


def _of_formulas(table: SourceTable, sources: Sources, roles: Roles) -> Assignment:
    """Return the columns of models that read only what their formulas name."""
    counts = table.find("count")
    is_free = counts is not None and counts not in itertools.chain(*sources.values())
    withheld = set()
    if counts is not None and is_free and "count" in roles.names and "count" not in sources:
        if _is_text_only(counts):
            withheld.add("count")
        else:
            sources["count"] = [counts]
            warnings.warn(
                f"{counts.name!r} was read as the number of patients in each row. To confirm that, "
                f"set columns.count={counts.name}, or else columns.count=null.",
                stacklevel=1,
            )
    _add_formula_columns(table, sources, roles)
    return Assignment({role: found for role, found in sources.items() if found}, {}, withheld, [])


def _add_formula_columns(table: SourceTable, sources: Sources, roles: Roles) -> None:
    """Add each column that a formula names, even if it has another role as well."""
    for name in roles.in_formulas:
        column = None if name in sources else table.find(name)
        if column is None or (name == "x" and _is_row_number(table, column, True, roles)):
            continue
        sources[name] = [column]


def _named_columns(
    table: SourceTable, given_names: Mapping[str, list[Any]], roles: Roles
) -> Sources:
    """Return the columns that the user named. A role set to None has none."""
    sources = {}
    for role, names in given_names.items():
        sources[role] = [table.column(name, f"columns.{role}") for name in names]
    for role, names in given_names.items():
        if role in (*roles.names, *roles.standard_errors) and role != "x":
            require(len(names) < 2, f"columns.{role}", names, "one column")
    named = list(itertools.chain(*sources.values()))
    for column in named:
        if named.count(column) > 1:
            raise InputError(f"columns names {column.name!r} twice. Each column has one meaning.")
    return sources


def _use_standard_errors(table: SourceTable, sources: Sources, roles: Roles) -> dict[str, str]:
    """Put a column of standard errors in the place of its variance, and return which those are."""
    squared = {}
    for role, variance in roles.standard_errors.items():
        if sources.get(variance):
            if sources.get(role):
                raise InputError(
                    f"give one of columns.{role}, a standard error, and columns.{variance}, a "
                    "variance, got both."
                )
            _warn_if_not_variance(sources[variance][0], role, variance)
        elif sources.get(role):
            sources[variance] = sources.pop(role)
            squared[variance] = role
        elif role not in sources and (variance in sources or table.find(variance) is None):
            column = table.find(role)
            if column is not None and column not in itertools.chain(*sources.values()):
                sources[variance] = [column]
                squared[variance] = role
        elif role not in sources:
            _warn_if_in_conflict(table, sources, role, variance)
    return squared


def _warn_if_in_conflict(table: SourceTable, sources: Sources, role: str, variance: str) -> None:
    """Warn if the column named like the variance is not the square of the standard errors."""
    variances = table.column(variance, f"columns.{variance}")
    errors = table.find(role)
    named = list(itertools.chain(*sources.values()))
    if errors is None or errors in named or variances in named:
        return
    try:
        given, squares = cells.numbers(table, variances), cells.numbers(table, errors) ** 2
    except InputError:  # text is not a standard error, and as a variance it is refused later
        return
    differs = np.abs(given - squares) > _ROUNDING * squares
    if differs.any():
        row = int(differs.argmax())
        warnings.warn(
            f"{table.place(variances, row)}: {given[row]:.4g} was read as a variance, but "
            f"{errors.name!r} squared is {squares[row]:.4g}. To use the standard errors, as you "
            f"must if {variances.name!r} is a weight, set columns.{role}={errors.name}. To confirm "
            f"the variances, set columns.{variance}={variances.name}.",
            stacklevel=1,
        )


def _warn_if_not_variance(column: Column, role: str, variance: str) -> None:
    if _NOT_A_VARIANCE.search(column.name) or re.match(r"se[A-Z]", column.name):
        warnings.warn(
            f"{variance} is a variance, so {column.name!r} was read as one. If it is a standard "
            f"error, set columns.{role}={column.name} in place of columns.{variance}.",
            stacklevel=1,
        )


def _is_meta_analysis(table: SourceTable, sources: Sources, roles: Roles) -> bool:
    """Return whether every estimator takes one row per trial, and the data are not of patients."""
    if not roles.all_take_trials or sources.get("z"):
        return False
    if all(sources.get(role) or table.find(role) for role in roles.declared):
        return True
    arms = table.find("z")
    return arms is None or len(set(cells.labels(arms)) - {None}) != 2


def _is_continuous(table: SourceTable, column: Column) -> bool:
    """Return whether most values are distinct fractions, which no typing error in arms explains."""
    if not cells.is_numeric(column):
        return False
    distinct = np.unique(cells.numbers(table, column))
    fractions = distinct[np.isfinite(distinct) & (distinct != np.floor(distinct))]
    return len(fractions) > max(2, len(table.rows) / 2)


def _is_text_only(column: Column) -> bool:
    # The codes of a labelled column can be numbers, so reading it settles what it is.
    return column.labels is None and cells.has_only_words(column)


def _columns_named_like(
    table: SourceTable, role: str, has_arms: bool, roles: Roles
) -> list[Column]:
    """Return the column of a role's name. Covariates can also be x1, x2 and so on."""
    column = table.find(role)
    if role != "x":
        return as_names(column)
    if column is not None and not _is_row_number(table, column, has_arms, roles):
        return [column]
    numbered: list[Column] = []
    while has_arms:
        column = table.find(f"x{len(numbered) + 1}")
        if column is None:
            break
        numbered.append(column)
    return numbered


def _is_row_number(table: SourceTable, column: Column, has_arms: bool, roles: Roles) -> bool:
    """Return whether this is the column X in which R's read.csv puts saved row names."""
    # Each further round of write.csv and read.csv puts X.1, X.2 and so on in front of it.
    first, *others = [each for each in table.columns if not re.fullmatch(r"X\.\d+", each.name)]
    if column.name != "X" or column is not first or not cells.is_numeric(column):
        return False
    values = cells.numbers(table, column)
    are_distinct = len(set(values)) == len(values)
    if not are_distinct or (values != np.floor(values)).any():
        return False
    if has_arms or "Y" not in [each.name for each in others]:
        return True
    # X beside Y is a meta-analysis in capitals, unless another column could be its x.
    known = [table.find(role) for role in (*roles.names, *roles.standard_errors)]
    return any(each not in known and cells.is_numeric(each) for each in others)
