"""Arrange the summary of a study in the rows and columns of tables."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from simstudy.aggregate import MEASURES, measure_names
from simstudy.core.errors import InputError, require
from simstudy.report.groups import COUNTS, Key, Marked, Selection, as_list, estimand_first
from simstudy.report.labels import MEASURE, Words, make_words
from simstudy.report.marks import MCSE_NOTE, PAIRED
from simstudy.report.tables.cells import CellFormat, TableEntry, entries_of
from simstudy.report.tables.text_table import TextTable, ValueColumns, flat_heading

# Those of MEASURES that are shown by default. Measures that a study asks for are shown too.
_DEFAULT_MEASURES = (
    "mean",
    "bias",
    "empirical_se",
    "model_se",
    "relative_precision",
    "coverage",
    "power",
    "power_empirical_se",
    "sensitivity_min",
    "sensitivity_max",
    "sensitivity_coverage",
    "msiw",
)
#: The terminal shows this many rows of a table, and more do not read well as one table.
MAX_ROWS = 200
# Tables with up to this many rows each are joined, however many there are.
_SHORT_TABLE = 20
# The names that an estimand or an estimator gets if the user gives it none.
_PLACEHOLDERS = ("estimate", "test")


#: Entries by column key, then by row key.
Entries = dict[Key, dict[Key, TableEntry]]


@dataclass(frozen=True)
class Arrangement:
    """The user's choice of row labels, column labels, measures, decimal places and wording."""

    rows: Sequence[str] = ()
    columns: Sequence[str] = ()
    measures: Sequence[str] = ()
    digits: int | None = None
    words: Words | None = None
    caption: str | None = None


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
        measures = [*available_measures(selection), *COUNTS]

    digits = options["digits"]
    if digits is not None:
        is_valid = type(digits) is int and 0 <= digits <= 15  # isinstance would accept True
        require(is_valid, "digits", digits, "a whole number from 0 to 15")
        if options["format"] == "csv":
            raise InputError("CSV keeps every digit, so digits cannot be used with format=csv.")
    return Arrangement(rows, columns, measures, digits)


def default_measures(names: Iterable[str]) -> list[str]:
    """Return those of these measures that are shown by default."""
    return [name for name in names if name in _DEFAULT_MEASURES or name not in MEASURES]


def fits_one_table(n_estimands: int, n_rows: int) -> bool:
    """Return whether the estimands read better as rows of one table than in a table each."""
    if n_estimands <= 2:
        return n_estimands == n_rows == 2
    return n_rows <= max(MAX_ROWS, _SHORT_TABLE * n_estimands)


def summary_tables(
    selection: Selection, arrangement: Arrangement, marked: Marked = ()
) -> list[TextTable]:
    """Return one table per estimand, or a single table with the estimands in rows or columns."""
    words = arrangement.words or make_words(selection)

    split_by = ["estimand"]
    if "estimand" in (*arrangement.rows, *arrangement.columns):
        split_by = []
    elif arrangement.columns or not arrangement.rows:  # other labels then go in the rows
        n_rows = len(selection.split([n for n in selection.names if n not in arrangement.columns]))
        if fits_one_table(len(selection.levels("estimand")), n_rows):
            split_by = []
    tables = []
    parts = selection.split(split_by)
    for key, part in parts.items():
        table = _text_table(part, arrangement, words, marked)
        if not table.values:  # an estimand may have none of the chosen measures
            continue
        if arrangement.caption:
            caption = arrangement.caption
            if len(parts) > 1:
                caption += f" ({words.describe(split_by, key)})"
            # The default title stays as a note, since only it names what all the rows share.
            table = replace(table, title=caption, notes=[f"{table.title}.", *table.notes])
        tables.append(table)
    return tables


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


def _text_table(
    part: Selection, arrangement: Arrangement, words: Words, marked: Marked
) -> TextTable:
    needed = estimand_first(part.varying())
    rows, columns = place_labels(needed, arrangement.rows, arrangement.columns)
    measures = arrangement.measures or _default_measures(part)
    cells = pivot(part, rows, columns, measures)
    ordered_rows = row_keys(part, rows, cells)
    entries = entries_of(part, measures)
    form = CellFormat(entries, words, marked, arrangement.digits, "estimand" in columns)

    # A single measure is named once in the title, not under every column heading.
    is_measure_in_title = len(measures) == 1 and len(columns) > 1 and columns[-1] == MEASURE
    values: ValueColumns = {}
    for column_key, column in cells.items():
        heading = _heading(columns, column_key, words, form)
        if is_measure_in_title:
            heading = heading[:-1]
        if heading in values:
            raise InputError(f"two columns would both be headed {flat_heading(heading)!r}.")
        values[heading] = [form.text(column.get(key)) for key in ordered_rows]
    keys = {}
    for i, name in enumerate(rows):
        if name == MEASURE:
            keys[words.name(name)] = [form.heading(key[i]) for key in ordered_rows]
        else:
            keys[words.name(name)] = [words.value(name, key[i]) for key in ordered_rows]

    subject = "Performance"
    if is_measure_in_title:
        subject = form.heading(measures[0])
    notes = [*part.cautions(), MCSE_NOTE, *form.notes(), *_reference_notes(part, measures, words)]
    notes += part.size_notes(measures)
    return TextTable(_title(subject, part, words), keys, values, notes, blank_repeats=True)


def _reference_notes(part: Selection, measures: Sequence[str], words: Words) -> list[str]:
    """Return a note that names the reference, if the table compares estimators with it."""
    shown = set(measures).intersection(part.measures).difference(words.own_measures)
    if shown.isdisjoint(PAIRED):
        return []
    reference = words.value("estimator", part.manifest.study["reference"])
    return [f"The other estimators are compared with {reference}, on the same data sets."]


def _title(subject: str, part: Selection, words: Words) -> str:
    """Return a title that names the labels and the number of replicates that all rows share."""
    shared = {}
    for name in part.names:
        level, *others = part.levels(name)
        text = words.value(name, level)
        if text and not others and not _is_placeholder(name, text, part):
            shared[name] = level

    title = subject
    if "estimator" in shared:
        title += f" of {words.value('estimator', shared.pop('estimator'))}"
    elif "estimator" in part.varying():
        title += " of each estimator"
    if "estimand" in shared:
        title += f" for the estimand {words.value('estimand', shared.pop('estimand'))}"
    if "scenario" in shared:
        title += f" in the scenario {words.value('scenario', shared.pop('scenario'))}"
    if shared:
        title += f" with {words.describe(list(shared), list(shared.values()))}"

    sizes = {group.size for group in part.groups}
    if sizes == {1}:
        title += ", from 1 replicate"
    elif len(sizes) == 1:
        title += f", from {sizes.pop():,} replicates"
    return title


def _is_placeholder(name: str, text: str, part: Selection) -> bool:
    """Return whether the only value of a label is a default name that tells a reader nothing."""
    if name == "scenario":
        # Replicates from other software have no fingerprints, and are named after their file.
        return not part.manifest.fingerprints and text == part.manifest.study["name"]
    return name in ("estimator", "estimand") and text in _PLACEHOLDERS


def _default_measures(part: Selection) -> list[str]:
    """Return the default measures, and the counts that the title does not already imply."""
    measures = default_measures(available_measures(part))
    if len({group.size for group in part.groups}) > 1:
        measures.append("n_ok")
    for name in ("n_warned", "n_failed"):
        if any(group.counts[name] for group in part.groups):
            measures.append(name)
    return measures


def available_measures(selection: Selection) -> list[str]:
    """Return the built-in measures that were computed, followed by the user-defined ones."""
    computed = selection.measures
    built_in = measure_names(selection.manifest.alpha)
    custom = [name for name in computed if name not in built_in]
    return [name for name in built_in if name in computed] + custom


def _heading(names: list[str], key: Key, words: Words, form: CellFormat) -> tuple[str, ...]:
    """Return a column's heading, with one level per column label."""
    if not names:
        return ("Value",)
    levels = []
    for name, value in zip(names, key, strict=True):
        if name == MEASURE:
            levels.append(form.heading(value))
        else:
            levels.append(words.describe([name], [value]))
    return tuple(levels)
