"""Dask workers on loopback whose data files are not the caller's.

A worker stands for another machine by being unable to enter the caller's working folder. The link
``mount`` leads into each process's own folder, so one absolute path has a content for each.
"""

import logging
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from simstudy import InputError, Study, run
from simstudy.runner.dask import cluster as cluster_module
from simstudy.runner.dask import worker as cluster_worker

distributed = pytest.importorskip("distributed")
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not os.path.exists("/proc/self/cwd"), reason="needs /proc"),
]
needs_r = pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")

NO_FOLDER = "import os\ndef chdir(path): raise FileNotFoundError(path)\nos.chdir = chdir\n"
READS = "def f(data): return {{'mean': float(open({}).read())}}"


@pytest.fixture(scope="module")
def machines(tmp_path_factory):
    """Yield a cluster, and the folder of its one worker, which is named ``odd``."""
    root = tmp_path_factory.mktemp("machine")
    (root / "sitecustomize.py").write_text(NO_FOLDER)
    (node := root / "node").mkdir()
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    options |= {"scheduler_kwargs": {"dashboard": False}, "silence_logs": logging.CRITICAL}
    with distributed.LocalCluster(
        n_workers=0, threads_per_worker=1, processes=False, **options
    ) as cluster:
        command = [sys.executable, "-m", "dask", "worker", cluster.scheduler_address, "--name=odd"]
        command += ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
        command += ["--no-nanny", "--nthreads=1", f"--local-directory={root}"]
        folders = [str(root), *map(os.path.abspath, sys.path)]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(folders)}
        with subprocess.Popen(command, cwd=node, env=environment, stderr=subprocess.DEVNULL) as odd:
            try:
                with distributed.Client(cluster, set_as_default=False) as client:
                    client.wait_for_workers(1, timeout=120)
                yield cluster, node
            finally:
                odd.kill()
                cluster_worker.close()


@pytest.fixture
def node(machines, cli, monkeypatch):
    """The worker's folder, in which mu.txt has 100. The caller's has 1."""
    Path("mu.txt").write_text("1\n")
    Path("mount").symlink_to("/proc/self/cwd")
    (machines[1] / "mu.txt").write_text("100\n")
    monkeypatch.setattr(cluster_module, "_SECONDS_FOR_A_USABLE_WORKER", 0)
    return machines[1]


@pytest.fixture
def estimates(machines, toy):
    def compute(source, file="p.py", replicates=8, **options):
        Path(file).write_text(source)
        study = Study([toy.normal], [f"{file}:f"], replicates=replicates)
        options = options or {"runner": "dask", "address": machines[0].scheduler_address}
        return list(run(study, "out", **options).replicates["estimate"])

    return compute


@pytest.fixture
def good_worker(machines):
    """Yield a function that adds a worker with the caller's files."""
    cluster = machines[0]
    with distributed.Client(cluster, set_as_default=False) as client:

        def add():
            cluster.scale(1)
            client.wait_for_workers(2, timeout=120)

        yield add
        cluster_worker.close()
        cluster.scale(0)
        cluster.sync(cluster._correct_state)


def test_a_trial_with_another_copy_of_a_file_that_it_discovers_is_not_stored(node, estimates):
    source = READS.format(f"{os.path.abspath('mount/mu')!r} + '.' + 'TXT'.lower()")
    with pytest.raises(InputError, match=r"left out.*its copy of \S+mount/mu.txt differs"):
        estimates(source)
    assert not Path("out").exists()


@needs_r
@pytest.mark.parametrize(
    "source",
    [
        'f <- function(data) list(mean = scan(paste0("mu.", "txt"), quiet = TRUE))',
        'mu <- scan("mu.txt", quiet = TRUE)\nf <- function(data) list(mean = mu)',
    ],
    ids=["in the function", "at the top level"],
)
def test_another_copy_of_a_file_that_r_reads_is_named(node, estimates, source):
    with pytest.raises(InputError, match=r"left out.*its copy of \S+mu.txt.* differs") as caught:
        estimates(source, "e.R")
    assert "Run it again" not in str(caught.value)


@pytest.mark.parametrize("fault", ["stale", "missing", "in another folder"])
def test_a_worker_that_made_no_trial_is_checked_too(node, estimates, fault):
    source = READS.format("'mu.txt'")
    if fault == "missing":
        (node / "mu.txt").unlink()
    if fault == "in another folder":  # the right content, but not where the plug-in looks
        (node / "mu.txt").write_text("1\n")
        Path("own").mkdir()
        Path("own/mu.txt").write_text("1\n")
        Path("data").symlink_to("/proc/self/cwd/own")
        (node / "data").mkdir()
        (node / "data/mu.txt").write_text("1\n")
        source = READS.format(repr(os.path.abspath("data/mu.txt")))
    assert estimates(source, replicates=2, n_jobs=1) == [1, 1]
    with pytest.raises(InputError, match=r"every Dask worker was left out.*mu\.txt"):
        estimates(source)
    assert estimates(source, n_jobs=1) == [1] * 8


def test_the_same_content_in_another_folder_serves_and_has_the_local_key(node, estimates, capsys):
    (node / "mu.txt").write_text("1\n")
    source = READS.format("'mu.txt'") + "\n"
    assert estimates(source) == [1] * 8
    assert "Warning" not in capsys.readouterr().err
    estimates(source, n_jobs=1)
    assert "Computed 0 fits" in capsys.readouterr().err


def test_output_and_source_files_need_no_shared_disk(node, estimates):
    Path("late_helper.py").write_text("MU = 1")
    Path("notes.txt").write_text("from an earlier run")
    source = (
        "mu = float(open('/proc/self/cwd/' + 'callers.txt').read())\n"
        "def f(data):\n"
        "    import late_helper\n"
        "    with open('notes.txt', 'a') as notes: notes.write('x')\n"
        "    return {'mean': late_helper.MU + mu}"
    )
    Path("callers.txt").write_text("2")
    try:
        assert estimates(source) == [3] * 8
    finally:
        sys.modules.pop("late_helper", None)


@pytest.mark.parametrize(
    ("file", "source"),
    [
        ("p.py", READS.format("'mu.txt'")),
        ("p.py", "mu = float(open('mu.txt').read())\ndef f(data): return {'mean': mu}"),
        pytest.param(
            "e.R", 'mu <- scan("mu.txt")\nf <- function(data) list(mean = mu)', marks=needs_r
        ),
    ],
    ids=["function", "top level", "top level in R"],
)
def test_the_others_do_the_work_of_a_worker_without_the_file(
    node, estimates, good_worker, capsys, monkeypatch, file, source
):
    (node / "mu.txt").unlink()
    monkeypatch.setattr(cluster_module, "_SECONDS_FOR_A_USABLE_WORKER", 60)
    good_worker()
    look = cluster_module.Cluster._look_at_workers

    def look_and_wait(self):
        """Have both workers checked before the first task, so that both get work."""
        look(self)
        while any(worker.check for worker in self._workers.values()):
            self._take(*self._answers.get(timeout=120))

    monkeypatch.setattr(cluster_module.Cluster, "_look_at_workers", look_and_wait)
    assert estimates(source, file, replicates=40) == [1] * 40
    printed = capsys.readouterr().err
    assert printed.count("is left out") == 1
    assert "the Dask worker odd at tcp://127.0.0.1" in printed
    assert "mu.txt" in printed
