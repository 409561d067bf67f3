"""Compute every performance measure, with its Monte Carlo standard error.

usage: simstudy summarize DIR [show=all] [measures=[FILE.py:FUNCTION]]
       simstudy summarize FILE truth=0.5 [key=value ...]

DIR is the output of a run. For an unfinished run, the completed replicates are summarised.
FILE holds replicates from other software, one row per estimate: CSV, TSV, Parquet, Stata or Excel.

  truth=0.5                  the true value, as a number, a column name or truth.ESTIMAND=0.5
  columns.estimate=b         your column name for estimate, se, df, lower, upper, p_value, reject,
                             truth, replicate, estimator, estimand or scenario
  by=[n,design]              additional columns to group by
  level=0.95 null_value=0 alternative=less alpha=[0.01,0.1] reference=A
  measures=[FILE.py:FUNCTION] show=all
                             as in `simstudy run`
  output=DIR                 store the results, for `table`, `plot`, `report` and simstudy.load
  sheet=NAME encoding=cp1251 decimal=comma
                             needed only if they cannot be detected from the file
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from simstudy.aggregate.summary import Scoring
from simstudy.cli._arguments import Arguments, parse
from simstudy.cli._outcome import print_caveats, print_results
from simstudy.config.overrides import take_options
from simstudy.core.errors import InputError, require
from simstudy.core.inference import Inference, checked_alpha
from simstudy.core.study import labelled
from simstudy.plugins.plugin import resolve
from simstudy.readers.files import Format
from simstudy.readers.replicates import read_replicates
from simstudy.report.summary_text import chosen_measures, summary_text
from simstudy.runner.plan import build_measures
from simstudy.store.folder import check_usable
from simstudy.store.imported import KIND, score, write_scored
from simstudy.store.results import resummarize

_FOLDER_OPTIONS: dict[str, Any] = {"show": None, "measures": []}
_FILE_OPTIONS = {
    **_FOLDER_OPTIONS,
    "columns": {},
    "by": [],
    "level": 0.95,
    "truth": None,
    "null_value": None,
    "alternative": None,
    "alpha": None,
    "reference": None,
    "output": None,
    **vars(Format()),
}
_LISTS = ("show", "measures", "by", "alpha")


def main(arguments: list[str]) -> int:
    given = parse(arguments)
    path = given.path("results folder or file of replicates")
    # A missing path without a suffix is reported as a missing folder, not a missing file.
    if path.is_dir() or not (path.exists() or path.suffix):
        return _summarize_folder(path, given)
    return _summarize_file(path, given)


def _summarize_folder(folder: Path, given: Arguments) -> int:
    options = take_options(given.overrides, _FOLDER_OPTIONS, _LISTS)
    print_results(resummarize(folder, _custom_measures(options)), options["show"])
    return 0


def _summarize_file(path: Path, given: Arguments) -> int:
    defaults: dict[str, Any] = dict(_FILE_OPTIONS)
    for override in given.overrides:
        # A key such as truth.slope gives one value per estimand, so that option is a mapping.
        option, dot, _ = override.key.partition(".")
        if dot and option in ("truth", "null_value"):
            defaults[option] = {}
    options = take_options(given.overrides, defaults, _LISTS)
    inference = Inference(options["level"], options["null_value"], options["alternative"])
    reference = None if options["reference"] is None else str(options["reference"])
    alpha = checked_alpha(options["alpha"]) or []
    scoring = Scoring(inference, reference, _custom_measures(options), alpha)
    chosen_measures(options["show"], list(scoring.custom), alpha)  # fail before any work
    output = None
    if options["output"] is not None:
        output = _checked_output(options["output"], path)
    stated = Format(options["sheet"], options["encoding"], options["decimal"])
    imported = read_replicates(path, options["columns"], options["by"], options["truth"], stated)
    scored = score(path.stem, imported, scoring)
    if output is not None:
        write_scored(output, scored)
    print(summary_text(scored.summary.to_pandas(), options["show"], scored.manifest))
    print_caveats(scored.manifest)
    if output is not None:
        print(f"Results are in {output}.", file=sys.stderr)
    return 0


def _custom_measures(options: dict[str, Any]) -> dict[str, Callable[..., Any]]:
    specs = labelled("measures", options["measures"])
    return build_measures([resolve("measure", *entry) for entry in specs.items()])


def _checked_output(name: str, source: Path) -> Path:
    require(name, "output", name, "a folder")
    output = Path(name).expanduser()
    check_usable(output, KIND)
    if source.resolve().parent == output.resolve() and source.suffix == ".parquet":
        raise InputError(f"output {output} would replace {source}. Choose another folder.")
    return output
