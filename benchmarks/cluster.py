"""The rate at which the one process that writes a study's chunks takes results from Dask.

A worker thread returns about one result per second, so the rate is also the number of threads
that this process can keep busy. Here each task is one trivial replicate, stored as a real task's
result would be. The scheduler and the workers compete for the same cores, so the measure is the
CPU time of the calling process alone. Its baseline is an empty task sent through Dask's client.
"""

import logging
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, wait
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any
from unittest import mock

from benchmarks.ratio import Ratio
from benchmarks.studies import difference, two_arm
from simstudy import Study, run
from simstudy.runner.scheduling import schedule, writer

_THREADS = 2
_RESULTS = 1000


def dask_writer() -> Iterator[Ratio]:
    with _cluster() as client:
        _run(client, estimators=1, results=10)  # starts the workers' processes
        for estimators, target in ((1, 4), (10, 12)):
            baseline = _empty_tasks(client)
            seconds, wall_seconds = _run(client, estimators, _RESULTS)
            name = f"A result from Dask, {estimators} estimator(s)"
            yield Ratio(name, 1000 * seconds, 1000 * baseline, target, unit="ms")
            print(
                f"  {1 / seconds:.0f} results per second of its CPU time, and "
                f"{1 / wall_seconds:.0f} per second with the cluster on the same cores"
            )


@contextmanager
def _cluster() -> Iterator[Any]:
    """Yield a client of a scheduler and a worker in processes of their own, on loopback."""
    import distributed

    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        file = str(Path(folder, "scheduler.json"))
        options = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
        options.append(f"--scheduler-file={file}")
        worker = ["worker", "--no-nanny", f"--nthreads={_THREADS}", f"--local-directory={folder}"]
        for arguments in (["scheduler", "--port=0"], worker):
            command = [sys.executable, "-m", "dask", *arguments, *options]
            process = stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
        logging.getLogger("distributed").setLevel(logging.ERROR)
        yield stack.enter_context(distributed.Client(scheduler_file=file, timeout=60))


def _run(client: Any, estimators: int, results: int) -> tuple[float, float]:
    """Return the CPU seconds and the elapsed seconds per result of a whole run."""
    labelled = {f"e{k}": {"use": _difference, "k": k} for k in range(estimators)}
    study = Study([two_arm], labelled, replicates=results)
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        stack.enter_context(mock.patch.object(schedule, "_MAX_TASK_REPLICATES", 1))
        stack.enter_context(mock.patch.object(writer, "_WORTH_A_FILE_SECONDS", 0))
        cpu, wall = time.process_time(), time.perf_counter()
        run(study, folder, runner="dask", address=client.scheduler.address, progress=False)
        return (time.process_time() - cpu) / results, (time.perf_counter() - wall) / results


def _difference(data: Any, *, k: int) -> Any:
    """``k`` gives each estimator work of its own. Identical ones would be computed once."""
    return difference(data)


def _empty_tasks(client: Any) -> float:
    """Return the CPU seconds per empty task, with as many in flight as a run has."""
    executor = client.get_executor(pure=False)
    began = time.process_time()
    running: set[Any] = set()
    for _ in range(_RESULTS):
        if len(running) >= 2 * _THREADS:
            running = wait(running, return_when=FIRST_COMPLETED).not_done
        running.add(executor.submit(int))
    wait(running)
    return (time.process_time() - began) / _RESULTS
