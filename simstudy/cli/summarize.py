"""Compute every measure, with its Monte Carlo standard error.

usage: simstudy summarize DIR [show=all] [measures=[FILE.py:FUNCTION]]

DIR is the output of a run. One that has not finished is summarised as far as it got.
"""

from __future__ import annotations

from pathlib import Path

from simstudy.cli._arguments import Arguments, parse
from simstudy.cli._outcome import print_results
from simstudy.config.overrides import take_options
from simstudy.core.study import labelled
from simstudy.plugins.plugin import resolve
from simstudy.runner.plan import build_measures
from simstudy.store.results import resummarize


def main(arguments: list[str]) -> int:
    given = parse(arguments)
    return _folder(given.path(), given)


def _folder(folder: Path, given: Arguments) -> int:
    options = take_options(given.overrides, {"show": None, "measures": []}, ["show", "measures"])
    specs = labelled("measures", options["measures"])
    measures = build_measures([resolve("measure", *entry) for entry in specs.items()])
    print_results(resummarize(folder, measures), options["show"])
    return 0
