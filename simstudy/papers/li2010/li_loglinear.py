"""The trials of Li, Taylor and Elliott (2010), section 6: Poisson counts of binary S and T."""

from __future__ import annotations

import numpy as np

from simstudy.core.batching import batched
from simstudy.core.dataset import Batch
from simstudy.core.errors import is_number, require
from simstudy.core.versions import built_in
from simstudy.papers.li2010.estimands import (
    DESIGN,
    OBSERVED,
    PARAMETERS,
    causal_measures,
    conventional_measures,
)

_MAX_LOG = 30  # counts stay exact as floats


@built_in(version=1)
@batched
def li_loglinear(
    rng: np.random.Generator,
    size: int,
    *,
    log_size: float = 3.5,
    lambda_1s: float = 0.15,
    lambda_3s: float = 0.3,
    lambda_1t: float = -0.3,
    lambda_3t: float = -0.7,
    lambda_11: float = 0.5,
    lambda_33: float = 0.8,
    lambda_13: float = -0.8,
    lambda_31: float = -0.5,
) -> tuple[Batch, dict[str, float]]:
    """Draw trials from the log-linear model for the table of potential outcomes (equation 1).

    Parameters
    ----------
    rng : numpy.random.Generator
        The source of the counts.
    size : int
        The number of trials.
    log_size : float
        λ: each arm expects exp(λ) patients in the centre cell. The default gives 565 in all.
    lambda_1s, lambda_3s, lambda_1t, lambda_3t : float
        The effects of the first and third row (S) and column (T).
    lambda_11, lambda_33, lambda_13, lambda_31 : float
        The interactions, one for each corner.

    Returns
    -------
    Batch
        Columns ``z``, ``s`` and ``y`` (the paper's T) with counts, of shape (size, 8).
    dict of str to float
        The true values of the estimands of `loglinear` and `conventional`.

    Examples
    --------
    >>> trials, truth = li_loglinear(np.random.default_rng(1), 3)
    >>> trials.counts.shape, round(truth["ap"], 3)
    ((3, 8), 0.285)
    """
    effects = [lambda_1s, lambda_3s, lambda_1t, lambda_3t]
    effects += [lambda_11, lambda_33, lambda_13, lambda_31]
    for name, value in zip(("log_size", *PARAMETERS), (log_size, *effects), strict=True):
        valid = is_number(value) and abs(value) <= _MAX_LOG
        require(valid, name, value, f"a logarithm from -{_MAX_LOG} to {_MAX_LOG}")
    log_means = log_size + DESIGN @ effects
    largest = float(log_means.max())
    require(largest <= _MAX_LOG, "log_size plus a cell's lambdas", largest, f"at most {_MAX_LOG}")

    means = np.exp(log_means)
    observed = OBSERVED @ means
    z, s, y = np.indices((2, 2, 2)).reshape(3, 1, 8)
    truth = conventional_measures(observed.reshape(2, 2, 2)) | causal_measures(means / means.sum())
    trials = Batch(z=z, s=s, y=y, count=rng.poisson(observed, (size, 8)))
    return trials, {name: float(value) for name, value in truth.items()}
