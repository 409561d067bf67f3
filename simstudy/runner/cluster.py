"""Run tasks on a Dask cluster, through joblib's back end.

Each task runs in a supervised process on the Dask worker. So a crash never kills the worker,
and the worker's threads share neither the global interpreter lock nor the list of warnings.
"""

from __future__ import annotations

import contextlib
import functools
import logging
import platform
from collections.abc import Callable, Iterator
from typing import Any

import joblib

from simstudy.core.errors import InputError
from simstudy.plugins.modules import PACKAGE, code_digest
from simstudy.runner.keys import environment
from simstudy.runner.shipping import Payload
from simstudy.runner.supervisor import Supervisor
from simstudy.runner.worker import Task, TaskResult

_CONNECT_SECONDS = 5


@contextlib.contextmanager
def connected(address: str | None, n_jobs: int, say: Callable[[str], None]) -> Iterator[Any]:
    """Yield a client of the scheduler at ``address``, or of a new cluster on this machine."""
    try:
        import distributed
    except ImportError:
        raise InputError('runner=dask needs Dask: pip install "dask[distributed]".') from None
    with contextlib.ExitStack() as stack:
        stack.callback(_close_supervisor)  # a local cluster's supervisor lives in this process
        target = address or stack.enter_context(
            distributed.LocalCluster(
                n_workers=n_jobs,
                threads_per_worker=1,
                processes=False,  # each thread starts a supervised process
                protocol="tcp://",
                host="127.0.0.1",
                dashboard_address=None,
                silence_logs=logging.ERROR,
            )
        )
        try:
            client = stack.enter_context(distributed.Client(target, timeout=_CONNECT_SECONDS))
        except (OSError, ValueError) as error:
            raise InputError(
                f"cannot reach a Dask scheduler at runner.address={address}: {error}. "
                "Start one with `dask scheduler`, and give its address as tcp://HOST:PORT."
            ) from error
        if not client.nthreads():
            say(f"Waiting for a worker to join {address}.")
            client.wait_for_workers(1)
        stack.enter_context(joblib.parallel_config(backend="dask"))
        yield client


def is_lost_worker(error: Exception) -> bool:
    """Return whether Dask gave up on a task because the workers running it kept dying."""
    import distributed

    return isinstance(error, distributed.KilledWorker)


def versions() -> dict[str, str]:
    """Return the versions that must match for all machines to give the same numbers."""
    python = ".".join(platform.python_version_tuple()[:2])
    return environment() | {"simstudy code": code_digest(str(PACKAGE)), "python": python}


def do_task(
    task: Task, payload: Payload, limit: float | None, expected: dict[str, str]
) -> TaskResult:
    """Run a task on a Dask worker, after checking its versions."""
    for name, version in versions().items():
        if version != expected[name]:
            raise InputError(
                f"the Dask worker on {platform.node()} has {name} {version}, and this machine has "
                f"{expected[name]}. Install the same versions on both."
            )
    return _supervisor().do_task(task, payload, limit)


@functools.cache
def _supervisor() -> Supervisor:
    """Return this worker's supervisor. Its processes end when the worker does."""
    return Supervisor()


def _close_supervisor() -> None:
    _supervisor().close()
    _supervisor.cache_clear()
