"""Connect to a Dask scheduler, and explain its failures."""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Iterator
from typing import Any

from simstudy.core.errors import InputError
from simstudy.runner.dask import worker as cluster_worker

_CONNECT_SECONDS = 5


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


@contextlib.contextmanager
def failure_explained() -> Iterator[None]:
    """Turn an error of Dask's into one that says how to resume."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"the Dask cluster failed: {error!r}. Finished work is kept, and the same command "
            "resumes the study."
        ) from error
