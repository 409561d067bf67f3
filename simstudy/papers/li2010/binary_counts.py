"""A fixed trial with binary S and T, as in section 5 of Li, Taylor and Elliott (2010)."""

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
    """Return the same trial, with a binary surrogate and endpoint, in every replicate.

    This lets a study vary an estimator's parameters on observed data, as in the paper's analysis
    of sensitivity to the prior (section 5.2).

    Parameters
    ----------
    rng : numpy.random.Generator
        Not used.
    counts : list of int, shape (8,)
        The numbers of patients with (z, s, y) = (0, 0, 0), (0, 0, 1), (0, 1, 0), ..., (1, 1, 1).
        These are the paper's r_zst.

    Returns
    -------
    data : Dataset
        The columns ``z`` (treatment), ``s`` (surrogate) and ``y`` (endpoint), stored as eight rows
        with counts.
    truth : dict
        Empty, because observed data have no known true values.

    References
    ----------
    Li Y, Taylor JMG, Elliott MR. A Bayesian approach to surrogacy assessment using principal
    stratification in clinical trials. Biometrics 2010;66(2):523-531.

    Examples
    --------
    >>> import numpy as np
    >>> from simstudy.generators import binary_counts
    >>> trial, _ = binary_counts(np.random.default_rng(), counts=[1, 2, 3, 4, 5, 6, 7, 8])
    >>> trial.tally(z=1, s=0, y=1)
    6
    """
    is_list = isinstance(counts, Sequence | np.ndarray) and len(counts) == 8
    require(is_list, "counts", counts, "a list of 8, for z, s and y from 0, 0, 0 to 1, 1, 1")
    counts = [whole_number("each count", count, 0) for count in counts]
    z, s, y = np.indices((2, 2, 2)).reshape(3, 8)
    return Dataset(z=z, s=s, y=y, count=counts), {}
