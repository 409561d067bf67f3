"""Validate a study's ``conditions`` and ``exclude``, and convert them to lists of dicts."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping
from typing import Any

from simstudy.core.errors import InputError, require

#: Values by the keys that a grid would have.
Row = dict[str, Any]

CELL_LIMIT = 100_000


def condition_rows(conditions: Any) -> list[Row]:
    """Return the rows of a DataFrame or of an iterable of mappings, without missing values."""
    if hasattr(conditions, "columns") and hasattr(conditions, "isna"):
        conditions = _rows_of_frame(conditions)
    if isinstance(conditions, Mapping) or not isinstance(conditions, Iterable):
        raise InputError(
            "conditions must be a list with one mapping per row, a DataFrame or a file, got "
            f"{conditions!r}. For every combination of some values, use grid."
        )
    rows: list[Row] = []
    for row in itertools.islice(conditions, CELL_LIMIT):  # an iterator can be infinite
        is_valid = isinstance(row, Mapping) and all(isinstance(key, str) for key in row)
        require(is_valid, f"row {len(rows) + 1} of conditions", row, "a mapping such as {n: 10}")
        rows.append(dict(row))
    if len(rows) == CELL_LIMIT:
        raise InputError(f"conditions has too many rows: the limit is fewer than {CELL_LIMIT:,}.")
    require(rows, "conditions", rows, "at least one row")
    _drop_missing(rows)
    return rows


def exclusion_rows(exclude: Any) -> list[Row]:
    """Return the mappings of ``exclude``, which can be a single one or a DataFrame."""
    if exclude is None:
        return []
    if hasattr(exclude, "columns") and hasattr(exclude, "isna"):
        exclude = _rows_of_frame(exclude)
    if isinstance(exclude, Mapping):
        exclude = [exclude]
    valid = "a list of mappings, each with at least one value, as in [{n: 10, sd: 2}]"
    require(isinstance(exclude, Iterable), "exclude", exclude, valid)
    rows = []
    for row in exclude:
        require(isinstance(row, Mapping), "exclude", exclude, valid)
        rows.append(dict(row))
    _drop_missing(rows)
    require(all(rows), "exclude", rows, valid)
    return rows


def _rows_of_frame(frame: Any) -> Iterable[Row]:
    """Yield a DataFrame's rows, with NaN for every kind of missing value."""
    if any(name is not None for name in frame.index.names):  # as after set_index("n")
        frame = frame.reset_index()
    names = list(frame.columns)
    require(len(set(names)) == len(names), "the DataFrame's columns", names, "distinct")
    # Unlike iterrows, itertuples keeps an int column as ints beside a float column.
    values = frame.itertuples(index=False, name=None)
    missing = frame.isna().itertuples(index=False, name=None)
    for row_values, row_missing in zip(values, missing, strict=True):
        row = {}
        for name, value, is_missing in zip(names, row_values, row_missing, strict=True):
            row[name] = math.nan if is_missing else value
        yield row


def _drop_missing(rows: list[Row]) -> None:
    """Delete each NaN. One NaN makes pandas store a column of ints as floats, so undo that."""
    incomplete = set()
    for row in rows:
        for key, value in list(row.items()):
            if isinstance(value, float) and math.isnan(value):
                incomplete.add(key)
                del row[key]
    for key in incomplete:
        filled = [row for row in rows if key in row]
        if all(isinstance(row[key], float) and row[key].is_integer() for row in filled):
            for row in filled:
                row[key] = int(row[key])
