"""The simulation of Li, Taylor and Elliott (2010), section 6: Poisson counts of binary S and T."""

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

_MAX_LOG = 30  # keeps the counts small enough to be exact as floats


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
    """Simulate trials from the log-linear model for binary potential outcomes (equation 1).

    Patients fall in a 3 x 3 table. Row j = 1, 2, 3 says whether the surrogate S is 1 never, only
    if treated, or always, and column k says the same of the endpoint T. In each arm the count of
    cell (j, k) is Poisson with log mean λ + λjS + λkT + λjk, where terms with an index of 2 are 0.
    The defaults are those of the paper's Table 3.

    Parameters
    ----------
    rng : numpy.random.Generator
        The source of the random counts.
    size : int
        The number of trials.
    log_size : float, default 3.5
        λ. Each arm has exp(λ) patients in cell (2, 2) on average. With the defaults, a trial has
        565 patients on average.
    lambda_1s, lambda_3s : float, default 0.15 and 0.3
        The main effects of rows 1 and 3.
    lambda_1t, lambda_3t : float, default -0.3 and -0.7
        The main effects of columns 1 and 3.
    lambda_11, lambda_33, lambda_13, lambda_31 : float, default 0.5, 0.8, -0.8 and -0.5
        The interactions, one per corner of the table.

    Returns
    -------
    trials : Batch
        The columns ``z`` (treatment), ``s`` and ``y`` (the paper's T), stored as eight rows per
        trial with counts of shape (size, 8).
    truth : dict of str to float
        The estimands of `loglinear` (``p11`` to ``p33``, ``ap``, ``dp``, ``sap``, ``sdp``,
        ``cap``, ``cet``, ``corner_or1`` to ``corner_or4``) and of `conventional` (``f_wt``,
        ``or0``, ``or1``, ``correlation0``, ``correlation1``).

    References
    ----------
    Li Y, Taylor JMG, Elliott MR. A Bayesian approach to surrogacy assessment using principal
    stratification in clinical trials. Biometrics 2010;66(2):523-531.

    Examples
    --------
    >>> import numpy as np
    >>> from simstudy.generators import li_loglinear
    >>> trials, truth = li_loglinear(np.random.default_rng(1), 3)
    >>> trials.counts.shape, round(truth["ap"], 3)
    ((3, 8), 0.285)
    """
    main_effects = [lambda_1s, lambda_3s, lambda_1t, lambda_3t]
    interactions = [lambda_11, lambda_33, lambda_13, lambda_31]
    lambdas = main_effects + interactions
    for name, value in zip(("log_size", *PARAMETERS), (log_size, *lambdas), strict=True):
        valid = is_number(value) and abs(value) <= _MAX_LOG
        require(valid, name, value, f"a logarithm from -{_MAX_LOG} to {_MAX_LOG}")
    log_means = log_size + DESIGN @ lambdas
    largest = float(log_means.max())
    require(largest <= _MAX_LOG, "log_size plus a cell's lambdas", largest, f"at most {_MAX_LOG}")

    # A sum of Poisson counts is Poisson, so the eight observed counts can be drawn directly.
    cell_means = np.exp(log_means)
    observed_means = OBSERVED @ cell_means
    z, s, y = np.indices((2, 2, 2)).reshape(3, 1, 8)
    trials = Batch(z=z, s=s, y=y, count=rng.poisson(observed_means, (size, 8)))

    truth = conventional_measures(observed_means.reshape(2, 2, 2))
    truth |= causal_measures(cell_means / cell_means.sum())
    return trials, {name: float(value) for name, value in truth.items()}
