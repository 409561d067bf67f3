"""Compute every measure, with its Monte Carlo standard error.

usage: simstudy summarize DIR [show=all] [measures=[FILE.py:FUNCTION]]
       simstudy summarize FILE truth=0.5 [key=value ...]

DIR is the output of a run. One that has not finished is summarised as far as it got.
FILE holds replicates from other software, a row an estimate: CSV, TSV, Parquet, Stata or Excel.

  truth=0.5                  the true value; or a column's name; or truth.ESTIMAND=0.5
  columns.estimate=b         your name for estimate, se, lower, upper, reject, truth, replicate,
                             estimator, estimand or scenario
  by=[n,design]              more columns to group by
  level=0.95 null_value=0 alternative=less reference=A measures=[FILE.py:FUNCTION] show=all
  output=DIR                 store the results, for `table`, `plot`, `report` and simstudy.load
  sheet=NAME encoding=cp1251 decimal=comma
                             only where the file does not show them
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from simstudy.aggregate.summary import Scoring
from simstudy.cli._arguments import Arguments, parse
from simstudy.cli._outcome import print_results
from simstudy.config.overrides import take_options
from simstudy.core.errors import InputError, require
from simstudy.core.inference import Inference
from simstudy.core.study import labelled
from simstudy.plugins.plugin import resolve
from simstudy.readers.files import Format
from simstudy.readers.replicates import read_replicates
from simstudy.report.summary_text import chosen_measures, summary_text
from simstudy.runner.plan import build_measures
from simstudy.store.folder import check_usable
from simstudy.store.imported import KIND, score, write_scored
from simstudy.store.results import resummarize

_OF_A_FOLDER: dict[str, Any] = {"show": None, "measures": []}
_OF_A_FILE = {
    **_OF_A_FOLDER,
    **{"columns": {}, "by": [], "level": 0.95},
    **dict.fromkeys(["truth", "null_value", "alternative", "reference", "output"]),
    **vars(Format()),
}
_LISTS = ("show", "measures", "by")


def main(arguments: list[str]) -> int:
    given = parse(arguments)
    path = given.path("results folder or file of replicates")
    is_folder = path.is_dir() or not (path.exists() or path.suffix)
    return _folder(path, given) if is_folder else _file(path, given)


def _folder(folder: Path, given: Arguments) -> int:
    options = take_options(given.overrides, _OF_A_FOLDER, _LISTS)
    print_results(resummarize(folder, _measures(options)), options["show"])
    return 0


def _file(path: Path, given: Arguments) -> int:
    by_estimand = {o.key.partition(".")[0] for o in given.overrides if "." in o.key}
    defaults: dict[str, Any] = _OF_A_FILE | {
        key: {} for key in by_estimand & {"truth", "null_value"}
    }
    options = take_options(given.overrides, defaults, _LISTS)
    inference = Inference(options["level"], options["null_value"], options["alternative"])
    reference = None if options["reference"] is None else str(options["reference"])
    scoring = Scoring(inference, reference, _measures(options))
    chosen_measures(options["show"], list(scoring.custom))
    output = None if options["output"] is None else _output(options["output"], path)
    stated = Format(options["sheet"], options["encoding"], options["decimal"])
    imported = read_replicates(path, options["columns"], options["by"], options["truth"], stated)
    scored = score(path.stem, imported, scoring)
    if output is not None:
        write_scored(output, scored)
    print(summary_text(scored.summary.to_pandas(), options["show"]))
    if output is not None:
        print(f"Results are in {output}.", file=sys.stderr)
    return 0


def _measures(options: dict[str, Any]) -> dict[str, Callable[..., Any]]:
    specs = labelled("measures", options["measures"])
    return build_measures([resolve("measure", *entry) for entry in specs.items()])


def _output(name: str, source: Path) -> Path:
    require(name, "output", name, "a folder")
    output = Path(name).expanduser()
    check_usable(output, KIND)
    if source.resolve().parent == output.resolve() and source.suffix == ".parquet":
        raise InputError(f"output {output} would replace {source}. Choose another folder.")
    return output
