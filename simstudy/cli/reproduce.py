"""Run a paper's studies, and set our numbers beside the printed ones.

usage: simstudy reproduce [PAPER|PAPER.yaml ...] [output=DIR] [key=value ...]

With no name, every built-in paper. The default output is results/reproduce.
The keys of `simstudy run`, such as n_jobs, seed or scenario.n, apply to each study.
--dry-run checks the paper files and lists their studies.

The exit code is 1 if a number differs. A paper file can name code to run.
"""

from __future__ import annotations

import sys
from collections.abc import Sequence
from pathlib import Path

from simstudy.cli._arguments import parse
from simstudy.config.files import find_file, read_yaml
from simstudy.config.overrides import Override
from simstudy.config.request import folder_name, make_request
from simstudy.core.errors import InputError, require, whole_number
from simstudy.plugins import catalog
from simstudy.report.comparison_text import comparison_text
from simstudy.report.html import reproduction_html
from simstudy.reproduce.comparison import Comparison
from simstudy.reproduce.from_study import StudySource
from simstudy.reproduce.paper import Paper, make_paper
from simstudy.runner.plan import Plan, make_plan
from simstudy.runner.pool import Resources
from simstudy.runner.progress import Progress
from simstudy.runner.run import execute
from simstudy.store.folder import COMPARISON, REPORT, check_usable, claim, write_text
from simstudy.store.reproduction import About, Reproduction, write_reproduction
from simstudy.store.results import Results

_CHANGE_NO_NUMBER = ("output", "n_jobs", "runner", "runner.address")


def main(arguments: list[str]) -> int:
    given = parse(arguments, "--dry-run", "--multirun", "--config-dir")
    folders, overrides = given.flags.config_dir, given.overrides
    own = {o.key: o.single() for o in overrides if o.key in ("output", "seed")}
    require(own.get("output") != "", "output", "", "a folder")
    output = Path(own.get("output", "results/reproduce")).expanduser()
    seed = whole_number("seed", own.get("seed", 1), 0)
    files = dict.fromkeys(
        find_file("paper", n, folders) for n in given.words or catalog.shipped("paper")
    )
    papers = [make_paper(file, read_yaml(file)) for file in files]
    names = [paper.name for paper in papers]
    require(len(set(names)) == len(names), "the names of the papers", names, "distinct")
    comparisons = [Comparison(p, _studies(p, overrides, folders, output), seed) for p in papers]
    check_usable(output, "reproduction")
    for comparison in comparisons:
        comparison.check()
    if given.flags.dry_run:
        for each in comparisons:
            studies = ", ".join(each.studies) or "none"
            print(
                f"{each.paper.name}: {len(each.paper.claims)} printed numbers. Studies: {studies}."
            )
        return 0
    changes = [f"{o.key}={o.value}" for o in overrides if o.key not in _CHANGE_NO_NUMBER]
    with claim(output, "reproduction"):
        for name in (COMPARISON, REPORT):  # a run that stops must not leave an old verdict in view
            (output / name).unlink(missing_ok=True)
        rows = [row for comparison in comparisons for row in comparison.rows()]
        reproduction = Reproduction(list(map(_about, comparisons)), rows, changes)
        write_reproduction(output, reproduction)
        write_text(output / REPORT, reproduction_html(output, reproduction))
    print(f"Results are in {output}, and the report is {output / REPORT}.", file=sys.stderr)
    print(comparison_text(reproduction))
    return int(any(row["verdict"] == "differs" for row in rows))


def _studies(
    paper: Paper, overrides: Sequence[Override], folders: Sequence[Path], output: Path
) -> dict[str, StudySource]:
    sources: dict[str, StudySource] = {}
    for name in dict.fromkeys(c.settings.study for c in paper.claims if c.settings.study):
        request = make_request(name, overrides, folders, paper.folder)
        resources = Resources(**request.resources, isolate=True)

        def run(plan: Plan, folder: Path, resources: Resources = resources) -> Results:
            return execute(plan, folder, resources, Progress(is_shown=True))

        plan = make_plan(request.study)
        folder = output / folder_name(plan.study.name)
        if any(folder == other.folder for other in sources.values()):
            raise InputError(f"two studies of {paper.name} are named {plan.study.name!r}.")
        sources[name] = StudySource(plan, folder, run)
    return sources


def _about(comparison: Comparison) -> About:
    paper, studies = comparison.paper, [s.folder.name for s in comparison.studies.values()]
    return About(paper.name, paper.title, paper.citation, paper.description, paper.tables, studies)
