"""Compute every performance measure, with its Monte Carlo standard error.

usage: simstudy summarize DIR [show=all] [measures=[FILE.py:FUNCTION]] [LABEL=VALUE ...]
       simstudy summarize FILE truth=0.5 [key=value ...]

DIR is the output of a run. For an unfinished run, the completed replicates are summarised.

  estimand=slope n=50,100    print only these values of a label, as in `simstudy table`

FILE holds replicates from other software: CSV, Parquet, Excel, R, Stata, SPSS or SAS.

  truth=0.5                  the true value, as a number, a column name or truth.ESTIMAND=0.5
  columns.estimate=theta     your column name for estimate, se, df, lower, upper, p_value, reject,
                             truth, replicate, estimator, estimand or scenario. The names of broom,
                             rsimsum and Stata's simsum are found automatically
  columns.estimate=[b1,b2] columns.se=[se1,se2]
                             a wide layout, with one column per method
  columns.estimator=[a,b]    several columns that together name the method
  by=[n,design]              additional columns to group by
  level=0.95 null_value=0 alternative=less alpha=[0.01,0.1] reference=A
  measures=[FILE.py:FUNCTION] show=all
                             as in `simstudy run`
  output=DIR                 store the results, for `table`, `plot`, `report` and simstudy.load
  sheet=NAME encoding=cp1251 decimal=comma
                             needed only if they cannot be detected from the file
  codes=[n]                  read these columns by their codes, not by their value labels
"""

from __future__ import annotations

from pathlib import Path
from typing import Any

from simstudy.analysis.summarize import FOLDER_OPTIONS, default_options, is_folder, summarize
from simstudy.cli.arguments import Arguments, parse
from simstudy.cli.choices import where_of
from simstudy.cli.outcome import print_results
from simstudy.config.overrides import is_typed_null, take_options, with_column_lists
from simstudy.core.display.width import say
from simstudy.readers.table import NULL_LABEL
from simstudy.report.groups import select_all

_LISTS = ("show", "measures", "by", "alpha", "codes")


def main(arguments: list[str]) -> int:
    given = parse(arguments)
    path = given.path("results folder or file of replicates")
    if is_folder(path):
        _summarize_folder(path, given)
    else:
        _summarize_file(path, given)
    return 0


def _summarize_folder(folder: Path, given: Arguments) -> None:
    own = [override for override in given.overrides if override.key in FOLDER_OPTIONS]
    filters = [override for override in given.overrides if override.key not in FOLDER_OPTIONS]
    options = take_options(own, dict.fromkeys(FOLDER_OPTIONS), _LISTS)
    results = summarize(folder, **options)
    where = where_of(filters, options, select_all(results)) if filters else None
    print_results(results, options["show"], where)


def _summarize_file(path: Path, given: Arguments) -> None:
    defaults: dict[str, Any] = default_options() | {"columns": {}}
    for override in given.overrides:
        # A key such as truth.slope gives one value per estimand, so that option is a mapping.
        option, dot, _ = override.key.partition(".")
        if dot and option in ("truth", "null_value"):
            defaults[option] = {}
    options = take_options(with_column_lists(given.overrides), defaults, _LISTS)
    if is_typed_null(given.overrides, "reference"):
        options["reference"] = NULL_LABEL
    results = summarize(path, **options)
    print_results(results, options["show"])
    if results.path is not None:
        say(f"Results are in {results.path}.")
