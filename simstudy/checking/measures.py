"""The contract of a measure."""

from __future__ import annotations

from collections.abc import Iterator
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np

from simstudy.checking.verdicts import Snapshot, Verdict, randomness, verdict
from simstudy.core.inference import Inference
from simstudy.core.streams import Streams
from simstudy.plugins.measure import Measure

if TYPE_CHECKING:
    import pandas as pd

_REPLICATES = 100


def check_measure(measure: Measure) -> Iterator[Verdict]:
    """Yield the verdict of each rule, on the replicates of an unbiased normal estimator."""

    def result(index: int) -> Snapshot:
        return {"the measure": np.array(measure(_replicates(index)), float, ndmin=1)}

    def returns() -> str | None:
        found = measure(_replicates(0))
        parts = found if isinstance(found, tuple) and len(found) == 2 else (found, 0)
        if found is not None and not all(isinstance(part, Real) for part in parts):
            return f"it returned a {type(found).__name__}."
        return f"its MCSE is {parts[1]:.4g}." if parts[1] < 0 else None

    yield (returned := verdict("returns a number, or a number and its MCSE", returns))
    if not returned.fault:
        yield from randomness(result, range(2), measure.binding)


def _replicates(index: int) -> pd.DataFrame:
    import pandas as pd

    rng, z = Streams().named("check").at(index), Inference().z
    estimate, se = rng.normal(1, 0.5, _REPLICATES), rng.uniform(0.4, 0.6, _REPLICATES)
    labels = {"scenario": "normal", "estimator": "mean", "estimand": "mean"}
    numbers = {"truth": 1.0, "estimate": estimate, "se": se}
    interval = {"lower": estimate - z * se, "upper": estimate + z * se}
    rest = {
        "reject": np.abs(estimate) > z * se,
        "sensitivity": None,
        "status": "ok",
        "message": None,
    }
    return pd.DataFrame({"replicate": range(_REPLICATES), **labels, **numbers, **interval, **rest})
