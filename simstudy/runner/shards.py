"""``shard=K/N``: the K-th of N equal parts of every cell, for one task of a job array."""

from __future__ import annotations

import re
from dataclasses import dataclass

from simstudy.core.errors import InputError, require
from simstudy.core.study import Study


@dataclass(frozen=True)
class Shard:
    """Part ``index`` of ``count``, counted from 1."""

    index: int
    count: int

    def __str__(self) -> str:
        return f"{self.index}/{self.count}"


def part_of(replicates: int, shard: Shard | None) -> tuple[int, int]:
    """Return the start and the stop of the replicates of a cell that a run has to compute.

    The parts are consecutive, so that each can be one file, and differ in size by at most 1.
    """
    if shard is None:
        return 0, replicates
    return replicates * (shard.index - 1) // shard.count, replicates * shard.index // shard.count


def checked_shard(value: object, study: Study) -> Shard | None:
    """Return the shard that ``"K/N"`` or ``(K, N)`` names, if the study can run in shards."""
    if value is None:
        return None
    text = str(value)
    if isinstance(value, tuple | list):
        text = "/".join(map(str, value))
    match = re.fullmatch(r"\s*(\d{1,18})\s*/\s*(\d{1,18})\s*", text)
    shard = Shard(int(match[1]), int(match[2])) if match else Shard(0, 0)
    valid = "K/N with K from 1 to N, such as 3/10 (number a job array from 1, not from 0)"
    require(1 <= shard.index <= shard.count, "shard", value, valid)
    if study.target_mcse:
        raise InputError(
            "a shard cannot use target_mcse, which needs all the replicates of a cell to decide "
            "how many to add. Run the shards with a fixed number of replicates (add ~target_mcse "
            "if the study file has a target). Then run the command with target_mcse and without "
            "shard, which reuses their work."
        )
    return shard


def refuse_shard(value: object, command: str) -> None:
    """Refuse ``shard`` for a command whose later steps depend on all the earlier results."""
    if value is not None:
        raise InputError(
            f"`simstudy {command}` cannot run in shards, got shard={value}. Only `simstudy run` "
            "can. To use several machines, give runner=dask."
        )
