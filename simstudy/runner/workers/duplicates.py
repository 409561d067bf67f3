"""Notice replicates that have the same continuous data, as when a generator sets its own seed.

Each data set gets two marks: a checksum of all of it, and the sum of its first few floats. The
data are continuous if that sum alone tells the different data sets apart. Discrete data repeat by
chance, but then their sums repeat far more often.
"""

from __future__ import annotations

import math
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from simstudy.core.dataset import Array, Dataset
from simstudy.core.frames import arrays_in
from simstudy.core.outcomes import WHOLE, Outcomes
from simstudy.evaluation.evaluate import Data, datasets_of

#: Only the first replicates of a cell are compared, so that a long run pays nothing.
COMPARED = 2000
CHECKSUM = "data_checksum"

_FLOAT_SUM = "data_float_sum"
_ROWS = "data_rows"
_MOST_ROWS = 16
# This many data sets of this many rows are not all the same by chance, even if they are discrete.
_BEYOND_CHANCE = 10


def marks(data: Data) -> dict[str, Array]:
    """Return the two marks of each data set, and its size."""
    checksums, sums, rows = np.array([_marks_of(dataset) for dataset in datasets_of(data)]).T
    return {CHECKSUM: checksums, _FLOAT_SUM: sums, _ROWS: rows}


def warning(truths: Outcomes, swept: Mapping[str, Any]) -> str | None:
    """Return a sentence if some replicates of a cell have the same continuous data."""
    pairs = np.column_stack([truths.get(WHOLE, CHECKSUM), truths.get(WHOLE, _FLOAT_SUM)])
    pairs = pairs[~np.isnan(pairs[:, 0])]
    distinct = np.unique(pairs, axis=0)
    if len(distinct) == len(pairs):
        return None
    is_large = min(len(pairs), np.nanmin(truths.get(WHOLE, _ROWS))) >= _BEYOND_CHANCE
    if not (_are_continuous(distinct[:, 1]) or (len(distinct) == 1 and is_large)):
        return None
    place = "".join(f", {name}={value}" for name, value in swept.items())
    return (
        f"replicates share their data ({len(distinct):,} distinct in the first {len(pairs):,}"
        f"{place}), so they are not independent and the Monte Carlo errors are too small. Draw "
        "from the argument rng, and do not set a seed."
    )


def _are_continuous(sums: Array) -> bool:
    are_rounded = np.allclose(sums, sums.round(6), rtol=0, atol=1e-10)
    return not are_rounded and len(np.unique(sums.round(10))) >= 0.99 * len(sums)


def _marks_of(data: Any) -> tuple[float, float, int]:
    checksum, total, rows = 0, 0.0, 0
    for _, column in arrays_in(data):
        rows = max(rows, len(column))
        if column.dtype.kind in "OT":  # these hold addresses, not values
            checksum = zlib.crc32(ascii(column.tolist()).encode(), checksum)
        else:
            checksum = zlib.crc32(column.tobytes(), checksum)
        if column.dtype.kind == "f":
            first = column.ravel()[: min(column.size // 2, _MOST_ROWS)].tolist()
            total += sum(filter(math.isfinite, first))
    return checksum, total, len(data) if isinstance(data, Dataset) else rows
