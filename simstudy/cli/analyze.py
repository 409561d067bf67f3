"""Run estimators on a data file: CSV, TSV, Parquet, Stata or Excel, or a shipped data set.

usage: simstudy analyze FILE estimators=[A,B] [key=value ...]

  estimators=[A,B]           built-in names, or FILE.py:FUNCTION
  estimators.A.PARAMETER=1   set a parameter, or sweep it: 1,2
  bootstrap=1000 seed=1      resamples for every estimator, and the seed of all random numbers
  columns.z=Treat            your name for z, s, y, early, count, ...; columns.x=[age,sex]
  treated=Drug               the treated arm, unless arms are 0/1, -1/1 or false/true
  complete=[s,x]             also leave out the rows that lack these, besides z and y
  level=0.95 null_value=0 alternative=less
  margin=0.01                the risk difference that counts as none, for causal necessity
  criteria.similar_mechanism=yes criteria.similar_secondary_treatment=no criteria.no_late_harm=yes
                             your judgement of Baker's criteria 3 to 5
  sheet=NAME encoding=cp1251 decimal=comma
                             only where the file does not show them
  plot=FILE.pdf              save each estimator's figure, as PDF, SVG or PNG
  format=table               or json or csv, with all words on standard error

Try:  simstudy analyze baker/table1 estimators=[baker_mle] estimators.baker_mle.x_new=0.05
"""

from __future__ import annotations

import inspect
import json
import math
import sys
from typing import Any

from simstudy.analysis.analyze import Analysis, account_of, analyze, findings_of, rows_of
from simstudy.analysis.text import analysis_text
from simstudy.cli._arguments import parse
from simstudy.config import editing
from simstudy.config.overrides import Override, take_options
from simstudy.core.errors import unknown
from simstudy.report.csv_text import csv_text
from simstudy.report.saving import check_figure_path
from simstudy.report.terminal import paragraph

_FORMATS = ("table", "json", "csv")
#: The keys that mean what they do in a study, and are edited in the same way.
_OF_A_STUDY = ("estimators", "grid", "null_value")


def main(arguments: list[str]) -> int:
    given = parse(arguments, "--multirun")
    options = _options(given.overrides)
    form = options.pop("format")
    if form not in _FORMATS:
        raise unknown("format", form, _FORMATS)
    plot = options.pop("plot")
    figure = None if plot is None else check_figure_path("plot", plot)
    analysis = analyze(given.word("data file"), **options)
    if form == "table":
        print(analysis_text(account_of(analysis), findings_of(analysis)))
    else:
        _print_for_programs(analysis, form)
    if figure is not None:
        from simstudy.analysis.figure import save_analysis_figure  # matplotlib is slow to load

        save_analysis_figure(analysis, figure)
        print(f"The figure is in {figure}.", file=sys.stderr)
    failed = [each.fit.title for each in findings_of(analysis) if not each.fit.has_estimates]
    if failed:
        print(f"Error: no estimate from {', '.join(failed)}.", file=sys.stderr)
    return int(bool(failed))


def _options(overrides: list[Override]) -> dict[str, Any]:
    """Return the arguments of `analyze`, and the command's own keys."""
    study: dict[str, Any] = {"estimators": {}, "grid": {}, "null_value": None, "reference": None}
    of_study = [each for each in overrides if each.key.partition(".")[0] in _OF_A_STUDY]
    editing.apply(study, of_study)
    defaults = {k: p.default for k, p in list(inspect.signature(analyze).parameters.items())[1:]}
    defaults |= {"columns": {}, "criteria": {}, "format": "table", "plot": None}
    others = [_listed(each) for each in overrides if each not in of_study]
    return take_options(others, defaults, ["complete"]) | {key: study[key] for key in _OF_A_STUDY}


def _listed(override: Override) -> Override:
    """Take columns.x=age,sex as the list that it is meant to be."""
    is_list = override.key.startswith("columns.") and override.is_sweep
    return Override(override.key, override.many()) if is_list else override


def _print_for_programs(analysis: Analysis, form: str) -> None:
    rows = rows_of(analysis)
    if form == "json":
        print(json.dumps([{k: _for_json(v) for k, v in row.items()} for row in rows], indent=2))
    else:
        print(csv_text([list(rows[0]), *(list(row.values()) for row in rows)]), end="")
    print(paragraph(account_of(analysis)), file=sys.stderr)
    for title, sentences in analysis.conclusions.items():
        for sentence in sentences:
            print(paragraph(f"{title}: {sentence}", rest="  "), file=sys.stderr)


def _for_json(value: Any) -> Any:
    """JSON has no NaN and no infinity."""
    if isinstance(value, list):
        return [_for_json(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
