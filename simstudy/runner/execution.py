"""The steps of one run, from trying the plug-ins to writing the tables."""

from __future__ import annotations

import contextlib
import datetime
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from simstudy.aggregate.paired import unpaired_warnings
from simstudy.aggregate.replicates import Replicates
from simstudy.aggregate.summary import summarize_cell
from simstudy.aggregate.tails import tail_warnings
from simstudy.core.errors import InputError
from simstudy.runner.manifest import add_data_files, failed_checks, make_manifest, reasons_to_redo
from simstudy.runner.planning.plan import Plan
from simstudy.runner.planning.study_file import study_text
from simstudy.runner.preflight.observations import Observations
from simstudy.runner.preflight.preflight import Preflight, Prepared
from simstudy.runner.progress import Progress, duration
from simstudy.runner.scheduling import precision
from simstudy.runner.scheduling.pool import Pool
from simstudy.runner.scheduling.schedule import CompletedRanges, Schedule, missing
from simstudy.runner.scheduling.shards import Shard, begin_shard, claim_as_shard, part_of
from simstudy.runner.scheduling.writer import ChunkWriter
from simstudy.runner.workers import duplicates
from simstudy.runner.workers.worker import Task, TaskResult
from simstudy.store import history
from simstudy.store.assembly import Layout
from simstudy.store.chunks import Piece, Retry, read_unit, retry_limit
from simstudy.store.folder import MANIFEST, REPLICATES, SUMMARY, claim, remove_abandoned
from simstudy.store.manifest import Cell, Manifest, read_manifest, write_manifest
from simstudy.store.merging import remove_retried
from simstudy.store.results import StoredResults, scoring_of
from simstudy.store.tables import write_tables


class Execution:
    """Does the work of a plan that a folder lacks, or one shard's part of it."""

    def __init__(
        self,
        plan: Plan,
        folder: Path,
        progress: Progress,
        pool: Pool,
        *,
        is_kept: bool,
        shard: Shard | None = None,
    ) -> None:
        #: As it was given, and from the start of the work as the preflight has finished it.
        self.plan = plan
        self._folder = folder
        self._progress = progress
        self._pool = pool
        self._is_kept = is_kept
        self._shard = shard
        self._part = None if shard is None else part_of(plan.study.replicates, shard)
        self._writer = ChunkWriter(folder, self._part)
        self._computed_keys: set[str] = set()
        self._fits = 0

    def complete(self) -> StoredResults:
        """Compute what is missing, and write the tables."""
        began = time.perf_counter()
        with self._started():
            remove_abandoned(self._folder)
            self._compute()
            self._writer.merge_all()
            self._reach_targets()
            self._warn([*self._check_workers(), *self._duplicates()])
            computed = time.perf_counter()
            summary = write_tables(self._folder, self._manifest, self._scoring)
            self._require_all_replicates()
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
        return StoredResults(self._folder, self._manifest, summary)

    def compute_shard(self) -> Manifest:
        """Compute what is missing from the shard's part, and write no tables."""
        began = time.perf_counter()
        with self._started():
            self._compute()
            self._writer.merge_all()
            self._warn(self._check_workers())
        seconds = duration(time.perf_counter() - began)
        self._progress.say(
            f"Computed {self._fits:,} fits in {seconds}. Shard {self._shard} is done. When all "
            "the shards have ended, run the same command without shard to get the results."
        )
        return self._manifest

    def compute_only(self, said: list[str]) -> tuple[Manifest, int]:
        """Compute what is missing, in a folder that the caller has locked, and write no tables.

        Return the manifest and the number of new fits. Warnings in ``said`` are not repeated.
        """
        self._writer.merges_finished = False  # a search comes back to its points for more
        prepared = self._prepare()
        self._manifest.caveats = list(said)
        self._scan()
        for line in failed_checks(prepared.failed_checks):
            self._progress.say(line)
        self._keep_probes(prepared.first)
        self._compute()
        self._warn([*self._check_workers(), *self._duplicates()])
        return self._manifest, self._fits

    @contextlib.contextmanager
    def _started(self) -> Iterator[None]:
        """Finish the plan, lock the folder and make the study its own."""
        now = datetime.datetime.now(datetime.UTC)
        with contextlib.ExitStack() as stack:
            # A folder that exists is locked at once. A new one is not made for a bad study.
            is_claimed = (self._folder / MANIFEST).exists()
            if is_claimed:
                stack.enter_context(self._claim())
            prepared = self._prepare()
            self._manifest.timings = {"started": now.isoformat(timespec="seconds")}
            if not is_claimed:
                stack.enter_context(self._claim())
            self._scan()
            self._begin(prepared)
            self._keep_probes(prepared.first)
            yield

    def _claim(self) -> contextlib.AbstractContextManager[None]:
        if self._shard is None:
            return claim(self._folder, "study")
        return claim_as_shard(self._folder)

    def _prepare(self) -> Prepared:
        folder, pool, is_shard = self._folder, self._pool, self._shard is not None
        self._observations = Observations(self.plan, folder)
        pool.start(self._observations)
        self._preflight = Preflight(
            self._observations, folder, pool, self._progress.say, is_shard=is_shard
        )
        prepared = self._preflight.run()
        self.plan = prepared.plan
        self._manifest = make_manifest(self.plan, folder if self._is_kept else None)
        add_data_files(self._manifest, self._observations.data_files, folder)
        self._scoring = scoring_of(self._manifest, self.plan.measures)
        self._schedule = Schedule(self.plan.jobs, lambda: pool.workers)
        return prepared

    def _check_workers(self) -> list[str]:
        """Return all the warnings about the user's code, after a check that the workers agree."""
        lines = []
        if self._pool.workers > 1 and not self.plan.is_built_in:
            lines = self._preflight.check_workers(self.plan, self._computed_keys)
            self._observations.save(is_shard=self._shard is not None)
        return [*self._observations.warnings, *self._pool.warnings, *lines]

    def _require_all_replicates(self) -> None:
        """Never call a study complete if chunks have been removed or damaged during the run."""
        manifest = self._manifest
        has_every_unit = all(unit.estimands for cell in manifest.cells for unit in cell.units)
        if has_every_unit and pq.read_metadata(self._folder / REPLICATES).num_rows == manifest.rows:
            return
        for name in (REPLICATES, SUMMARY):
            (self._folder / name).unlink()
        raise InputError(
            f"some finished work in {self._folder} was removed or damaged during the run. Run the "
            "same command again to recompute it."
        )

    def _keep_probes(self, first: Sequence[TaskResult]) -> None:
        """Store what the probes found and computed, in place of chunks that no longer count."""
        for chunk in self._finished.damaged:
            chunk.path.unlink(missing_ok=True)
        for chunk in self._finished.retried:
            remove_retried(self._folder, chunk, self._pool.time_limit)
        self._observations.save(is_shard=self._shard is not None)
        self._writer.files = self._finished.files.copy()
        if self._part is not None and not self._part[0] == 0 < self._part[1]:
            return  # a probe computes replicate 0, which belongs to another shard
        for result in first:
            self._store(result, is_first=True)

    def _scan(self) -> None:
        keys, limit = self._manifest.keys, self._pool.time_limit
        self._finished = CompletedRanges.scan(self._folder, keys, limit, self._part)

    def _missing(self) -> list[Task]:
        return missing(self._manifest.cells, self._finished, self._shard)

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
        for job, cell in zip(self.plan.jobs, self._manifest.cells, strict=True):
            if not job.scenario.binding.is_users or cell.scenario in lines:
                continue
            size = min(cell.replicates, duplicates.COMPARED)
            stored = read_unit(self._folder, cell.units[0].key, size)
            if stored and (sentence := duplicates.warning(stored.truths, cell.swept)):
                lines[cell.scenario] = f"{cell.scenario}: {sentence}"
        return list(lines.values())

    def _begin(self, prepared: Prepared) -> None:
        """Say what will be done and why, and make the study the folder's."""
        say, finished, manifest = self._progress.say, self._finished, self._manifest
        total, cells = self._total(), len(manifest.cells)
        left = _fits_in(self._missing())
        self._warn([*self._observations.warnings, *self._pool.warnings])
        self._progress.done, self._progress.total = total - left, total
        line = f"{self.plan.study.name}: {cells:,} {'cell' if cells == 1 else 'cells'}"
        line += f", {total:,} fits"
        if self._shard is not None:
            line += f" in shard {self._shard}"
        if left < total:
            line += f", of which {total - left:,} are done already"
        say(f"{line}.")
        earlier = None
        if (self._folder / MANIFEST).exists():
            earlier = read_manifest(self._folder)
            for reason in reasons_to_redo(earlier, manifest, finished, self._shard):
                say(reason)
        for line in failed_checks(prepared.failed_checks):
            say(line)
        if finished.damaged:
            say(f"Recomputing {len(finished.damaged)} damaged chunk(s).")
        if finished.retried:
            say(f"Recomputing {len(finished.retried)} chunk(s) whose failures may not recur.")
        text = study_text(manifest.study)
        if self._shard is None or earlier is None:
            history.begin(self._folder, earlier, manifest, text)
        elif warning := begin_shard(self._folder, earlier, manifest, text, has_work=left > 0):
            say(f"Warning: {warning}")

    def _total(self) -> int:
        """Return the number of fits. Two labels for the same work count once."""
        sizes = {}
        for cell in self._manifest.cells:
            start, stop = part_of(cell.replicates, self._shard)
            for unit in cell.units:
                sizes[unit.key] = stop - start
        return sum(sizes.values())

    def _compute(self) -> None:
        work, total = self._missing(), self._total()
        with self._progress.counting(self.plan.study.name, total - _fits_in(work), total):
            try:
                while work:  # again for what was handed back late, or was lost with a worker
                    self._schedule.start(work)
                    with contextlib.closing(
                        self._pool.do(self.plan.jobs, self._schedule)
                    ) as results:
                        for result in results:
                            self._schedule.note(result)
                            self._progress.advance(self._store(result))
                    work = self._missing()
            except BaseException:
                with contextlib.suppress(OSError):  # a full disk may be what stopped the run
                    self._writer.flush()
                self._progress.done = max(0, self._progress.done - self._writer.unwritten)
                raise
            self._writer.flush()

    def _store(self, result: TaskResult, *, is_first: bool = False) -> int:
        """Write the chunks of a result, and return the number of new fits in them."""
        start, size = result.task.start, result.truths.size
        cell = self._manifest.cells[result.task.job]
        self._observations.require_same_files(result.task)
        fits = 0
        for unit, outcomes in zip(result.task.units, result.outcomes, strict=True):
            key = cell.units[unit].key
            # A probe can lead back to earlier work, as when a data file has been restored.
            if is_first and self._finished.has(key, start, start + size):
                continue
            limit = retry_limit(outcomes, self._pool.time_limit, was_killed=result.was_killed)
            retries = [] if limit is None else [Retry(start, start + size, limit)]
            self._finished.add(key, start, start + size)
            is_last = not self._finished.gaps(key, cell.replicates, self._shard)
            piece = Piece(start, result.truths, outcomes, retries)
            self._writer.add(key, piece, result.seconds, is_last=is_last)
            self._computed_keys.add(key)
            fits += size
        self._fits += fits
        return fits

    def _reach_targets(self) -> None:
        """Add replicates to the cells whose Monte Carlo errors are above ``target_mcse``."""
        study, say = self.plan.study, self._progress.say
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
        return precision.shortfalls(summary, self.plan.study.target_mcse, self._scoring.reference)


def _fits_in(work: Sequence[Task]) -> int:
    return sum((task.stop - task.start) * len(task.units) for task in work)
