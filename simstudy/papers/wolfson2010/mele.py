"""The maximum estimated likelihood estimator of Wolfson and Gilbert (2010), sections 4 and 5.

The estimand is the vaccine's effect R1(j) - R0(j) at each biomarker level j. The steps are:

1. Estimate the marginal risks (equations 8 and 9). Without covariates the likelihood (equation 11)
   is saturated, so its maximum has a closed form.
2. Convert them to joint risks (equation 12). This needs π and π*, which the data do not identify.

The assumptions are a constant biomarker under placebo [CB], no interference [A1], randomisation
[A2], monotonicity [A3'], and a closeout biomarker that equals S1 [A5] with no infections during
closeout [A6]. The modules `estimands` and `counts` define the notation.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from simstudy.core.batching import batched
from simstudy.core.dataset import Array, Batch
from simstudy.core.errors import require
from simstudy.core.estimate import Estimate
from simstudy.core.versions import built_in
from simstudy.papers.wolfson2010.counts import (
    CountTable,
    allocate,
    risk_warnings,
    sum_levels,
    tabulate,
)
from simstudy.papers.wolfson2010.declaration import for_analyze
from simstudy.papers.wolfson2010.estimands import (
    Risks,
    joint_risks,
    level_distribution,
    positive_probabilities,
    predicted_effect,
    probabilities,
)
from simstudy.papers.wolfson2010.rows import Rows


@built_in(version=1)
@for_analyze
@batched
def mele(
    data: Batch,
    *,
    pi: float | Sequence[float] | None = None,
    pi_star: float | Sequence[float] | None = None,
    eta: float | Sequence[float] | None = None,
    constrained: bool = False,
    risks: bool = False,
    new_biomarker: Sequence[float] | None = None,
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
        and the outcome.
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

    References
    ----------
    Wolfson J, Gilbert P (2010). Statistical identifiability and the surrogate endpoint problem,
    with application to vaccine trials. Biometrics 66(4):1153-1161.
    doi:10.1111/j.1541-0420.2009.01380.x

    Examples
    --------
    In a very large trial the estimate is close to the true effect.

    >>> import numpy as np
    >>> from simstudy.generators import vaccine_trial
    >>> generator = vaccine_trial(n=10**12, delta=[0, -0.028])
    >>> trials, _ = generator(np.random.default_rng(1), 1)
    >>> round(mele(trials.dataset(0))["delta2"].value, 4)
    -0.028
    """
    rows = Rows(data)
    levels = rows.number_of_levels()
    new_distribution = _new_distribution(new_biomarker, data.design.get("new_biomarker"), levels)
    # Empty cells give NaN, and `CountTable.failures` supplies the reason.
    with np.errstate(all="ignore"):
        table = tabulate(rows, levels, eta)
        pi_values, pi_star_values = _sensitivity_parameters(pi, pi_star, table.mean_pi, levels)
        if constrained:
            marginal = _constrained_risks(table, pi_values, pi_star_values)
        else:
            marginal = table.marginal_risks(table.mean_pi, table.placebo_uninfected)
        joint = joint_risks(marginal, pi_values, pi_star_values)

        estimates = {}
        for j, effect in enumerate(joint.difference):
            risks_at_level = [joint.vaccine[j], joint.placebo[j]]
            estimates[f"delta{j + 1}"] = _flagged_estimate(effect, table, j, risks_at_level)
        if risks:
            estimates |= _risk_estimates("r1", joint.vaccine, table)
            estimates |= _risk_estimates("r0", joint.placebo, table)
            estimates |= _risk_estimates("r1m", marginal.vaccine, table)
            estimates |= _risk_estimates("r0m", marginal.placebo, table)
        if new_distribution is not None:
            estimates["new_effect"] = _new_effect(marginal, new_distribution, table)
    return estimates


def _sensitivity_parameters(
    pi: object, pi_star: object, mean_pi: Array, levels: int
) -> tuple[Array, Array]:
    """Return π and π*, or their defaults, in shapes that broadcast to (J, data sets)."""
    pi_values = mean_pi
    if pi is not None:
        pi_values = positive_probabilities("pi", pi, levels)[:, None]
    pi_star_values = pi_values
    if pi_star is not None:
        pi_star_values = probabilities("pi_star", pi_star, levels)[:, None]
    return pi_values, pi_star_values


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


def _flagged_estimate(
    value: Array, table: CountTable, levels: int | Array, risks: Iterable[Array]
) -> Estimate:
    """Return an estimate with the failures of the levels, and warnings of the risks, it uses."""
    warnings = table.warnings | risk_warnings(risks)
    return Estimate(value, warning=warnings, failure=table.failures(levels))


def _risk_estimates(name: str, risks: Array, table: CountTable) -> dict[str, Estimate]:
    """Return one estimate per level, from risks of shape (J, data sets)."""
    # NaN turns off the default test against 0, which is of no interest for a risk.
    no_test = np.full(risks.shape[1], np.nan)
    estimates = {}
    for j, risk in enumerate(risks):
        estimate = _flagged_estimate(risk, table, j, [risk])
        estimates[f"{name}_{j + 1}"] = replace(estimate, reject=no_test)
    return estimates


def _new_effect(marginal: Risks, distribution: Array, table: CountTable) -> Estimate:
    """Predict the effect in a setting with another biomarker distribution (equation 10)."""
    # A level that does not occur in the new setting needs no estimate, and may be NaN.
    occurs = distribution > 0
    needed = Risks(marginal.vaccine[occurs], marginal.placebo[occurs])
    effect = predicted_effect(needed, distribution[occurs])
    # R1m(j) is an observed proportion, so only R0m(j) can be outside [0, 1].
    return _flagged_estimate(effect, table, occurs, needed.placebo)


def _constrained_risks(table: CountTable, pi: Array, pi_star: Array) -> Risks:
    """Maximise the likelihood subject to the marginal and joint risks lying in [0, 1].

    The paper has no constrained estimator. The result is the marginal risks.
    """
    # By equation 12, R0m(j) and R0(j) are both at least 0 if q(j) is at most this limit.
    limit = table.level_probabilities * np.minimum(pi, 1) / table.mean_pi
    uninfected = table.placebo_uninfected
    at_limit = np.zeros(limit.shape, bool)
    # Fixing one q(j) at its limit can only raise the others. So a level that is fixed stays fixed,
    # and J passes are enough.
    for _ in range(len(limit)):
        at_limit |= uninfected > limit
        refitted = _maximize_with_fixed_levels(table, limit, at_limit)
        uninfected = np.where(at_limit.any(axis=0), refitted, uninfected)

    marginal = table.marginal_risks(table.mean_pi, uninfected)
    vaccine = np.minimum(marginal.vaccine, pi / pi_star)  # R1(j) ≤ 1, by equation 12
    placebo = np.maximum(marginal.placebo, 0)  # removes rounding error at the limit
    return Risks(vaccine, placebo)


def _maximize_with_fixed_levels(table: CountTable, limit: Array, at_limit: Array) -> Array:
    """Return the q(j) that maximise the likelihood, with some levels fixed at their limit.

    Let Q be the sum of all q(j), and K the sum over the fixed levels. Among placebo recipients with
    no early infection, F were closed out at one of the free levels, M were uninfected but have no
    closeout biomarker, and I were infected. Up to a constant, the profile log-likelihood is

        F log(Q - K) + M log Q + I log(1 - Q).

    With N = F + M + I, its maximum is the larger root of N Q² - (F + M + (M + I) K) Q + M K = 0.
    """
    fixed_sum = sum_levels(limit * at_limit)  # K
    free_closeout = table.closeout * ~at_limit
    n_free = sum_levels(free_closeout)  # F
    n_unmeasured = table.placebo.uninfected - sum_levels(table.closeout)  # M
    n_infected = table.placebo.infected  # I
    n_total = n_free + n_unmeasured + n_infected

    vertex = (n_free + n_unmeasured + (n_unmeasured + n_infected) * fixed_sum) / (2 * n_total)
    discriminant = np.maximum(vertex**2 - n_unmeasured * fixed_sum / n_total, 0)
    larger_root = vertex + np.sqrt(discriminant)
    free_sum = np.fmax(larger_root - fixed_sum, 0)

    # The free levels divide Q - K in proportion to their closeout counts. If F = 0, all divisions
    # have the same likelihood, and the limits serve as weights.
    weights = np.where(n_free > 0, free_closeout, limit * ~at_limit)
    return np.where(at_limit, limit, allocate(free_sum, weights))
