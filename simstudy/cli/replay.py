"""Make one replicate's data again, and run an estimator on it in the foreground.

usage: simstudy replay DIR scenario=NAME estimator=NAME replicate=17 [PARAMETER=VALUE] [save=FILE]

Name the swept parameters too, as in n=50. What has only one value can be left out.
An exception shows its full traceback, and breakpoint() works.
save=FILE writes the data first, one row a patient, as .csv or .parquet.

This runs the code that DIR/study.yaml names. Replay only folders that you trust.
"""

from __future__ import annotations

import dataclasses
import sys
import traceback
from pathlib import Path

from simstudy.cli._arguments import parse
from simstudy.config.request import make_request
from simstudy.core.dataset import Dataset
from simstudy.core.errors import require, whole_number
from simstudy.core.evaluation import FAILURES
from simstudy.core.outcomes import NUMBERS, WHOLE
from simstudy.plugins.method import make_method, with_needed_ints
from simstudy.plugins.scenario import make_scenario
from simstudy.report import terminal
from simstudy.report.digits import label
from simstudy.runner.generating import GENERATOR
from simstudy.runner.manifest import is_from_first_release
from simstudy.runner.plan import Job, make_plan
from simstudy.runner.selection import narrowed, select
from simstudy.store.folder import STUDY
from simstudy.store.manifest import Manifest, Unit, read_manifest
from simstudy.store.trials import DataFiles, StoredTrials, Trial, code_key


def main(arguments: list[str]) -> int:
    given = parse(arguments)
    folder = given.path()
    chosen = {
        override.key.removeprefix("scenario."): override.single() for override in given.overrides
    }
    manifest = read_manifest(folder)
    chosen = {
        f"scenario.{k}" if f"scenario.{k}" in manifest.swept else k: v for k, v in chosen.items()
    }
    index, save = (
        whole_number("replicate", chosen.pop("replicate", None), 0),
        chosen.pop("save", None),
    )
    require(
        save is None or Path(save).suffix in (".csv", ".parquet"),
        "save",
        save,
        "a .csv or .parquet file",
    )
    cell, unit = select(manifest.cells, chosen)
    require(index < cell.replicates, "replicate", index, f"from 0 to {cell.replicates - 1}")
    study = narrowed(make_request(str(folder / STUDY)).study, cell, [unit])
    job = make_plan(dataclasses.replace(study, measures={})).jobs[0]
    files = DataFiles()
    trial = StoredTrials(folder, files).read(unit.key)
    if change := _change(manifest, unit, job, trial, files):
        print(f"Warning: {change}, so this may not be what was stored.", file=sys.stderr)
    _set_ints(job, trial, study.seed)
    try:
        data, truths = job.scenario.replicate(index)
    except FAILURES:
        traceback.print_exc()
        return 1
    if save is not None:
        _save(data, Path(save).expanduser())
    try:
        job.methods[0].call(data, job.scenario.streams, index)
    except FAILURES:
        traceback.print_exc()
        return 1
    return _print_estimates(job, data, truths, index)


def _change(
    manifest: Manifest, unit: Unit, job: Job, trial: Trial | None, files: DataFiles
) -> str | None:
    """Return what is no longer as it was in the run, if anything."""
    if is_from_first_release(manifest):
        return "the run was made by simstudy 0.1"
    if job.cell.units[0].key != code_key(unit.key):
        return "the code or its settings have changed since the run"
    for path, digest in trial.files.items() if trial else ():
        if files.digest(path) != digest:
            return f"{path} has changed since the run"
    return None


def _set_ints(job: Job, trial: Trial | None, seed: int) -> None:
    """Pass as ints the whole floats that the run did. Without its record, find them again."""
    generator, estimator = job.steps[GENERATOR].plugin, job.steps[0].plugin
    if trial is not None:
        job.set_ints(GENERATOR, [k for k in trial.scenario_ints if k in generator.whole_floats])
        job.set_ints(0, [k for k in trial.estimator_ints if k in estimator.whole_floats])
        return
    scenario = job.scenario = make_scenario(generator, seed)
    inference = job.methods[0].inference
    estimator = with_needed_ints(
        estimator, inference, lambda index: scenario.replicate(index)[0], scenario.streams
    )
    job.methods[0] = make_method(estimator, inference)


def _save(data: Dataset, path: Path) -> None:
    require(not path.exists(), "save", str(path), "a file that does not exist yet")
    frame = data.to_frame()
    if path.suffix == ".csv":
        frame.to_csv(path, index=False)
    else:
        frame.to_parquet(path, index=False)
    design = "".join(f" By design, {name} is {value}." for name, value in data.design.items())
    print(f"Saved {len(frame):,} rows to {path}.{design}", file=sys.stderr)


def _print_estimates(job: Job, data: Dataset, truths: dict[str, float], index: int) -> int:
    """Print the replicate as the run recorded it, bootstrap and all."""
    outcomes = job.methods[0].apply([data], job.scenario.streams, index)
    estimands = outcomes.estimands or [WHOLE]
    verdicts = [[each[0] for each in outcomes.verdicts(name)] for name in estimands]
    columns = {"truth": [label(truths.get(name)) for name in estimands]}
    columns |= {n: [label(float(outcomes.get(e, n)[0])) for e in estimands] for n in NUMBERS}
    keys = {"estimand": estimands, "status": [status for status, _ in verdicts]}
    print(terminal.table(keys, {name: cells for name, cells in columns.items() if any(cells)}))
    for name, (_, message) in zip(estimands, verdicts, strict=True):
        if message:
            print(terminal.paragraph(f"{name}: {message}", rest="  "))
    return int(any(status != "ok" for status, _ in verdicts))
