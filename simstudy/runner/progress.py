"""Progress on standard error: a bar on a terminal, a few plain lines elsewhere."""

from __future__ import annotations

import contextlib
import sys
import time
from collections.abc import Iterator
from typing import Any

# In a log, a line for each tenth of the work, and none sooner than this after the last.
_QUIET_SECONDS = 5


class Progress:
    """Counts fits: one estimator on one replicate."""

    def __init__(self, *, is_shown: bool) -> None:
        self._is_shown = is_shown
        self._bar: Any = None
        self.done = self.total = self._at_start = self._tenths = 0
        self._started = self._said = time.monotonic()

    def say(self, text: str) -> None:
        """Print a line, above the bar if there is one."""
        if self._is_shown or text.startswith("Warning"):
            print(text, file=sys.stderr, flush=True)

    @contextlib.contextmanager
    def counting(self, name: str, done: int, total: int) -> Iterator[None]:
        """Show progress from ``done`` to ``total``."""
        self.done, self._at_start, self.total = done, done, total
        self._started = self._said = time.monotonic()
        self._tenths = 10 * done // total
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
        self.done += fits
        now, tenths = time.monotonic(), 10 * self.done // self.total
        seconds = (now - self._started) * (self.total - self.done) / (self.done - self._at_start)
        left = f"about {duration(seconds)} left"
        if self._bar is not None:
            self._bar.update(self._bar.task_ids[0], completed=self.done, left=left)
        elif self._tenths < tenths < 10 and now - self._said > _QUIET_SECONDS:
            self._tenths, self._said = tenths, now
            self.say(f"{100 * self.done // self.total}% done, {left}.")


def duration(seconds: float) -> str:
    """Return a time in the unit that suits it."""
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.1f} {unit}"
    return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s"
