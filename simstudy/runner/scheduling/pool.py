"""Where tasks run: this process, joblib's workers, supervised processes or a Dask cluster."""

from __future__ import annotations

import contextlib
import functools
import os
import threading
import warnings
from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import joblib
import threadpoolctl
from joblib.externals.loky.process_executor import TerminatedWorkerError

from simstudy.core.errors import InputError, is_number, require, unknown, whole_number
from simstudy.plugins.fingerprint.fingerprint import clear_caches
from simstudy.runner.dask import cluster
from simstudy.runner.dask.client import connected
from simstudy.runner.dask.requirements import requirements_of
from simstudy.runner.planning.plan import Job, Plan
from simstudy.runner.preflight.observations import Observations
from simstudy.runner.scheduling.cpus import available_cpus
from simstudy.runner.workers import child
from simstudy.runner.workers.probe import perform
from simstudy.runner.workers.shipping import Payload, Shipper, UnsendableError
from simstudy.runner.workers.snapshot import SnapshotError
from simstudy.runner.workers.supervisor import Supervisor
from simstudy.runner.workers.worker import Task, TaskResult

RUNNERS = ("local", "dask")

_MOST_WORKERS = 10_000


@dataclass(frozen=True)
class Resources:
    """How to run a study. None of it changes a number.

    ``isolate`` keeps a user's code out of the calling process even with one job.
    """

    n_jobs: int | None = None
    runner: str = "local"
    address: str | None = None
    time_limit: float | None = None
    isolate: bool = False

    def __post_init__(self) -> None:
        if self.n_jobs not in (None, -1):
            whole_number("n_jobs", self.n_jobs, 1, _MOST_WORKERS)
        if self.runner not in RUNNERS:
            raise unknown("runner", self.runner, RUNNERS)
        if self.address is not None:
            require(isinstance(self.address, str), "the address", self.address, "tcp://HOST:PORT")
            require(self.runner == "dask", "runner", self.runner, "dask where there is an address")
        if self.time_limit is not None:
            longest = int(threading.TIMEOUT_MAX)
            is_valid = is_number(self.time_limit) and 0 < self.time_limit <= longest
            valid = f"between 0 and {longest:,} seconds, or left out for no limit"
            require(is_valid, "time_limit", self.time_limit, valid)

    @functools.cached_property
    def workers(self) -> int:
        """The number of processes on this machine."""
        if self.n_jobs is None or self.n_jobs == -1:
            return available_cpus()
        return int(self.n_jobs)


class Pool(contextlib.ExitStack):
    """Does tasks until it is closed, and replaces the workers that die."""

    def __init__(self, plan: Plan, resources: Resources, say: Callable[[str], None]) -> None:
        super().__init__()
        self._plan = plan
        self._resources = resources
        self._say = say
        self._supervisor = Supervisor()
        self._cluster: cluster.Cluster | None = None
        self._payload = functools.lru_cache(maxsize=8)(self._pack)
        self._shipper: Shipper | None = None
        #: Whether any task has run in this process.
        self.has_run_here = False
        self._stays_here = False
        self._uses_one_worker = False
        #: What the run has to say about its workers, each as "label: sentence".
        self.warnings: list[str] = []
        self.time_limit = resources.time_limit
        self._has_lost_a_worker = False
        self.callback(self._supervisor.close)

    def start(self, observations: Observations | None = None) -> None:
        """Connect to the cluster, if there is one. Its workers need the observed data files."""
        self.enter_context(threadpoolctl.threadpool_limits(1))
        if self._resources.runner == "dask":
            address = self._resources.address
            client = self.enter_context(connected(address, self.workers))
            # Without an address, the workers are threads of this process.
            requirements = requirements_of(self._plan) if address else None
            files = observations if address else None
            self._cluster = cluster.Cluster(client, requirements, files, self.time_limit, self._say)

    @property
    def workers(self) -> int:
        """How many tasks can run at once."""
        if self._stays_here or self._uses_one_worker:
            return 1
        if self._cluster is None:
            return self._resources.workers
        return max(1, self._cluster.threads)

    @property
    def _is_supervised(self) -> bool:
        is_isolated = self._resources.isolate and self.workers == 1 and not self._plan.is_built_in
        return is_isolated or self._has_lost_a_worker or self.time_limit is not None

    def results(self, jobs: Sequence[Job], tasks: Sequence[Task]) -> list[TaskResult]:
        """Return the result of each of some short tasks. One that is lost is sent again."""
        results: dict[Task, TaskResult] = {}
        while left := [task for task in tasks if task not in results]:
            for result in self.do(jobs, left, are_light=True):
                results[result.task] = result
        return [results[task] for task in tasks]

    def do(
        self, jobs: Sequence[Job], tasks: Iterable[Task], *, are_light: bool = False
    ) -> Generator[TaskResult]:
        """Yield tasks' results as they come. Those that were lost with a worker do not come.

        Light tasks of built-in code are not worth starting a process for.
        """
        is_local = self._cluster is None and not self._is_supervised
        is_small = self.workers == 1 or (are_light and self._plan.is_built_in)
        if self._stays_here or (is_local and is_small):
            yield from (self.do_here(jobs, task) for task in tasks)
            return
        self._shipper = self._shipper or self._new_shipper(None)
        try:
            yield from self._do_elsewhere(jobs, tasks, self._shipper.setup.session)
        except SnapshotError as error:
            self._shipper = self._new_shipper(error)
        except UnsendableError as error:
            self.stay_here(str(error))
        except TerminatedWorkerError:
            self._say("A worker died. From here on, each is watched and replaced if it dies.")
            self._has_lost_a_worker = True

    def _do_elsewhere(
        self, jobs: Sequence[Job], tasks: Iterable[Task], session: str
    ) -> Generator[TaskResult]:
        def payload_of(task: Task) -> Payload:
            return self._payload(jobs[task.job])

        if self._cluster is not None:
            results = self._cluster.do(iter(tasks), payload_of, is_serial=self._uses_one_worker)
        else:
            parallel, function, extra = self._parallel(session)
            call = joblib.delayed(function)
            results = parallel(call(task, payload_of(task), *extra) for task in tasks)
        try:
            for result in results:  # noqa: UP028 - `yield from` would close it before the filter
                yield result
        finally:
            with warnings.catch_warnings(action="ignore"):  # joblib's, of the tasks it cancels
                results.close()

    def do_here(self, jobs: Sequence[Job], task: Task) -> TaskResult:
        """Do a task in this process."""
        if not self.has_run_here:
            clear_caches(self._plan.fingerprints)
            self.has_run_here = True
        return perform(task, jobs[task.job].plugins)

    def may_differ(self, job: Job) -> bool:
        """Say whether a cell might give other numbers in this machine's workers than here."""
        has_workers = self._is_supervised or self.workers > 1
        if self._cluster is not None or self._stays_here or not has_workers:
            return False
        return self._shipper is not None and self._shipper.may_lose_meaning(job)

    def stay_here(self, reason: str) -> None:
        """Do all further work in this process, since workers cannot give the same numbers."""
        if self.time_limit is not None or self._cluster is not None:
            raise InputError(f"{reason} Or use n_jobs=1, with no time_limit and no Dask.")
        self._say(f"Warning: {reason} Until then, the study runs in this process alone.")
        self._stays_here = True

    def use_one_worker(self) -> bool:
        """Do one task at a time from now on. Say whether that is a change."""
        could_use_more = self.workers > 1 or self._cluster is not None
        is_change = could_use_more and not self._uses_one_worker
        self._uses_one_worker = True
        return is_change

    def _new_shipper(self, error: SnapshotError | None) -> Shipper:
        """Return the run's shipper. After an ``error``, it sends the user's code by value."""
        self._payload.cache_clear()
        is_alone = self.workers == 1 and self._cluster is None
        shipper = Shipper(self._plan, by_value=error is not None, is_alone=is_alone)
        reason = error or "two of its modules have the same name"
        line = (
            f"{self._plan.study.name}: the workers cannot run your files as a whole, since "
            f"{reason}. They have the functions and the values that those use, but no library "
            "setting that the files make."
        )
        if shipper.by_value and self._cluster is not None:
            self.warnings.append(line)
        elif error is not None:  # the preflight compares local workers with this process
            self._say(f"Warning: {line}")
        return shipper

    def _parallel(
        self, session: str
    ) -> tuple[joblib.Parallel, Callable[..., TaskResult], tuple[Any, ...]]:
        options = {"return_as": "generator_unordered", "batch_size": 1}
        if self._is_supervised:
            parallel = joblib.Parallel(self.workers, backend="threading", **options)
            return parallel, self._supervisor.do_task, (self.time_limit,)
        # Workers of an earlier run serve again, unless they would differ from new ones.
        arguments = os.getpid(), session, hash(frozenset(os.environ.items()))
        start = {"initializer": child.follow_parent, "initargs": arguments}
        with joblib.parallel_config("loky", inner_max_num_threads=1, **start):
            return joblib.Parallel(self.workers, max_nbytes=None, **options), child.do_task, ()

    def _pack(self, job: Job) -> Payload:
        assert self._shipper is not None
        return self._shipper.pack(job)
