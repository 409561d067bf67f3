import os
import pickle
import subprocess
import sys

import pytest

from simstudy import Study
from simstudy.runner.planning.plan import make_plan
from simstudy.runner.workers.shipping import Shipper
from simstudy.runner.workers.worker import Task


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX pipes")
@pytest.mark.parametrize("length", [None, 100], ids=["during a task", "during a request"])
def test_a_supervised_process_ends_quietly_if_its_parent_is_killed(length):
    plan = make_plan(Study(["baker/linear"], ["baker_approx"]))
    shipper = Shipper(plan)
    request = pickle.dumps((Task(0, (0,), 0, 1), shipper.pack(plan.jobs[0]), {}))
    command = [sys.executable, "-c", "from simstudy.runner.workers.child import serve; serve()"]
    unread, replies = os.pipe()
    os.close(unread)  # as the system does when it kills the parent
    with os.fdopen(replies, "wb") as output:
        done = subprocess.run(
            command, input=request[:length], stdout=output, stderr=subprocess.PIPE, timeout=120
        )
    assert (done.returncode, done.stderr) == (1, b"")
