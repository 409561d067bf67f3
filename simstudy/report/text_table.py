"""A formatted table, ready to be written as Markdown, LaTeX or HTML."""

from __future__ import annotations

from dataclasses import dataclass, field

#: Columns of cells by heading. A heading has one string per level, the top level first.
ValueColumns = dict[tuple[str, ...], list[str]]


@dataclass(frozen=True)
class TextTable:
    """Columns of row labels (``keys``), followed by columns of formatted numbers (``values``).

    In a comparison with a paper, ``verdicts`` maps a cell's (row, column) index to its verdict.
    The column index counts the key columns too.
    """

    title: str
    keys: dict[str, list[str]]
    values: ValueColumns
    notes: list[str] = field(default_factory=list)
    verdicts: dict[tuple[int, int], str] = field(default_factory=dict)

    @property
    def rows(self) -> list[tuple[str, ...]]:
        """The cells of each row."""
        return list(zip(*self.keys.values(), *self.values.values(), strict=True))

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
