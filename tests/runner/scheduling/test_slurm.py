"""The recipes of docs/clusters.md, as printed, on a real SLURM with one node on loopback."""

import contextlib
import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest
from pandas.testing import assert_frame_equal

from simstudy import load

PROGRAMS = ("munged", "mungekey", "slurmctld", "slurmd", "sbatch", "scancel", "sinfo", "squeue")
ABSENT = [name for name in PROGRAMS if shutil.which(name) is None]
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(bool(ABSENT), reason=f"needs SLURM, and there is no {', '.join(ABSENT)}"),
    pytest.mark.skipif(os.name != "posix" or os.geteuid() != 0, reason="only root can start SLURM"),
]

PAGE = (Path(__file__).parents[3] / "docs" / "clusters.md").read_text(encoding="utf-8")
CONFIG = """\
ClusterName=test
SlurmctldHost={node}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
AuthType=auth/munge
AuthInfo=socket={state}/munge.socket
SlurmUser=root
StateSaveLocation={state}
SlurmdSpoolDir={state}/spool
SlurmctldPidFile={state}/slurmctld.pid
SlurmdPidFile={state}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
MpiDefault=none
ReturnToService=2
SlurmdParameters=config_overrides
NodeName={node} NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000 State=UNKNOWN
PartitionName=main Nodes=ALL Default=YES State=UP
"""
PLUGINS = """\
import os, time

def estimate(data, rng):
    time.sleep(float(os.environ.get("PAUSE", 0)))
    while os.environ.get("SLURM_ARRAY_TASK_ID") == "2" and data["y"].size == 6 and is_held():
        time.sleep(0.05)
    return {"mean": data["y"].mean() + rng.random(), "job": float(os.getenv("SLURM_JOB_ID", 0))}

def is_held():
    # Only once the first cell's part, replicates 25 to 49, is stored.
    found = [name for _, _, names in os.walk("results") for name in names]
    return "HOLD" in os.environ and any(name.startswith("25-50-") for name in found)
"""
STUDY = """\
scenarios: [toy.py:normal]
estimators: [plugins.py:estimate]
grid: {n: [5, 6]}
replicates: 100
"""


def shell(script, **environment):
    options = {"capture_output": True, "text": True, "timeout": 300}
    done = subprocess.run(["bash", "-ec", script], env=os.environ | environment, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.2)


def queue_is_empty():
    return not shell("squeue --noheader")


def free_ports():
    with socket.socket() as first, socket.socket() as second:
        first.bind(("127.0.0.1", 0))
        second.bind(("127.0.0.1", 0))
        return first.getsockname()[1], second.getsockname()[1]


@pytest.fixture(scope="module")
def slurm():
    with contextlib.ExitStack() as stack:
        # Not pytest's folder, since the path of a socket must be short.
        state = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm-")))
        log = stack.enter_context((state / "daemons.log").open("w"))
        (state / "spool").mkdir()
        node = socket.gethostname().partition(".")[0]
        (state / "slurm.conf").write_text(CONFIG.format(node=node, ports=free_ports(), state=state))
        (state / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
        patch = stack.enter_context(pytest.MonkeyPatch.context())
        for name in list(os.environ):
            if name.startswith(("SLURM_", "SBATCH_", "SCANCEL_", "SQUEUE_")):
                patch.delenv(name)
        patch.setenv("SLURM_CONF", str(state / "slurm.conf"))
        patch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)

        def start(*command):
            daemon = subprocess.Popen(command, stdout=log, stderr=log, cwd=state)
            stack.callback(daemon.wait, 60)
            stack.callback(daemon.terminate)

        subprocess.run(["mungekey", "--create", f"--keyfile={state}/munge.key"], check=True)
        files = [f"--{kind}-file={state}/munge.{kind}" for kind in ("key", "pid", "log", "seed")]
        start("munged", "--foreground", "--force", f"--socket={state}/munge.socket", *files)
        wait_for((state / "munge.socket").exists)
        start("slurmctld", "-D")
        start("slurmd", "-D")
        wait_for(lambda: shell("sinfo --noheader --format=%t || true") == "idle")
        yield
        for job in shell("squeue --noheader --format=%i").split():
            shell(f"scancel '{job}'")
        wait_for(queue_is_empty)


@pytest.fixture
def project(slurm, cli, toy):
    for name in ("study.sbatch", "on_dask.py"):
        Path(name).write_text(re.search(rf'title="{name}"\n(.*?)^```', PAGE, re.S | re.M)[1])
    Path("plugins.py").write_text(PLUGINS)
    Path("my_study.yaml").write_text(STUDY)
    assert cli("run", "my_study.yaml", "output=local", "n_jobs=1").code == 0


def jobs_after_comparing(folder):
    """Return the id of the job that computed each replicate, if the rest equals the local run."""
    ours, local = load(folder), load("local")
    for table in ("replicates", "summary"):
        rows = [getattr(each, table).query("estimand == 'mean'") for each in (ours, local)]
        assert_frame_equal(*rows, check_exact=True)
    return ours.replicates.query("estimand == 'job'").set_index(["n", "replicate"])["estimate"]


def test_an_array_with_a_task_cancelled_and_resubmitted_equals_a_local_run(project):
    submit, finish = re.search(r"^(array=.*)\n(sbatch .*)$", PAGE, re.M).groups()
    array = shell(f'{submit}\necho "$array"', HOLD="yes")
    work = Path("results/my_study/work")
    wait_for(lambda: list(work.glob("*/25-50-*.arrow")))
    shell(f"scancel {array}_2")
    wait_for(queue_is_empty)
    assert "Run the same command again" in Path(f"slurm-{array}_2.out").read_text()

    again = shell(f'{submit.replace("1-4", "2")}\n{finish} >&2\necho "$array"')
    wait_for(queue_is_empty)
    assert "of which 25 are done already" in Path(f"slurm-{again}_2.out").read_text()
    jobs = jobs_after_comparing("results/my_study")
    assert set(jobs[6].loc[25:49]) == {int(again)}
    assert sorted(jobs.value_counts()) == [25, 25, 50, 50, 50]
    # The node has more CPUs than the one that the last job was granted.
    manifest = Path("results/my_study/manifest.json").read_text()
    assert '"fits_computed": 0,\n    "workers": 1,' in manifest
    assert len(list(work.glob("*/*"))) == 2


def test_the_dask_jobqueue_recipe_equals_a_local_run(project):
    Path("dask.yaml").write_text(
        "jobqueue:\n"
        "  slurm:\n"
        "    scheduler-options: {host: 127.0.0.1, dashboard_address: '127.0.0.1:0'}\n"
        "    worker-extra-args: [--host, 127.0.0.1, --dashboard-address, '127.0.0.1:0']\n"
    )
    shell("python on_dask.py", DASK_CONFIG=str(Path("dask.yaml").absolute()), PAUSE="0.1")
    jobs = jobs_after_comparing("results/on_dask")
    assert jobs.nunique() == 2
    assert jobs.min() > 0  # none ran outside a job
