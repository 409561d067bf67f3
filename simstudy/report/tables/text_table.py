"""A formatted table, ready to be written as Markdown, LaTeX or HTML."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field, replace

#: Columns of cells by heading. A heading has one string per level, the top level first.
ValueColumns = dict[tuple[str, ...], list[str]]

# Stands for a parameter that does not apply to a row, where a blank would mean "as above".
_NOT_APPLICABLE = "–"


@dataclass(frozen=True)
class TextTable:
    """Columns of row labels (``keys``), followed by columns of formatted numbers (``values``).

    In a comparison with a paper, ``verdicts`` maps a cell's (row, column) index to its verdict.
    The column index counts the key columns too. With ``blank_repeats``, `rows` leaves out the
    labels at the start of a row that are the same as in the row above.
    """

    title: str
    keys: dict[str, list[str]]
    values: ValueColumns
    notes: list[str] = field(default_factory=list)
    verdicts: dict[tuple[int, int], str] = field(default_factory=dict)
    blank_repeats: bool = False

    @property
    def rows(self) -> list[tuple[str, ...]]:
        """The cells of each row."""
        keys = list(self.keys.values())
        if self.blank_repeats:
            keys = _without_repeats(keys)
        return list(zip(*keys, *self.values.values(), strict=True))

    def part(self, start: int, stop: int) -> TextTable:
        """Return a range of rows as a table, whose first row has all its labels."""
        keys = {name: cells[start:stop] for name, cells in self.keys.items()}
        values = {heading: cells[start:stop] for heading, cells in self.values.items()}
        return replace(self, keys=keys, values=values)

    def panels(self, fits: Callable[[TextTable], bool]) -> list[TextTable]:
        """Split the value columns into tables that each fit and repeat the keys.

        Columns under one upper heading stay together, unless they do not fit by themselves.
        """

        def columns_fit(values: ValueColumns) -> bool:
            return fits(replace(self, values=values))

        return [replace(self, values=values) for values in _packed(self.values, columns_fit)]

    @property
    def left_aligned(self) -> int:
        """The number of leading columns that are left-aligned."""
        if self.verdicts:
            # Our numbers are followed by an MCSE, so they line up with the paper's on the left.
            return len(self.keys) + len(self.values)
        return len(self.keys)

    @property
    def headings(self) -> list[str]:
        """The heading of each column, flattened to one level."""
        return [*self.keys, *map(flat_heading, self.values)]


def flat_heading(levels: tuple[str, ...]) -> str:
    """Join the levels of a heading that are not empty."""
    return ", ".join(filter(None, levels))


def _packed(
    columns: ValueColumns, fit: Callable[[ValueColumns], bool], depth: int = 1
) -> list[ValueColumns]:
    """Fill panels with whole blocks of the columns that share ``depth`` levels of heading."""
    panels: list[ValueColumns] = []
    is_open = False  # whether the last panel can take another block
    for _, headings in itertools.groupby(columns, key=lambda heading: heading[:depth]):
        block = {heading: columns[heading] for heading in headings}
        if is_open and fit(panels[-1] | block):
            panels[-1] |= block
            continue
        is_open = len(block) == 1 or fit(block)
        if is_open:
            panels.append(block)
        else:
            panels += _packed(block, fit, depth + 1)
    return panels or [{}]


def _without_repeats(columns: list[list[str]]) -> list[list[str]]:
    shown_columns = []
    starts_group: set[int] = set()  # the rows in which a label further left has changed
    for cells in columns:
        if any(above and not cell for above, cell in itertools.pairwise(cells)):
            cells = [cell or _NOT_APPLICABLE for cell in cells]
        shown = []
        for i, cell in enumerate(cells):
            if i == 0 or cell != cells[i - 1]:
                starts_group.add(i)
            shown.append(cell if i in starts_group else "")
        shown_columns.append(shown)
    return shown_columns
