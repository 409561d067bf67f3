"""The Bayesian log-linear model of Li, Taylor and Elliott (2010), Biometrics 66, 523-531.

The estimands are the nine cells of the table of potential outcomes of a binary surrogate S and a
binary endpoint T (Table 1), and the surrogacy measures of section 3.3. The model (equation 1)
assumes randomisation, no interference, and monotonicity: treatment lowers no patient's S or T
(section 3.2). The data identify only six of its eight dimensions. The other two depend on the
prior, however large the trial.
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
from simstudy.evaluation.significance import with_test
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
    DirichletPrior,
    Draws,
    LoglinearPrior,
    Posterior,
    make_prior,
)
from simstudy.papers.li2010.posterior.sampler import sample_posterior
from simstudy.papers.li2010.posterior.summaries import CredibleTest, marginals

_NOT_MONOTONE = (
    "the data contradict monotonicity: treatment lowers s or y, which the model rules out "
    "(are they coded the right way round?)"
)
_NOT_CONVERGED = (
    "the sampler did not converge, so do not rely on these numbers: the posterior has modes far "
    "apart, or the prior is too vague"
)

#: The width and height, in inches, of the figure with one panel per estimand.
FIGURE_SIZE = (9.5, 6.4)


@built_in(version=2)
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

    Assuming that treatment lowers no patient's surrogate S or endpoint T (monotonicity), patients
    fall in a 3 x 3 table. Row j = 1, 2, 3 says whether S is 1 never, only if treated ("responds"),
    or always, and column k says the same of T. The cell probabilities p_jk follow a log-linear
    model with normal priors. The data identify only p11, p33 and the treatment effect on T. The
    other estimands depend on the prior at any sample size.

    Parameters
    ----------
    data : Dataset
        The columns ``z`` (treatment), ``s`` (surrogate) and ``y`` (the paper's T), each 0 or 1, of
        shape (n,). Patients with a missing value are left out, with a warning. There is also a
        warning if the data contradict monotonicity.
    rng : numpy.random.Generator
        The source of the posterior draws.
    draws : int, default 10000
        The effective sample size to reach, at least 100.
    point : {"mean", "median"}, default "mean"
        The posterior summary to use as the estimate.
    association : float, default 0.7
        The paper's u, the prior mean of each log corner odds ratio. The main effects have prior
        mean 0.
    prior_mean : mapping of str to float, optional
        Prior means that replace those, for any of the main effects ``lambda_1s``, ``lambda_3s``,
        ``lambda_1t``, ``lambda_3t`` and the interactions ``lambda_11``, ``lambda_33``,
        ``lambda_13``, ``lambda_31``.
    prior_variance : float or mapping of str to float, default 2.25
        The paper's v², at most 100: the prior variance of all eight parameters, or of those named.
    level : float, default 0.95
        The level of the equal-tailed credible intervals.

    Returns
    -------
    dict of str to Estimate
        ``se`` is the posterior SD. The diagnostics are ``ess``, the effective sample size of the
        posterior mean, and ``overlap``, the area under both the prior and the posterior density.
        The corner odds ratios are tested against 1, by their posterior tail probabilities. The
        model makes ``cet`` positive, so it is tested only against a study's ``null_value`` above
        0. The cells and the proportions have no test.

        ``p11`` to ``p33``
            The nine cell probabilities.
        ``cet``
            The causal effect on T, p12 + p22 + p32.
        ``ap``, ``dp``
            The associative proportion, p22 / ``cet``, and the dissociative proportion, 1 - ``ap``.
        ``sap``, ``sdp``
            The surrogate associative and dissociative proportions: the probability that T
            responds, given that S does and given that S does not.
        ``cap``
            The common associative proportion: the probability that both S and T respond, given
            that at least one does.
        ``corner_or1`` to ``corner_or4``
            The odds ratios of the top left, top right, bottom left and bottom right 2 x 2 subtable.

    References
    ----------
    Li Y, Taylor JMG, Elliott MR. A Bayesian approach to surrogacy assessment using principal
    stratification in clinical trials. Biometrics 2010;66(2):523-531.

    Examples
    --------
    >>> import numpy as np
    >>> from simstudy import Dataset
    >>> from simstudy.estimators import loglinear
    >>> z, s, y = np.indices((2, 2, 2)).reshape(3, 8)
    >>> glaucoma = Dataset(z=z, s=s, y=y, count=[28, 29, 14, 55, 11, 8, 10, 73])
    >>> round(loglinear(glaucoma, np.random.default_rng(1))["cet"].value, 2)
    0.14
    """
    prior = make_prior(association, prior_mean, prior_variance)
    return posterior_estimates(prior, data, rng, draws, point, level)


def posterior_estimates(
    prior: LoglinearPrior | DirichletPrior,
    data: Dataset,
    rng: np.random.Generator,
    draws: int,
    point: str,
    level: float,
) -> dict[str, Estimate]:
    """Return the result of `loglinear` or `multinomial`, which differ only in their prior."""
    draws = whole_number("draws", draws, 100)
    require(point in ("mean", "median"), "point", point, "'mean' or 'median'")
    tail = (1 - Inference(level).level) / 2
    tables, incomplete = count_table(stack_one(data))
    table = tables[..., 0]
    prior_draws, sample = prior_and_posterior(prior, table, rng, draws)
    if sample is None:
        return {name: Estimate(np.nan, failure=EMPTY_ARM) for name in prior_draws}

    flags = {
        _NOT_MONOTONE: contradicts_monotonicity(table),
        _NOT_CONVERGED: not sample.converged,
        LEFT_OUT: incomplete[0],
    }
    warning = flag_text(flags)
    estimates = {}
    for name, marginal in marginals(sample).items():
        mean, sd, ess = marginal.moments()
        lower, median, upper = marginal.quantiles([tail, 0.5, 1 - tail]).tolist()
        diagnostics = {"ess": ess, "overlap": marginal.overlap(prior_draws[name])}
        value = mean if point == "mean" else median
        estimate = Estimate(value, sd, lower, upper, diagnostics=diagnostics, warning=warning)
        if name.startswith("corner_or"):
            if isinstance(prior, DirichletPrior):
                # The data cannot keep the cells in the denominator away from 0, so the posterior
                # mean is finite only for concentrations above 1, and the SD above 2.
                estimate.value = median
                estimate.se = None
                del diagnostics["ess"]
            estimate = with_test(estimate, CredibleTest(marginal), null=1, level=level)
        elif name == "cet":
            estimate = with_test(estimate, CredibleTest(marginal), level=level)
        else:
            estimate.reject = np.nan
        estimates[name] = estimate
    return estimates


def prior_and_posterior(
    prior: LoglinearPrior | DirichletPrior, table: Array, rng: np.random.Generator, draws: int
) -> tuple[dict[str, Array], Draws | None]:
    """Return prior draws of each estimand, and posterior draws of the cells.

    These are the draws that `loglinear` summarises. ``table`` holds the counts by z, s and y, and
    has shape (2, 2, 2). The posterior is None if an arm is empty.
    """
    prior_draws = causal_measures(prior.sample(rng, 2 * draws).cells)
    arm_sizes = table.sum(axis=(1, 2))
    if not arm_sizes.all():
        return prior_draws, None
    posterior = Posterior(prior, table.ravel())
    return prior_draws, sample_posterior(posterior, rng, draws)
