"""Validate the options of `simstudy table`, and write the table as Markdown, LaTeX or CSV."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from simstudy.aggregate.mcse import Measured
from simstudy.core.errors import InputError, require, unknown
from simstudy.report.comparison import tables as comparison_tables
from simstudy.report.digits import label
from simstudy.report.findings import findings_of
from simstudy.report.groups import COUNTS, Key, Selection, Source, filtered, select_all
from simstudy.report.labels import MEASURE, describe_labels, make_words
from simstudy.report.saving import check_file_path, save_bytes
from simstudy.report.tables.arrange import (
    Arrangement,
    available_measures,
    default_measures,
    make_arrangement,
    pivot,
    place_labels,
    row_keys,
    summary_tables,
)
from simstudy.report.tables.cells import TableEntry
from simstudy.report.tables.csv import csv_text
from simstudy.report.tables.latex import latex_tables
from simstudy.report.tables.markdown import markdown_table
from simstudy.report.tables.text_table import flat_heading
from simstudy.store.folder import read_header
from simstudy.store.reproduction import Reproduction, read_reproduction

_FORMATS = ("markdown", "latex", "csv")
_FORMAT_OF_SUFFIX = {".tex": "latex", ".csv": "csv"}
# A file with one of these names promises a format that no table has.
_OTHER_SUFFIX = re.compile(r"\.(docx?|xlsx?|od[ts]|rtf|tsv|pdf|html?)")
_COMMON = {"format": None, "output": None}
_LAYOUT = dict.fromkeys(["measures", "rows", "columns", "digits"])
# A swept parameter with one of these names takes the keyword, which is then a filter.
_WORDING = {"labels": None, "percent": False, "caption": None, "label": None, "marks": True}
#: Every option, with its default.
OPTIONS: dict[str, Any] = _COMMON | _LAYOUT | _WORDING

# The argument of \label cannot be escaped, so only characters that are always safe are allowed.
_LATEX_LABEL = re.compile(r"[A-Za-z0-9:._/+-]+")


class TableText(str):
    """The text of a table, which IPython shows as printed and not as a quoted string."""

    def _repr_pretty_(self, printer: Any, is_cycle: bool) -> None:
        printer.text(str(self))


class MarkdownText(TableText):
    """The text of a Markdown table, which a notebook renders."""

    def _repr_markdown_(self) -> str:
        return str(self)


@dataclass(frozen=True)
class Table:
    """The text of a table, the file it was written to, and remarks that it has no place for."""

    text: str
    path: Path | None
    remarks: list[str] = field(default_factory=list)


def table_text(results: Source, /, **options: Any) -> str:
    """Return a table, with the options of `Results.table`. ``results`` can also be a folder."""
    return make_table(open_source(results), options).text


def open_source(source: Source) -> Selection | Reproduction:
    """Read the results of a study, or the folder of a reproduction."""
    if isinstance(source, str | os.PathLike):
        folder = Path(source).expanduser()
        if read_header(folder)["kind"] == "reproduction":
            return read_reproduction(folder)
    return select_all(source)


def is_option(key: str, value: object, whole: Selection) -> bool:
    """Return whether a keyword is an option, and not a filter on a parameter of that name."""
    if key in _WORDING and value is not None:
        return not whole.is_filter(key, value, ("percent", "marks"))
    return key in OPTIONS


def make_table(
    source: Selection | Reproduction, keywords: Mapping[str, Any], width: int | None = None
) -> Table:
    """Do the work of `table_text`. Text that goes to no file is fitted to ``width``, except CSV."""
    path = None
    if keywords.get("output") is not None:
        path = check_file_path("output", keywords["output"])
        width = None
    form = _format(keywords.get("format"), path)

    remarks: list[str] = []
    if isinstance(source, Reproduction):
        for key in keywords:
            if key not in _COMMON:
                raise unknown("key", key, _COMMON)
        text = _reproduction_text(source, form, width)
    else:
        text, remarks = _study_text(source, {**keywords, "format": form}, width)
    if path is not None:
        save_bytes(text.encode(), path)
        if _OTHER_SUFFIX.fullmatch(path.suffix.lower()):
            warnings.warn(
                f"{path.name} contains {form} text, as a table cannot be written as {path.suffix}. "
                "Use .md, .tex or .csv.",
                stacklevel=4,
            )
    if form == "markdown":
        return Table(MarkdownText(text), path, remarks)
    return Table(TableText(text), path, remarks)


def _format(given: object, path: Path | None) -> str:
    """Return the format that was given, or else that of the file's suffix, or else Markdown."""
    if given is None:
        suffix = path.suffix.lower() if path else ""
        return _FORMAT_OF_SUFFIX.get(suffix, "markdown")
    if given not in _FORMATS:
        raise unknown("format", given, _FORMATS)
    return str(given)


def _study_text(
    whole: Selection, keywords: Mapping[str, Any], width: int | None
) -> tuple[str, list[str]]:
    options, where = _options_and_filters(keywords, whole)
    selection = filtered(whole, where)
    _check_wording(options)
    arrangement = replace(
        make_arrangement(selection, options),
        words=make_words(whole, options["labels"], options["percent"]),
        caption=options["caption"],
    )
    remarks = [f"Note on {caveat}" for caveat in whole.manifest.caveats]

    if options["format"] == "csv":
        remarks += selection.size_notes(arrangement.measures or whole.measures)
        if options["labels"] or options["percent"]:
            remarks.append("CSV keeps its names and digits, so labels and percent have no effect.")
        remarks += _omitted_filters(whole, selection, arrangement)
        return csv_text(_csv_records(selection, arrangement)), remarks
    marked = findings_of(whole).marked if options["marks"] else ()
    tables = summary_tables(selection, arrangement, marked)
    if options["format"] == "latex":
        return latex_tables(tables, options["label"], width) + "\n", remarks
    return "\n\n".join(markdown_table(table, width) for table in tables) + "\n", remarks


def _csv_labels(selection: Selection, arrangement: Arrangement) -> tuple[list[str], list[str]]:
    """Return the row labels and the column labels of CSV."""
    needed = selection.varying()
    if not arrangement.rows:
        needed += ["scenario", "estimator", "estimand"]  # CSV has no title to name them in
    needed = [name for name in selection.names if name in needed]
    return place_labels(needed, arrangement.rows, arrangement.columns)


def _csv_records(selection: Selection, arrangement: Arrangement) -> Iterator[list[Any]]:
    """Yield the header and the rows for CSV. Each measure is followed by a column for its MCSE."""
    rows, columns = _csv_labels(selection, arrangement)
    measures = arrangement.measures or [*default_measures(available_measures(selection)), *COUNTS]
    cells = pivot(selection, rows, columns, measures)

    header = list(rows)
    has_mcse = {}
    for column_key, column in cells.items():
        name = _csv_heading(columns, column_key)
        header.append(name)
        has_mcse[column_key] = any(isinstance(cell.content, Measured) for cell in column.values())
        if has_mcse[column_key]:
            header.append(f"{name}_mcse")
    is_partial = not selection.results.complete
    if is_partial:
        header.append("partial")
    yield header

    for row_key in row_keys(selection, rows, cells):
        record: list[Any] = list(map(label, row_key))
        for column_key, column in cells.items():
            value, mcse = _value_and_mcse(column.get(row_key))
            record.append(value)
            if has_mcse[column_key]:
                record.append(mcse)
        if is_partial:
            record.append(True)
        yield record


def _csv_heading(names: list[str], key: Key) -> str:
    if not names:
        return "value"
    levels = []
    for name, value in zip(names, key, strict=True):
        if name == MEASURE:
            levels.append(value)
        else:
            levels.append(describe_labels([name], (value,)))
    return flat_heading(tuple(levels))


def _value_and_mcse(cell: TableEntry | None) -> tuple[float | None, float | None]:
    if cell is None:
        return None, None
    if isinstance(cell.content, Measured):
        return cell.content.value, cell.content.mcse
    return cell.content, None


def _omitted_filters(whole: Selection, selection: Selection, arrangement: Arrangement) -> list[str]:
    """Say how to keep the parameters that a filter has made constant, which CSV leaves out.

    Adding their columns unasked would break programs that read the columns by position.
    """
    rows, columns = _csv_labels(selection, arrangement)
    omitted = []
    for name in whole.varying("scenario", "estimator", "estimand", *rows, *columns):
        if selection.levels(name) != [None]:
            omitted.append(name)
    if not omitted:
        return []
    all_rows = [*rows, *omitted]
    if not arrangement.rows:
        all_rows = [name for name in whole.names if name in all_rows]
    return [
        f"The CSV has no column for {', '.join(omitted)}, which the filters made constant. "
        f"To keep it, give rows=[{','.join(all_rows)}]."
    ]


def _options_and_filters(
    keywords: Mapping[str, Any], whole: Selection
) -> tuple[dict[str, Any], dict[str, Any]]:
    options = dict(OPTIONS)
    where: dict[str, Any] = {}
    for key, value in keywords.items():
        if is_option(key, value, whole):
            options[key] = value
        elif key == "where" and isinstance(value, Mapping):
            where.update(value)
        elif key in whole.names:
            where[key] = value
        elif key == "where":
            require(value is None, "where", value, "a mapping from labels to values")
        else:
            raise unknown("key", key, {*OPTIONS, *whole.names})
    return options, where


def _check_wording(options: Mapping[str, Any]) -> None:
    caption = options["caption"]
    require(caption is None or isinstance(caption, str), "caption", caption, "text")
    require(isinstance(options["marks"], bool), "marks", options["marks"], "true or false")
    key = options["label"]
    if key is not None and not (isinstance(key, str) and _LATEX_LABEL.fullmatch(key)):
        raise InputError(
            f"label must be a key for LaTeX, of letters, digits and :._/+-, got {key!r}. "
            "To rename a heading, use labels."
        )


def _reproduction_text(reproduction: Reproduction, form: str, width: int | None) -> str:
    if form == "csv":
        header = reproduction.rows[0].keys()
        records = [row.values() for row in reproduction.rows]
        return csv_text([header, *records])
    if form == "latex":
        return latex_tables(comparison_tables.captioned(reproduction), width=width) + "\n"
    return comparison_tables.comparison_markdown(reproduction, width)
