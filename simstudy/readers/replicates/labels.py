"""Label each row of a file of replicates with its group and its replicate number."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from simstudy.core.dataset import Array
from simstudy.core.errors import InputError
from simstudy.readers import cells
from simstudy.readers.table import Column, SourceTable, list_names


def names_of(table: SourceTable, columns: Sequence[Column], role: str) -> Array:
    """Return each row's scenario, estimator or estimand. Several columns are joined by "/"."""
    missing = np.all([cells.lacks_label(column) for column in columns], axis=0)
    reason = f"is a missing value, but every row needs the name of its {role}."
    table.refuse_any(columns[0], missing, reason)
    if len(columns) == 1:
        return _texts(table, columns[0])

    # A setting that does not apply to a method, such as its number of imputations, is left out.
    rows = list(zip(*(_texts(table, column) for column in columns), strict=True))
    joined = {parts: "/".join(filter(None, parts)) for parts in set(rows)}
    if len(set(joined.values())) < len(joined):
        raise InputError(
            f"different values of {list_names(columns)} give the same name when joined by '/'. "
            f"Name one of them in columns.{role}, and list the others in by=[...]."
        )
    return np.array([joined[parts] for parts in rows], object)


def levels_of(table: SourceTable, column: Column) -> Array:
    """Return the values of a factor as integers, floats or text, with None for missing."""
    if not cells.is_numeric(column) or cells.is_missing(column).all():
        return _texts(table, column)
    if cells.are_numerals_names(table, column):
        return _texts(table, column)
    advice = f"To keep them apart, set columns.scenario={column.name} in place of by."
    cells.warn_of_merged_numerals(table, column, advice)
    values = cells.numbers(table, column)
    missing = np.isnan(values)
    values = np.where(missing, 0, values)  # NaN cannot be cast to an integer
    if _are_integers(values):
        values = values.astype(int)
    return np.where(missing, np.array(None), values)


def replicate_numbers(table: SourceTable, column: Column | None, group_ids: Array) -> Array:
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


def warn_if_pooled(column: Column, group_ids: Array) -> None:
    """Warn if an unused column looks like a design factor, whose cells would be pooled."""
    coded = column.cells.dictionary_encode(null_encoding="encode")
    subgroup_ids = group_ids * len(coded.dictionary) + coded.indices.to_numpy()
    _, sizes = np.unique(subgroup_ids, return_counts=True)
    splits_a_group = len(sizes) > group_ids.max() + 1
    # Each level of a factor has several replicates. A value that occurs once suggests a result,
    # unless the rows of each group come in one block per value.
    in_order = subgroup_ids[np.argsort(group_ids, kind="stable")]
    is_in_blocks = np.count_nonzero(np.diff(in_order)) + 1 == len(sizes) and np.median(sizes) > 2
    if splits_a_group and (sizes.min() > 1 or is_in_blocks):
        warnings.warn(
            f"rows with different values of {column.name!r} were pooled. If it is a design "
            "factor, add it to by=[...]. If it names the method, set columns.estimator.",
            stacklevel=1,
        )


def _texts(table: SourceTable, column: Column) -> Array:
    texts = cells.labels(column)
    cells.warn_of_similar_labels(table, column, texts)
    return texts


def _are_integers(values: Array) -> bool:
    # From 2**53 on, every float is a whole number, and not every integer is a float.
    return bool(((np.abs(values) < 2**53) & (values == np.floor(values))).all())


def _integer_ids(table: SourceTable, column: Column) -> Array:
    """Return a column of integers as it is, and number any other values in order of appearance."""
    if cells.is_numeric(column):
        values = cells.numbers(table, column)
        if _are_integers(values):
            return values.astype(np.int64)
    return pd.factorize(cells.labels(column))[0]
