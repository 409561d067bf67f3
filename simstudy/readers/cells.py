"""Convert the cells of a column to numbers, with a decimal point or comma, or to labels."""

from __future__ import annotations

import warnings

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from simstudy.core.dataset import Array
from simstudy.core.errors import InputError
from simstudy.readers.table import Column, SourceTable, fold, tidy
from simstudy.readers.value_labels import codes_for_numbers

# Stata and SAS write a missing value as a dot, or as .a to .z. SPSS writes #NULL! in a workbook.
_MISSING = r"(?i)^(|na|n/a|#n/a|<na>|nan|null|#null!|\.[a-z_]?)$"
_NULL = r"(?i)^null$"
_LOGICAL = r"(?i)^(true|false|yes|no)$"
# Spaces and apostrophes can separate thousands with either decimal mark.
_OTHER_SEPARATORS = " \xa0\u202f'’"
#: Each decimal mark, and the thousands separator that goes with it.
_MARKS = {"point": (".", ","), "comma": (",", ".")}


def _number_pattern(mark: str, thousands: str) -> str:
    # Thousands come in groups of exactly three digits, so 1,5 can only have a decimal comma.
    integer = rf"(\d+|[1-9]\d{{0,2}}([{thousands}{_OTHER_SEPARATORS}]\d{{3}})+)"
    mantissa = rf"({integer}([{mark}]\d*)?|[{mark}]\d+)"
    exponent = r"(e[-+−]?\d+)?"
    return rf"(?i)^[-+−]?({mantissa}{exponent}|inf|infinity)$"


_NUMBER = {name: _number_pattern(*marks) for name, marks in _MARKS.items()}


def is_missing(column: Column) -> Array:
    """Return a mask of the cells that are empty, NA or a dot."""
    if column.is_text:
        return column.matches(_MISSING)
    return _to_numpy(pc.is_null(column.cells, nan_is_null=True))


def lacks_label(column: Column) -> Array:
    """Return a mask of the missing cells in a column of names, among which "null" is a name."""
    if not column.is_text:
        return is_missing(column)
    is_name = column.matches(_NULL)
    if column.tells_na and column.matches("^NA$").any() and has_only_words(column):
        is_name = is_name | column.matches("^NA$")  # such as North America
    return np.asarray(is_missing(column) & ~is_name)


def is_logical(column: Column) -> bool:
    """Return whether every cell is true, false, yes, no or missing."""
    return column.is_text and bool((is_missing(column) | column.matches(_LOGICAL)).all())


def has_only_words(column: Column) -> bool:
    """Return whether a column is text with no number in it, and not numbers with a typing error."""
    if not column.is_text or is_logical(column):
        return False
    return not any(column.matches(pattern).any() for pattern in _NUMBER.values())


def is_numeric(column: Column) -> bool:
    """Return whether every cell is a number or missing."""
    return not column.is_text or bool(_possible_decimals(column))


def numbers(table: SourceTable, column: Column) -> Array:
    """Return a column as floats, with NaN for missing. True and yes are 1, false and no are 0."""
    if not column.is_text:
        return _to_numpy(column.cells).astype(float)
    missing = is_missing(column)
    if is_logical(column):
        return np.where(missing, np.nan, column.matches("^[tTyY]"))
    if column.labels is not None and not is_numeric(column):
        return numbers(table, codes_for_numbers(table, column, missing))

    mark, thousands = _MARKS[_decimal_of_column(table, column)]
    text = pc.if_else(missing, "nan", column.cells)
    with_thousands = np.flatnonzero(_to_numpy(pc.match_substring(text, thousands)))
    # Most columns can be cast as they are, which saves three passes over the text.
    if column.matches(f"[,−{thousands}{_OTHER_SEPARATORS}]").any():
        text = pc.replace_substring_regex(text, f"[{thousands}{_OTHER_SEPARATORS}]", "")
        text = pc.replace_substring(text, mark, ".")
        text = pc.replace_substring(text, "−", "-")
    values = _to_numpy(text.cast(pa.float64()))

    # If the decimal mark was inferred wrongly, these values are 1,000 times too large.
    if with_thousands.size and not table.decimal:
        first = int(with_thousands[0])
        warnings.warn(
            f"{table.describe_cell(column, first)} was read as {values[first]:.12g}, "
            f"with {thousands!r} as the thousands separator.",
            stacklevel=1,
        )
    return values


def labels(column: Column) -> Array:
    """Return a column as text, with None for missing."""
    # tidy is slow, so it is applied once per distinct value.
    coded = column.cells.cast(pa.string()).fill_null("").dictionary_encode()
    distinct = np.array([tidy(text) for text in coded.dictionary.to_pylist()], object)
    return np.where(lacks_label(column), np.array(None), distinct[_to_numpy(coded.indices)])


def texts(column: Column) -> Array:
    """Return a column of text as estimators get it, with "" for missing."""
    # A database writes a missing value as NULL, in capitals.
    missing = lacks_label(column) | column.matches("^NULL$")
    return np.where(missing, "", labels(column))


def are_numerals_names(table: SourceTable, column: Column) -> bool:
    """Return whether a format with types has text such as "1.1" and "1.10", which must differ."""
    return column.is_typed and _equal_numerals(table, column) is not None


def warn_of_merged_numerals(table: SourceTable, column: Column, advice: str) -> None:
    """Warn if reading a column as numbers makes one group of two, such as 1.1 and 1.10."""
    rows = _equal_numerals(table, column)
    if rows is not None:
        first, second = rows
        warnings.warn(
            f"{table.describe_cell(column, second)} was read as the same number as "
            f"{column.cells[first].as_py()!r} in row {table.rows[first]}. {advice}",
            stacklevel=1,
        )


def _equal_numerals(table: SourceTable, column: Column) -> tuple[int, int] | None:
    """Return the indices of two cells that differ as text and are equal as numbers, if any."""
    if not column.is_text or not is_numeric(column):
        return None
    try:
        with warnings.catch_warnings(action="ignore"):  # it warns when the numbers are used
            values = numbers(table, column)
    except InputError:  # the decimal mark is not known
        return None
    spellings = _to_numpy(column.cells.dictionary_encode().indices)
    order = np.argsort(values, kind="stable")
    is_equal = values[order[1:]] == values[order[:-1]]
    clashes = np.flatnonzero(is_equal & (np.diff(spellings[order]) != 0))
    if not clashes.size:
        return None
    return int(order[clashes[0]]), int(order[clashes[0] + 1])


def warn_of_similar_labels(table: SourceTable, column: Column, names: Array) -> None:
    """Warn of labels that differ only in case or punctuation, which splits a group in two."""
    first_spelling: dict[str, str] = {}
    for text in dict.fromkeys(names):
        if not text:
            continue
        other = first_spelling.setdefault(fold(text), text)
        if other != text:
            row = int(np.argmax(names == text))
            other_row = int(np.argmax(names == other))
            warnings.warn(
                f"{table.place(column, row)}: {text!r} is much like {other!r} in row "
                f"{table.rows[other_row]}. They were treated as different groups.",
                stacklevel=1,
            )
            return


def _decimal_of_column(table: SourceTable, column: Column) -> str:
    """Return a column's decimal mark, "point" or "comma"."""
    possible = _possible_decimals(column)
    if not possible or (table.decimal and table.decimal not in possible):
        index, reason = _first_invalid_number(table, column)
        raise table.refusal(column, index, reason)
    if len(possible) == 1:
        return possible[0]
    has_mark = column.matches(r"\d[.,]")
    if not has_mark.any():
        return possible[0]  # the cells are integers, so the mark makes no difference

    # Only numbers such as 1.234 and 1,234 are left, which are valid with either mark.
    decimal = _decimal_of_table(table)
    if decimal:
        return decimal
    if table.usual_decimal and not column.matches(",").any():
        return table.usual_decimal
    reason = (
        "can have a decimal mark or a thousands separator. "
        "Give the decimal mark: decimal=point or decimal=comma."
    )
    raise table.refusal(column, int(has_mark.argmax()), reason)


def _decimal_of_table(table: SourceTable) -> str | None:
    """Return the decimal mark that the user gave, or that all unambiguous columns agree on."""
    if table.decimal:
        return table.decimal
    found = set()
    for column in table.columns:
        if column.is_text:
            possible = _possible_decimals(column)
            if len(possible) == 1:
                found.add(possible[0])
    if len(found) == 1:
        return found.pop()
    return None


def _first_invalid_number(table: SourceTable, column: Column) -> tuple[int, str]:
    """Return the index of the first cell that is not a number, and what is wrong with it."""
    invalid = {mark: _is_invalid(column, mark) for mark in _MARKS}
    # The mark that fits more cells is presumably the intended one.
    mark = table.decimal or min(invalid, key=lambda name: invalid[name].sum())
    index = int(invalid[mark].argmax())
    if invalid["point"][index] and invalid["comma"][index]:
        return index, "is not a number. A missing value is an empty cell, NA or a dot."
    return index, f"is not a number with a decimal {mark}."


def _possible_decimals(column: Column) -> list[str]:
    """Return the decimal marks with which every cell is a number or missing."""
    return [mark for mark in _MARKS if not _is_invalid(column, mark).any()]


def _is_invalid(column: Column, mark: str) -> Array:
    return np.asarray(~(column.matches(_NUMBER[mark]) | is_missing(column)))


def _to_numpy(values: pa.Array) -> Array:
    return np.asarray(values.to_numpy(zero_copy_only=False))
