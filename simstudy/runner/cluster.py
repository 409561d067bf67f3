"""Send tasks to the workers of a Dask cluster, as they join and leave.

Each worker's versions are checked before it gets a task. Tasks are addressed to one worker, since
Dask would otherwise move them to any, so it is this module that sends them again if it dies.
"""

from __future__ import annotations

import contextlib
import logging
import pickle
import queue
import time
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any

from simstudy.core.errors import InputError, describe
from simstudy.runner import cluster_worker
from simstudy.runner.shipping import Payload
from simstudy.runner.versions import Requirements
from simstudy.runner.worker import Task, TaskResult

_CONNECT_SECONDS = 5
_SECONDS_BETWEEN_LOOKS = 0.25
# If tasks take less than this, each thread has a second one waiting, to hide the time in transit.
_SHORT_TASK_SECONDS = 3.0
# If every worker so far has had other versions, the next will probably have them too.
_SECONDS_FOR_A_USABLE_WORKER = 60


@contextlib.contextmanager
def connected(address: str | None, n_jobs: int) -> Iterator[Any]:
    """Yield a client of the scheduler at ``address``, or of a new cluster on this machine."""
    try:
        import distributed
    except ImportError:
        raise InputError('runner=dask needs Dask: pip install "dask[distributed]".') from None
    with contextlib.ExitStack() as stack:
        target = address
        if not address:
            stack.callback(cluster_worker.close)  # the workers are threads of this process
            cluster = distributed.LocalCluster(
                n_workers=n_jobs,
                threads_per_worker=1,
                processes=False,  # each thread starts a supervised process
                protocol="tcp://",
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",  # None would still take port 8787
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.ERROR,
            )
            target = stack.enter_context(cluster)
            stack.callback(cluster_worker.close)  # also before, or it waits for the busy ones
        try:
            client = distributed.Client(target, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"cannot reach a Dask scheduler at runner.address={address}: {error}. "
                "Start one with `dask scheduler`, and give its address as tcp://HOST:PORT."
            ) from error
        stack.callback(client.close)
        yield client


@dataclass(eq=False)
class _Worker:
    """A Dask worker. It is left out if it is neither usable nor being checked."""

    address: str
    threads: int
    is_usable: bool = False
    check: Future[Any] | None = None
    tasks: dict[Future[Any], tuple[Task, Payload]] = field(default_factory=dict)
    #: The identifiers of the payloads that it has received.
    payloads: set[str] = field(default_factory=set)


class _Call:
    """Calls a function when it is unpickled.

    Dask gets only ``pickle.loads`` and bytes. So the scheduler needs no simstudy, and a worker
    with another version, or none, raises an ordinary error.
    """

    def __init__(self, function: Callable[..., Any], *arguments: object) -> None:
        self._call = function, arguments

    def __reduce__(self) -> tuple[Callable[..., Any], tuple[object, ...]]:
        return self._call


class Cluster:
    """Keeps every worker busy that meets the ``requirements``, if there are any."""

    def __init__(
        self,
        client: Any,
        requirements: Requirements | None,
        time_limit: float | None,
        say: Callable[[str], None],
    ) -> None:
        self._client = client
        self._requirements = pickle.dumps(requirements)
        self._time_limit = time_limit
        self._say = say
        self._run = uuid.uuid4().hex
        self._workers: dict[str, _Worker] = {}
        self._answers: queue.SimpleQueue[tuple[_Worker, Future[Any]]] = queue.SimpleQueue()
        self._lost: deque[Task] = deque()
        self._tasks_per_thread = 1
        self._next_look = 0.0
        self._has_had_worker = False
        self._last_refusal: tuple[float, str] | None = None
        self._request_for_worker: Any = None
        #: The number of threads of the usable workers.
        self.threads = 0

    def do(
        self, tasks: Iterator[Task], payload_of: Callable[[Task], Payload]
    ) -> Generator[TaskResult]:
        """Yield the result of every task. ``tasks`` may have more after each result."""
        try:
            while True:
                if time.monotonic() >= self._next_look:
                    self._look_at_workers()
                self._send(tasks, payload_of)
                if not any(worker.tasks for worker in self._workers.values()):
                    task = self._next_task(tasks)
                    if task is None:
                        return
                    self._lost.append(task)
                    self._wait_for_worker()
                with contextlib.suppress(queue.Empty):
                    answer = self._answers.get(timeout=_SECONDS_BETWEEN_LOOKS)
                    if result := self._take(*answer):
                        yield result
        finally:
            for worker in self._workers.values():
                self._take_back(worker)
            self._lost.clear()

    def _look_at_workers(self) -> None:
        """Check the workers that have joined, and take back the tasks of those that have left."""
        with _failure_explained():
            present = self._client.nthreads()
        for address in self._workers.keys() - present.keys():
            self._remove(self._workers[address])
        for address in present.keys() - self._workers.keys():
            worker = self._workers[address] = _Worker(address, present[address])
            call = _Call(cluster_worker.check, self._run, self._requirements)
            worker.check = self._submit(worker, call)
        self._next_look = time.monotonic() + _SECONDS_BETWEEN_LOOKS

    def _remove(self, worker: _Worker) -> None:
        del self._workers[worker.address]
        if worker.is_usable:
            self.threads -= worker.threads
        if worker.tasks:
            self._say(f"The Dask worker {worker.address} has left. Its tasks are sent again.")
        self._take_back(worker)

    def _take_back(self, worker: _Worker) -> None:
        # Cancelling would wait for the scheduler, which may be gone. Dask drops what is left
        # when the client closes, and `_take` ignores a late answer.
        self._lost.extend(task for task, _ in worker.tasks.values())
        worker.tasks.clear()

    def _send(self, tasks: Iterator[Task], payload_of: Callable[[Task], Payload]) -> None:
        # Every thread gets its first task before any gets a second.
        for depth in range(1, self._tasks_per_thread + 1):
            for worker in self._workers.values():
                while worker.is_usable and len(worker.tasks) < depth * worker.threads:
                    task = self._next_task(tasks)
                    if task is None:
                        return
                    payload = payload_of(task)
                    sent = payload.identifier if payload.identifier in worker.payloads else payload
                    call = _Call(cluster_worker.do_task, self._run, task, sent, self._time_limit)
                    worker.tasks[self._submit(worker, call)] = task, payload

    def _next_task(self, tasks: Iterator[Task]) -> Task | None:
        if self._lost:
            return self._lost.popleft()
        return next(tasks, None)

    def _submit(self, worker: _Worker, call: _Call) -> Future[Any]:
        # The executor fetches results in the background. Waiting for one here would never end if
        # its worker died just after computing it.
        executor = self._client.get_executor(workers=[worker.address], pure=False)
        content = pickle.dumps(call)
        with _failure_explained():
            future: Future[Any] = executor.submit(pickle.loads, content)
        future.add_done_callback(lambda done: self._answers.put((worker, done)))
        return future

    def _take(self, worker: _Worker, future: Future[Any]) -> TaskResult | None:
        """Handle a worker's answer, and return it if it is the result of a task."""
        is_awaited = future is worker.check or future in worker.tasks
        if not is_awaited or self._workers.get(worker.address) is not worker:
            return None
        if _was_lost(future):
            self._remove(worker)  # if it is still there, the next look checks it again
            return None
        if future is worker.check:
            self._conclude_check(worker, future)
            return None
        task, payload = worker.tasks.pop(future)
        with _failure_explained():
            content = future.result()
        if content is None:
            worker.payloads.discard(payload.identifier)
            self._lost.append(task)
            return None
        worker.payloads.add(payload.identifier)
        result: TaskResult = pickle.loads(content)
        self._tasks_per_thread = 2 if result.seconds < _SHORT_TASK_SECONDS else 1
        return result

    def _conclude_check(self, worker: _Worker, future: Future[Any]) -> None:
        worker.check = self._request_for_worker = None
        if error := future.exception():
            differences = [f"it has another version of simstudy, or none ({describe(error)})"]
        else:
            differences = future.result()
        if differences:
            reason = "; ".join(differences)
            self._say(f"Warning: the Dask worker {self._name_of(worker)} is left out: {reason}.")
            self._last_refusal = time.monotonic(), f"{worker.address}: {reason}"
            return
        worker.is_usable = self._has_had_worker = True
        self.threads += worker.threads

    def _name_of(self, worker: _Worker) -> str:
        """Return a worker's address, after its name if it has one, as a SLURM job's worker does."""
        with _failure_explained():
            workers = self._client.sync(self._client.scheduler.identity)["workers"]
        name = workers.get(worker.address, {}).get("name", worker.address)
        if name == worker.address:
            return worker.address
        return f"{name} at {worker.address}"

    def _wait_for_worker(self) -> None:
        if any(worker.check for worker in self._workers.values()):
            return
        if self._request_for_worker is None:
            kind = "a worker with the same versions" if self._workers else "a worker"
            self._say(f"Waiting for {kind} to join {self._client.scheduler.address}.")
            # An adaptive cluster starts a worker only if the scheduler has a task for one.
            with _failure_explained():
                self._request_for_worker = self._client.submit(int, pure=False)
        if self._has_had_worker or self._last_refusal is None:
            return
        when, reason = self._last_refusal
        if time.monotonic() - when > _SECONDS_FOR_A_USABLE_WORKER:
            raise InputError(
                f"every Dask worker was left out, and no other joined within "
                f"{_SECONDS_FOR_A_USABLE_WORKER} s. The last was {reason}. Install the same "
                "versions on all machines, and run the same command again."
            )


def _was_lost(future: Future[Any]) -> bool:
    """Say whether a call has no answer because its worker died, or has been replaced."""
    import distributed

    if future.cancelled():
        return True
    losses = distributed.KilledWorker, cluster_worker.NotCheckedError
    return isinstance(future.exception(), losses)


@contextlib.contextmanager
def _failure_explained() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"the Dask cluster failed: {error!r}. Finished work is kept, and the same command "
            "resumes the study."
        ) from error
