"""What the cells of a column mean: numbers, with either decimal mark, or labels."""

from __future__ import annotations

import warnings

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from simstudy.core.dataset import Array
from simstudy.readers.table import Column, SourceTable, fold, tidy

# Stata has .a to .z besides the dot.
_MISSING = r"(?i)^(|na|n/a|#n/a|<na>|nan|null|\.[a-z]?)$"
_LOGICAL = r"(?i)^(true|false|yes|no)$"
_SPACES = " \xa0\u202f'’"
#: Each decimal mark, and the separator of thousands that goes with it.
MARKS = {"point": (".", ","), "comma": (",", ".")}


def _number_pattern(mark: str, thousands: str) -> str:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{thousands}{_SPACES}]\d{{3}})+)"
    return rf"(?i)^[-+−]?(({whole}([{mark}]\d*)?|[{mark}]\d+)(e[-+−]?\d+)?|inf|infinity)$"


_NUMBER = {name: _number_pattern(*marks) for name, marks in MARKS.items()}


def is_missing(column: Column) -> Array:
    """Return where a cell is empty, NA or a dot."""
    if column.is_text:
        return column.matches(_MISSING)
    return _array(pc.is_null(column.cells, nan_is_null=True))


def is_numeric(column: Column) -> bool:
    """Say whether every cell is a number or missing."""
    return not column.is_text or bool(_readings(column))


def numbers(table: SourceTable, column: Column) -> Array:
    """Return a column as floats, with NaN for missing. True and yes are 1, false and no are 0."""
    if not column.is_text:
        return _array(column.cells).astype(float)
    missing = is_missing(column)
    if (missing | column.matches(_LOGICAL)).all():
        return np.where(missing, np.nan, column.matches("^[tTyY]"))
    mark, thousands = MARKS[_decimal_of(table, column)]
    text = pc.if_else(missing, "nan", column.cells)
    grouped = np.flatnonzero(_array(pc.match_substring(text, thousands)))
    if column.matches(f"[,−{thousands}{_SPACES}]").any():
        text = pc.replace_substring_regex(text, f"[{thousands}{_SPACES}]", "")
        text = pc.replace_substring(pc.replace_substring(text, mark, "."), "−", "-")
    values = _array(text.cast(pa.float64()))
    if grouped.size and not table.decimal:
        first = int(grouped[0])
        reading = f"was read as {values[first]:.12g}, with {thousands!r} between thousands."
        warnings.warn(str(table.refusal(column, first, reading)), stacklevel=1)
    return values


def labels(column: Column) -> Array:
    """Return a column as the text that a person sees, with None for missing."""
    shown = column.cells if column.labels is None else column.labels
    coded = shown.cast(pa.string()).fill_null("").dictionary_encode()
    distinct = np.array([tidy(text) for text in coded.dictionary.to_pylist()], object)
    return np.where(is_missing(column), np.array(None), distinct[_array(coded.indices)])


def warn_of_lookalikes(table: SourceTable, column: Column, texts: Array) -> None:
    """Warn of labels that differ only in case or punctuation, which splits a group in two."""
    seen: dict[str, str] = {}
    for text in filter(None, dict.fromkeys(texts)):
        if (other := seen.setdefault(fold(text), text)) != text:
            row, other_row = (int(np.argmax(texts == each)) for each in (text, other))
            warnings.warn(
                f"{table.place(column, row)}: {text!r} is much like {other!r} in row "
                f"{table.rows[other_row]}. They were kept apart.",
                stacklevel=1,
            )
            return


def stated_decimal(table: SourceTable) -> str | None:
    """Return the decimal mark that the user gave, or that all the telling columns agree on."""
    if table.decimal:
        return table.decimal
    readings = [_readings(column) for column in table.columns if column.is_text]
    evidence = {marks[0] for marks in readings if len(marks) == 1}
    return evidence.pop() if len(evidence) == 1 else None


def _decimal_of(table: SourceTable, column: Column) -> str:
    """Return a column's decimal mark. Only 1.234 and 1,234 need more than the column itself."""
    readings = _readings(column)
    if not readings or (table.decimal and table.decimal not in readings):
        bad = {mark: _unreadable(column, mark) for mark in MARKS}
        mark = table.decimal or min(bad, key=lambda each: bad[each].sum())
        index = int(bad[mark].argmax())
        is_mixed = not all(where[index] for where in bad.values())
        reason = (
            f"is not a number with a decimal {mark}."
            if is_mixed
            else ("is not a number. A missing value is an empty cell, NA or a dot.")
        )
        raise table.refusal(column, index, reason)
    if len(readings) == 1 or not (marked := column.matches(r"\d[.,]")).any():
        return readings[0]
    if found := stated_decimal(table):
        return found
    if table.usual_decimal and not column.matches(",").any():
        return table.usual_decimal
    reason = (
        "can have decimals or thousands. Give the decimal mark: decimal=point or decimal=comma."
    )
    raise table.refusal(column, int(marked.argmax()), reason)


def _readings(column: Column) -> list[str]:
    """Return the decimal marks with which every cell is a number."""
    return [mark for mark in MARKS if not _unreadable(column, mark).any()]


def _unreadable(column: Column, mark: str) -> Array:
    return np.asarray(~(column.matches(_NUMBER[mark]) | is_missing(column)))


def _array(values: pa.Array) -> Array:
    return np.asarray(values.to_numpy(zero_copy_only=False))
