"""The number of CPUs that a run may use on this machine."""

from __future__ import annotations

import os

import joblib


def available_cpus() -> int:
    """Return the lowest of the limits: the cores, the affinity mask, a cgroup's quota, SLURM's."""
    cpus = int(joblib.cpu_count())
    return min(cpus, slurm_cpus() or cpus)


def slurm_cpus() -> int | None:
    """Return the CPUs that SLURM granted to this task, or None outside a job.

    Not every cluster enforces the grant with an affinity mask, so the variables are needed too.
    """
    per_task = _count("SLURM_CPUS_PER_TASK")
    if per_task is not None:
        return per_task
    # The tasks that srun starts share the node's CPUs, and by default each is granted one.
    if (_count("SLURM_STEP_NUM_TASKS") or 1) > 1:
        return 1
    return _count("SLURM_CPUS_ON_NODE")


def _count(variable: str) -> int | None:
    text = os.environ.get(variable, "").strip()
    if text.isdecimal() and int(text) > 0:
        return int(text)
    return None
