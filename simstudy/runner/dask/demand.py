"""Tell an adaptive Dask cluster how much work is left.

It adds workers by the tasks that wait on its scheduler, and a run sends only two per thread. So
placeholders wait there for the rest. They need a resource that no worker has, and never run.
"""

from __future__ import annotations

import time
from typing import Any

_SECONDS_BETWEEN_UPDATES = 1.0
# By default, Dask counts 0.5 s for a task that has never run, and wants a thread for every 5 s.
_PLACEHOLDER_SECONDS = 0.5
_PLACEHOLDERS_PER_THREAD = 10
# Each costs the scheduler time, even if the cluster is not adaptive. So it grows in steps.
_GROWTH = 2
_FIRST_THREADS = 16
_MOST_NEW_PLACEHOLDERS = 500


class Demand:
    """The placeholders of one run."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._placeholders: list[Any] = []
        self._next_update = 0.0

    def update(self, seconds_left: float, threads: int) -> None:
        """Ask for workers for this much computing, beyond the tasks that have been sent."""
        if time.monotonic() < self._next_update:
            return
        self._next_update = time.monotonic() + _SECONDS_BETWEEN_UPDATES
        most = _PLACEHOLDERS_PER_THREAD * max(_GROWTH * threads, _FIRST_THREADS)
        wanted = min(int(seconds_left / _PLACEHOLDER_SECONDS), most)
        del self._placeholders[wanted:]  # Dask forgets a task once nothing refers to it
        new = min(wanted - len(self._placeholders), _MOST_NEW_PLACEHOLDERS)
        if new:
            options = {"resources": {"simstudy-placeholder": 1}, "pure": False}
            self._placeholders += self._client.map(abs, range(new), **options)

    def withdraw(self) -> None:
        """Ask for no more workers."""
        self._placeholders.clear()
