"""Regenerate one replicate's data and run an estimator on them in this process, for debugging.

usage: simstudy replay DIR scenario=NAME estimator=NAME replicate=17 [PARAMETER=VALUE] [save=FILE]

Give the swept parameters too, as in n=50. A key with only one possible value can be omitted.
An exception shows its full traceback, and breakpoint() works. An error in R shows R's calls.
save=FILE first writes the data, one row per patient, as .csv or .parquet.

This runs the code that DIR/study.yaml names. Replay only folders that you trust.
"""

from __future__ import annotations

import dataclasses
import sys
import traceback
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simstudy.cli.arguments import parse
from simstudy.config.request import make_request
from simstudy.core.display.width import paragraph, say
from simstudy.core.errors import Crash, InputError, describe, require, whole_number
from simstudy.core.frames import as_frame
from simstudy.core.outcomes import NUMBERS, OPTIONAL, WHOLE, Outcomes, estimand_of, readable
from simstudy.evaluation.default_tests import add_defaults
from simstudy.evaluation.evaluate import FAILURES
from simstudy.plugins.method import make_method, with_needed_ints
from simstudy.plugins.scenario import make_scenario
from simstudy.rbridge.function import RError
from simstudy.report.digits import label
from simstudy.report.tables import terminal
from simstudy.runner.manifest import is_from_before_checks, release_of, require_same_script
from simstudy.runner.planning.plan import Job, make_plan
from simstudy.runner.planning.selection import narrowed, select
from simstudy.runner.workers.agreement import differs
from simstudy.runner.workers.generating import GENERATOR
from simstudy.store.chunks import read_unit
from simstudy.store.folder import STUDY
from simstudy.store.manifest import Manifest, Unit, read_manifest
from simstudy.store.probes import DataFiles, Probe, StoredProbes, code_key


def main(arguments: list[str]) -> int:
    given = parse(arguments)
    folder = given.path()
    values = {}
    for override in given.overrides:  # n=50 and scenario.n=50 mean the same
        values[override.key.removeprefix("scenario.")] = override.single()
    manifest = read_manifest(folder)
    chosen = {_column_name(key, manifest): value for key, value in values.items()}
    index = whole_number("replicate", chosen.pop("replicate", None), 0)
    save = chosen.pop("save", None)
    if save is not None:
        require(Path(save).suffix in (".csv", ".parquet"), "save", save, "a .csv or .parquet file")
    # The results show each method of an estimator as ESTIMATOR/METHOD, and all are replayed.
    estimator = str(chosen.get("estimator"))
    if estimator not in manifest.study["estimators"] and "/" in estimator:
        chosen["estimator"] = estimator.rpartition("/")[0]
    cell, unit = select(manifest.cells, chosen)
    require(index < cell.replicates, "replicate", index, f"from 0 to {cell.replicates - 1}")
    study = narrowed(make_request(str(folder / STUDY)).study, cell, [unit])
    plan = make_plan(dataclasses.replace(study, measures={}))
    require_same_script(manifest, plan)
    job = plan.jobs[0]
    files = DataFiles()
    probe = StoredProbes(folder, files).read(unit.key)
    change = _describe_change(manifest, unit, job, probe, files)
    if change:
        say(f"Warning: {change}, so this may not be what was stored.")
    job = _with_ints(job, probe, study.seed)
    try:
        data, truths = job.scenario.replicate(index)
    except FAILURES:
        traceback.print_exc()
        return 1
    if save is not None:
        _save(data, Path(save).expanduser())
    try:
        job.methods[0].call(data, job.scenario.streams, index)
    except (RError, Crash) as error:  # Python's own frames would say nothing about these
        print(describe(error), *getattr(error, "__notes__", ()), sep="\n", file=sys.stderr)
        return 1
    except FAILURES:
        traceback.print_exc()
        return 1
    outcomes = job.methods[0].apply([data], job.scenario.streams, index)
    stored = read_unit(folder, unit.key, index + 1)
    if stored and stored.replicate[-1] == index and not change:
        add_defaults(stored.outcomes, job.methods[0].inference)
        if stored.outcomes.usable(-1) and differs(stored.outcomes, -1, outcomes):
            say("Warning: this is not what was stored, though the code is the same.")
    return _print_estimates(outcomes, truths)


def _column_name(name: str, manifest: Manifest) -> str:
    """Return a parameter's column, which has a prefix if its name clashes with another."""
    if f"scenario.{name}" in manifest.swept:
        return f"scenario.{name}"
    return name


def _describe_change(
    manifest: Manifest, unit: Unit, job: Job, probe: Probe | None, files: DataFiles
) -> str | None:
    """Describe what has changed since the run, or return None if nothing has."""
    if release_of(manifest) == "0.1" or (is_from_before_checks(manifest) and job.fingerprints):
        return f"the run was made by simstudy {release_of(manifest)}"
    if job.cell.units[0].key != code_key(unit.key):
        return "the code or its settings have changed since the run"
    if probe is None:
        return None
    for path, digest in probe.files.items():
        if files.digest(path) != digest:
            return f"{path} has changed since the run"
    return None


def _with_ints(job: Job, probe: Probe | None, seed: int) -> Job:
    """Convert the same parameters from float to int as the run did."""
    generator = job.steps[GENERATOR].plugin
    estimator = job.steps[0].plugin
    if probe is not None:
        ints = [name for name in probe.scenario_ints if name in generator.whole_floats]
        job = job.with_ints(GENERATOR, ints)
        ints = [name for name in probe.estimator_ints if name in estimator.whole_floats]
        return job.with_ints(0, ints)
    # The run left no record, so find out again which parameters must be ints.
    scenario = make_scenario(generator, seed)
    inference = job.methods[0].inference
    estimator = with_needed_ints(
        estimator, inference, lambda index: scenario.replicate(index)[0], scenario.streams
    )
    return dataclasses.replace(job, scenario=scenario, methods=[make_method(estimator, inference)])


def _save(data: Any, path: Path) -> None:
    require(not path.exists(), "save", str(path), "a file that does not exist yet")
    frame = _as_table(data)
    has_index = any(frame.index.names)
    constants, frame.attrs = frame.attrs, {}  # Parquet could not store all of them
    if path.suffix == ".csv":
        frame.to_csv(path, index=has_index)
    else:
        frame.rename(columns=str).to_parquet(path, index=has_index)
    design = "".join(f" By design, {name} is {value}." for name, value in constants.items())
    say(f"Saved {len(frame):,} rows to {path}.{design}")


def _as_table(data: Any) -> pd.DataFrame:
    if isinstance(data, np.ndarray) and data.ndim in (1, 2):
        return pd.DataFrame(data)
    try:
        return as_frame(data).copy()
    except InputError:
        kind = type(data).__name__
        raise InputError(f"save needs data that are one table, and these are a {kind}.") from None


def _print_estimates(outcomes: Outcomes, truths: dict[str, float]) -> int:
    """Print the replicate as the run recorded it, including any bootstrap."""
    estimands = outcomes.estimands or [WHOLE]
    statuses = []
    messages = []
    columns: dict[str, list[str]] = {name: [] for name in ("truth", *NUMBERS, *OPTIONAL.values())}
    for estimand in estimands:
        status, message = outcomes.verdicts(estimand)
        statuses.append(status[0])
        if message[0]:
            messages.append(f"{readable(estimand)}: {message[0]}")
        columns["truth"].append(label(truths.get(estimand_of(estimand))))
        for name in (*NUMBERS, *OPTIONAL):
            value = float(outcomes.get(estimand, name)[0])
            columns[OPTIONAL.get(name, name)].append(label(value))
    non_empty = {name: cells for name, cells in columns.items() if any(cells)}
    print(
        terminal.table({"estimand": list(map(readable, estimands)), "status": statuses}, non_empty)
    )
    for text in messages:
        print(paragraph(text, rest="  "))
    return int(set(statuses) != {"ok"})
