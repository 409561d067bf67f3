"""The contract of a generator."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from simstudy.checking.verdicts import Snapshot, Verdict, difference, randomness, verdict
from simstudy.plugins.scenario import Scenario

_DRAWS = 3
# Small discrete data sets can agree by chance, but not this many.
_DRAWS_TO_DIFFER = 20


def check_generator(scenario: Scenario) -> Iterator[Verdict]:
    """Yield the verdict of each rule."""
    step = scenario.block or 1  # each block has a stream of its own

    def draw(index: int) -> Snapshot:
        data, truths = scenario.replicate(index * step)
        parts = {f"column {name}": data.rows(name) for name in data.columns}
        parts |= {f"design {name}": np.asarray(value) for name, value in data.design.items()}
        parts |= {f"the true {name}": np.asarray(value) for name, value in truths.items()}
        return parts | {"count": data.counts}

    def returns() -> None:
        for index in range(_DRAWS):
            draw(index)

    def varies() -> str | None:
        first = draw(0)
        is_fixed_data = not scenario.replicate(0)[1]  # real data, with no true values
        if is_fixed_data or any(difference(first, draw(i)) for i in range(1, _DRAWS_TO_DIFFER)):
            return None
        return "every replicate is the same. Draw from the argument rng, and set no seed."

    yield (returned := verdict("returns data and a dict of true values", returns))
    if not returned.fault:
        yield from randomness(draw, range(_DRAWS), scenario.binding)
        yield verdict("gives other data from another stream", varies)
