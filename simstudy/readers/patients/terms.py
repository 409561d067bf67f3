"""Read a column that a formula names, as numbers or as a factor."""

from __future__ import annotations

import warnings

import numpy as np

from simstudy.core.dataset import Array
from simstudy.core.errors import InputError
from simstudy.readers import cells
from simstudy.readers.table import Column, SourceTable
from simstudy.readers.value_labels import refuse_partly_labelled

_ISO_DATE = r"^\d{4}-\d\d-\d\d([T ]\d\d:\d\d.*)?$"
# As in 31/01/2020, 31.1.20, 31JAN2020 and Jan 31, 2020.
_OTHER_DATE = (
    r"(?i)^(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{2,4}"
    r"|\d\d?[- ]?[a-z]{3,9}[- ]?\d{2,4}|[a-z]{3,9}\.? \d\d?, \d{4})([T :]\d\d?:\d\d.*)?$"
)


def read_term(table: SourceTable, column: Column) -> Array:
    """Return a column as floats, or as text with "" for missing, which a model makes a factor."""
    if cells.is_logical(column):
        return cells.numbers(table, column)
    if cells.is_numeric(column) and not cells.are_numerals_names(table, column):
        if not _is_mostly_distinct(cells.labels(column)):  # it could be a factor's levels
            cells.warn_of_merged_numerals(table, column, "If they differ, rename one of them.")
        return cells.numbers(table, column)

    missing = cells.is_missing(column)
    refuse_partly_labelled(table, column, missing)
    days = _days(column, missing)
    if days is not None:
        warnings.warn(
            f"{column.name!r} has dates, which enter the model as days since 1970-01-01. For one "
            "level per date, put the column in C().",
            stacklevel=1,
        )
        return days
    texts = cells.texts(column)
    cells.warn_of_similar_labels(table, column, texts)
    doubt = _doubt_about_factor(table, column, texts)
    if doubt:
        warnings.warn(f"{column.name!r} was read as a factor, {doubt}", stacklevel=1)
    return texts


def _days(column: Column, missing: Array) -> Array | None:
    """Return days since 1970, as R counts them, or None unless all cells are like 2020-01-31."""
    if not (missing | column.matches(_ISO_DATE)).all():
        return None
    import pandas as pd

    texts = np.where(missing, np.array(None), cells.labels(column))
    try:
        times = pd.to_datetime(texts, format="ISO8601", utc=True)
    except ValueError:  # such as 2020-02-30
        return None
    return np.asarray((times - pd.Timestamp(0, tz="UTC")) / pd.Timedelta(days=1), float)


def _doubt_about_factor(table: SourceTable, column: Column, texts: Array) -> str | None:
    """Return the end of a sentence on why a column of text may not be meant as a factor."""
    present = texts != ""
    if column.matches(_OTHER_DATE)[present].mean() > 0.5 or column.matches(_ISO_DATE).any():
        return "with one level per date. For a trend, write each as a valid date like 2020-01-31."
    if column.labels is None and not cells.has_only_words(column):
        try:
            cells.numbers(table, column)
        except InputError as error:  # one typing error would make each number a level
            if _is_mostly_distinct(texts[present]):  # a measurement, and not stages such as 3+
                raise
            return f"since {error}"
    if _is_mostly_distinct(texts[present]):
        return (
            f"with {len(set(texts[present])):,} levels in {present.sum():,} rows. If it is a "
            "measurement, write it as plain numbers."
        )
    return None


def _is_mostly_distinct(texts: Array) -> bool:
    return len(set(texts)) > max(2, len(texts) / 2)
