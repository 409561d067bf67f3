"""Run a paper's studies, and compare the results with the published numbers.

usage: simstudy reproduce [PAPER|PAPER.yaml ...] [output=DIR] [key=value ...]

If no paper is named, all built-in papers are run. The default output is results/reproduce.
The keys of `simstudy run`, such as n_jobs, seed or scenario.n, apply to each study.
--dry-run checks the paper files and lists their studies.
--config-dir DIR also looks for papers in DIR/paper, and for studies in DIR/study.

Warnings that a paper's design implies go to the report, with their reasons. Others are printed.
The exit code is 1 if any result differs from the published number.
A paper file can refer to Python code, which this command runs.
"""

from __future__ import annotations

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from simstudy.cli.arguments import parse
from simstudy.config.files import find_file, read_yaml
from simstudy.config.overrides import Override
from simstudy.config.request import folder_name, make_request
from simstudy.core.display.width import fitted, say
from simstudy.core.errors import InputError, require, whole_number
from simstudy.plugins import catalog
from simstudy.report.comparison.text import comparison_text
from simstudy.report.pages.html import reproduction_html
from simstudy.reproduce.comparison import Comparison
from simstudy.reproduce.expected import CalmRuns, check_declarations
from simstudy.reproduce.from_study import StudySource
from simstudy.reproduce.paper import Paper, make_paper
from simstudy.runner.planning.plan import make_plan
from simstudy.runner.scheduling.pool import Resources
from simstudy.runner.scheduling.shards import refuse_shard
from simstudy.store.folder import COMPARISON, REPORT, check_usable, claim, write_text
from simstudy.store.reproduction import About, Reproduction, write_reproduction

# Overriding these keys changes no result, so the comparison does not mention them.
_EXECUTION_KEYS = ("output", "n_jobs", "runner", "runner.address")
# Overriding any other key changes the design, and the reasons for its warnings may no longer hold.
_SAME_DESIGN_KEYS = (*_EXECUTION_KEYS, "seed", "replicates", "time_limit", "show")


def main(arguments: list[str]) -> int:
    given = parse(arguments, "--dry-run", "--multirun", "--config-dir")
    folders = given.flags.config_dir
    overrides = given.overrides
    options = {}
    for override in overrides:
        if override.key in ("output", "seed"):
            options[override.key] = override.single()
    require(options.get("output") != "", "output", "", "a folder")
    output = Path(options.get("output", "results/reproduce")).expanduser()
    seed = whole_number("seed", options.get("seed", 1), 0)

    # Validate every paper before running any, since the studies can take minutes.
    comparisons = []
    all_runs: list[CalmRuns] = []
    for paper in _read_papers(given.words, folders):
        sources, runs = _studies(paper, overrides, folders, output)
        comparisons.append(Comparison(paper, sources, seed))
        all_runs += runs
    check_usable(output, "reproduction")
    for comparison in comparisons:
        comparison.check()
    if given.flags.dry_run:
        for comparison in comparisons:
            paper = comparison.paper
            studies = ", ".join(comparison.studies) or "none"
            line = f"{paper.name}: {len(paper.claims)} published numbers. Studies: {studies}."
            print(fitted(line, sys.stdout))
        return 0

    changes = []
    for override in overrides:
        if override.key not in _EXECUTION_KEYS:
            changes.append(f"{override.key}={override.value}")
    with claim(output, "reproduction"):
        # If this run is interrupted, it must not leave an earlier run's verdicts behind.
        for name in (COMPARISON, REPORT):
            (output / name).unlink(missing_ok=True)
        rows: list[dict[str, Any]] = []
        for comparison in comparisons:
            rows.extend(comparison.rows())
        explained = []
        for study_runs in all_runs:
            explained += study_runs.explained
        reproduction = Reproduction(list(map(_about, comparisons)), rows, changes, explained)
        write_reproduction(output, reproduction)
        write_text(output / REPORT, reproduction_html(output, reproduction))
    print(comparison_text(reproduction), flush=True)
    # The tables have pushed the lines about these far up the screen.
    troubled = [runs.folder.name for runs in all_runs if runs.has_other_problems]
    if troubled:
        say(f"Unexpected failures or warnings in {', '.join(troubled)}: see above, or the report.")
    say(f"Results are in {output}, and the report is {output / REPORT}.")
    return int(any(row["verdict"] == "differs" for row in rows))


def _read_papers(words: Sequence[str], folders: Sequence[Path]) -> list[Paper]:
    """Read the papers that the user named, or else all built-in papers."""
    files = [find_file("paper", name, folders) for name in words or catalog.shipped("paper")]
    papers = [make_paper(file, read_yaml(file)) for file in dict.fromkeys(files)]
    names = [paper.name for paper in papers]
    require(len(set(names)) == len(names), "the names of the papers", names, "distinct")
    return papers


def _studies(
    paper: Paper, overrides: Sequence[Override], folders: Sequence[Path], output: Path
) -> tuple[dict[str, StudySource], list[CalmRuns]]:
    """Plan each study that a paper refers to, without running it. Also return what runs each."""
    is_same_design = all(override.key in _SAME_DESIGN_KEYS for override in overrides)
    sources: dict[str, StudySource] = {}
    all_runs = []
    for paper_claim in paper.claims:
        name = paper_claim.settings.study
        if not name or name in sources:
            continue
        request = make_request(name, overrides, folders, paper.folder)
        refuse_shard(request.config["shard"], "reproduce")
        resources = Resources(**request.resources, isolate=True)
        plan = make_plan(request.study)
        folder = output / folder_name(plan.study.name)
        if any(folder == other.folder for other in sources.values()):
            raise InputError(f"two studies of {paper.name} are named {plan.study.name!r}.")

        declared = []
        if is_same_design:
            declared = [warning for warning in paper.expected_warnings if warning.study == name]
        check_declarations(declared, plan)
        runs = CalmRuns(paper.name, declared, resources, folder)
        sources[name] = StudySource(plan, folder, runs)
        all_runs.append(runs)
    return sources, all_runs


def _about(comparison: Comparison) -> About:
    paper = comparison.paper
    studies = [source.folder.name for source in comparison.studies.values()]
    return About(paper.name, paper.title, paper.citation, paper.description, paper.tables, studies)
