"""Find the value of a parameter at which a measure reaches a target. To resume, repeat the command.

usage: simstudy solve [STUDY.yaml] parameter=NAME between=[LOW,HIGH] target=VALUE [key=value ...]

  parameter=n                a parameter with which the measure rises or falls; also scenario.n
                             or estimators.A.PARAMETER
  between=[10,200]           the lowest and the highest value to try
  measure=power target=0.8   any measure with a Monte Carlo standard error (default: power)
  measure=power_at_0.01      power at another test size than 1 - level
  estimand=NAME              the estimand to solve for (default: each that has the measure)
  replicates=30000           the total for each search; the study's own number is not used
  plot=FILE                  save a plot of the search as PDF, SVG, PNG, TIFF or EPS
  output=DIR                 the folder (default: that of `simstudy run`, with _solve added)

  --config-dir DIR           look for studies in DIR/study too

The study and its workers are given as for `simstudy run`. There is one search for each other cell,
estimator and estimand. The exit code is 1 if none of them has a solution.
"""

from __future__ import annotations

import os
import sys
from pathlib import Path

from simstudy.cli.arguments import parse
from simstudy.config.overrides import take_options
from simstudy.config.request import make_request
from simstudy.core.display.width import paragraph
from simstudy.report.digits import label
from simstudy.report.tables import terminal
from simstudy.runner.progress import Progress
from simstudy.runner.scheduling.pool import Resources
from simstudy.runner.scheduling.shards import refuse_shard
from simstudy.solving.solve import DEFAULT_REPLICATES, make_question, run_searches
from simstudy.solving.solver import LabelledSearch

_DEFAULTS = {
    "parameter": None,
    "between": None,
    "measure": "power",
    "target": None,
    "estimand": None,
    "replicates": DEFAULT_REPLICATES,
    "plot": None,
}


def main(arguments: list[str]) -> int:
    given = parse(arguments, "--config-dir")
    own = [override for override in given.overrides if override.key in _DEFAULTS]
    others = [override for override in given.overrides if override.key not in _DEFAULTS]
    options = take_options(own, _DEFAULTS, lists=["between"])
    source = given.word("study file") if given.words else None
    request = make_request(source, others, given.flags.config_dir)
    refuse_shard(request.config["shard"], "solve")
    question = make_question(
        options["parameter"], options["between"], options["measure"], options["target"]
    )
    output = request.output
    if not any(override.key == "output" for override in others):
        output = Path(f"{os.path.normpath(output)}_solve")  # the study's folder is for its run
    searches = run_searches(
        request.study,
        question,
        options["estimand"],
        options["replicates"],
        options["plot"],
        output,
        Resources(**request.resources, isolate=True),
        Progress(is_shown=True),
    )
    is_solved = _print_answers(searches)
    print(f"Results are in {output}.", file=sys.stderr)
    return 0 if is_solved else 1


def _print_answers(searches: list[LabelledSearch]) -> bool:
    """Print the table and the messages, and say whether any search has a solution."""
    question = searches[0].search.question
    labels: dict[str, list[str]] = {name: [] for name in searches[0].labels}
    values: dict[str, list[str]] = {"solution": [], "lower": [], "upper": [], "status": []}
    messages = []
    for each in searches:
        answer = each.search.answer
        assert answer is not None
        names = [label(value) for value in each.labels.values()]
        for column, name in zip(labels.values(), names, strict=True):
            column.append(name)
        for column, text in zip(values.values(), (*answer.formatted(), answer.status), strict=True):
            column.append(text)
        if answer.message:
            messages.append(f"{', '.join(filter(None, names))}: {answer.message}")
    title = (
        f"The {question.parameter} at which {question.measure} is {question.target:g}, "
        "with its 95% Monte Carlo interval:"
    )
    print(f"{paragraph(title)}\n")
    print(terminal.table(labels, values))
    for message in messages:
        print(f"\n{paragraph(message)}")
    return "solved" in values["status"]
