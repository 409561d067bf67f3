"""Test that an estimator, a scenario or a measure keeps the contract. The exit code is 1 if not.

usage: simstudy check FILE.py:FUNCTION|NAME ... [key=value ...]

  parameters.NAME=1          set a parameter of the plug-in
  scenario=NAME scenario.n=50
                             the data for an estimator (default: a built-in scenario that suits)
  kind=estimator             or scenario or measure (default: a first argument named rng means a
                             scenario, one named replicates a measure)
"""

from __future__ import annotations

from dataclasses import replace

from simstudy.checking.suite import Report, check
from simstudy.cli._arguments import parse
from simstudy.config.overrides import take_options
from simstudy.core.errors import InputError, require
from simstudy.report.terminal import paragraph


def main(arguments: list[str]) -> int:
    given = parse(arguments)
    require(given.words, "the plug-in to check", None, "given, as in my_method.py:difference")
    overrides = [
        replace(o, key="scenario.use") if o.key == "scenario" else o for o in given.overrides
    ]
    options = take_options(overrides, {"kind": None, "parameters": {}, "scenario": {}})
    if options["scenario"] and "use" not in options["scenario"]:
        raise InputError("name the scenario whose parameters you set: scenario=NAME.")
    reports = [check(name, **options) for name in given.words]
    print("\n\n".join(map(_text, reports)))
    return int(any(report.faults for report in reports))


def _text(report: Report) -> str:
    lines = [paragraph(report.title)]
    for each in report.verdicts:
        lines.append(f"  {'FAILED' if each.fault else 'ok':<8}{each.rule}")
        lines += [paragraph(each.fault, " " * 10, " " * 10)] if each.fault else []
    return "\n".join(lines + [paragraph(note, "Note: ", "  ") for note in report.notes])
