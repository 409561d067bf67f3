"""Decide which columns of a file of replicates have which role."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from simstudy.core.errors import InputError, require, unknown
from simstudy.core.inference import Inference
from simstudy.core.outcomes import NUMBERS, OPTIONAL
from simstudy.readers import cells
from simstudy.readers.table import Column, SourceTable, as_names, fold

LABELS = ("scenario", "estimator", "estimand")
#: The numeric roles. In a wide layout, each has one column per method.
VALUES = ("truth", *NUMBERS, *OPTIONAL.values())
ROLES = (*LABELS, "replicate", *VALUES)

#: What R's broom and rsimsum and Stata's simsum call these columns, in order of preference.
#: theta and beta are not among them, because either can be the estimate or the true value.
SYNONYMS = {
    "estimator": ("method",),
    "estimand": ("term",),
    "truth": ("true",),
    "estimate": ("est", "b"),
    "se": ("std.error", "stderr"),
    "lower": ("conf.low", "lci"),
    "upper": ("conf.high", "uci"),
    "p_value": ("pval", "p"),
    "df": ("parameter",),
    "replicate": ("dataset", "rep", "repno", "idrep"),
}
# These can be the same for all methods of a wide layout.
_SHARED = ("truth", "df")

#: Each role's columns. None stands for a method of a wide layout that lacks one.
Sources = dict[str, list[Any]]


def columns_by_role(
    table: SourceTable,
    columns: Mapping[str, Any],
    factors: Collection[Column],
    inference: Inference,
) -> Sources:
    """Return the columns that the user named, then those of a role's name, then of a synonym."""
    sources = _named_columns(table, columns)
    _read_rejections_as_p_values(table, sources)
    roles = [role for role in ROLES if role not in columns and role not in sources]
    if width_of(sources) > 1:
        # A single column se, say, cannot be known to belong to any one of the methods.
        roles = [role for role in roles if role not in VALUES or role in _SHARED]

    for role in roles:
        column = table.find(role)
        if column is None or column in used_columns(sources):
            continue
        # A design factor may well be called df, and p-values can be text such as <0.001.
        if role in OPTIONAL.values() and (column in factors or not _is_usable(table, column, role)):
            continue
        sources[role] = [column]
    by_synonym = {}
    for role in roles:
        if role not in sources and role != "replicate":
            column = find_synonym(table, role, [*factors, *used_columns(sources)])
            if column is not None and _can_be(table, column, role):
                by_synonym[role] = [column]
    # One limit alone would not be an interval.
    for role, other in (("lower", "upper"), ("upper", "lower")):
        if other not in sources and other not in by_synonym:
            by_synonym.pop(role, None)
    if "se" in sources or "se" in by_synonym:
        # Other software tests 0 and gives 95% intervals, unless told otherwise. If the user asks
        # for something else, it is computed from the standard errors.
        if inference.level != Inference().level:
            by_synonym.pop("lower", None)
            by_synonym.pop("upper", None)
        if inference.states_hypothesis and "p_value" in roles and "reject" not in sources:
            sources.pop("p_value", None)
            by_synonym.pop("p_value", None)
    sources |= by_synonym

    if not sources.keys() & {"estimate", "p_value", "reject"}:
        raise InputError(
            f"{table.name} has no column 'estimate'. Name yours: columns.estimate=NAME, or "
            "columns.estimate=[NAME,NAME] for one column per method, or columns.p_value=NAME for "
            f"a test alone. {table.listing}"
        )
    _check_widths(sources)
    return sources


def result_columns(sources: Sources) -> list[Column]:
    """Return the column that names each method: that of its estimate, or else of its test."""
    return sources.get("estimate") or sources.get("p_value") or sources["reject"]


def used_columns(sources: Sources) -> list[Column]:
    """Return every column that has a role."""
    return [column for column in itertools.chain(*sources.values()) if column is not None]


def width_of(sources: Sources) -> int:
    """Return the number of estimates in a row, which is 1 in a long layout."""
    return max(len(sources.get(role, [None])) for role in VALUES)


def find_synonym(table: SourceTable, role: str, taken: Collection[Column]) -> Column | None:
    """Return the free column that has other software's name for a role, if there is one."""
    for name in SYNONYMS.get(role, ()):
        found = [column for column in table.columns if fold(column.name) == fold(name)]
        # B is the number of resamples, and P that of covariates, unless all names are capitals.
        is_capital = len(name) == 1 and bool(found) and found[0].name.isupper()
        are_all_capitals = all(column.name.isupper() for column in table.columns)
        if is_capital and not (are_all_capitals or table.ignores_case):
            continue
        if len(found) == 1 and found[0] not in taken:
            return found[0]
    return None


def _named_columns(table: SourceTable, columns: Mapping[str, Any]) -> Sources:
    sources: Sources = {}
    for role, given in columns.items():
        if role not in ROLES:
            raise unknown("name in columns:", role, ROLES)
        names = as_names(given)
        require(role != "replicate" or len(names) < 2, "columns.replicate", given, "one column")
        found: list[Column | None] = []
        for name in names:
            if name is None and role in VALUES and role != "estimate":
                found.append(None)
            else:
                found.append(table.column(name, f"columns.{role}"))
        if role == "estimate":
            require(len(set(found)) == len(found), "columns.estimate", given, "distinct columns")
        if any(found):
            sources[role] = found
    return sources


def _read_rejections_as_p_values(table: SourceTable, sources: Sources) -> None:
    """Move columns that were named as ``reject`` to ``p_value``, if that is what they hold."""
    if "reject" not in sources or "p_value" in sources:
        return
    columns = [column for column in sources["reject"] if column is not None]
    for column in columns:
        values = cells.numbers(table, column)
        values = values[~np.isnan(values)]
        # One stray value among 0s and 1s is a typing error, which is reported later.
        are_fractions = (values > 0) & (values < 1)
        if 2 * are_fractions.sum() <= len(values):
            return
    names = ",".join(column.name for column in columns)
    warnings.warn(
        f"columns.reject={names} has values between 0 and 1, so they were read as p-values. To "
        "confirm this, set columns.p_value in its place.",
        stacklevel=1,
    )
    sources["p_value"] = sources.pop("reject")


def _can_be(table: SourceTable, column: Column, role: str) -> bool:
    """Return whether a column's values suit the role that its name suggests."""
    if role in LABELS:
        # Several methods must not be pooled for a gap in their column, which is reported later.
        return not cells.lacks_label(column).any() or len(set(cells.labels(column)) - {None}) > 1
    if cells.has_only_words(column) or cells.is_missing(column).all():
        return False
    if role == "df":
        # broom has the degrees of freedom of a t test under this name, but also a chi-square's.
        method = table.find("method")
        is_t_test = method is not None and method.is_text and method.matches("t-test").all()
        return bool(is_t_test)
    # Nothing can be done without the estimate, so a fault in its column is an error later.
    if role != "estimate" and not _is_usable(table, column, role):
        return False
    if len(column.name) > 1:
        return True

    # b and p are also common names of design factors, which have few distinct values.
    values = cells.numbers(table, column)
    values = values[~np.isnan(values)]
    if role == "p_value" and ((values < 0) | (values > 1)).any():
        return False
    _, counts = np.unique(values, return_counts=True)
    return bool(counts.min() == 1)


def _is_usable(table: SourceTable, column: Column, role: str) -> bool:
    """Return whether a column that the user did not name is numeric, and warn if it is not."""
    try:
        with warnings.catch_warnings(action="ignore"):  # they are given when the column is used
            cells.numbers(table, column)
    except InputError as error:
        warnings.warn(f"{column.name!r} was not read as {role}: {error}", stacklevel=1)
        return False
    return True


def _check_widths(sources: Sources) -> None:
    """Refuse a wide layout in which the lists of columns do not correspond."""
    results: Sequence[Column | None] = result_columns(sources)
    if None in results:
        raise InputError("without columns.estimate, every method needs the column of its test.")
    for role in VALUES:
        size = len(sources.get(role, results))
        if size != len(results) and not (size == 1 and role in _SHARED):
            names = ", ".join(column.name for column in result_columns(sources))
            raise InputError(
                f"columns.{role} must have one column for each of {names}, in that order, got "
                f"{size}. Write null for a method that has none."
            )
