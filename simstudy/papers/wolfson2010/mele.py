"""The maximum estimated likelihood estimator of Wolfson and Gilbert (2010), sections 4 and 5.

The estimand is the vaccine's effect R1(j) - R0(j) at each biomarker level j. The steps are:

1. Estimate the marginal risks (equations 8 and 9). The likelihood (equation 11) is saturated, also
   within each level of a discrete baseline covariate W, so its maximum has a closed form.
2. Convert them to joint risks (equation 12). This needs π and π*, which the data do not identify.

The assumptions are a constant biomarker under placebo [CB], no interference [A1], randomisation
[A2], monotonicity [A3'], and a closeout biomarker that equals S1 [A5] with no infections during
closeout [A6]. The modules `estimands` and `risks.counts` define the notation.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from simstudy.core.batching import batched
from simstudy.core.dataset import Array, Batch
from simstudy.core.errors import require
from simstudy.core.estimate import Estimate
from simstudy.core.versions import built_in
from simstudy.papers.wolfson2010.covariate import (
    ByLevel,
    per_covariate_level,
    varies_with_covariate,
)
from simstudy.papers.wolfson2010.declaration import for_analyze
from simstudy.papers.wolfson2010.estimands import level_distribution
from simstudy.papers.wolfson2010.risks.counts import tabulate
from simstudy.papers.wolfson2010.risks.estimates import covariate_estimates, trial_estimates
from simstudy.papers.wolfson2010.risks.likelihood import fit_risks
from simstudy.papers.wolfson2010.rows import Rows


@built_in(version=1)
@for_analyze
@batched
def mele(
    data: Batch,
    *,
    pi: ByLevel | None = None,
    pi_star: ByLevel | None = None,
    eta: ByLevel | None = None,
    constrained: bool = False,
    risks: bool = False,
    new_biomarker: Sequence[float] | Sequence[Sequence[float]] | None = None,
    by_covariate: bool = False,
) -> dict[str, Estimate]:
    """Estimate a vaccine's effect at each biomarker level by maximum estimated likelihood.

    This is the estimator of Wolfson and Gilbert (2010), sections 4 and 5, for a randomised trial
    in which uninfected placebo recipients are vaccinated at the end ("closeout"). An infection is
    "early" if it occurs before the biomarker is measured. The method assumes that the biomarker is
    constant under placebo, that the vaccine causes no early infection (monotonicity), and that
    the closeout biomarker equals the one that the patient would have had under vaccine.

    Parameters
    ----------
    data : Dataset or Batch
        One row per patient, or per group of patients with a ``count``. The columns are ``z`` (1
        for vaccine, 0 for placebo), ``early`` (1 for an early infection), ``y`` (1 for any
        infection), ``s`` and ``s_closeout`` (the biomarker in the trial and at closeout, with
        levels 1 to J, or NaN), and optionally ``y_closeout`` (1 for an infection during closeout).
        Level 1 is the level under placebo. The biomarker may be missing at random given the arm
        and the outcome. Censored times are not handled.
    pi : float or list of J floats, optional
        π(j): among patients at level j with no early infection under vaccine, the proportion who
        would have none under placebo either. The data identify only its mean over the levels,
        and the estimate of that mean is the default.
    pi_star : float or list of J floats, optional
        π*(j): the same proportion among those who are infected later under vaccine. The default
        is ``pi``.
    eta : float or list of J floats, optional
        η(j): the probability of staying uninfected during closeout. Only the ratios between
        levels matter. By default it is the same at all levels.
    constrained : bool, default False
        Whether to maximise the likelihood subject to all risks lying in [0, 1]. Otherwise an
        estimate outside that range is kept, with a warning.
    risks : bool, default False
        Whether to return the joint and marginal risks as well.
    new_biomarker : list of J floats, optional
        The distribution of the biomarker in a new setting, for ``new_effect``. The default is
        ``data.design["new_biomarker"]`` if the generator set it. If both are given, they must
        agree.
    by_covariate : bool, default False
        Whether to estimate within each level of the discrete baseline covariate in the column
        ``x`` (the paper's W), whose K levels are whole numbers. Otherwise ``x`` is ignored. With
        it, ``pi``, ``pi_star``, ``eta`` and ``new_biomarker`` may each be a list of K lists, in
        increasing order of ``x``, and the default π is estimated at each level.

    Returns
    -------
    dict of str to Estimate
        For a Batch, the numbers are arrays of shape (data sets,). Standard errors and intervals
        need the bootstrap.

        - ``delta1`` to ``deltaJ``: the risk difference R1(j) - R0(j), which is negative where the
          vaccine protects.
        - ``r1_j`` and ``r0_j`` for each level j, with ``risks``: the joint risks under vaccine and
          placebo, for patients with no early infection in either arm (equation 12).
        - ``r1m_j`` and ``r0m_j``, with ``risks``: the marginal risks, for patients with no early
          infection under vaccine (equations 8 and 9).
        - ``new_effect``, with ``new_biomarker``: the marginal risk difference averaged over that
          distribution (equation 10).
        - ``overall_effect``, with ``by_covariate``: the same average over the trial's own
          distribution of the biomarker.

        With ``by_covariate``, these estimands are averaged over ``x``, and each is also returned
        within every level: ``delta2_x1`` is ``delta2`` where ``x`` is 1. A combination of ``x``
        and biomarker level gives a warning if it is sparse, and a failure if it is empty. The
        risks have no test.

    References
    ----------
    Wolfson J, Gilbert P (2010). Statistical identifiability and the surrogate endpoint problem,
    with application to vaccine trials. Biometrics 66(4):1153-1161.
    doi:10.1111/j.1541-0420.2009.01380.x

    Examples
    --------
    In a very large trial the estimate is close to the true effect.

    >>> import numpy as np
    >>> from simstudy.estimators import mele
    >>> from simstudy.generators import vaccine_trial
    >>> generator = vaccine_trial(n=10**12, delta=[0, -0.028])
    >>> trials, _ = generator(np.random.default_rng(1), 1)
    >>> round(mele(trials.dataset(0))["delta2"].value, 4)
    -0.028

    Here the vaccine protects only at the second level of a baseline covariate.

    >>> generator = vaccine_trial(n=10**12, covariate=[0.5, 0.5], delta=[[0, 0], [0, -0.04]])
    >>> trials, _ = generator(np.random.default_rng(1), 1)
    >>> fit = mele(trials.dataset(0), by_covariate=True)
    >>> round(fit["delta2_x2"].value, 4), round(fit["delta2"].value, 4)
    (-0.04, -0.02)
    """
    require(
        isinstance(by_covariate, bool | np.bool_), "by_covariate", by_covariate, "true or false"
    )
    rows = Rows(data)
    levels = rows.number_of_levels()
    from_design = data.design.get("new_biomarker")
    if not by_covariate:
        if varies_with_covariate(from_design):
            # The new setting is defined within levels of x, so this analysis cannot predict it.
            valid = "used with by_covariate, since the scenario's depends on x"
            require(new_biomarker is None, "new_biomarker", new_biomarker, valid)
            from_design = None
        new_distribution = _new_distribution(new_biomarker, from_design, levels)
        # Empty cells give NaN, and `CountTable.failures` supplies the reason.
        with np.errstate(all="ignore"):
            fit = fit_risks(tabulate(rows, levels, eta), pi, pi_star, constrained)
            return trial_estimates(fit, risks, new_distribution)

    x, x_levels = rows.covariate()
    pi_by_x = per_covariate_level("pi", pi, len(x_levels))
    pi_star_by_x = per_covariate_level("pi_star", pi_star, len(x_levels))
    eta_by_x = per_covariate_level("eta", eta, len(x_levels))
    new_distributions = _new_distributions(new_biomarker, from_design, levels, len(x_levels))
    with np.errstate(all="ignore"):
        fits = {}
        for k, level in enumerate(x_levels):
            table = tabulate(rows.where(x == level), levels, eta_by_x[k])
            fits[level] = fit_risks(table, pi_by_x[k], pi_star_by_x[k], constrained)
        return covariate_estimates(fits, risks, new_distributions, rows.count(np.isnan(x)) > 0)


def _new_distribution(argument: object, from_design: object, levels: int) -> Array | None:
    """Return the biomarker distribution for ``new_effect``, shape (J,), or None if none is set."""
    if argument is None and from_design is None:
        return None
    if argument is None:
        return level_distribution("new_biomarker", from_design, levels)
    distribution = level_distribution("new_biomarker", argument, levels)
    if from_design is not None:
        # If they differed, the estimate would be compared with another setting's true value.
        agree = np.allclose(distribution, level_distribution("new_biomarker", from_design, levels))
        valid = f"the scenario's, {from_design}, which determines the true value"
        require(agree, "new_biomarker", argument, valid)
    return distribution


def _new_distributions(
    argument: object, from_design: object, levels: int, covariate_levels: int
) -> list[Array] | None:
    """Return `_new_distribution` at each level of the covariate, or None if none is set."""
    arguments = per_covariate_level("new_biomarker", argument, covariate_levels)
    designs = per_covariate_level("new_biomarker", from_design, covariate_levels)
    distributions = []
    for given, designed in zip(arguments, designs, strict=True):
        distribution = _new_distribution(given, designed, levels)
        if distribution is None:
            return None
        distributions.append(distribution)
    return distributions
