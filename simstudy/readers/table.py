"""A table as it was read: named columns, and the place of each cell for messages."""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from simstudy.core.dataset import Array
from simstudy.core.errors import InputError


@dataclass(frozen=True, eq=False)
class Column:
    """``cells`` are text or numbers. ``labels`` are the words that Stata shows for numbers."""

    name: str
    cells: pa.Array
    labels: pa.Array | None = None
    _matches: dict[str, Array] = field(default_factory=dict, init=False, repr=False)

    @property
    def is_text(self) -> bool:
        """Whether the cells are text, which may still spell numbers."""
        return bool(self.cells.type == pa.string())

    def matches(self, pattern: str) -> Array:
        """Return where the text of a cell has a regular expression. Each is searched for once."""
        if pattern not in self._matches:
            self._matches[pattern] = np.asarray(pc.match_substring_regex(self.cells, pattern))
        return self._matches[pattern]


@dataclass(frozen=True, eq=False)
class SourceTable:
    """``rows`` has the number of each row as an editor or a spreadsheet shows it.

    ``decimal`` is the decimal mark that the user stated, and ``usual_decimal`` the one that the
    format implies unless the cells say otherwise.
    """

    name: str
    columns: Sequence[Column]
    rows: Array
    decimal: str | None = None
    usual_decimal: str | None = "point"

    def find(self, name: object) -> Column | None:
        """Return the column of this name, or else the one that differs only in case and spaces."""
        wanted = tidy(str(name))
        found = [column for column in self.columns if column.name == wanted]
        found = found or [column for column in self.columns if fold(column.name) == fold(wanted)]
        if len(found) > 1:
            names = " and ".join(repr(column.name) for column in found[:5])
            raise InputError(f"{self.name} has {len(found)} columns for {wanted!r}: {names}.")
        return found[0] if found else None

    def column(self, name: object, key: str) -> Column:
        """Return the column that the user named under ``key``."""
        if column := self.find(name):
            return column
        nearest = difflib.get_close_matches(str(name), [column.name for column in self.columns], 1)
        hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
        raise InputError(f"{key}: {self.name} has no column {name!r}.{hint} {self.listing}")

    @property
    def listing(self) -> str:
        """A sentence with the names of the columns."""
        names = [repr(column.name[:40]) for column in self.columns]
        return f"Its columns are {', '.join(names[:40])}{', ...' * (len(names) > 40)}."

    def place(self, column: Column, index: int) -> str:
        """Return where a cell is."""
        return f"{self.name}, row {self.rows[index]}, column {column.name!r}"

    def refusal(self, column: Column, index: int, reason: str) -> InputError:
        """Return the error for one cell. ``reason`` goes on from its value."""
        value = column.cells[int(index)].as_py()
        shown = "an empty cell" if value in ("", None) else repr(str(value)[:60])
        return InputError(f"{self.place(column, index)}: {shown} {reason}")

    def missing_values(self, column: Column, where: Array, fate: str) -> str:
        """Return the count of a column's missing values, their first rows, and their fate."""
        rows = self.rows[where]
        first = ", ".join(map(str, rows[:5])) + " and others" * (len(rows) > 5)
        found = (
            f"{len(rows):,} missing values, in rows" if len(rows) > 1 else "1 missing value, in row"
        )
        return f"{self.name}, column {column.name!r}: {found} {first}. {fate}"


def tidy(text: str) -> str:
    """Return text without what cannot be seen: outer spaces, and the way accents are stored."""
    return " ".join(re.sub("[\0\u200b\ufeff]", "", unicodedata.normalize("NFC", text)).split())


def fold(text: str) -> str:
    """Return what two spellings of one name share.

    Examples
    --------
    >>> fold("S closeout ") == fold("s.closeout") == fold("s_closeout")
    True
    """
    plain = unicodedata.normalize("NFKC", tidy(text)).casefold()
    return re.sub(r"[ _]|\.(?!\d)", "", plain)
