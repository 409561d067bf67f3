"""Run or resume a study. To resume, repeat the same command.

usage: simstudy run [STUDY.yaml] [key=value ...] [--dry-run] [--cfg job] [--config-dir DIR]

  study=NAME                 a built-in study (see `simstudy list`)
  scenario=A,B               scenarios: built-in names, or FILE.py:FUNCTION
  scenario.PARAMETER=1,2     set or sweep a parameter; range(1,9,2) and glob(*) sweep too
  estimators=[A,B]           estimators, likewise or FILE.R:FUNCTION; +estimators=[C] adds one
  estimators.A.PARAMETER=1   set or sweep a parameter; every estimator accepts bootstrap=200
  scenarios.A.PARAMETER=1    set a parameter of one scenario
  conditions=FILE.csv        rows of parameter values, crossed with the sweeps; or [{n:10},{n:20}]
  exclude=[{n:10,sd:2}]      leave out the cells that match; +exclude={estimator:A,n:10} adds one
  common_random_numbers=true all cells of one generator draw from the same random streams
  replicates=1000 seed=1     data sets per cell, and the seed of all random numbers
  target_mcse.bias=0.01      add replicates, up to max_replicates, until an MCSE is this small
  level=0.95 null_value=0 alternative=less reference=A measures=[FILE.py:FUNCTION]
  alpha=[0.01,0.1]           further test sizes, for power_at_0.01 and so on, with no new fits
  output=DIR                 the results folder (default: results/NAME)
  n_jobs=2 time_limit=60     workers (default: all cores), and a limit in seconds per replicate
  runner=dask runner.address=tcp://HOST:PORT
  shard=3/10                 compute only the third of ten parts, as one task of a job array;
                             the same command without shard then finishes the study
  show=all                   the measures to print, as in show=[bias,rmse]

  --dry-run                  show the cells and how much is done, without running
  --cfg job                  print the composed config, without running
  --config-dir DIR           look for studies in DIR/study too

A study file can name code to run. Run only files that you trust.
"""

from __future__ import annotations

import yaml

from simstudy.cli.arguments import parse
from simstudy.cli.outcome import exit_code, print_results
from simstudy.config.request import Request, make_request
from simstudy.core.display.width import say
from simstudy.core.inference import checked_alpha
from simstudy.report.digits import label
from simstudy.report.pages.summary import chosen_measures
from simstudy.report.tables import terminal
from simstudy.runner.manifest import require_same_script
from simstudy.runner.planning.plan import Plan, make_plan
from simstudy.runner.planning.selection import all_units, labels_of
from simstudy.runner.preflight.observations import Observations
from simstudy.runner.progress import Progress
from simstudy.runner.run import execute, execute_shard
from simstudy.runner.scheduling.pool import Resources
from simstudy.runner.scheduling.schedule import CompletedRanges
from simstudy.runner.scheduling.shards import Shard, checked_shard, part_of
from simstudy.store.folder import check_usable
from simstudy.store.manifest import read_manifest


def main(arguments: list[str]) -> int:
    given = parse(arguments, "--dry-run", "--multirun", "--cfg", "--resolve", "--config-dir")
    source = given.word("study file") if given.words else None
    request = make_request(source, given.overrides, given.flags.config_dir)
    if given.flags.cfg:
        print(yaml.safe_dump(request.config, sort_keys=False, allow_unicode=True), end="")
        return 0
    resources = Resources(**request.resources, isolate=True)
    study = request.study
    shard = checked_shard(request.config["shard"], study)
    plan = make_plan(study)
    if request.stored_in is not None:
        require_same_script(read_manifest(request.stored_in), plan)
    alpha = checked_alpha(plan.study.alpha)
    chosen_measures(request.config["show"], list(plan.measures), alpha)  # validate before running
    if given.flags.dry_run:
        _print_plan(plan, request, shard)
        return 0
    if shard is not None:
        execute_shard(plan, request.output, resources, Progress(is_shown=True), shard)
        return 0
    results = execute(plan, request.output, resources, Progress(is_shown=True))
    print_results(results, request.config["show"])
    say(f"Results are in {request.output}.")
    return exit_code(results)


def _print_plan(plan: Plan, request: Request, shard: Shard | None) -> None:
    check_usable(request.output, "study")
    plan = Observations(plan, request.output).plan()
    units = all_units(job.cell for job in plan.jobs)
    keys = [unit.key for _, unit in units]
    completed = CompletedRanges.scan(request.output, keys, request.config["time_limit"])

    swept = [axis.column for axis in plan.axes]
    rows = [labels_of(cell, unit) for cell, unit in units]
    labels = {}
    for name in ("scenario", *swept, "estimator"):
        labels[name] = [label(row.get(name)) for row in rows]
    planned = []
    done = []
    for cell, unit in units:
        start, stop = part_of(cell.replicates, shard)
        planned.append(stop - start)
        done.append(completed.count(unit.key, cell.replicates, shard))
    counts = {"replicates": list(map(str, planned)), "done": list(map(str, done))}
    print(terminal.table(labels, counts))
    fits = "fits" if shard is None else f"fits of shard {shard}"
    print(f"\n{len(plan.jobs):,} cell(s). {sum(done):,} of {sum(planned):,} {fits} are done.")
