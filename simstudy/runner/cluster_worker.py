"""What runs on a Dask worker.

Each task runs in a supervised process. So a crash never kills the worker, and the worker's
threads share neither the global interpreter lock nor the list of warnings.
"""

from __future__ import annotations

import functools
import pickle
import threading
from collections import OrderedDict

from simstudy.runner.copies import Copies, TaskFiles
from simstudy.runner.shipping import Payload
from simstudy.runner.supervisor import Supervisor
from simstudy.runner.versions import differences
from simstudy.runner.worker import Task

_MAX_PAYLOADS = 8

_lock = threading.Lock()
#: The runs whose versions this process has. A new worker at an old address has not been checked.
_accepted_runs: set[str] = set()
_payloads: OrderedDict[str, Payload] = OrderedDict()


class NotCheckedError(Exception):
    """This worker's versions have not been compared with the run's."""


def check(run: str, requirements: bytes) -> list[str]:
    """Return how this worker differs from a run's pickled requirements, or else accept the run."""
    required = pickle.loads(requirements)
    found = [] if required is None else differences(required)
    if not found:
        _accepted_runs.add(run)
    return found


def do_task(
    run: str, task: Task, payload: Payload | str, limit: float | None, files: TaskFiles | None
) -> bytes | None:
    """Return a task's pickled result, with the digests of its data files unless ``files`` is None.

    A payload can be large, so its identifier is enough after the first time. If this worker no
    longer has it, the answer is None.
    """
    if run not in _accepted_runs:
        raise NotCheckedError
    with _lock:
        if isinstance(payload, str):
            if payload not in _payloads:
                return None
            payload = _payloads[payload]
        _payloads[payload.identifier] = payload
        _payloads.move_to_end(payload.identifier)
        if len(_payloads) > _MAX_PAYLOADS:
            _payloads.popitem(last=False)
        supervisor = _supervisor()
        copies = _copies(run, payload.setup.working_folder)
    perform = functools.partial(supervisor.do_task, payload=payload, limit=limit)
    if files is None:
        return pickle.dumps(perform(task))
    return pickle.dumps(copies.do(task, files, perform))


def close() -> None:
    """End the supervised processes. A worker need not, since they end when it does."""
    _supervisor().close()
    _supervisor.cache_clear()
    _payloads.clear()


@functools.lru_cache(maxsize=_MAX_PAYLOADS)
def _copies(run: str, callers_folder: str) -> Copies:
    return Copies(callers_folder)


@functools.cache
def _supervisor() -> Supervisor:
    return Supervisor()
