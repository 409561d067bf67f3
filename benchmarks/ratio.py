"""Time a piece of work and its baseline in turns, since a machine's speed drifts."""

import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Ratio:
    """Ours may be at most ``target`` times the baseline. A speed-up is that many times less."""

    name: str
    ours: float
    baseline: float
    target: float
    is_speedup: bool = False
    unit: str = "s"

    @property
    def value(self) -> float:
        return self.baseline / self.ours if self.is_speedup else self.ours / self.baseline

    @property
    def is_met(self) -> bool:
        return self.value >= self.target if self.is_speedup else self.value <= self.target

    def __str__(self) -> str:
        ours, baseline = (f"{each:.3g} {self.unit}" for each in (self.ours, self.baseline))
        target = f"{'at least' if self.is_speedup else 'at most'} {self.target:g}"
        verdict = "" if self.is_met else "  MISSED"
        return f"{self.name:<44}{ours:>10}{baseline:>10}{self.value:>8.2f}  {target}{verdict}"


def in_turns(*works: Callable[[], object], rounds: int = 3) -> list[float]:
    """Return the median seconds of each piece of work."""
    times = [[_seconds(work) for work in works] for _ in range(rounds)]
    return [statistics.median(own) for own in zip(*times, strict=True)]


def _seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began
