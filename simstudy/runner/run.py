"""Run a study: plan it, do what its folder lacks, and summarise."""

from __future__ import annotations

import contextlib
import os
import signal
import sys
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path

from simstudy.core.errors import require
from simstudy.core.study import Study
from simstudy.plugins.fingerprint import remember_effects
from simstudy.plugins.scripts import refuse_study_while_loading
from simstudy.runner.execution import Execution
from simstudy.runner.messages import problem_lines
from simstudy.runner.plan import Plan, make_plan
from simstudy.runner.pool import Pool, Resources
from simstudy.runner.progress import Progress
from simstudy.store.folder import check_usable
from simstudy.store.results import Results, manifest_of


def run(
    study: Study,
    output: str | os.PathLike[str] | None = None,
    n_jobs: int | None = None,
    *,
    runner: str = "local",
    address: str | None = None,
    time_limit: float | None = None,
    progress: bool = True,
) -> Results:
    """Run a study, or resume it if its folder already holds some of the work.

    Parameters
    ----------
    study : Study
        The scenarios, estimators and number of replicates.
    output : path-like, optional
        A new or empty folder, or that of an earlier run. Without one, nothing is kept on disk.
    n_jobs : int, optional
        Worker processes, by default one per core. With 1, the work runs in this process.
    runner : {"local", "dask"}
        Whether the workers are processes on this machine, or those of a Dask cluster.
    address : str, optional
        A Dask scheduler, as ``"tcp://HOST:PORT"``. Without one, Dask runs on this machine.
    time_limit : float, optional
        Seconds that a generator or an estimator may take on one replicate.
    progress : bool
        Whether to show progress on standard error.

    Returns
    -------
    Results
        The summary and the replicates. They are the same for any ``n_jobs`` and ``runner``.

    Examples
    --------
    >>> from simstudy import Dataset, Study, run
    >>> def normal(rng, *, n=20):
    ...     return Dataset(y=rng.standard_normal(n)), {"mean": 0.0}
    >>> def mean(data):
    ...     return {"mean": data["y"].mean()}
    >>> results = run(Study([normal], [mean], replicates=100), n_jobs=1, progress=False)
    >>> bias = results.summary.query("measure == 'bias'").iloc[0]
    >>> bool(abs(bias["value"]) < 3 * bias["mcse"])
    True
    """
    refuse_study_while_loading()
    require(isinstance(study, Study), "study", study, "a Study")
    resources = Resources(n_jobs, runner, address, time_limit)
    plan, shown = make_plan(study), Progress(is_shown=progress)
    if output is not None:
        results = execute(plan, Path(output).expanduser(), resources, shown)
        return _with_notes(results, shown)
    with tempfile.TemporaryDirectory(prefix="simstudy-") as folder:
        results = execute(plan, Path(folder), resources, shown, is_kept=False)
        _ = results.replicates  # they are read on first use, and the folder is about to go
        results.path = None
        return _with_notes(results, shown)


def _with_notes(results: Results, progress: Progress) -> Results:
    """Say why a measure is missing, which the command line prints with its summary."""
    for note in manifest_of(results).size_notes:
        progress.say(note)
    return results


def execute(
    plan: Plan,
    folder: Path,
    resources: Resources,
    progress: Progress,
    *,
    is_kept: bool = True,
    lists_problems: bool = True,
) -> Results:
    """Do the work of a plan that a folder lacks, and write its tables."""
    check_usable(folder, "study")
    with terminate_as_interrupt(), open_pool(plan, resources, progress) as pool:
        try:
            results = Execution(plan, folder, resources, progress, pool, is_kept=is_kept).complete()
        except (KeyboardInterrupt, OSError):
            if is_kept and progress.total:
                progress.say(
                    f"Stopped with {progress.done:,} of {progress.total:,} fits done and kept in "
                    f"{folder}. Run the same command again to resume."
                )
            raise
    if lists_problems:
        for line in problem_lines(manifest_of(results), folder if is_kept else None):
            progress.say(line)
    return results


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
