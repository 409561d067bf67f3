"""``target_mcse``: how many replicates a cell needs.

The answer depends only on the cell's first replicates, so it is the same for any number of
workers, and for a run that was resumed.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from simstudy.aggregate.mcse import PROPORTIONS, wilson_interval

_Z = 1.96
# A small first sample can overstate the need badly, so a step is at most fourfold.
_LEAST_STEP, _MOST_STEP = 1.1, 4


def shortfalls(rows: Sequence[Mapping[str, Any]], targets: Mapping[str, float]) -> dict[str, float]:
    """Return the largest ratio of MCSE to target, for each target that summary rows have."""
    worst: dict[str, float] = {}
    for name, target in targets.items():
        if errors := list(_errors(rows, name)):
            worst[name] = max(errors) / target
    return worst


def next_size(replicates: int, shortfall: float, most: int) -> int:
    """Return the number of replicates to try next. An MCSE falls as 1 / √replicates."""
    step = min(max(1.05 * shortfall**2, _LEAST_STEP), _MOST_STEP)
    return min(most, math.ceil(replicates * step)) if shortfall > 1 else replicates


def _errors(rows: Sequence[Mapping[str, Any]], name: str) -> Iterator[float]:
    for row in rows:
        if row["value"] is None or name not in (
            row["measure"],
            f"{row['estimand']}.{row['measure']}",
        ):
            continue
        mcse = math.inf if row["mcse"] is None else row["mcse"]
        if row["measure"] in (*PROPORTIONS, "power_empirical_se", "sensitivity_coverage"):
            # A share of 0 or 1 has an MCSE of 0, however few the replicates.
            lower, upper = wilson_interval(row["value"], row["n_used"], _Z)
            mcse = max(mcse, float(upper - lower) / (2 * _Z))
        yield mcse
