"""The rules for a measure."""

from __future__ import annotations

from collections.abc import Iterator
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np

from simstudy.checking.verdicts import Snapshot, Verdict, check_randomness, verdict
from simstudy.core.inference import Inference
from simstudy.core.streams import Streams
from simstudy.plugins.measure import Measure

if TYPE_CHECKING:
    import pandas as pd

_REPLICATES = 100


def check_measure(measure: Measure) -> Iterator[Verdict]:
    """Yield the verdict on each rule, on the replicates of an unbiased normal estimator."""

    def result(index: int) -> Snapshot:
        return {"the measure": np.array(measure(_replicates(index)), float, ndmin=1)}

    def check_result() -> str | None:
        returned = measure(_replicates(0))
        if returned is None:
            return None
        value, mcse = returned, 0
        if isinstance(returned, tuple) and len(returned) == 2:
            value, mcse = returned
        if not all(isinstance(number, Real) for number in (value, mcse)):
            return f"it returned a {type(returned).__name__}."
        if mcse < 0:
            return f"its MCSE is {mcse:.4g}."
        return None

    result_verdict = verdict("returns a number, or a number and its MCSE", check_result)
    yield result_verdict
    if not result_verdict.fault:
        yield from check_randomness(result, range(2), measure.binding)


def _replicates(index: int) -> pd.DataFrame:
    import pandas as pd

    rng = Streams().named("check").at(index)
    estimate = rng.normal(1, 0.5, _REPLICATES)
    se = rng.uniform(0.4, 0.6, _REPLICATES)
    margin = Inference().z * se
    return pd.DataFrame(
        {
            "replicate": range(_REPLICATES),
            "scenario": "normal",
            "estimator": "mean",
            "estimand": "mean",
            "truth": 1.0,
            "estimate": estimate,
            "se": se,
            "lower": estimate - margin,
            "upper": estimate + margin,
            "reject": np.abs(estimate) > margin,
            "sensitivity": None,
            "status": "ok",
            "message": None,
        }
    )
