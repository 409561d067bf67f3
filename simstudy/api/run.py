"""Run a study from Python."""

from __future__ import annotations

import os

from simstudy.api.results import Results, as_results
from simstudy.core.study import Study
from simstudy.runner.run import run_study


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
    stored = run_study(
        study,
        output,
        n_jobs,
        runner=runner,
        address=address,
        time_limit=time_limit,
        shard=shard,
        progress=progress,
    )
    return as_results(stored)
