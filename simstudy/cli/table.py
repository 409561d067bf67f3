"""Write a run's summary, or a reproduction's comparison, as Markdown, LaTeX or CSV.

usage: simstudy table DIR [key=value ...]

  format=markdown            markdown (default), latex (booktabs) or csv
  measures=[bias,coverage]   the measures to show, or all; n_ok, n_warned and n_failed also work
  rows=[scenario,n]          the labels in the rows and in the columns: scenario, a swept parameter,
  columns=[estimator]        estimator, estimand or measure. Any others are placed automatically
  estimand=slope n=50,100    keep only these values of a label
  digits=3                   decimal places (default: as many as the Monte Carlo error supports)
  output=FILE                write to a file instead of standard output

For the output of `simstudy reproduce`, only format and output apply.
"""

from __future__ import annotations

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from simstudy.cli._arguments import Arguments, parse
from simstudy.cli._choices import options_of, where_of
from simstudy.config.overrides import take_options
from simstudy.core.errors import unknown
from simstudy.report import comparison_tables
from simstudy.report.csv_text import csv_text
from simstudy.report.latex import latex_tables
from simstudy.report.markdown import markdown_table
from simstudy.report.saving import check_file_path, save_bytes
from simstudy.report.selection import select, select_all
from simstudy.report.table import make_arrangement, summary_records, summary_tables
from simstudy.report.terminal import paragraph
from simstudy.report.text_table import TextTable
from simstudy.store.folder import read_header
from simstudy.store.reproduction import read_reproduction

_FORMATS = ("markdown", "latex", "csv")
_COMMON = {"format": "markdown", "output": None}
_LISTS = ("measures", "rows", "columns")


def main(arguments: list[str]) -> int:
    given = parse(arguments)
    folder = given.path()
    options = options_of(given.overrides, _COMMON | dict.fromkeys([*_LISTS, "digits"]), _LISTS)
    if options["format"] not in _FORMATS:
        raise unknown("format", options["format"], _FORMATS)
    path = None
    if options["output"] is not None:
        path = check_file_path("output", options["output"])
    if read_header(folder)["kind"] == "reproduction":
        # Parse the options again, to reject those that apply only to a study.
        text = _reproduction_text(folder, take_options(given.overrides, _COMMON)["format"])
    else:
        text = _study_text(folder, given, options)
    if path is None:
        print(text, end="")
    else:
        save_bytes(text.encode(), path)
        print(f"The table is in {path}.", file=sys.stderr)
    return 0


def _study_text(folder: Path, given: Arguments, options: dict[str, Any]) -> str:
    whole = select_all(folder)
    selection = select(whole.results, where_of(given.overrides, options, whole))
    arrangement = make_arrangement(selection, options)
    for caveat in whole.manifest.caveats:
        print(paragraph(caveat, "Note on "), file=sys.stderr)
    if options["format"] == "csv":
        for note in selection.size_notes(arrangement.measures or whole.measures):
            print(paragraph(note), file=sys.stderr)
        return csv_text(summary_records(selection, arrangement))
    return _format_tables(summary_tables(selection, arrangement), options["format"])


def _reproduction_text(folder: Path, form: str) -> str:
    reproduction = read_reproduction(folder)
    if form == "csv":
        header = reproduction.rows[0].keys()
        records = [row.values() for row in reproduction.rows]
        return csv_text([header, *records])
    if form == "latex":
        return _format_tables(comparison_tables.captioned(reproduction), form)
    return comparison_tables.comparison_markdown(reproduction)


def _format_tables(tables: Sequence[TextTable], form: str) -> str:
    if form == "latex":
        return latex_tables(tables) + "\n"
    return "\n\n".join(map(markdown_table, tables)) + "\n"
