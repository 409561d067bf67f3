"""Arrange the summary of a study in rows and columns, as text tables or as CSV records."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from simstudy.aggregate import measure_names
from simstudy.aggregate.mcse import Measured
from simstudy.core.errors import InputError, require
from simstudy.report.digits import label, with_mcse
from simstudy.report.rejection import MARK, MARK_NOTE
from simstudy.report.selection import (
    COUNTS,
    Key,
    Selection,
    as_list,
    describe_labels,
    estimand_first,
)
from simstudy.report.summary_text import (
    MCSE_NOTE,
    default_measures,
    fits_one_table,
    has_asterisk,
    has_mark,
)
from simstudy.report.text_table import TextTable, ValueColumns, flat_heading

#: The measure can be placed in the rows or the columns, like a label.
MEASURE = "measure"
_ASTERISK_NOTE = "* Based on fewer replicates, as some lack a value such as a standard error."


@dataclass(frozen=True)
class Arrangement:
    """The user's choice of row labels, column labels, measures and decimal places."""

    rows: Sequence[str] = ()
    columns: Sequence[str] = ()
    measures: Sequence[str] = ()
    digits: int | None = None


@dataclass(frozen=True)
class _Cell:
    """A measure or a count. ``n_ok`` is the number of usable replicates in its group."""

    content: Measured | int
    n_ok: int
    measure: str
    is_type_one_error: bool


#: Cells by column key, then by row key.
_Cells = dict[Key, dict[Key, _Cell]]


def make_arrangement(selection: Selection, options: dict[str, Any]) -> Arrangement:
    """Validate the options ``rows``, ``columns``, ``measures`` and ``digits``."""
    rows = selection.checked_names("rows", options["rows"], MEASURE)
    columns = selection.checked_names("columns", options["columns"], MEASURE)
    placed = [*rows, *columns]
    require(len(set(placed)) == len(placed), "the labels in rows and columns", placed, "distinct")

    measures = as_list(options["measures"])
    valid = [*selection.measures, *COUNTS, "all"]
    for name in measures:
        selection.require_measure(name, valid)
    if "all" in measures:
        measures = [*_available_measures(selection), *COUNTS]

    digits = options["digits"]
    if digits is not None:
        is_valid = type(digits) is int and 0 <= digits <= 15  # isinstance would accept True
        require(is_valid, "digits", digits, "a whole number from 0 to 15")
        if options["format"] == "csv":
            raise InputError("CSV keeps every digit, so digits cannot be used with format=csv.")
    return Arrangement(rows, columns, measures, digits)


def summary_tables(selection: Selection, arrangement: Arrangement) -> list[TextTable]:
    """Return one table per estimand, or a single table with the estimands in rows or columns."""
    split_by = ["estimand"]
    if "estimand" in (*arrangement.rows, *arrangement.columns):
        split_by = []
    elif arrangement.columns or not arrangement.rows:  # other labels then go in the rows
        n_rows = len(selection.split([n for n in selection.names if n not in arrangement.columns]))
        if fits_one_table(len(selection.levels("estimand")), n_rows):
            split_by = []
    tables = []
    for part in selection.split(split_by).values():
        table = _text_table(part, arrangement)
        if table.values:  # an estimand may have none of the chosen measures
            tables.append(table)
    return tables


def summary_records(selection: Selection, arrangement: Arrangement) -> Iterator[list[Any]]:
    """Yield the header and the rows for CSV. Each measure is followed by a column for its MCSE."""
    needed = selection.varying()
    if not arrangement.rows:
        needed += ["scenario", "estimator", "estimand"]  # CSV has no title to name them in
    rows, columns = _place_labels([name for name in selection.names if name in needed], arrangement)
    measures = arrangement.measures or [*default_measures(_available_measures(selection)), *COUNTS]
    cells = _pivot(selection, rows, columns, measures)

    header = list(rows)
    has_mcse = {}
    for column_key, column in cells.items():
        name = flat_heading(_heading(columns, column_key, {}))
        header.append(name)
        has_mcse[column_key] = any(isinstance(cell.content, Measured) for cell in column.values())
        if has_mcse[column_key]:
            header.append(f"{name}_mcse")
    is_partial = not selection.results.complete
    if is_partial:
        header.append("partial")
    yield header

    for row_key in _row_keys(selection, rows, cells):
        record: list[Any] = list(map(label, row_key))
        for column_key, column in cells.items():
            value, mcse = _value_and_mcse(column.get(row_key))
            record.append(value)
            if has_mcse[column_key]:
                record.append(mcse)
        if is_partial:
            record.append(True)
        yield record


def _text_table(part: Selection, arrangement: Arrangement) -> TextTable:
    rows, columns = _place_labels(estimand_first(part.varying()), arrangement)
    measures = arrangement.measures or _default_measures(part)
    cells = _pivot(part, rows, columns, measures)
    row_keys = _row_keys(part, rows, cells)
    new_names = _type_one_error_names(part, cells)

    # A single measure is named once in the title, not under every column heading.
    is_measure_in_title = len(measures) == 1 and len(columns) > 1 and columns[-1] == MEASURE
    values: ValueColumns = {}
    for column_key, column in cells.items():
        heading = _heading(columns, column_key, new_names)
        if is_measure_in_title:
            heading = heading[:-1]
        values[heading] = [
            _cell_text(column.get(key), arrangement.digits, new_names) for key in row_keys
        ]
    keys = {}
    for i, name in enumerate(rows):
        keys[name] = [label(key[i]) for key in row_keys]
    if MEASURE in keys:
        keys[MEASURE] = [new_names.get(name, name) for name in keys[MEASURE]]

    title = [part.describe_constants()]
    if is_measure_in_title:
        title.insert(0, new_names.get(measures[0], measures[0]))
    sizes = {group.size for group in part.groups}
    if sizes == {1}:
        title.append("1 replicate")
    elif len(sizes) == 1:
        title.append(f"{sizes.pop():,} replicates")

    notes = [*part.cautions(), MCSE_NOTE, *part.size_notes(measures)]
    if has_mark(values.values()):
        notes.append(MARK_NOTE)
    if has_asterisk(values.values()):
        notes.append(_ASTERISK_NOTE)
    return TextTable("; ".join(filter(None, title)), keys, values, notes)


def _type_one_error_names(part: Selection, cells: _Cells) -> dict[str, str]:
    """Return the name to show for each measure whose cells are all type I errors."""
    flags: dict[str, set[bool]] = {}
    for column in cells.values():
        for cell in column.values():
            flags.setdefault(cell.measure, set()).add(cell.is_type_one_error)
    names = {}
    for measure, found in flags.items():
        heading = part.rejections.heading(measure, found)
        if heading != measure:
            names[measure] = heading
    return names


def _place_labels(needed: Sequence[str], arrangement: Arrangement) -> tuple[list[str], list[str]]:
    """Return the row labels and the column labels.

    Every label in ``needed`` is placed, or else different groups would overwrite each other.
    """
    rows = list(arrangement.rows)
    columns = list(arrangement.columns)
    unplaced = [name for name in needed if name not in (*rows, *columns)]
    if rows and not columns:
        # The estimator and the estimand become the top levels of the column headings.
        columns = sorted(unplaced, key=lambda name: name not in ("estimand", "estimator"))
    else:
        rows += unplaced
    if MEASURE not in (*rows, *columns):
        columns.append(MEASURE)
    return rows, columns


def _default_measures(part: Selection) -> list[str]:
    """Return the default measures, and the counts that the title does not already imply."""
    measures = default_measures(_available_measures(part))
    if len({group.size for group in part.groups}) > 1:
        measures.append("n_ok")
    for name in ("n_warned", "n_failed"):
        if any(group.counts[name] for group in part.groups):
            measures.append(name)
    return measures


def _available_measures(selection: Selection) -> list[str]:
    """Return the built-in measures that were computed, followed by the user-defined ones."""
    computed = selection.measures
    built_in = measure_names(selection.manifest.alpha)
    custom = [name for name in computed if name not in built_in]
    return [name for name in built_in if name in computed] + custom


def _pivot(part: Selection, rows: list[str], columns: list[str], measures: Sequence[str]) -> _Cells:
    """Return the cells of the table, with the columns in display order."""
    cells: _Cells = {}
    for group, name in itertools.product(part.groups, measures):
        content = group.measures.get(name, group.counts.get(name))
        if content is None:
            continue
        labels = group.labels | {MEASURE: name}
        row_key = tuple(labels[row] for row in rows)
        column_key = tuple(labels[column] for column in columns)
        is_type_one_error = part.rejections.is_type_one_error(name, group.labels.values())
        cell = _Cell(content, group.counts["n_ok"], name, is_type_one_error)
        cells.setdefault(column_key, {})[row_key] = cell
    return {key: cells[key] for key in _sort_keys(part, columns, list(cells), measures)}


def _row_keys(part: Selection, rows: list[str], cells: _Cells) -> list[Key]:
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


def _heading(names: list[str], key: Key, new_names: Mapping[str, str]) -> tuple[str, ...]:
    """Return a column's heading, with one level per column label."""
    if not names:
        return ("value",)
    levels = []
    for name, value in zip(names, key, strict=True):
        if name == MEASURE:
            levels.append(new_names.get(value, value))
        else:
            levels.append(describe_labels([name], (value,)))
    return tuple(levels)


def _cell_text(cell: _Cell | None, digits: int | None, new_names: Mapping[str, str]) -> str:
    if cell is None:
        return ""
    if not isinstance(cell.content, Measured):
        return label(cell.content)
    value, mcse, n_used = cell.content
    if digits is None:
        text = with_mcse(value, mcse)
    else:
        text = f"{value:z.{digits}f}"
        if math.isfinite(mcse):
            text += f" ({mcse:.{digits}f})"
    if cell.is_type_one_error and cell.measure not in new_names:
        text += MARK
    if n_used < cell.n_ok:
        text += "*"
    return text


def _value_and_mcse(cell: _Cell | None) -> tuple[float | None, float | None]:
    if cell is None:
        return None, None
    if isinstance(cell.content, Measured):
        return cell.content.value, cell.content.mcse
    return cell.content, None
