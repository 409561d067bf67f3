"""Place each measure of each group in a row and a column of a table."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

from simstudy.report.groups import Key, Selection
from simstudy.report.labels import MEASURE
from simstudy.report.tables.cells import TableEntry, entries_of

#: Entries by column key, then by row key.
Entries = dict[Key, dict[Key, TableEntry]]


def place_labels(
    needed: Sequence[str], rows: Sequence[str], columns: Sequence[str]
) -> tuple[list[str], list[str]]:
    """Return the row labels and the column labels, starting with the user's choice of each.

    Every label in ``needed`` is placed, or else different groups would overwrite each other.
    """
    rows = list(rows)
    columns = list(columns)
    unplaced = [name for name in needed if name not in (*rows, *columns)]
    if rows and not columns:
        # The estimator and the estimand become the top levels of the column headings.
        columns = sorted(unplaced, key=lambda name: name not in ("estimand", "estimator"))
    else:
        rows += unplaced
    if MEASURE not in (*rows, *columns):
        columns.append(MEASURE)
    return rows, columns


def pivot(part: Selection, rows: list[str], columns: list[str], measures: Sequence[str]) -> Entries:
    """Return the cells of the table, with the columns in display order."""
    cells: Entries = {}
    for entry in entries_of(part, measures):
        labels = entry.group.labels | {MEASURE: entry.measure}
        row_key = tuple(labels[row] for row in rows)
        column_key = tuple(labels[column] for column in columns)
        cells.setdefault(column_key, {})[row_key] = entry
    return {key: cells[key] for key in _sort_keys(part, columns, list(cells), measures)}


def row_keys(part: Selection, rows: list[str], cells: Entries) -> list[Key]:
    """Return the keys of the rows that have any cell, in display order."""
    keys = list(dict.fromkeys(itertools.chain.from_iterable(cells.values())))
    measures = []
    if MEASURE in rows:
        position = rows.index(MEASURE)
        measures = list(dict.fromkeys(key[position] for key in keys))
    return _sort_keys(part, rows, keys, measures)


def _sort_keys(
    part: Selection, names: list[str], keys: list[Key], measures: Sequence[str]
) -> list[Key]:
    """Sort keys by the study's order of each label's values, not alphabetically."""
    ranks = []
    for name in names:
        levels = measures if name == MEASURE else part.levels(name)
        ranks.append({level: i for i, level in enumerate(levels)})

    def position(key: Key) -> list[int]:
        return [rank[value] for rank, value in zip(ranks, key, strict=True)]

    return sorted(keys, key=position)
