"""Write a run's summary, or a reproduction's comparison, as Markdown, LaTeX or CSV.

usage: simstudy table DIR [key=value ...]

  format=markdown            or latex (booktabs), or csv
  measures=[bias,coverage]   or all; n_ok, n_warned and n_failed count as measures
  rows=[scenario,n]          the labels in rows: scenario, a swept parameter, estimator,
  columns=[estimator]        estimand or measure. Those that you leave out are placed for you
  estimand=slope n=50,100    keep only these values of a label
  digits=3                   decimals (default: as many as the Monte Carlo error supports)
  output=FILE                instead of standard output

A reproduction takes only format and output.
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
from simstudy.report.selection import everything, select
from simstudy.report.table import Table, arrangement, summary_records, summary_tables
from simstudy.report.terminal import paragraph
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
    path = None if options["output"] is None else check_file_path("output", options["output"])
    if read_header(folder)["kind"] == "reproduction":
        text = _of_reproduction(folder, take_options(given.overrides, _COMMON)["format"])
    else:
        text = _of_study(folder, given, options)
    if path is None:
        print(text, end="")
    else:
        save_bytes(text.encode(), path)
        print(f"The table is in {path}.", file=sys.stderr)
    return 0


def _of_study(folder: Path, given: Arguments, options: dict[str, Any]) -> str:
    whole = everything(folder)
    selection = select(whole.results, where_of(given.overrides, options, whole))
    chosen = arrangement(selection, options)
    for caveat in whole.manifest.caveats:
        print(paragraph(caveat, "Note on "), file=sys.stderr)
    if options["format"] == "csv":
        return csv_text(summary_records(selection, chosen))
    return _text(summary_tables(selection, chosen), options["format"])


def _of_reproduction(folder: Path, form: str) -> str:
    reproduction = read_reproduction(folder)
    if form == "csv":
        return csv_text([reproduction.rows[0], *(row.values() for row in reproduction.rows)])
    if form == "latex":
        return _text(comparison_tables.captioned(reproduction), form)
    return comparison_tables.comparison_markdown(reproduction)


def _text(tables: Sequence[Table], form: str) -> str:
    text = latex_tables(tables) if form == "latex" else "\n\n".join(map(markdown_table, tables))
    return f"{text}\n"
