"""One observed trial with binary S and T, so that a study can sweep an analysis of it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from simstudy.core.dataset import Dataset
from simstudy.core.errors import require, whole_number
from simstudy.core.versions import built_in


@built_in(version=1)
def binary_counts(
    rng: np.random.Generator, *, counts: Sequence[int]
) -> tuple[Dataset, dict[str, float]]:
    """Return the same trial in every replicate, with no true values.

    Parameters
    ----------
    rng : numpy.random.Generator
        Not used.
    counts : list of int, shape (8,)
        The patients with (z, s, y) = (0, 0, 0), (0, 0, 1), (0, 1, 0) and so on to (1, 1, 1).

    Examples
    --------
    >>> trial, _ = binary_counts(np.random.default_rng(), counts=[1, 2, 3, 4, 5, 6, 7, 8])
    >>> trial.tally(z=1, s=0, y=1)
    6
    """
    is_list = isinstance(counts, Sequence | np.ndarray) and len(counts) == 8
    require(is_list, "counts", counts, "a list of 8, for z, s and y from 0, 0, 0 to 1, 1, 1")
    z, s, y = np.indices((2, 2, 2)).reshape(3, 8)
    return Dataset(z=z, s=s, y=y, count=[whole_number("each count", n, 0) for n in counts]), {}
