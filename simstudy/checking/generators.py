"""The rules for a generator."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from simstudy.checking.verdicts import Snapshot, Verdict, check_randomness, difference, verdict
from simstudy.core.dataset import Dataset
from simstudy.core.frames import arrays_in
from simstudy.plugins.scenario import Scenario

_DRAWS = 3
# Small discrete data sets can be identical by chance, but not this many.
_DRAWS_TO_DIFFER = 20


def check_generator(scenario: Scenario) -> Iterator[Verdict]:
    """Yield the verdict on each rule."""
    step = scenario.block or 1  # each block has its own stream

    def draw(index: int) -> Snapshot:
        data, truths = scenario.replicate(index * step)
        snapshot = dict(arrays_in(data))
        for name, value in data.design.items() if isinstance(data, Dataset) else ():
            snapshot[f"design {name}"] = np.asarray(value)
        for name, value in truths.items():
            snapshot[f"the true {name}"] = np.asarray(value)
        return snapshot

    def check_result() -> None:
        for index in range(_DRAWS):
            draw(index)

    def check_varies() -> str | None:
        first = draw(0)
        _, truths = scenario.replicate(0)
        if not truths:  # real data have no true values, and are the same in every replicate
            return None
        for index in range(1, _DRAWS_TO_DIFFER):
            if difference(first, draw(index)):
                return None
        return "every replicate is the same. Draw from the argument rng, and do not set a seed."

    result_verdict = verdict("returns data, and any true values by name", check_result)
    yield result_verdict
    if not result_verdict.fault:
        yield from check_randomness(draw, range(_DRAWS), scenario.binding)
        yield verdict("gives different data from a different stream", check_varies)
