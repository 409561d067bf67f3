"""Send tasks to the workers of a Dask cluster, as they join and leave.

Each worker's versions are checked before it gets a task, and its data files before a result counts.
Tasks are addressed to one worker, since Dask would otherwise move them to any, so it is this module
that sends them again if it dies.
"""

from __future__ import annotations

import contextlib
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
from simstudy.runner.dask import worker as cluster_worker
from simstudy.runner.dask.client import failure_explained
from simstudy.runner.dask.demand import Demand
from simstudy.runner.dask.requirements import Requirements
from simstudy.runner.preflight.observations import Observations
from simstudy.runner.scheduling.schedule import Schedule
from simstudy.runner.workers.shipping import LoadError, Payload
from simstudy.runner.workers.snapshot import SnapshotError
from simstudy.runner.workers.worker import Task, TaskResult

_SECONDS_BETWEEN_LOOKS = 0.25
# If tasks take less than this, each thread has a second one waiting, to hide the time in transit.
_SHORT_TASK_SECONDS = 3.0
# If every worker so far has been left out, the next will probably be too.
_SECONDS_FOR_A_USABLE_WORKER = 60
_MOST_REASONS = 10


@dataclass(eq=False)
class _Worker:
    """A Dask worker. It is left out if it is not usable, being checked or set aside."""

    address: str
    threads: int
    is_usable: bool = False
    check: Future[Any] | None = None
    #: Why it is set aside, until it is known whether other workers can run the user's files.
    snapshot_error: SnapshotError | None = None
    tasks: dict[Future[Any], tuple[Task, Payload]] = field(default_factory=dict)
    #: The identifiers of the payloads and the parcels that it has received.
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
    """Keeps every worker busy that meets the ``requirements`` and has the observed files.

    ``requirements`` and ``observations`` are None if the workers are threads of this process.
    """

    def __init__(
        self,
        client: Any,
        requirements: Requirements | None,
        observations: Observations | None,
        time_limit: float | None,
        say: Callable[[str], None],
    ) -> None:
        self._client = client
        self._requirements = pickle.dumps(requirements)
        self._observations = observations
        self._demand = Demand(client)
        self._time_limit = time_limit
        self._say = say
        self._run = uuid.uuid4().hex
        self._workers: dict[str, _Worker] = {}
        self._answers: queue.SimpleQueue[tuple[_Worker, Future[Any]]] = queue.SimpleQueue()
        self._lost: deque[Task] = deque()
        self._tasks_per_thread = 1
        self._is_serial = False
        self._next_look = 0.0
        #: The workers that have been usable and were never left out, even if they have gone.
        self._accepted: set[_Worker] = set()
        self._probes: list[tuple[_Worker, TaskResult]] = []
        self._last_refusal: tuple[float, str] | None = None
        self._request_for_worker: Any = None
        #: The number of threads of the usable workers.
        self.threads = 0

    def do(
        self, tasks: Iterator[Task], payload_of: Callable[[Task], Payload], *, is_serial: bool
    ) -> Generator[TaskResult]:
        """Yield the result of every task. ``tasks`` may have more after each result."""
        self._is_serial = is_serial
        try:
            while True:
                if time.monotonic() >= self._next_look:
                    self._look_at_workers()
                    self._ask_for_workers(tasks)
                self._settle_snapshot_errors()
                self._send(tasks, payload_of)
                if not any(worker.tasks for worker in self._workers.values()):
                    task = self._next_task(tasks)
                    if task is None and not self._probes:
                        return
                    if task is None:
                        yield from self._checked_probes()
                        continue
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
            self._probes.clear()
            self._demand.withdraw()

    def _ask_for_workers(self, tasks: Iterator[Task]) -> None:
        if self._observations is not None and isinstance(tasks, Schedule) and not self._is_serial:
            with failure_explained():
                self._demand.update(tasks.seconds_left, self.threads)

    def _look_at_workers(self) -> None:
        """Check the workers that have joined, and take back the tasks of those that have left."""
        with failure_explained():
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
        if worker.tasks:
            self._say(f"The Dask worker {worker.address} has left. Its tasks are sent again.")
        self._stop_using(worker)

    def _use(self, worker: _Worker) -> None:
        worker.is_usable = True
        self._accepted.add(worker)
        self.threads += worker.threads

    def _stop_using(self, worker: _Worker) -> None:
        if worker.is_usable:
            self.threads -= worker.threads
        worker.is_usable = False
        self._take_back(worker)

    def _leave_out(self, worker: _Worker, reasons: list[str]) -> None:
        """Name a worker, give it no more work, and send the probes that it did to others."""
        reason = "; ".join(reasons[:_MOST_REASONS])
        self._say(f"Warning: the Dask worker {self._name_of(worker)} is left out: {reason}.")
        self._last_refusal = time.monotonic(), f"{worker.address}: {reason}"
        self._accepted.discard(worker)
        self._stop_using(worker)
        self._lost.extend(result.task for source, result in self._probes if source is worker)
        self._probes = [probe for probe in self._probes if probe[0] is not worker]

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
                    if self._is_serial and any(each.tasks for each in self._workers.values()):
                        return
                    task = self._next_task(tasks)
                    if task is None:
                        return
                    payload = payload_of(task)
                    sent = payload.identifier if payload.identifier in worker.payloads else payload
                    files = self._observations.files_for(task) if self._observations else None
                    parcel = None if payload.setup.run in worker.payloads else payload.read_parcel()
                    arguments = self._run, task, sent, parcel, self._time_limit, files
                    call = _Call(cluster_worker.do_task, *arguments)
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
        with failure_explained():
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
        error = future.exception()
        if isinstance(error, SnapshotError):
            worker.snapshot_error = error
            self._stop_using(worker)
            return None
        if isinstance(error, LoadError) and self._observations is not None:
            self._leave_out(worker, [f"it cannot load the plug-ins: {error.cause_elsewhere}"])
            return None
        task, payload = worker.tasks.pop(future)
        with failure_explained():
            content = future.result()
        if content is None:
            worker.payloads -= {payload.identifier, payload.setup.run}
            self._lost.append(task)
            return None
        worker.payloads |= {payload.identifier, payload.setup.run}
        result: TaskResult = pickle.loads(content)
        self._tasks_per_thread = 2 if result.seconds < _SHORT_TASK_SECONDS else 1
        if self._observations is None:
            return result
        if task.is_probe:
            self._probes.append((worker, result))
            return None
        if differences := self._observations.differences(result, set()):
            self._lost.append(task)
            self._leave_out(worker, differences)
            return None
        return result

    def _checked_probes(self) -> list[TaskResult]:
        """Return the probes' results, or none yet if some have to be done again.

        They are checked together, since a file that one reads may be the output of another.
        """
        assert self._observations is not None
        written: set[str] = set()
        for _, result in self._probes:
            written.update(*result.observed.written.values())
        for worker, result in self._probes:
            if differences := self._observations.differences(result, written):
                self._leave_out(worker, differences)
                return []
        probes, self._probes = self._probes, []
        return [result for _, result in probes]

    def _settle_snapshot_errors(self) -> None:
        """Leave out the workers that cannot run the user's files, unless none can.

        The error then has the code sent by value, which can lose settings.
        """
        workers = self._workers.values()
        errors = {worker: worker.snapshot_error for worker in workers if worker.snapshot_error}
        if not errors:
            return
        others = [worker for worker in workers if worker.is_usable or worker.check]
        can_another = any(worker.payloads for worker in self._accepted - errors.keys())
        if others and not can_another:
            return
        for worker, error in errors.items():
            worker.snapshot_error = None
            if can_another:
                self._leave_out(worker, [str(error)])
            else:
                self._use(worker)
        if not can_another:
            raise next(iter(errors.values()))

    def _conclude_check(self, worker: _Worker, future: Future[Any]) -> None:
        worker.check = self._request_for_worker = None
        if error := future.exception():
            differences = [f"it has another version of simstudy, or none ({describe(error)})"]
        else:
            differences = future.result()
        if differences:
            self._leave_out(worker, differences)
        else:
            self._use(worker)

    def _name_of(self, worker: _Worker) -> str:
        """Return a worker's address, after its name if it has one, as a SLURM job's worker does."""
        with failure_explained():
            workers = self._client.sync(self._client.scheduler.identity)["workers"]
        name = workers.get(worker.address, {}).get("name", worker.address)
        if name == worker.address:
            return worker.address
        return f"{name} at {worker.address}"

    def _wait_for_worker(self) -> None:
        if any(worker.check for worker in self._workers.values()):
            return
        if self._request_for_worker is None:
            kind = "a worker with the same versions and data" if self._workers else "a worker"
            self._say(f"Waiting for {kind} to join {self._client.scheduler.address}.")
            # An adaptive cluster starts a worker only if the scheduler has a task for one.
            with failure_explained():
                self._request_for_worker = self._client.submit(int, pure=False)
        if self._accepted or self._last_refusal is None:
            return
        when, reason = self._last_refusal
        if time.monotonic() - when > _SECONDS_FOR_A_USABLE_WORKER:
            raise InputError(
                f"every Dask worker was left out, and no other joined within "
                f"{_SECONDS_FOR_A_USABLE_WORKER} s. The last was {reason}. Give all machines "
                "the same versions and the same data files. The same command then resumes."
            )


def _was_lost(future: Future[Any]) -> bool:
    """Say whether a call has no answer because its worker died, or has been replaced."""
    import distributed

    if future.cancelled():
        return True
    losses = distributed.KilledWorker, cluster_worker.NotCheckedError
    return isinstance(future.exception(), losses)
