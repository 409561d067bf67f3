"""Run a study from Python."""

from __future__ import annotations

import os
import tempfile
import textwrap
import warnings
from pathlib import Path

from simstudy.aggregate.summary import summarize
from simstudy.api.results import Results, as_results
from simstudy.core.errors import require
from simstudy.core.study import Study
from simstudy.plugins.loading.scripts import refuse_study_while_loading
from simstudy.runner.planning.plan import make_plan
from simstudy.runner.progress import Progress
from simstudy.runner.run import execute, execute_shard
from simstudy.runner.scheduling.pool import Resources
from simstudy.runner.scheduling.shards import checked_shard
from simstudy.store.assembly import Layout
from simstudy.store.manifest import Manifest
from simstudy.store.results import StoredResults, manifest_of, scoring_of
from simstudy.store.tables import cells_of_work

_MAX_REASON_LENGTH = 300


def run(
    study: Study,
    output: str | os.PathLike[str] | None = None,
    n_jobs: int | None = None,
    *,
    runner: str = "local",
    address: str | None = None,
    time_limit: float | None = None,
    shard: str | tuple[int, int] | None = None,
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
        Worker processes, by default one per core, or in a SLURM job one per CPU granted. With 1,
        the work runs in this process.
    runner : {"local", "dask"}
        Whether the workers are processes on this machine, or those of a Dask cluster.
    address : str, optional
        A Dask scheduler, as ``"tcp://HOST:PORT"``. Without one, Dask runs on this machine.
    time_limit : float, optional
        Seconds that a generator or an estimator may take on one replicate.
    shard : str or tuple of int, optional
        ``"K/N"`` or ``(K, N)`` computes only the K-th of N equal parts of every cell, from 1.
        Shards can run at the same time with one ``output``. Afterwards, the same call without
        ``shard`` computes what is missing and writes the tables.
    progress : bool
        Whether to show progress on standard error.

    Returns
    -------
    Results
        The summary and the replicates. They are the same for any ``n_jobs`` and ``runner``.
        A shard returns partial results, of the replicates that the folder has so far.

    Warns
    -----
    UserWarning
        If any replicates failed, even with ``progress=False``.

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
        warnings.warn(message, stacklevel=2)
    return as_results(results)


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
