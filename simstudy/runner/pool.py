"""Where tasks run: this process, joblib's workers, guarded processes or a Dask cluster."""

from __future__ import annotations

import contextlib
import functools
import os
import warnings
from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass
from typing import Any

import joblib
import threadpoolctl
from joblib.externals.loky.process_executor import TerminatedWorkerError

from simstudy.core.errors import InputError, is_number, require, unknown, whole_number
from simstudy.runner import child, cluster
from simstudy.runner.guard import Guards
from simstudy.runner.plan import Plan
from simstudy.runner.shipping import Parcel, pack
from simstudy.runner.worker import Done, Task, work

RUNNERS = ("local", "dask")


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
            whole_number("n_jobs", self.n_jobs, 1)
        if self.runner not in RUNNERS:
            raise unknown("runner", self.runner, RUNNERS)
        if self.address is not None:
            require(isinstance(self.address, str), "the address", self.address, "tcp://HOST:PORT")
            require(self.runner == "dask", "runner", self.runner, "dask where there is an address")
        limit = self.time_limit
        require(limit is None or (is_number(limit) and limit > 0), "time_limit", limit, "seconds")

    @property
    def workers(self) -> int:
        """The number of processes on this machine."""
        return int(joblib.cpu_count() if self.n_jobs in (None, -1) else self.n_jobs or 1)


class Pool(contextlib.ExitStack):
    """Does tasks until it is closed, and replaces the workers that die."""

    def __init__(self, plan: Plan, resources: Resources, say: Callable[[str], None]) -> None:
        super().__init__()
        self._plan, self._resources, self._say = plan, resources, say
        self._guards = Guards()
        self._client: Any = None
        self._parcel = functools.lru_cache(maxsize=8)(self._pack)
        is_isolated = resources.isolate and resources.workers == 1 and not plan.is_built_in
        self._is_guarded = is_isolated or resources.time_limit is not None
        self.callback(self._guards.close)

    def start(self) -> None:
        """Connect to the cluster, if there is one."""
        self.enter_context(threadpoolctl.threadpool_limits(1))
        if self._resources.runner == "dask":
            connection = cluster.connected(self._resources.address, self.workers, self._say)
            self._client = self.enter_context(connection)

    @property
    def workers(self) -> int:
        """How many tasks can run at once."""
        if self._client is None:
            return self._resources.workers
        return max(1, int(sum(self._client.nthreads().values())))

    def do(self, tasks: Iterable[Task], *, are_light: bool = False) -> Generator[Done]:
        """Yield tasks' results as they come. Those that were lost with a worker do not come.

        Light tasks of built-in code are not worth starting a process for.
        """
        is_local = self._client is None and not self._is_guarded
        if is_local and (self.workers == 1 or (are_light and self._plan.is_built_in)):
            for task in tasks:
                job = self._plan.jobs[task.job]
                yield work(task, job.scenario, job.methods)
            return
        parallel, function, extra = self._parallel()
        calls = (joblib.delayed(function)(task, self._parcel(task.job), *extra) for task in tasks)
        results = parallel(calls)
        try:
            for done in results:  # noqa: UP028 - `yield from` would close it before the filter
                yield done
        except TerminatedWorkerError:
            self._say("A worker died. From here on, each is watched and replaced if it dies.")
            self._is_guarded = True
        except Exception as error:
            if self._client is None or isinstance(error, InputError):
                raise
            self._survive(error)
        finally:
            with warnings.catch_warnings(action="ignore"):  # joblib's, of the tasks it cancels
                results.close()

    def _parallel(self) -> tuple[joblib.Parallel, Callable[..., Done], tuple[Any, ...]]:
        options = {"return_as": "generator_unordered", "batch_size": 1}
        limit = self._resources.time_limit
        if self._client is not None:
            parallel = joblib.Parallel(-1, pre_dispatch=2 * self.workers, **options)
            return parallel, cluster.do_task, (limit, cluster.versions())
        if self._is_guarded:
            parallel = joblib.Parallel(self.workers, backend="threading", **options)
            return parallel, self._guards.do_task, (limit,)
        start = {"initializer": child.follow_parent, "initargs": (os.getpid(),)}
        with joblib.parallel_config("loky", inner_max_num_threads=1, **start):
            return joblib.Parallel(self.workers, max_nbytes=None, **options), child.do_task, ()

    def _survive(self, error: Exception) -> None:
        """Go on after Dask gave up on a task whose workers kept dying. Stop for anything else."""
        if type(error).__name__ != "KilledWorker":
            raise InputError(
                f"the Dask cluster failed: {error!r}. Finished work is kept, and the same command "
                "goes on from there."
            ) from error
        self._say("Dask workers died. Their tasks are sent again.")

    def _pack(self, index: int) -> Parcel:
        job = self._plan.jobs[index]
        return pack((job.scenario, job.methods), self._plan.code_to_ship)
