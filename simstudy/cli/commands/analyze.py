"""Run estimators on a data file (CSV, Parquet, Excel, R, Stata, SPSS, SAS) or a shipped data set.

usage: simstudy analyze FILE estimators=[A,B] [key=value ...]

  estimators=[A,B]           built-in names, FILE.py:FUNCTION or FILE.R:FUNCTION
  estimators.A.PARAMETER=1   set a parameter, or sweep it: 1,2
  bootstrap=1000 seed=1      resamples for every estimator, and the seed of all random numbers
  columns.z=Treat            your column for z, s, y, early, count, ...; columns.x=[age,sex]
  columns.se=SE              in a meta-analysis, the standard error of y, in place of its variance w
  treated=Drug               the treated arm, unless arms are 0/1, -1/1 or false/true
  complete=[s,x]             leave out rows where these are missing, as is done for z and y
  level=0.95 null_value=0 alternative=less
  margin=0.01                the largest risk difference that counts as no effect
  criteria.similar_mechanism=yes criteria.similar_secondary_treatment=no criteria.no_late_harm=yes
                             your judgement of Baker's criteria 3 to 5
  sheet=NAME encoding=cp1251 decimal=comma
                             needed only if they cannot be detected from the file
  codes=[y]                  read these columns by their codes, not by their value labels
  plot=FILE.pdf              save each estimator's figure, as PDF, SVG, PNG, TIFF or EPS
  format=table               or json or csv, which send all other text to standard error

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
from simstudy.cli.arguments import parse
from simstudy.config import editing
from simstudy.config.overrides import Override, is_typed_null, take_options, with_column_lists
from simstudy.core.display.width import paragraph, say
from simstudy.core.errors import unknown
from simstudy.readers.table import NULL_LABEL
from simstudy.report.saving import check_figure_path
from simstudy.report.tables.csv import csv_text

_FORMATS = ("table", "json", "csv")
#: These keys have the same meaning and syntax as in `simstudy run`.
_STUDY_KEYS = ("estimators", "grid", "null_value")


def main(arguments: list[str]) -> int:
    given = parse(arguments, "--multirun")
    options = _options(given.overrides)
    output_format = options.pop("format")
    if output_format not in _FORMATS:
        raise unknown("format", output_format, _FORMATS)
    # The path is checked first, so that a typing error does not waste a long fit.
    figure_path = options.pop("plot")
    if figure_path is not None:
        figure_path = check_figure_path("plot", figure_path)

    analysis = analyze(given.word("data file"), **options)
    findings = findings_of(analysis)
    if output_format == "table":
        print(analysis_text(account_of(analysis), findings))
    else:
        _print_machine_readable(analysis, output_format)
    if figure_path is not None:
        from simstudy.analysis.figure import save_analysis_figure  # matplotlib is slow to load

        save_analysis_figure(analysis, figure_path)
        say(f"The figure is in {figure_path}.")

    failed = [finding.fit.title for finding in findings if not finding.fit.has_estimates]
    if failed:
        say(f"Error: no estimate from {', '.join(failed)}.")
        return 1
    return 0


def _options(overrides: list[Override]) -> dict[str, Any]:
    """Return the arguments of `analyze`, with the command's own ``format`` and ``plot``."""
    study_overrides = []
    other_overrides = []
    for override in overrides:
        if override.key.partition(".")[0] in _STUDY_KEYS:
            study_overrides.append(override)
        else:
            other_overrides.append(override)
    study: dict[str, Any] = {"estimators": {}, "grid": {}, "null_value": None, "reference": None}
    editing.apply(study, study_overrides)

    # Reading the defaults from the signature keeps the command and the function in step.
    defaults = {}
    for name, parameter in inspect.signature(analyze).parameters.items():
        if name != "data":
            defaults[name] = parameter.default
    defaults |= {"columns": {}, "criteria": {}, "format": "table", "plot": None}
    options = take_options(with_column_lists(other_overrides), defaults, ["complete", "codes"])
    if is_typed_null(overrides, "treated"):
        options["treated"] = NULL_LABEL
    for key in _STUDY_KEYS:
        options[key] = study[key]
    return options


def _print_machine_readable(analysis: Analysis, output_format: str) -> None:
    """Print the estimates as JSON or CSV, and all other text to standard error."""
    rows = rows_of(analysis)
    if output_format == "json":
        print(json.dumps(_finite_or_null(rows), indent=2))
    else:
        header = list(rows[0])
        body = [list(row.values()) for row in rows]
        print(csv_text([header, *body]), end="")
    print(paragraph(account_of(analysis)), file=sys.stderr)
    for title, sentences in analysis.conclusions.items():
        for sentence in sentences:
            print(paragraph(f"{title}: {sentence}", rest="  "), file=sys.stderr)


def _finite_or_null(value: Any) -> Any:
    """Replace NaN and infinity, which JSON does not have, by None at any depth."""
    if isinstance(value, list):
        return [_finite_or_null(item) for item in value]
    if isinstance(value, dict):
        return {key: _finite_or_null(item) for key, item in value.items()}
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
