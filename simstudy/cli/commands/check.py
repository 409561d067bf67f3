"""Check an estimator, scenario or measure for common mistakes. Exits with 1 if a check fails.

usage: simstudy check FILE.py:FUNCTION|FILE.R:FUNCTION|NAME ... [key=value ...]

  parameters.NAME=1          set a parameter of the plug-in
  scenario=NAME scenario.n=50
                             the data to test an estimator on (default: a built-in scenario)
  kind=estimator             or scenario or measure (default: scenario if the first argument is
                             named rng, measure if it is named replicates, otherwise estimator)
"""

from __future__ import annotations

from dataclasses import replace

from simstudy.checking.suite import Report, check
from simstudy.cli.arguments import parse
from simstudy.config.overrides import take_options
from simstudy.core.display.width import paragraph
from simstudy.core.errors import InputError, require


def main(arguments: list[str]) -> int:
    given = parse(arguments)
    require(given.words, "the plug-in to check", None, "given, as in my_method.py:difference")
    overrides = []
    for override in given.overrides:
        if override.key == "scenario":  # its name goes in the same dict as its parameters
            override = replace(override, key="scenario.use")
        overrides.append(override)
    options = take_options(overrides, {"kind": None, "parameters": {}, "scenario": {}})
    if options["scenario"] and "use" not in options["scenario"]:
        raise InputError("name the scenario whose parameters you set: scenario=NAME.")
    reports = [check(name, **options) for name in given.words]
    print("\n\n".join(map(_format_report, reports)))
    return int(any(report.faults for report in reports))


def _format_report(report: Report) -> str:
    lines = [paragraph(report.title)]
    indent = " " * 10
    for verdict in report.verdicts:
        if verdict.fault:
            lines.append(f"  FAILED  {verdict.rule}")
            lines.append(paragraph(verdict.fault, indent, indent))
        else:
            lines.append(f"  ok      {verdict.rule}")
    for note in report.notes:
        lines.append(paragraph(note, "Note: ", "  "))
    return "\n".join(lines)
