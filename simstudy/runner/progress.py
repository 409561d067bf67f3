"""Show progress on standard error: a bar on a terminal, and occasional lines in a log."""

from __future__ import annotations

import contextlib
import sys
import time
from collections.abc import Iterator
from typing import Any

from simstudy.core.display.width import say

# A log gets one line per tenth of the work, but not more often than this.
_MIN_SECONDS_BETWEEN_LINES = 5


class Progress:
    """Counts finished fits. A fit is one estimator on one replicate."""

    def __init__(self, *, is_shown: bool) -> None:
        self._is_shown = is_shown
        self._bar: Any = None
        self.done = self.total = self._done_at_start = self._tenths = 0
        self._start_time = self._last_line_time = time.monotonic()

    def say(self, text: str) -> None:
        """Print a line, above the bar if there is one."""
        if self._is_shown or text.startswith("Warning"):
            say(text)

    @contextlib.contextmanager
    def counting(self, name: str, done: int, total: int) -> Iterator[None]:
        """Show progress from ``done`` to ``total``."""
        self.done = self._done_at_start = done
        self.total = total
        self._start_time = self._last_line_time = time.monotonic()
        self._tenths = 10 * done // max(total, 1)  # a shard can have no replicates
        if not (self._is_shown and sys.stderr.isatty()):
            yield
            return
        from rich import console, progress

        columns = (
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TextColumn("{task.fields[left]}"),
        )
        terminal = console.Console(stderr=True)
        options: dict[str, Any] = {"transient": True, "redirect_stdout": False}
        with progress.Progress(*columns, console=terminal, **options) as self._bar:
            self._bar.add_task(name, completed=done, total=total, left="")
            try:
                yield
            finally:
                self._bar = None

    def advance(self, fits: int) -> None:
        """Count finished fits."""
        if not fits:
            return
        self.done += fits
        now = time.monotonic()
        elapsed = now - self._start_time
        # Work that an earlier run finished says nothing about this run's speed.
        seconds_left = elapsed * (self.total - self.done) / (self.done - self._done_at_start)
        left = f"about {duration(seconds_left)} left"
        if self._bar is not None:
            self._bar.update(self._bar.task_ids[0], completed=self.done, left=left)
            return
        tenths = 10 * self.done // self.total
        if self._tenths < tenths < 10 and now - self._last_line_time > _MIN_SECONDS_BETWEEN_LINES:
            self._tenths = tenths
            self._last_line_time = now
            self.say(f"{100 * self.done // self.total}% done, {left}.")


def duration(seconds: float) -> str:
    """Format a duration in a suitable unit."""
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.1f} {unit}"
    if seconds < 10:
        return f"{seconds:.1f} s"
    return f"{seconds:.0f} s"
