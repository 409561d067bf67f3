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
# A small first sample can greatly overestimate the number needed, so each step is limited.
_MIN_GROWTH = 1.1
_MAX_GROWTH = 4


def shortfalls(rows: Sequence[Mapping[str, Any]], targets: Mapping[str, float]) -> dict[str, float]:
    """Return the largest ratio of MCSE to target, for each target found in the summary rows."""
    worst: dict[str, float] = {}
    for name, target in targets.items():
        mcses = list(_mcses(rows, name))
        if mcses:
            worst[name] = max(mcses) / target
    return worst


def next_size(replicates: int, shortfall: float, maximum: int) -> int:
    """Return the number of replicates to try next. An MCSE falls as 1 / √replicates."""
    if shortfall > 1:
        growth = 1.05 * shortfall**2  # 5% extra, since the MCSE is itself an estimate
        growth = min(max(growth, _MIN_GROWTH), _MAX_GROWTH)
        return min(maximum, math.ceil(replicates * growth))
    return replicates


def _mcses(rows: Sequence[Mapping[str, Any]], name: str) -> Iterator[float]:
    for row in rows:
        names = (row["measure"], f"{row['estimand']}.{row['measure']}")
        if row["value"] is None or name not in names:
            continue
        mcse = math.inf if row["mcse"] is None else row["mcse"]
        if row["measure"] in (*PROPORTIONS, "power_empirical_se", "sensitivity_coverage"):
            # A proportion of 0 or 1 has an MCSE of 0 however few replicates there are, so the
            # width of the Wilson interval sets a lower bound.
            lower, upper = wilson_interval(row["value"], row["n_used"], _Z)
            mcse = max(mcse, float(upper - lower) / (2 * _Z))
        yield mcse
