"""Where tasks run: this process, joblib's workers, supervised processes or a Dask cluster."""

from __future__ import annotations

import contextlib
import functools
import os
import threading
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import joblib
import threadpoolctl
from joblib.externals.loky.process_executor import TerminatedWorkerError

from simstudy.core.errors import InputError, is_number, require, unknown, whole_number
from simstudy.plugins.fingerprint import clear_caches
from simstudy.runner import child, cluster
from simstudy.runner.cluster_client import connected
from simstudy.runner.cpus import available_cpus
from simstudy.runner.findings import Findings
from simstudy.runner.plan import Job, Plan
from simstudy.runner.shipping import Payload, Shipper
from simstudy.runner.snapshot import SnapshotError
from simstudy.runner.supervisor import Supervisor
from simstudy.runner.trial import perform
from simstudy.runner.versions import requirements_of
from simstudy.runner.worker import Task, TaskResult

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
        #: What the run has to say about its workers, each as "label: sentence".
        self.warnings: list[str] = []
        is_isolated = resources.isolate and resources.workers == 1 and not plan.is_built_in
        self._is_supervised = is_isolated or resources.time_limit is not None
        self.callback(self._supervisor.close)

    def start(self, findings: Findings | None = None) -> None:
        """Connect to the cluster, if there is one. Its workers need the files of ``findings``."""
        self.enter_context(threadpoolctl.threadpool_limits(1))
        if self._resources.runner == "dask":
            address, limit = self._resources.address, self._resources.time_limit
            client = self.enter_context(connected(address, self.workers))
            # Without an address, the workers are threads of this process.
            requirements = requirements_of(self._plan) if address else None
            findings = findings if address else None
            self._cluster = cluster.Cluster(client, requirements, findings, limit, self._say)

    @property
    def workers(self) -> int:
        """How many tasks can run at once."""
        if self._stays_here:
            return 1
        if self._cluster is None:
            return self._resources.workers
        return max(1, self._cluster.threads)

    def do(self, tasks: Iterable[Task], *, are_light: bool = False) -> Generator[TaskResult]:
        """Yield tasks' results as they come. Those that were lost with a worker do not come.

        Light tasks of built-in code are not worth starting a process for.
        """
        is_local = self._cluster is None and not self._is_supervised
        is_small = self.workers == 1 or (are_light and self._plan.is_built_in)
        if self._stays_here or (is_local and is_small):
            yield from map(self.do_here, tasks)
            return
        self._shipper = self._shipper or self._new_shipper(None)
        if self._cluster is not None:
            results = self._cluster.do(iter(tasks), self._payload_of)
        else:
            parallel, function, extra = self._parallel(self._shipper.setup.session)
            results = parallel(self._calls(tasks, function, extra))
        try:
            for result in results:  # noqa: UP028 - `yield from` would close it before the filter
                yield result
        except SnapshotError as error:
            self._shipper = self._new_shipper(error)
        except TerminatedWorkerError:
            self._say("A worker died. From here on, each is watched and replaced if it dies.")
            self._is_supervised = True
        finally:
            with warnings.catch_warnings(action="ignore"):  # joblib's, of the tasks it cancels
                results.close()

    def do_here(self, task: Task) -> TaskResult:
        """Do a task in this process."""
        if not self.has_run_here:
            clear_caches(self._plan.fingerprints)
            self.has_run_here = True
        return perform(task, self._plan.jobs[task.job].plugins)

    def may_differ_from_here(self, job: Job) -> bool:
        """Say whether a cell might give other numbers in this machine's workers than here."""
        has_workers = self._is_supervised or self.workers > 1
        if self._cluster is not None or self._stays_here or not has_workers:
            return False
        self._shipper = self._shipper or self._new_shipper(None)
        return self._shipper.may_lose_meaning(job)

    def stay_here(self, culprit: str) -> None:
        """Do all further work in this process, since workers give other numbers for a plug-in."""
        reason = (
            f"{culprit} gives different results in a worker and in the calling process. Workers do "
            "not run the top level of a script or a notebook, and get copies of objects. Make "
            "library settings and objects inside the function, or in a file that you import."
        )
        if self._resources.time_limit is not None:
            raise InputError(f"{reason} Or use n_jobs=1 and no time_limit.")
        self._say(f"Warning: {reason} Until then, the study runs in this process alone.")
        self._stays_here = True

    def _calls(
        self, tasks: Iterable[Task], function: Callable[..., TaskResult], extra: tuple[Any, ...]
    ) -> Iterator[Any]:
        for task in tasks:
            yield joblib.delayed(function)(task, self._payload_of(task), *extra)

    def _payload_of(self, task: Task) -> Payload:
        job = self._plan.jobs[task.job]
        findings = tuple(job.ints.items()), job.in_loop_order
        return self._payload(task.job, findings)

    def _new_shipper(self, error: SnapshotError | None) -> Shipper:
        """Return the run's shipper. After an ``error``, it sends the user's code by value."""
        shipper = Shipper(self._plan, by_value=error is not None)
        self._payload.cache_clear()
        lost: dict[str, None] = {}
        for found in self._plan.fingerprints if shipper.by_value else []:
            for setting in found.settings:
                if setting.namespace["__name__"] != "__main__" and not setting.is_about_warnings:
                    lost[setting.text] = None
        if lost:
            reason = error or "two of its modules have the same name"
            self.warnings.append(
                f"{self._plan.study.name}: the workers cannot run your files as a whole, since "
                f"{reason}. They have the functions and the values that those use, but not these "
                f"settings: {'; '.join(lost)}."
            )
        return shipper

    def _parallel(
        self, session: str
    ) -> tuple[joblib.Parallel, Callable[..., TaskResult], tuple[Any, ...]]:
        options = {"return_as": "generator_unordered", "batch_size": 1}
        limit = self._resources.time_limit
        if self._is_supervised:
            parallel = joblib.Parallel(self.workers, backend="threading", **options)
            return parallel, self._supervisor.do_task, (limit,)
        # Workers of an earlier run serve again, unless they would differ from new ones.
        arguments = os.getpid(), session, hash(frozenset(os.environ.items()))
        start = {"initializer": child.follow_parent, "initargs": arguments}
        with joblib.parallel_config("loky", inner_max_num_threads=1, **start):
            return joblib.Parallel(self.workers, max_nbytes=None, **options), child.do_task, ()

    def _pack(self, index: int, findings: object) -> Payload:
        """Pack a cell. What the trial has found so far is part of the cache's key."""
        assert self._shipper is not None
        return self._shipper.pack(self._plan.jobs[index])
