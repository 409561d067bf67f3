"""Run a study: plan it, do what its folder lacks, and summarise."""

from __future__ import annotations

import contextlib
import datetime
import os
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from simstudy.aggregate.summary import summarize_cell
from simstudy.core.errors import require
from simstudy.core.study import Study
from simstudy.plugins.fingerprint import remember_effects
from simstudy.plugins.scripts import refuse_study_while_loading
from simstudy.runner import duplicates, precision
from simstudy.runner.findings import Findings
from simstudy.runner.manifest import add_data_files, make_manifest, reasons_to_redo
from simstudy.runner.messages import problem_lines
from simstudy.runner.plan import Plan, make_plan
from simstudy.runner.pool import Pool, Resources
from simstudy.runner.preflight import Preflight
from simstudy.runner.progress import Progress, duration
from simstudy.runner.schedule import CompletedRanges, Schedule, missing
from simstudy.runner.study_file import study_text
from simstudy.runner.worker import Task, TaskResult
from simstudy.store import history
from simstudy.store.assembly import Layout
from simstudy.store.chunks import read_unit, retry_limit, write_chunk
from simstudy.store.folder import MANIFEST, check_usable, claim
from simstudy.store.manifest import read_manifest, write_manifest
from simstudy.store.results import Results, manifest_of, scoring_of
from simstudy.store.tables import write_tables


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
    """Run a study, or go on with it where its folder already holds some of the work.

    Parameters
    ----------
    study : Study
    output : path-like, optional
        A new or empty folder, or that of an earlier run. Without one, nothing is kept on disk.
    n_jobs : int, optional
        Worker processes, by default one a core. With 1, the work runs in this process.
    runner : {"local", "dask"}
    address : str, optional
        A Dask scheduler, as ``"tcp://HOST:PORT"``. Without one, Dask runs on this machine.
    time_limit : float, optional
        Seconds that a generator or an estimator may take on one replicate.
    progress : bool
        Whether to show progress on standard error.

    Returns
    -------
    Results
        The same for any ``n_jobs`` and ``runner``.

    Examples
    --------
    >>> from simstudy import Dataset, Study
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
        return execute(plan, Path(output).expanduser(), resources, shown)
    with tempfile.TemporaryDirectory(prefix="simstudy-") as folder:
        results = execute(plan, Path(folder), resources, shown, is_kept=False)
        results.replicates, results.path = results.replicates, None  # read while it is there
        return results


def execute(
    plan: Plan, folder: Path, resources: Resources, progress: Progress, *, is_kept: bool = True
) -> Results:
    """Do the work of a plan that a folder lacks, and write its tables."""
    check_usable(folder, "study")
    sys.modules.update(plan.modules)  # a later plan may have loaded the same files again
    with _terminate_as_interrupt(), Pool(plan, resources, progress.say) as pool:
        try:
            results = _Run(plan, folder, resources, progress, pool, is_kept=is_kept).complete()
        except (KeyboardInterrupt, OSError):
            if is_kept and progress.total:
                progress.say(
                    f"Stopped with {progress.done:,} of {progress.total:,} fits done and kept in "
                    f"{folder}. Run the same command again to go on."
                )
            raise
        finally:
            if pool.has_run_here and not plan.is_built_in:
                remember_effects([*plan.fingerprints, *plan.code.values()])
    for line in problem_lines(manifest_of(results), folder if is_kept else None):
        progress.say(line)
    return results


class _Run:
    def __init__(
        self,
        plan: Plan,
        folder: Path,
        resources: Resources,
        progress: Progress,
        pool: Pool,
        *,
        is_kept: bool,
    ) -> None:
        self._plan, self._folder, self._progress, self._pool = plan, folder, progress, pool
        self._time_limit = resources.time_limit
        self._manifest = make_manifest(plan, folder if is_kept else None)
        self._findings = Findings(plan, folder)
        self._scoring = scoring_of(self._manifest, plan.measures)
        self._schedule = Schedule(plan.jobs)
        self._finished = CompletedRanges({}, [], [])
        self._fits = 0

    def complete(self) -> Results:
        began, now = time.perf_counter(), datetime.datetime.now(datetime.UTC)
        self._manifest.timings = {"started": now.isoformat(timespec="seconds")}
        with contextlib.ExitStack() as stack:
            # A folder that exists is locked at once. A new one is not made for a bad study.
            if is_claimed := (self._folder / MANIFEST).exists():
                stack.enter_context(claim(self._folder, "study"))
            self._pool.start()
            first = self._try_new_work()
            if not is_claimed:
                stack.enter_context(claim(self._folder, "study"))
            self._scan()
            self._begin()
            for result in first:
                self._store(result)
            self._compute()
            self._reach_targets()
            self._warn([*self._pool.warnings, *self._duplicates()])
            computed = time.perf_counter()
            summary = write_tables(self._folder, self._manifest, self._scoring)
            ended = time.perf_counter()
            self._manifest.status = "complete"
            self._manifest.timings |= {
                "fits_computed": self._fits,
                "workers": self._pool.workers,
                "compute_seconds": round(computed - began, 3),
                "summary_seconds": round(ended - computed, 3),
            }
            write_manifest(self._folder, self._manifest)
        self._progress.say(f"Computed {self._fits:,} fits in {duration(ended - began)}.")
        return Results(self._folder, self._manifest, summary)

    def _scan(self) -> None:
        self._finished = CompletedRanges.scan(self._folder, self._manifest.keys, self._time_limit)

    def _try_new_work(self) -> list[TaskResult]:
        """Compute the first replicate of what is new, which completes the keys of the units."""
        self._findings.recall()
        self._scan()
        self._finished.forget(self._findings.untried_keys())
        work = [task for task in missing(self._plan.jobs, self._finished) if task.start == 0]
        self._findings.expect(work)
        first = Preflight(self._plan, self._pool, self._findings).run(work, self._progress.say)
        self._findings.conclude(work)
        return first

    def _warn(self, lines: Sequence[str]) -> None:
        """Say what makes the results doubtful, now and wherever they are shown later."""
        for line in lines:
            if line not in self._manifest.caveats:
                self._manifest.caveats.append(line)
                self._progress.say(f"Warning: {line}")

    def _duplicates(self) -> list[str]:
        """Return a warning for each generator of the user's that repeats a data set."""
        lines = {}
        for job in self._plan.jobs:
            cell = job.cell
            if not job.scenario.binding.is_users or cell.scenario in lines:
                continue
            size = min(cell.replicates, duplicates.COMPARED)
            stored = read_unit(self._folder, cell.units[0].key, size)
            if stored and (sentence := duplicates.warning(stored.truths, cell.swept)):
                lines[cell.scenario] = f"{cell.scenario}: {sentence}"
        return list(lines.values())

    def _begin(self) -> None:
        """Say what will be done and why, and make the study the folder's."""
        say, finished, manifest = self._progress.say, self._finished, self._manifest
        total, cells = self._total(), len(manifest.cells)
        left = _fits_in(missing(self._plan.jobs, finished))
        add_data_files(manifest, self._findings.files_of, self._folder)
        self._warn([*self._findings.warnings, *self._pool.warnings])
        self._progress.done, self._progress.total = total - left, total
        reused = f", of which {total - left:,} are done already" if left < total else ""
        say(f"{self._plan.study.name}: {cells:,} cell{'s' * (cells > 1)}, {total:,} fits{reused}.")
        earlier = read_manifest(self._folder) if (self._folder / MANIFEST).exists() else None
        for line in reasons_to_redo(earlier, manifest, finished) if earlier else []:
            say(line)
        if finished.damaged:
            say(f"Recomputing {len(finished.damaged)} damaged chunk(s).")
        if finished.retried:
            say(f"Recomputing {len(finished.retried)} chunk(s) whose failures may not recur.")
        history.begin(self._folder, earlier, manifest, study_text(manifest.study))
        for chunk in (*finished.damaged, *finished.retried):
            chunk.path.unlink(missing_ok=True)
        self._findings.save()

    def _total(self) -> int:
        return sum({u.key: c.replicates for c in self._manifest.cells for u in c.units}.values())

    def _compute(self) -> None:
        work, total = missing(self._plan.jobs, self._finished), self._total()
        with self._progress.counting(self._plan.study.name, total - _fits_in(work), total):
            while work:  # again for what was handed back late, or was lost with a worker
                tasks = self._schedule.tasks(work, self._pool.workers)
                with contextlib.closing(self._pool.do(tasks)) as results:
                    for done in results:
                        self._schedule.note(done)
                        self._progress.advance(self._store(done))
                work = missing(self._plan.jobs, self._finished)

    def _store(self, result: TaskResult) -> int:
        """Write the chunks of a result, and return the number of new fits in them."""
        start, size = result.task.start, result.truths.size
        job = self._plan.jobs[result.task.job]
        self._findings.require_same_files(job, result.task.units)
        fits = 0
        for unit, outcomes in zip(result.task.units, result.outcomes, strict=True):
            key = job.cell.units[unit].key
            if self._finished.has(key, start, start + size):  # a trial led back to earlier work
                continue
            retry = retry_limit(outcomes, self._time_limit, was_killed=result.was_killed)
            write_chunk(self._folder, key, start, result.truths, outcomes, retry)
            self._finished.spans[key].append((start, start + size))
            fits += size
        self._fits += fits
        return fits

    def _reach_targets(self) -> None:
        study, say = self._plan.study, self._progress.say
        cells = self._manifest.cells if study.target_mcse else []
        unseen, short = set(study.target_mcse), 0
        while cells:
            layout, growing = Layout.of_work(self._folder, self._manifest), []
            for cell in cells:
                groups = [g for unit in cell.units for g in layout.groups(self._folder, cell, unit)]
                ratios = precision.shortfalls(
                    summarize_cell(groups, self._scoring), study.target_mcse
                )
                unseen -= ratios.keys()
                worst = max(ratios.values(), default=0)
                size = precision.next_size(cell.replicates, worst, study.max_replicates)
                short += worst > 1 and size == cell.replicates
                if size > cell.replicates:
                    cell.replicates = size
                    growing.append(cell)
            if cells := growing:
                say(f"Adding replicates to {len(cells):,} cell(s), to reach target_mcse.")
                write_manifest(self._folder, self._manifest)
                self._compute()
        if short:
            say(f"Warning: {short:,} cell(s) reached max_replicates before target_mcse.")
        for name in sorted(unseen):
            say(f"Warning: target_mcse names {name!r}, which no estimator has here.")


def _fits_in(work: Sequence[Task]) -> int:
    return sum((task.stop - task.start) * len(task.units) for task in work)


@contextlib.contextmanager
def _terminate_as_interrupt() -> Iterator[None]:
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
