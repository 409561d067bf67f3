"""A table of text, and the summary of a study laid out as one."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from simstudy.aggregate import MEASURES
from simstudy.aggregate.mcse import Measured
from simstudy.core.errors import InputError, require, unknown
from simstudy.report.digits import label, with_mcse
from simstudy.report.selection import COUNTS, Key, Selection, described, listed
from simstudy.report.summary_text import HEADLINE

MEASURE = "measure"
_BRACKETS = "In brackets: Monte Carlo standard errors."
_STARRED = "* Some usable replicates lack what this measure needs, such as a standard error."


@dataclass(frozen=True)
class Table:
    """Columns of labels, then columns of numbers, whose headings may have several levels.

    ``verdicts`` has that of a compared number, by its row and its column among all columns.
    """

    title: str
    keys: dict[str, list[str]]
    values: dict[tuple[str, ...], list[str]]
    notes: list[str] = field(default_factory=list)
    verdicts: dict[tuple[int, int], str] = field(default_factory=dict)

    @property
    def rows(self) -> list[tuple[str, ...]]:
        """The cells, a row at a time."""
        return list(zip(*self.keys.values(), *self.values.values(), strict=True))

    @property
    def left_aligned(self) -> int:
        """The number of columns that are set flush left, as are compared numbers."""
        return len(self.keys) + len(self.values) * bool(self.verdicts)

    @property
    def headings(self) -> list[str]:
        """The headings of all columns, on one level."""
        return [*self.keys, *(", ".join(filter(None, path)) for path in self.values)]


@dataclass(frozen=True)
class Arrangement:
    """The user's choice of the labels in rows and in columns, and of the measures."""

    rows: Sequence[str] = ()
    columns: Sequence[str] = ()
    measures: Sequence[str] = ()
    digits: int | None = None


def arrangement(selection: Selection, given: dict[str, Any]) -> Arrangement:
    """Check the options ``rows``, ``columns``, ``measures`` and ``digits``."""
    rows, columns = (selection.checked_names(k, given[k], MEASURE) for k in ("rows", "columns"))
    placed = [*rows, *columns]
    require(len(set(placed)) == len(placed), "the labels in rows and columns", placed, "distinct")
    valid = [*selection.measures, *COUNTS, "all"]
    for name in (measures := listed(given["measures"])):
        if name not in valid:
            raise unknown("measure for these results:", name, valid)
    if "all" in measures:
        measures = [*_in_order(selection, MEASURES), *COUNTS]
    digits = given["digits"]
    is_valid = digits is None or (type(digits) is int and 0 <= digits <= 15)
    require(is_valid, "digits", digits, "a whole number from 0 to 15")
    if digits is not None and given["format"] == "csv":
        raise InputError("CSV keeps every digit, so leave out digits.")
    return Arrangement(rows, columns, measures, digits)


def summary_tables(selection: Selection, chosen: Arrangement) -> list[Table]:
    """Return a table for each estimand, or one table if the user has placed the estimand."""
    is_placed = "estimand" in (*chosen.rows, *chosen.columns)
    parts = selection.split([] if is_placed else ["estimand"]).values()
    return [table for part in parts if (table := _text_table(part, chosen)).values]


def summary_records(selection: Selection, chosen: Arrangement) -> Iterator[list[Any]]:
    """Yield a heading and rows for CSV, where an MCSE is a number in the next column."""
    shown = [*selection.varying(), *([] if chosen.rows else ["scenario", "estimator", "estimand"])]
    rows, columns = _placed([name for name in selection.names if name in shown], chosen)
    cells = _cells(selection, rows, columns, chosen.measures or _usual(selection, COUNTS))
    fields = [
        (column, suffix)
        for column, own in cells.items()
        for suffix in ("", "_mcse")[: 2 - all(isinstance(cell, int) for cell in own.values())]
    ]
    marks = {} if selection.results.complete else {"partial": True}
    yield [*rows, *(", ".join(filter(None, _path(columns, c))) + end for c, end in fields), *marks]
    for row in _row_keys(selection, rows, cells):
        numbers = (_number(cells[column].get(row), bool(suffix)) for column, suffix in fields)
        yield [*map(label, row), *numbers, *marks.values()]


Cells = dict[Key, dict[Key, Measured | int]]


def _text_table(part: Selection, chosen: Arrangement) -> Table:
    rows, columns = _placed(part.varying(), chosen)
    sizes = {group.size for group in part.groups}
    counts = [c for c in COUNTS[1:] if any(group.counts[c] for group in part.groups)]
    measures = chosen.measures or _usual(part, ["n_ok"] * (len(sizes) > 1) + counts)
    cells = _cells(part, rows, columns, measures)
    keys = _row_keys(part, rows, cells)
    short = {id(m) for g in part.groups for m in g.measures.values() if m.n < g.counts["n_ok"]}
    values = {
        _path(columns, column): [
            _text(own.get(row), chosen.digits) + "*" * (id(own.get(row)) in short) for row in keys
        ]
        for column, own in cells.items()
    }
    title = part.constant()
    if len(measures) == 1 and columns[1:] and columns[-1] == MEASURE:  # name it once
        values = {path[:-1]: column for path, column in values.items()}
        title = f"{measures[0]}; {title}".removesuffix("; ")
    if len(sizes) == 1:
        size = sizes.pop()
        title += "; " * bool(title) + f"{size:,} replicate" + "s" * (size > 1)
    notes = [*part.cautions(), _BRACKETS]
    if any(text.endswith("*") for column in values.values() for text in column):
        notes.append(_STARRED)
    labels = {name: [label(key[i]) for key in keys] for i, name in enumerate(rows)}
    return Table(title, labels, values, notes)


def _placed(needed: Sequence[str], chosen: Arrangement) -> tuple[list[str], list[str]]:
    """Return the labels in rows and in columns. None that tells numbers apart is left out."""
    rows, columns = list(chosen.rows), list(chosen.columns)
    rest = [name for name in needed if name not in (*rows, *columns)]
    if rows and not columns:
        columns = sorted(rest, key=lambda name: name not in ("estimand", "estimator"))
    else:
        rows += rest
    return rows, columns if MEASURE in (*rows, *columns) else [*columns, MEASURE]


def _usual(selection: Selection, counts: Sequence[str]) -> list[str]:
    return [*_in_order(selection, HEADLINE), *counts]


def _in_order(selection: Selection, built_in: Sequence[str]) -> list[str]:
    present = selection.measures
    return [m for m in built_in if m in present] + [m for m in present if m not in MEASURES]


def _cells(part: Selection, rows: list[str], columns: list[str], measures: Sequence[str]) -> Cells:
    """Return the entries of each column by row, with the columns in order."""
    cells: Cells = {}
    for group in part.groups:
        for name in measures:
            if (entry := group.measures.get(name, group.counts.get(name))) is not None:
                labels = group.labels | {MEASURE: name}
                row, column = (tuple(labels[n] for n in names) for names in (rows, columns))
                cells.setdefault(column, {})[row] = entry
    return {key: cells[key] for key in _sorted(part, columns, list(cells), measures)}


def _row_keys(part: Selection, rows: list[str], cells: Cells) -> list[Key]:
    keys = list(dict.fromkeys(row for own in cells.values() for row in own))
    measures = [key[rows.index(MEASURE)] for key in keys] if MEASURE in rows else []
    return _sorted(part, rows, keys, list(dict.fromkeys(measures)))


def _sorted(
    part: Selection, names: list[str], keys: list[Key], measures: Sequence[str]
) -> list[Key]:
    levels = (measures if name == MEASURE else part.levels(name) for name in names)
    ranks = [{level: i for i, level in enumerate(each)} for each in levels]
    return sorted(keys, key=lambda key: [rank[v] for rank, v in zip(ranks, key, strict=True)])


def _path(names: list[str], key: Key) -> tuple[str, ...]:
    return tuple(
        value if name == MEASURE else described([name], (value,))
        for name, value in zip(names, key, strict=True)
    ) or ("value",)


def _text(entry: Measured | int | None, digits: int | None) -> str:
    if not isinstance(entry, Measured):
        return label(entry)
    if digits is None:
        return with_mcse(entry.value, entry.mcse)
    error = f" ({entry.mcse:.{digits}f})" * math.isfinite(entry.mcse)
    return f"{entry.value:z.{digits}f}{error}"


def _number(entry: Measured | int | None, wants_mcse: bool) -> float | None:
    if isinstance(entry, Measured):
        return entry.mcse if wants_mcse else entry.value
    return None if wants_mcse else entry
