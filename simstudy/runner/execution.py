"""The steps of one run, from trying the plug-ins to writing the tables."""

from __future__ import annotations

import contextlib
import datetime
import time
from collections.abc import Sequence
from pathlib import Path

import pyarrow as pa

from simstudy.aggregate.paired import unpaired_warnings
from simstudy.aggregate.replicates import Replicates
from simstudy.aggregate.summary import summarize_cell
from simstudy.aggregate.tails import tail_warnings
from simstudy.runner import duplicates, precision
from simstudy.runner.findings import Findings
from simstudy.runner.manifest import add_data_files, make_manifest, reasons_to_redo
from simstudy.runner.plan import Plan
from simstudy.runner.pool import Pool, Resources
from simstudy.runner.preflight import Preflight
from simstudy.runner.progress import Progress, duration
from simstudy.runner.schedule import CompletedRanges, Schedule, missing
from simstudy.runner.study_file import study_text
from simstudy.runner.worker import Task, TaskResult
from simstudy.store import history
from simstudy.store.assembly import Layout
from simstudy.store.chunks import read_unit, retry_limit, write_chunk
from simstudy.store.folder import MANIFEST, claim
from simstudy.store.manifest import Cell, Manifest, read_manifest, write_manifest
from simstudy.store.results import Results, scoring_of
from simstudy.store.tables import write_tables


class Execution:
    """Does the work of a plan that a folder lacks."""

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
        self._plan = plan
        self._folder = folder
        self._progress = progress
        self._pool = pool
        self._time_limit = resources.time_limit
        self._manifest = make_manifest(plan, folder if is_kept else None)
        self._findings = Findings(plan, folder)
        self._scoring = scoring_of(self._manifest, plan.measures)
        self._schedule = Schedule(plan.jobs)
        self._finished = CompletedRanges({}, [], [])
        self._fits = 0

    def complete(self) -> Results:
        """Compute what is missing, and write the tables."""
        began, now = time.perf_counter(), datetime.datetime.now(datetime.UTC)
        self._manifest.timings = {"started": now.isoformat(timespec="seconds")}
        with contextlib.ExitStack() as stack:
            # A folder that exists is locked at once. A new one is not made for a bad study.
            is_claimed = (self._folder / MANIFEST).exists()
            if is_claimed:
                stack.enter_context(claim(self._folder, "study"))
            self._pool.start()
            first = self._try_new_work()
            if not is_claimed:
                stack.enter_context(claim(self._folder, "study"))
            # Since the scan, a trial may have changed a key, or another run have made the folder.
            if not is_claimed or list(self._finished.spans) != self._keys():
                self._scan()
            self._begin()
            self._keep_trials(first)
            self._compute()
            self._reach_targets()
            self._warn([*self._pool.warnings, *self._duplicates()])
            computed = time.perf_counter()
            summary = write_tables(self._folder, self._manifest, self._scoring)
            self._warn_of_summary(summary)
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

    def compute_only(self, said: list[str]) -> tuple[Manifest, int]:
        """Compute what is missing, in a folder that the caller has locked, and write no tables.

        Return the manifest and the number of new fits. Warnings in ``said`` are not repeated.
        """
        self._manifest.caveats = list(said)
        self._pool.start()
        first = self._try_new_work()
        self._scan()  # a trial may have changed a key
        self._keep_trials(first)
        self._compute()
        self._warn([*self._findings.warnings, *self._pool.warnings, *self._duplicates()])
        return self._manifest, self._fits

    def _keep_trials(self, first: Sequence[TaskResult]) -> None:
        """Store what the trials found and computed, in place of chunks that no longer count."""
        for chunk in (*self._finished.damaged, *self._finished.retried):
            chunk.path.unlink(missing_ok=True)
        self._findings.save()
        for result in first:
            self._store(result)

    def _keys(self) -> list[str]:
        return list(dict.fromkeys(self._manifest.keys))

    def _scan(self) -> None:
        self._finished = CompletedRanges.scan(self._folder, self._keys(), self._time_limit)

    def _try_new_work(self) -> list[TaskResult]:
        """Compute the first replicate of what is new, which completes the keys of the units."""
        self._findings.recall()
        self._scan()
        self._finished.forget(self._findings.untried_keys())
        work = missing(self._plan.jobs, self._finished)
        new = [task for task in work if task.start == 0]
        self._findings.expect(new)
        first = Preflight(self._plan, self._pool, self._findings).run(work, self._progress.say)
        self._findings.conclude(new)
        return first

    def _warn(self, lines: Sequence[str]) -> None:
        """Say what makes the results doubtful, now and wherever they are shown later."""
        for line in lines:
            if line not in self._manifest.caveats:
                self._manifest.caveats.append(line)
                self._progress.say(f"Warning: {line}")

    def _warn_of_summary(self, summary: pa.Table) -> None:
        estimands = list(filter(None, summary["estimand"].unique().to_pylist()))
        self._warn(self._scoring.inference.unmatched(estimands))
        self._warn(unpaired_warnings(summary, self._scoring.reference))
        self._warn(tail_warnings(summary))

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
        line = f"{self._plan.study.name}: {cells:,} {'cell' if cells == 1 else 'cells'}"
        line += f", {total:,} fits"
        if left < total:
            line += f", of which {total - left:,} are done already"
        say(f"{line}.")
        earlier = None
        if (self._folder / MANIFEST).exists():
            earlier = read_manifest(self._folder)
            for reason in reasons_to_redo(earlier, manifest, finished):
                say(reason)
        if finished.damaged:
            say(f"Recomputing {len(finished.damaged)} damaged chunk(s).")
        if finished.retried:
            say(f"Recomputing {len(finished.retried)} chunk(s) whose failures may not recur.")
        history.begin(self._folder, earlier, manifest, study_text(manifest.study))

    def _total(self) -> int:
        """Return the number of fits. Two labels for the same work count once."""
        sizes = {}
        for cell in self._manifest.cells:
            for unit in cell.units:
                sizes[unit.key] = cell.replicates
        return sum(sizes.values())

    def _compute(self) -> None:
        work, total = missing(self._plan.jobs, self._finished), self._total()
        with self._progress.counting(self._plan.study.name, total - _fits_in(work), total):
            while work:  # again for what was handed back late, or was lost with a worker
                tasks = self._schedule.tasks(work, self._pool.workers)
                with contextlib.closing(self._pool.do(tasks)) as results:
                    for result in results:
                        self._schedule.note(result)
                        self._progress.advance(self._store(result))
                work = missing(self._plan.jobs, self._finished)

    def _store(self, result: TaskResult) -> int:
        """Write the chunks of a result, and return the number of new fits in them."""
        start, size = result.task.start, result.truths.size
        job = self._plan.jobs[result.task.job]
        self._findings.require_same_files(job, result.task.units)
        fits = 0
        for unit, outcomes in zip(result.task.units, result.outcomes, strict=True):
            key = job.cell.units[unit].key
            # A trial can lead back to earlier work, as when a data file has been restored.
            if result.task.is_trial and self._finished.has(key, start, start + size):
                continue
            retry = retry_limit(outcomes, self._time_limit, was_killed=result.was_killed)
            write_chunk(self._folder, key, start, result.truths, outcomes, retry)
            self._finished.spans[key].append((start, start + size))
            fits += size
        self._fits += fits
        return fits

    def _reach_targets(self) -> None:
        """Add replicates to the cells whose Monte Carlo errors are above ``target_mcse``."""
        study, say = self._plan.study, self._progress.say
        if not study.target_mcse:
            return
        cells = self._manifest.cells
        unknown_targets = set(study.target_mcse)
        at_limit = 0
        while cells:
            layout = Layout.of_work(self._folder, self._manifest)
            growing = []
            for cell in cells:
                ratios = self._shortfalls(cell, layout)
                unknown_targets -= ratios.keys()
                worst = max(ratios.values(), default=0)
                size = precision.next_size(cell.replicates, worst, study.max_replicates)
                if size > cell.replicates:
                    cell.replicates = size
                    growing.append(cell)
                elif worst > 1:
                    at_limit += 1
            cells = growing
            if cells:
                say(f"Adding replicates to {len(cells):,} cell(s), to reach target_mcse.")
                write_manifest(self._folder, self._manifest)
                self._compute()
        if at_limit:
            line = f"{at_limit:,} cell(s) reached max_replicates before target_mcse."
            self._warn([f"{study.name}: {line}"])
        for name in sorted(unknown_targets):
            say(f"Warning: target_mcse names {name!r}, which no estimator has here.")

    def _shortfalls(self, cell: Cell, layout: Layout) -> dict[str, float]:
        groups: list[Replicates] = []
        for unit in cell.units:
            groups.extend(layout.groups(self._folder, cell, unit))
        summary = summarize_cell(groups, self._scoring)
        return precision.shortfalls(summary, self._plan.study.target_mcse, self._scoring.reference)


def _fits_in(work: Sequence[Task]) -> int:
    return sum((task.stop - task.start) * len(task.units) for task in work)
