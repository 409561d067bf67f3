"""Time a task and its baseline alternately, because a machine's speed drifts."""

import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Ratio:
    """A measurement and its baseline.

    The target is an upper limit on ours / baseline or, for a speed-up, a lower limit on
    baseline / ours. Without one, the ratio is only for information.
    """

    name: str
    ours: float
    baseline: float
    target: float | None
    is_speedup: bool = False
    unit: str = "s"

    @property
    def value(self) -> float:
        if self.is_speedup:
            return self.baseline / self.ours
        return self.ours / self.baseline

    @property
    def is_met(self) -> bool:
        if self.target is None:
            return True
        if self.is_speedup:
            return self.value >= self.target
        return self.value <= self.target

    def __str__(self) -> str:
        ours = f"{self.ours:.3g} {self.unit}"
        baseline = f"{self.baseline:.3g} {self.unit}"
        bound = "at least" if self.is_speedup else "at most"
        line = f"{self.name:<44}{ours:>10}{baseline:>10}{self.value:>8.2f}"
        if self.target is not None:
            line += f"  {bound} {self.target:g}"
        if not self.is_met:
            line += "  MISSED"
        return line


def in_turns(*tasks: Callable[[], object], rounds: int = 3) -> list[float]:
    """Run the tasks in turn, ``rounds`` times, and return the median seconds of each."""
    times: list[list[float]] = [[] for _ in tasks]
    for _ in range(rounds):
        for task, task_times in zip(tasks, times, strict=True):
            task_times.append(_seconds(task))
    return list(map(statistics.median, times))


def _seconds(task: Callable[[], object]) -> float:
    began = time.perf_counter()
    task()
    return time.perf_counter() - began
