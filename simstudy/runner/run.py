"""Start the workers of a plan, and do what its folder lacks."""

from __future__ import annotations

import contextlib
import signal
import sys
import threading
from collections.abc import Iterator
from pathlib import Path

from simstudy.plugins.fingerprint.fingerprint import remember_effects
from simstudy.runner.execution import Execution
from simstudy.runner.messages import problem_lines
from simstudy.runner.planning.plan import Plan
from simstudy.runner.progress import Progress
from simstudy.runner.scheduling.cpus import slurm_cpus
from simstudy.runner.scheduling.pool import Pool, Resources
from simstudy.runner.scheduling.shards import Shard
from simstudy.store.folder import check_usable
from simstudy.store.manifest import Manifest
from simstudy.store.results import StoredResults, manifest_of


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
