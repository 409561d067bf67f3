"""What runs on a Dask worker.

Each task runs in a supervised process. So a crash never kills the worker, and the worker's
threads share neither the global interpreter lock nor the list of warnings.
"""

from __future__ import annotations

import dataclasses
import functools
import pickle
import threading
from collections import OrderedDict
from typing import Any

from simstudy.runner.dask.data_files import Copies, TaskFiles
from simstudy.runner.dask.requirements import differences
from simstudy.runner.workers.shipping import Parcel, Payload
from simstudy.runner.workers.supervisor import Supervisor
from simstudy.runner.workers.worker import Task

_MAX_PAYLOADS = 8

_lock = threading.Lock()
#: The runs whose versions this process has. A new worker at an old address has not been checked.
_accepted_runs: set[str] = set()
_payloads: OrderedDict[str, Payload] = OrderedDict()
_parcels: OrderedDict[str, Parcel] = OrderedDict()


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
    run: str,
    task: Task,
    payload: Payload | str,
    parcel: bytes | None,
    limit: float | None,
    files: TaskFiles | None,
) -> bytes | None:
    """Return a task's pickled result, with the digests of its data files unless ``files`` is None.

    After the first time, a payload comes as its identifier, and a parcel not at all. If this
    worker no longer has them, the answer is None.
    """
    if run not in _accepted_runs:
        raise NotCheckedError
    with _lock:
        if isinstance(payload, str):
            if payload not in _payloads:
                return None
            payload = _payloads[payload]
        own = _parcels.get(payload.setup.run) or (Parcel(parcel) if parcel else None)
        if own is None:
            return None
        _keep(_parcels, payload.setup.run, own)
        _keep(_payloads, payload.identifier, payload)
        payload = dataclasses.replace(payload, parcel=own.path)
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
    _parcels.clear()


def _keep(recent: OrderedDict[str, Any], name: str, value: object) -> None:
    recent[name] = value
    recent.move_to_end(name)
    if len(recent) > _MAX_PAYLOADS:
        recent.popitem(last=False)


@functools.lru_cache(maxsize=_MAX_PAYLOADS)
def _copies(run: str, callers_folder: str) -> Copies:
    return Copies(callers_folder)


@functools.cache
def _supervisor() -> Supervisor:
    return Supervisor()
