"""Run a study: plan it, do what its folder lacks, and summarise."""

from __future__ import annotations

import contextlib
import os
import signal
import sys
import tempfile
import textwrap
import threading
import warnings
from collections.abc import Iterator
from pathlib import Path

from simstudy.aggregate.summary import summarize
from simstudy.core.errors import require
from simstudy.core.study import Study
from simstudy.plugins.fingerprint.fingerprint import remember_effects
from simstudy.plugins.loading.scripts import refuse_study_while_loading
from simstudy.runner.execution import Execution
from simstudy.runner.messages import problem_lines
from simstudy.runner.planning.plan import Plan, make_plan
from simstudy.runner.progress import Progress
from simstudy.runner.scheduling.cpus import slurm_cpus
from simstudy.runner.scheduling.pool import Pool, Resources
from simstudy.runner.scheduling.shards import Shard, checked_shard
from simstudy.store.assembly import Layout
from simstudy.store.folder import check_usable
from simstudy.store.manifest import Manifest
from simstudy.store.results import StoredResults, manifest_of, scoring_of
from simstudy.store.tables import cells_of_work

_MAX_REASON_LENGTH = 300


def run_study(
    study: Study,
    output: str | os.PathLike[str] | None = None,
    n_jobs: int | None = None,
    *,
    runner: str = "local",
    address: str | None = None,
    time_limit: float | None = None,
    shard: str | tuple[int, int] | None = None,
    progress: bool = True,
) -> StoredResults:
    """Do the work of `simstudy.run`, which describes the arguments."""
    refuse_study_while_loading()
    require(isinstance(study, Study), "study", study, "a Study")
    resources = Resources(n_jobs, runner, address, time_limit)
    part = checked_shard(shard, study)
    require(part is None or output is not None, "output", output, "a folder that the shards share")
    plan, shown = make_plan(study), Progress(is_shown=progress)
    if output is None:
        with tempfile.TemporaryDirectory(prefix="simstudy-") as temporary:
            results = execute(plan, Path(temporary), resources, shown, is_kept=False)
            _ = results.replicates  # they are read on first use, and the folder is about to go
            results.path = None
    elif part is None:
        results = execute(plan, Path(output).expanduser(), resources, shown)
    else:
        folder = Path(output).expanduser()
        manifest = execute_shard(plan, folder, resources, shown, part)
        layout = Layout.of_work(folder, manifest)
        cells = cells_of_work(folder, manifest, layout)
        summary = summarize(cells, layout.labels, scoring_of(manifest, plan.measures))
        results = StoredResults(folder, manifest, summary)
    # The command line prints these notes with its summary. They say why a measure is missing.
    for note in manifest_of(results).size_notes:
        shown.say(note)
    if message := _failure_warning(manifest_of(results)):
        warnings.warn(message, stacklevel=3)
    return results


def _failure_warning(manifest: Manifest) -> str | None:
    failures = [problem for problem in manifest.problems if problem.status != "ok"]
    if not failures:
        return None
    most_common = failures[0]
    reason = textwrap.shorten(most_common.message, _MAX_REASON_LENGTH, placeholder="...")
    return (
        "some replicates failed. They are excluded from the measures, counted in the summary's "
        "n_failed, and explained in the replicates' status and message. The most common failure, "
        f"in {most_common.count:,} replicate(s) of {most_common.estimator}: {reason}"
    )


def execute(
    plan: Plan,
    folder: Path,
    resources: Resources,
    progress: Progress,
    *,
    is_kept: bool = True,
    lists_problems: bool = True,
) -> StoredResults:
    """Do the work of a plan that a folder lacks, and write its tables."""
    with _execution(plan, folder, resources, progress, is_kept=is_kept) as execution:
        results = execution.complete()
    if lists_problems:
        for line in problem_lines(manifest_of(results), folder if is_kept else None):
            progress.say(line)
    return results


def execute_shard(
    plan: Plan, folder: Path, resources: Resources, progress: Progress, shard: Shard
) -> Manifest:
    """Do the work of one shard that a folder lacks."""
    with _execution(plan, folder, resources, progress, is_kept=True, shard=shard) as execution:
        return execution.compute_shard()


@contextlib.contextmanager
def _execution(
    plan: Plan,
    folder: Path,
    resources: Resources,
    progress: Progress,
    *,
    is_kept: bool,
    shard: Shard | None = None,
) -> Iterator[Execution]:
    check_usable(folder, "study")
    granted = slurm_cpus()
    if granted is not None and resources.address is None and resources.workers > granted:
        progress.say(
            f"Warning: n_jobs is {resources.workers}, but SLURM granted {granted} CPU(s). Leave "
            "out n_jobs to use that number."
        )
    with terminate_as_interrupt(), open_pool(plan, resources, progress) as pool:
        try:
            yield Execution(plan, folder, progress, pool, is_kept=is_kept, shard=shard)
        except (KeyboardInterrupt, OSError):
            if is_kept and progress.total:
                progress.say(
                    f"Stopped with {progress.done:,} of {progress.total:,} fits done and kept in "
                    f"{folder}. Run the same command again to resume."
                )
            raise


@contextlib.contextmanager
def open_pool(plan: Plan, resources: Resources, progress: Progress) -> Iterator[Pool]:
    """Yield the workers for a plan."""
    sys.modules.update(plan.modules)  # a later plan may have loaded the same files again
    with Pool(plan, resources, progress.say) as pool:
        try:
            yield pool
        finally:
            if pool.has_run_here and not plan.is_built_in:
                remember_effects([*plan.fingerprints, *plan.code.values()])


@contextlib.contextmanager
def terminate_as_interrupt() -> Iterator[None]:
    """Treat SIGTERM, which is how a scheduler ends a job, like Ctrl-C."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGTERM) is not signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
