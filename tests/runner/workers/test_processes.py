"""Real processes: stopped, killed, crashing and hanging."""

import contextlib
import json
import os
import re
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest
from pandas.testing import assert_frame_equal

from simstudy import load

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals"),
]

PLUGINS = """\
import os, signal, time
from pathlib import Path
from helper import shift

def slow(data, rng):
    time.sleep(float(os.environ.get("PAUSE", 0)))
    return {"mean": shift(data["y"].mean()) + rng.random()}

def crashes(data):
    if data["y"].mean() > float(os.environ["LARGEST"]):
        os.kill(os.getpid(), signal.SIGKILL)
    return {"mean": data["y"].mean()}

def hangs(data):
    while data["y"].mean() > float(os.environ["LARGEST"]):
        pass
    return {"mean": data["y"].mean()}

def dies_once(data):
    if data["y"].mean() > float(os.environ["LARGEST"]) and not Path(os.environ["MARK"]).exists():
        Path(os.environ["MARK"]).touch()
        os._exit(1)
    print("printing does no harm")
    return {"mean": data["y"].mean()}
"""
STUDY = ("run", "scenario=toy.py:normal", "estimators=[plugins.py:slow]", "replicates=400")


@pytest.fixture
def start(cli, toy, monkeypatch):
    """Start commands in the background, and end them after the test."""
    Path("plugins.py").write_text(PLUGINS)
    Path("helper.py").write_text("def shift(value):\n    return value + 1\n")
    started = []

    def popen(*arguments, module="simstudy", cwd=None, **environment):
        command = [sys.executable, "-m", module, *arguments]
        log = Path(f"log{len(started)}.txt").absolute()
        with log.open("w") as file:
            options = {"stdout": file, "stderr": file, "cwd": cwd, "start_new_session": True}
            # As in a terminal, even if the tests run in the background, with SIGINT ignored.
            options["preexec_fn"] = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
            started.append(subprocess.Popen(command, env=os.environ | environment, **options))
        started[-1].log = log
        return started[-1]

    yield popen
    for process in started:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def wait_for(condition):
    deadline = time.monotonic() + 90
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return found


def chunks():
    return len(list(Path("out/work").glob("*/*.arrow")))


def assert_as_uninterrupted(cli, *arguments):
    assert cli(*STUDY, *arguments, "output=whole", "n_jobs=1").code == 0
    assert_frame_equal(load("out").replicates, load("whole").replicates, check_exact=True)
    assert_frame_equal(load("out").summary, load("whole").summary, check_exact=True)


def test_a_run_killed_again_and_again_and_then_edited_equals_a_fresh_one(cli, start):
    for ready in (Path("out/manifest.json").exists, lambda: chunks() > 2, lambda: chunks() > 7):
        process = start(*STUDY, "scenario.n=5,6", "output=out", "n_jobs=2", PAUSE="0.03")
        wait_for(ready)
        process.kill()
        assert process.wait() == -signal.SIGKILL
    assert "PARTIAL" in cli("summarize", "out").out
    edited = ("scenario.n=7,5", "replicates=300")
    assert "done already" in cli(*STUDY, *edited, "output=out", "n_jobs=1").err
    assert_as_uninterrupted(cli, *edited)


@pytest.mark.parametrize(("stop", "n_jobs"), [(signal.SIGINT, 2), (signal.SIGTERM, 1)])
def test_a_signal_stops_a_run_which_keeps_its_work(cli, start, stop, n_jobs):
    process = start(*STUDY, "output=out", f"n_jobs={n_jobs}", PAUSE="0.3")
    wait_for(lambda: chunks() > 3)
    second = cli(*STUDY, "output=out")
    assert (second.code, "another run is writing" in second.err) == (2, True)
    assert "PARTIAL" in cli("summarize", "out").out
    os.killpg(process.pid, stop)  # a terminal signals the workers too
    assert process.wait(30) == 130
    assert "Run the same command again" in process.log.read_text()
    assert "Traceback" not in process.log.read_text()
    with pytest.warns(UserWarning, match="partial"):
        partial = load("out")
    assert not partial.complete
    assert 3 < len(partial.replicates) == partial.summary["n_ok"].iloc[0] < 400
    cli(*STUDY, "output=out", "n_jobs=1")
    assert_as_uninterrupted(cli)


@pytest.mark.parametrize(
    ("estimator", "option", "status"),
    [
        ("crashes", "n_jobs=2", "crashed"),
        ("crashes", "n_jobs=1", "crashed"),
        ("hangs", "time_limit=2", "timeout"),
        ("dies_once", "n_jobs=2", "ok"),
    ],
)
def test_only_the_guilty_replicate_is_lost(go, toy, start, estimator, option, status):
    means = go([toy.normal], [toy.average], replicates=40).replicates["estimate"]
    environment = {"LARGEST": str(means.nlargest(2).mean()), "MARK": str(Path("mark").absolute())}
    estimators = f"estimators=[toy.py:average,plugins.py:{estimator}]"
    arguments = (*STUDY, estimators, "replicates=40", option, "output=out")
    assert start(*arguments, **environment).wait(120) == 0
    rows = load("out").replicates
    assert list(rows["estimate"][:40]) == list(means)
    assert list(rows["status"][40:]) == [status if m == means.max() else "ok" for m in means]
    if status != "ok":  # without a limit, or with memory enough, it gets another chance
        assert start(*arguments, "time_limit=null", "n_jobs=1", LARGEST="9").wait(120) == 0
        assert set(load("out").replicates["status"]) == {"ok"}


def test_dask_workers_elsewhere_give_the_local_results_though_one_is_killed(cli, start, tmp_path):
    options = ("--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0")
    start("scheduler", *options, "--port=0", "--scheduler-file=scheduler.json", module="dask")
    file = Path("scheduler.json")
    wait_for(lambda: file.exists() and file.read_text().strip().endswith("}"))
    address, workers = json.loads(file.read_text())["address"], []
    for name in "ab":
        (folder := tmp_path / name).mkdir()
        arguments = ("worker", address, *options, "--no-nanny", "--nthreads=1")
        workers.append(start(*arguments, module="dask", cwd=folder, PAUSE="0.01"))
    wait_for(lambda: all("Registered to" in worker.log.read_text() for worker in workers))
    run = start(*STUDY, "output=out", "runner=dask", f"runner.address={address}")
    wait_for(lambda: chunks() > 1)
    for name in ("plugins.py", "helper.py", "toy.py"):  # from here on, no worker could read them
        Path(name).rename(f"{name}.away")
    workers[0].kill()
    (tmp_path / "c").mkdir()
    start("worker", address, *options, "--no-nanny", module="dask", cwd=tmp_path / "c")
    assert run.wait(120) == 0, run.log.read_text()
    for name in ("plugins.py", "helper.py", "toy.py"):
        Path(f"{name}.away").rename(name)
    assert_as_uninterrupted(cli)


def test_dask_without_an_address_runs_on_this_machine(cli, start):
    run = start(*STUDY, "output=out", "runner=dask", "n_jobs=2")
    assert run.wait(120) == 0, run.log.read_text()
    assert_as_uninterrupted(cli)


def test_an_unreachable_scheduler_gets_one_message(start):
    with socket.socket() as closed:  # bound, so nobody else's, but not listening
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        run = start(*STUDY, "output=out", "runner=dask", f"runner.address={address}")
        assert run.wait(60) == 2
    assert re.fullmatch(r"Error: cannot reach a Dask scheduler .*\n", run.log.read_text())
    assert not Path("out").exists()


def test_a_terminal_gets_a_bar_with_the_time_left(start):
    import pty

    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "simstudy", *STUDY, "n_jobs=1"]
    environment = os.environ | {"PAUSE": "0.005", "TERM": "xterm"}
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=theirs, env=environment):
        os.close(theirs)
        shown = b""
        with contextlib.suppress(OSError):
            while more := os.read(ours, 4096):
                shown += more
    os.close(ours)
    assert re.search(rb"\d+%.*about [\d.]+ s left", shown)
