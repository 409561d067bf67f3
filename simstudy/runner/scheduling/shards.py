"""``shard=K/N``: the K-th of N equal parts of every cell, for one task of a job array."""

from __future__ import annotations

import contextlib
import re
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from simstudy.core.errors import InputError, require
from simstudy.core.study import Study
from simstudy.store import history
from simstudy.store.folder import claim
from simstudy.store.locking import FolderBusyError
from simstudy.store.manifest import Manifest

# `summarize` and `clean` lock a folder briefly, which should not end a job that has long queued.
_WAIT_SECONDS = 30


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


@contextlib.contextmanager
def claim_as_shard(folder: Path) -> Iterator[None]:
    """Share a folder's lock with the other shards, after a short wait if a command holds it."""
    deadline = time.monotonic() + _WAIT_SECONDS
    with contextlib.ExitStack() as stack:
        while True:
            try:
                stack.enter_context(claim(folder, "study", is_shared=True))
                break
            except FolderBusyError:
                if time.monotonic() > deadline:
                    raise
            time.sleep(0.2)
        yield


def begin_shard(
    folder: Path, earlier: Manifest, manifest: Manifest, study_text: str, *, has_work: bool
) -> str | None:
    """Begin a shard in a folder that has a study. Return a warning if it displaces other shards."""
    is_same = history.is_same_work(earlier, manifest)
    is_complete = earlier.status == "complete"
    if is_same and not is_complete:
        history.join(folder, study_text)
    elif has_work or not is_same:  # a shard that starts late leaves a finished study alone
        history.begin(folder, earlier, manifest, study_text)
    # With the same keys, all the earlier work counts, as when only `replicates` was raised.
    if is_complete or earlier.keys == manifest.keys:
        return None
    return (
        f"the unfinished study in {folder} had other settings, code or data, and this shard's "
        "study has replaced it. Work that differs is kept apart, so the command without shard "
        "will compute whatever its own study lacks."
    )
