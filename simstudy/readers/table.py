"""A table as read from its source, with the row numbers that error messages cite."""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from simstudy.core.dataset import Array
from simstudy.core.errors import InputError

# Limits that keep a message short, whatever the file contains.
_MAX_COLUMNS_LISTED = 40
_MAX_NAME_LENGTH = 40
_MAX_VALUE_LENGTH = 60
_MAX_ROWS_LISTED = 5


class _NullLabel(str):
    """The type of `NULL_LABEL`, which sets it apart from the text "null"."""


#: What treated=null and reference=null give: the label "null" if there is one, and otherwise None.
NULL_LABEL = _NullLabel("null")


@dataclass(frozen=True, eq=False)
class ValueLabels:
    """Each row's code, the label of each code that occurs, and whether codes are 1, 2, 3, ..."""

    codes: pa.Array
    in_use: Mapping[Any, str]
    are_positions: bool


@dataclass(frozen=True, eq=False)
class Column:
    """A named column of text or numbers. If it has ``labels``, its cells are those labels."""

    name: str
    cells: pa.Array
    labels: ValueLabels | None = None
    #: Whether its format tells text from numbers, which a CSV file does not.
    is_typed: bool = False
    #: Whether its format tells the text "NA" from a missing value.
    tells_na: bool = False
    _matches: dict[str, Array] = field(default_factory=dict, init=False, repr=False)

    @property
    def is_text(self) -> bool:
        """Whether the cells are text, as all cells of a CSV file are."""
        return bool(self.cells.type == pa.string())

    def matches(self, pattern: str) -> Array:
        """Return a mask of the cells that contain a regular expression. The result is cached."""
        if pattern not in self._matches:
            self._matches[pattern] = np.asarray(pc.match_substring_regex(self.cells, pattern))
        return self._matches[pattern]


@dataclass(frozen=True, eq=False)
class SourceTable:
    """The columns of a file or a DataFrame, before they are converted to numbers.

    Attributes
    ----------
    name : str
        What messages call the table.
    columns : sequence of Column
        The columns, in the file's order. Names can repeat.
    rows : ndarray of shape (n,)
        The number of each row, as an editor or a spreadsheet shows it.
    decimal : {"point", "comma"} or None
        The decimal mark that the user gave.
    usual_decimal : {"point", "comma"} or None
        The format's default decimal mark, used when the cells are ambiguous.
    ignores_case : bool
        Whether the case of a name means nothing, as in SAS, which often stores capitals.
    """

    name: str
    columns: Sequence[Column]
    rows: Array
    decimal: str | None = None
    usual_decimal: str | None = "point"
    ignores_case: bool = False

    def spellings(self, column: Column) -> list[str]:
        """Return the names under which plug-ins get a column."""
        lower = column.name.lower()
        is_taken = any(other.name == lower for other in self.columns)
        if self.ignores_case and not is_taken:
            return [column.name, lower]
        return [column.name]

    def with_case_of(self, names: Iterable[object]) -> SourceTable:
        """Return the table with columns named as the user typed them, if case means nothing."""
        if not self.ignores_case:
            return self
        typed = {name.upper(): name for name in names if isinstance(name, str)}
        columns = []
        for column in self.columns:
            columns.append(replace(column, name=typed.get(column.name.upper(), column.name)))
        return replace(self, columns=columns)

    def find(self, name: object) -> Column | None:
        """Return the column of this name, or else the one that differs only in case and spaces."""
        wanted = tidy(str(name))
        found = [column for column in self.columns if column.name == wanted]
        if not found:
            found = [column for column in self.columns if fold(column.name) == fold(wanted)]
        if len(found) > 1:
            names = " and ".join(repr(column.name) for column in found[:5])
            raise InputError(f"{self.name} has {len(found)} columns for {wanted!r}: {names}.")
        if not found:
            return None
        return found[0]

    def column(self, name: object, key: str) -> Column:
        """Return the column that the user named in the option ``key``, or raise InputError."""
        found = self.find(name)
        if found is not None:
            return found
        message = f"{key}: {self.name} has no column {name!r}."
        names = [column.name for column in self.columns]
        nearest = difflib.get_close_matches(str(name), names, n=1)
        if nearest:
            message += f" Did you mean {nearest[0]!r}?"
        raise InputError(f"{message} {self.listing}")

    @property
    def listing(self) -> str:
        """A sentence that lists the columns."""
        return f"Its columns are {list_names(self.columns)}."

    def place(self, column: Column, index: int) -> str:
        """Return the file, row and column of a cell."""
        return f"{self.name}, row {self.rows[index]}, column {column.name!r}"

    def describe_cell(self, column: Column, index: int) -> str:
        """Return a cell's place and value, as the subject of a sentence."""
        value = column.cells[int(index)].as_py()
        if value in ("", None):
            return f"{self.place(column, index)}: an empty cell"
        return f"{self.place(column, index)}: {str(value)[:_MAX_VALUE_LENGTH]!r}"

    def refusal(self, column: Column, index: int, reason: str) -> InputError:
        """Return the error for a cell. ``reason`` follows its value, as in "is not a number"."""
        return InputError(f"{self.describe_cell(column, index)} {reason}")

    def refuse_any(self, column: Column, invalid: Array, reason: str) -> None:
        """Raise the error for the first cell where the mask ``invalid`` is true, if any."""
        if invalid.any():
            raise self.refusal(column, int(invalid.argmax()), reason)

    def describe_missing(self, column: Column, missing: Array, consequence: str) -> str:
        """Return a warning with the number of missing values and the first of their rows."""
        rows = self.rows[missing]
        listed = ", ".join(map(str, rows[:_MAX_ROWS_LISTED]))
        if len(rows) > _MAX_ROWS_LISTED:
            listed += " and others"
        if len(rows) > 1:
            found = f"{len(rows):,} missing values, in rows {listed}"
        else:
            found = f"1 missing value, in row {listed}"
        return f"{self.name}, column {column.name!r}: {found}. {consequence}"


def list_names(columns: Sequence[Column]) -> str:
    """Return the names of columns for a message, cut short if they are long or many."""
    names = [repr(column.name[:_MAX_NAME_LENGTH]) for column in columns]
    return first_few(names, _MAX_COLUMNS_LISTED)


def first_few(texts: Sequence[str], most: int) -> str:
    """Join texts for a message, with "..." in place of those after the first ``most``."""
    if len(texts) > most:
        texts = [*texts[:most], "..."]
    return ", ".join(texts)


def describe_role(role: str, columns: Sequence[Column], separator: str = " + ") -> str:
    """Return "y = Week52" or "x = age + sex", or only the role if that is the column's name."""
    names = [column.name for column in columns]
    if names == [role]:
        return role
    return f"{role} = {separator.join(names)}"


def as_names(names: object) -> list[Any]:
    """Return what the user gave for a role as a list: None, one name, or several."""
    if names is None:
        return []
    if isinstance(names, list | tuple):
        return list(names)
    return [names]


def tidy(text: str) -> str:
    """Normalise accents and whitespace, and remove invisible characters."""
    composed = unicodedata.normalize("NFC", text)
    visible = re.sub("[\0\u200b\ufeff]", "", composed)
    return " ".join(visible.split())


def fold(text: str) -> str:
    """Return a key for comparing names, which ignores case, spaces, underscores and dots.

    Examples
    --------
    >>> fold("S closeout ") == fold("s.closeout") == fold("s_closeout")
    True
    """
    plain = unicodedata.normalize("NFKC", tidy(text)).casefold()
    # A dot before a digit is kept, because "dose 1.5" and "dose 15" are different labels.
    return re.sub(r"[ _]|\.(?!\d)", "", plain)
