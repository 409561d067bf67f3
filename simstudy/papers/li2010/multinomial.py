"""The multinomial model with a Dirichlet prior in Li, Taylor and Elliott (2010), section 8.

The estimands, the assumptions and the likelihood (section 4.1) are those of the log-linear model.
Only the prior of the nine cells differs. The paper does not state its Dirichlet parameters.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Literal

import numpy as np

from simstudy.core.dataset import Dataset
from simstudy.core.estimate import Estimate
from simstudy.core.versions import built_in
from simstudy.papers.li2010.loglinear import posterior_estimates
from simstudy.papers.li2010.posterior.model import make_dirichlet_prior


@built_in(version=1)
def multinomial(
    data: Dataset,
    rng: np.random.Generator,
    *,
    draws: int = 10_000,
    point: Literal["mean", "median"] = "mean",
    concentration: float | Mapping[str, float] = 1.0,
    level: float = 0.95,
) -> dict[str, Estimate]:
    """Estimate the table of potential outcomes of a binary S and T, with a Dirichlet prior.

    This is a comparator for `loglinear`. Assuming that treatment lowers no patient's surrogate S
    or endpoint T (monotonicity), patients fall in a 3 x 3 table. Row j = 1, 2, 3 says whether S is
    1 never, only if treated, or always, and column k says the same of T. The data identify only
    p11, p33 and the treatment effect on T. The other estimands depend on the prior at any sample
    size.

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
        The posterior summary to use as the estimate, except for the corner odds ratios.
    concentration : float or mapping of str to float, default 1
        The Dirichlet parameter, from 0.5 to 1000, of all nine cells or of those named, as in
        ``{"p22": 3}``. The default is uniform over all tables.
    level : float, default 0.95
        The level of the equal-tailed credible intervals.

    Returns
    -------
    dict of str to Estimate
        The estimands, diagnostics and tests of `loglinear`: the cells ``p11`` to ``p33``, the
        causal effect ``cet``, the proportions ``ap``, ``dp``, ``sap``, ``sdp`` and ``cap``, and
        ``corner_or1`` to ``corner_or4``. ``se`` is the posterior SD. The corner odds ratios get
        their posterior median and no ``se`` or ``ess``, since their posterior mean and SD are
        infinite under the default prior.

    References
    ----------
    Li Y, Taylor JMG, Elliott MR. A Bayesian approach to surrogacy assessment using principal
    stratification in clinical trials. Biometrics 2010;66(2):523-531.

    Examples
    --------
    >>> import numpy as np
    >>> from simstudy import Dataset
    >>> from simstudy.estimators import multinomial
    >>> z, s, y = np.indices((2, 2, 2)).reshape(3, 8)
    >>> glaucoma = Dataset(z=z, s=s, y=y, count=[28, 29, 14, 55, 11, 8, 10, 73])
    >>> round(multinomial(glaucoma, np.random.default_rng(1))["p33"].value, 2)
    0.42
    """
    prior = make_dirichlet_prior(concentration)
    return posterior_estimates(prior, data, rng, draws, point, level)
