"""The Bayesian log-linear model of Li, Taylor and Elliott (2010), Biometrics 66, 523-531.

The estimands are the nine cells of the table of potential outcomes of binary S and T, and the
surrogacy measures of section 3.3. It assumes randomisation, no interference, and monotonicity:
treatment lowers no patient's S or T. The data identify six of the eight parameters. The prior
settles the other two, however large the trial.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Literal

import numpy as np

from simstudy.core.dataset import Array, Dataset, stack_one
from simstudy.core.declarations import declare
from simstudy.core.errors import require, whole_number
from simstudy.core.estimate import Estimate, flag_text
from simstudy.core.inference import Inference
from simstudy.core.versions import built_in
from simstudy.papers.li2010.counts import (
    EMPTY_ARM,
    LEFT_OUT,
    contradicts_monotonicity,
    count_table,
)
from simstudy.papers.li2010.estimands import causal_measures
from simstudy.papers.li2010.posterior.model import (
    ASSOCIATION,
    VARIANCE,
    Draws,
    Posterior,
    Prior,
    make_prior,
)
from simstudy.papers.li2010.posterior.sampler import sample_posterior
from simstudy.papers.li2010.posterior.summaries import marginals

_NOT_MONOTONE = (
    "the data contradict monotonicity: treatment lowers s or y, which the model rules out "
    "(are they coded the right way round?)"
)
_NOT_CONVERGED = (
    "the sampler did not converge, so do not rely on these numbers: the posterior has modes far "
    "apart, or the prior is too vague"
)

#: The inches that a panel for each estimand needs.
FIGURE_SIZE = (9.5, 6.4)


@built_in(version=1)
@declare(figure="simstudy.papers.li2010.figures.draw_densities", figure_size=FIGURE_SIZE)
def loglinear(
    data: Dataset,
    rng: np.random.Generator,
    *,
    draws: int = 10_000,
    point: Literal["mean", "median"] = "mean",
    association: float = ASSOCIATION,
    prior_mean: Mapping[str, float] | None = None,
    prior_variance: float | Mapping[str, float] = VARIANCE,
    level: float = 0.95,
) -> dict[str, Estimate]:
    """Estimate the table of potential outcomes of a binary surrogate and a binary endpoint.

    Parameters
    ----------
    data : Dataset
        Columns ``z``, ``s`` and ``y`` (the paper's T), each 0 or 1, of shape (patients,).
    rng : numpy.random.Generator
        The source of the posterior draws.
    draws : int
        The effective sample size to reach.
    point : {"mean", "median"}
        The posterior summary that is the estimate.
    association : float
        The paper's u: the prior mean of the logarithm of each corner odds ratio. The main
        effects have prior mean 0.
    prior_mean : mapping of str to float, optional
        Other prior means, for any of ``lambda_1s``, ``lambda_3s``, ``lambda_1t``, ``lambda_3t``,
        ``lambda_11``, ``lambda_33``, ``lambda_13`` and ``lambda_31``.
    prior_variance : float or mapping of str to float
        The paper's v²: the variance of all the normal priors, or of those named.
    level : float
        The probability of the equal-tailed credible intervals.

    Returns
    -------
    dict of str to Estimate
        ``p11`` to ``p33``, ``ap``, ``dp``, ``sap``, ``sdp``, ``cap``, ``cet`` and ``corner_or1``
        to ``corner_or4``. ``se`` is the posterior SD. The diagnostics are ``ess``, the effective
        sample size of the mean, and ``overlap``, the area that prior and posterior share.
        There is no test, since the model makes every estimand positive.

    Examples
    --------
    >>> z, s, y = np.indices((2, 2, 2)).reshape(3, 8)
    >>> glaucoma = Dataset(z=z, s=s, y=y, count=[28, 29, 14, 55, 11, 8, 10, 73])
    >>> round(loglinear(glaucoma, np.random.default_rng(1))["cet"].value, 2)
    0.14
    """
    draws = whole_number("draws", draws, 100)
    require(point in ("mean", "median"), "point", point, "'mean' or 'median'")
    tail = (1 - Inference(level).level) / 2
    prior = make_prior(association, prior_mean, prior_variance)
    table, incomplete = (part[..., 0] for part in count_table(stack_one(data)))
    prior_values, sample = prior_and_posterior(prior, table, rng, draws)
    if sample is None:
        return {name: Estimate(np.nan, failure=EMPTY_ARM) for name in prior_values}

    flags = {
        _NOT_MONOTONE: contradicts_monotonicity(table),
        _NOT_CONVERGED: not sample.converged,
        LEFT_OUT: incomplete,
    }
    warning = flag_text(flags)
    estimates = {}
    for name, marginal in marginals(sample).items():
        mean, sd, ess = marginal.moments()
        lower, median, upper = marginal.quantiles([tail, 0.5, 1 - tail]).tolist()
        diagnostics = {"ess": ess, "overlap": marginal.overlap(prior_values[name])}
        value = mean if point == "mean" else median
        estimates[name] = Estimate(
            value, sd, lower, upper, reject=np.nan, diagnostics=diagnostics, warning=warning
        )
    return estimates


def prior_and_posterior(
    prior: Prior, table: Array, rng: np.random.Generator, draws: int
) -> tuple[dict[str, Array], Draws | None]:
    """Return the draws that `loglinear` summarises, for counts of shape (2, 2, 2).

    There is no posterior if an arm is empty.
    """
    prior_values = causal_measures(prior.sample(rng, 2 * draws).cells)
    if not table.sum(axis=(1, 2)).all():
        return prior_values, None
    return prior_values, sample_posterior(Posterior(prior, table.ravel()), rng, draws)
