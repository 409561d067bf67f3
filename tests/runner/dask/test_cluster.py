"""Dask clusters on loopback. Most workers are threads of this process, which start quickly."""

import functools
import logging
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from pandas.testing import assert_frame_equal

from simstudy import InputError, Study, run, solve
from simstudy.runner.dask import cluster as cluster_module
from simstudy.runner.dask import requirements as versions
from simstudy.runner.dask import worker as cluster_worker
from simstudy.runner.planning.plan import make_plan

pytestmark = pytest.mark.slow

distributed = pytest.importorskip("distributed")


@pytest.fixture
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    options |= {"scheduler_kwargs": {"dashboard": False}, "silence_logs": logging.CRITICAL}
    with distributed.LocalCluster(
        n_workers=0, threads_per_worker=1, processes=False, **options
    ) as c:
        yield c
        cluster_worker.close()


def on(cluster, study, **options):
    return run(study, runner="dask", address=cluster.scheduler_address, **options)


def when_said(capsys, text, action):
    """Start a thread that acts once the run has printed a text. It returns what was printed."""

    def watch():
        printed, deadline = "", time.monotonic() + 120
        while text not in printed and time.monotonic() < deadline:
            time.sleep(0.02)
            printed += capsys.readouterr().err
        action()
        return printed

    return ThreadPoolExecutor(1).submit(watch)


def test_a_run_waits_for_a_worker_and_then_uses_all_that_join(cluster, toy, tmp_path, capsys):
    meeting = tmp_path / "meeting"
    meeting.mkdir()

    def where(data, *, folder):
        """Be slow until three processes have come."""
        Path(folder, str(os.getpid())).touch()
        if len(os.listdir(folder)) < 3:
            time.sleep(0.3)
        return {"mean": data["y"].mean(), "process": os.getpid()}

    def grow():
        cluster.scale(1)
        while not os.listdir(meeting) and not is_over.wait(0.02):
            pass
        cluster.scale(3)

    is_over = threading.Event()
    watcher = when_said(capsys, "Waiting for a worker", grow)
    study = Study([toy.normal], [{"use": where, "folder": str(meeting)}], replicates=200)
    try:
        rows = on(cluster, study).replicates
    finally:
        is_over.set()
    assert "Waiting for a worker to join tcp://127.0.0.1" in watcher.result()
    processes = set(rows.query("estimand == 'process'")["estimate"])
    assert (len(processes), os.getpid() in processes) == (3, False)
    local = run(Study([toy.normal], [toy.average], replicates=200), n_jobs=1).replicates
    assert list(rows.query("estimand == 'mean'")["estimate"]) == list(local["estimate"])


def test_solve_and_time_limit_work_on_dask(cluster, toy):
    cluster.scale(1)
    study = Study(["baker/linear"], ["baker_approx"])
    options = {"between": (6, 40), "measure": "empirical_se", "replicates": 1000, "target": 0.02}
    options |= {"estimand": "slope", "progress": False}
    there = solve(study, "trials", runner="dask", address=cluster.scheduler_address, **options)
    assert_frame_equal(there, solve(study, "trials", n_jobs=1, **options), check_exact=True)

    means = run(Study([toy.normal], [toy.average], replicates=4), n_jobs=1).replicates["estimate"]
    assert means.idxmax() > 0  # the first replicate is tried several times

    def hangs(data, *, above):
        time.sleep(600 if data["y"].mean() > above else 0)
        return {"mean": 0.0}

    estimator = {"use": hangs, "above": float(means.nlargest(2).mean())}
    with pytest.warns(UserWarning, match="took longer than 0.5 s"):
        rows = on(
            cluster, Study([toy.normal], [estimator], replicates=4), time_limit=0.5
        ).replicates
    assert list(rows["status"] == "timeout") == list(means == means.max())


def test_a_worker_with_another_library_is_named_and_left_out(
    cluster, cli, toy, tmp_path, monkeypatch, capsys
):
    for version in "12":
        folder = tmp_path / version / "site-packages"
        folder.mkdir(parents=True)
        (folder / "statlib.py").write_text(f"__version__ = '{version}.0'\nSHIFT = {version}")
    monkeypatch.syspath_prepend(tmp_path / "1" / "site-packages")
    Path("p.py").write_text("import statlib\ndef f(data): return {'mean': statlib.SHIFT}")
    study = Study([toy.normal], ["p.py:f"], replicates=20)
    command = [sys.executable, "-m", "dask", "worker", cluster.scheduler_address, "--name=odd"]
    command += ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
    command += ["--no-nanny", "--nthreads=1", f"--local-directory={tmp_path}"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(folder), *sys.path])}
    with subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL) as odd:
        try:
            watcher = when_said(capsys, "with the same versions", lambda: cluster.scale(1))
            assert set(on(cluster, study).replicates["estimate"]) == {1}
        finally:
            odd.kill()
            sys.modules.pop("statlib", None)
    assert "Warning: the Dask worker odd at tcp://127.0.0.1" in watcher.result()
    assert "left out: it has statlib 2.0, and this machine has 1.0" in watcher.result()


def test_a_run_stops_if_every_worker_is_left_out(cluster, tmp_path, monkeypatch):
    cluster.scale(1)
    ours = versions.core_versions()
    answers = iter([ours, ours | {"numpy": "0.9"}])  # the client asks first
    monkeypatch.setattr(versions, "core_versions", lambda: next(answers))
    monkeypatch.setattr(cluster_module, "_SECONDS_FOR_A_USABLE_WORKER", 0)
    with pytest.raises(InputError, match=r"every Dask worker was left out.*it has numpy 0\.9"):
        on(cluster, Study(["baker/linear"], ["baker_approx"]), output=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_plugin_can_name_more_versions(toy):
    toy.average._simstudy_versions = functools.partial(dict, R="4.2")
    required = versions.requirements_of(make_plan(Study([toy.normal], [toy.average])))
    assert required.of_plugins == {"R": "4.2"}
    required.of_plugins["R"] = "4.4"
    assert versions.differences(required) == ["it has R 4.2, and this machine has 4.4"]


def test_an_adaptive_cluster_grows_with_the_work_that_is_left(cluster, toy, tmp_path):
    meeting = tmp_path / "meeting"
    meeting.mkdir()

    def slow_until_three(data, *, folder):
        Path(folder, str(os.getpid())).touch()
        if len(os.listdir(folder)) < 3:
            time.sleep(0.3)
        return {"mean": data["y"].mean(), "process": os.getpid()}

    cluster.adapt(minimum=0, maximum=3, interval="100ms", wait_count=100)
    study = Study([toy.normal], [{"use": slow_until_three, "folder": str(meeting)}], replicates=300)
    rows = on(cluster, study).replicates
    assert rows.query("estimand == 'process'")["estimate"].nunique() == 3
