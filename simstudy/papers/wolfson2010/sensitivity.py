"""The sensitivity analysis of Wolfson and Gilbert (2010), sections 5 and 6.2.

The estimand is the vaccine's effect R1(j) - R0(j) at each biomarker level j. The joint risks follow
from the marginal risks, π and π* (equation 12). The data identify only the mean of π over the
levels, so the effect is computed on a grid of the values of π and π* that remain possible.

The assumptions are a constant biomarker under placebo [CB], no interference [A1], randomisation
[A2], monotonicity [A3'], and a closeout biomarker that equals S1 [A5] with no infections during
closeout [A6]. The modules `estimands` and `risks.counts` define the notation. The paper gives the
limits of π and π* in Web Appendix D, which was not available, so those here are reconstructed.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

import numpy as np

from simstudy.core.batching import batched
from simstudy.core.dataset import Array, Batch
from simstudy.core.errors import require, unknown, whole_number
from simstudy.core.estimate import Estimate
from simstudy.core.versions import built_in
from simstudy.papers.wolfson2010.declaration import for_analyze
from simstudy.papers.wolfson2010.estimands import Risks, joint_risks
from simstudy.papers.wolfson2010.risks.counts import risk_warnings, tabulate
from simstudy.papers.wolfson2010.rows import Rows

_PI_STAR_LIMITS = ("pi", "logical")
_MAX_POINTS = 32
_EMPTY_STRATUM = "everybody at this level may be infected early under placebo"


@built_in(version=1)
@for_analyze
@batched
def sensitivity(
    data: Batch,
    *,
    points: int = 4,
    pi_star_limit: Literal["pi", "logical"] = "pi",
    eta: float | Sequence[float] | None = None,
) -> dict[str, Estimate]:
    """Estimate a vaccine's effect at each biomarker level, over a grid of selection biases.

    This is the sensitivity analysis of Wolfson and Gilbert (2010), sections 5 and 6.2, for a
    randomised trial in which uninfected placebo recipients are vaccinated at the end ("closeout").
    An infection is "early" if it occurs before the biomarker is measured. The method assumes that
    the biomarker is constant under placebo, that the vaccine causes no early infection
    (monotonicity), and that the closeout biomarker equals the one that the patient would have had
    under vaccine.

    There are two sensitivity parameters per level. Among patients at level j with no early
    infection under vaccine, π(j) is the proportion who would have none under placebo either.
    π*(j) is the same proportion among those who are infected later under vaccine.

    Parameters
    ----------
    data : Dataset or Batch
        One row per patient, or per group of patients with a ``count``. The columns are ``z`` (1
        for vaccine, 0 for placebo), ``early`` (1 for an early infection), ``y`` (1 for any
        infection), ``s`` and ``s_closeout`` (the biomarker in the trial and at closeout, with
        levels 1 to J, or NaN), and optionally ``y_closeout`` (1 for an infection during closeout).
        Level 1 is the level under placebo. The biomarker may be missing at random given the arm
        and the outcome.
    points : int, default 4
        The number of equally spaced values of each sensitivity parameter, from 2 to 32.
    pi_star_limit : {"pi", "logical"}, default "pi"
        The upper limit of π*(j). With "pi" it is π(j), which assumes that patients whom the
        vaccine protects from an early infection have at least the later risk of the others. With
        "logical" it is the largest value that is mathematically possible.
    eta : float or list of J floats, optional
        η(j): the probability of staying uninfected during closeout. Only the ratios between
        levels matter. By default it is the same at all levels.

    Returns
    -------
    dict of str to Estimate
        ``delta1`` to ``deltaJ``: the risk difference R1(j) - R0(j) among patients with no early
        infection in either arm, which is negative where the vaccine protects. The field
        ``sensitivity`` has the estimate at each setting, shape (settings,), and ``value`` is
        their median. For a Batch, both have a leading axis of data sets. Standard errors and
        intervals need the bootstrap.

        With two levels there are ``points**3`` settings, as in the paper: all combinations of
        π(2), π*(2) and π*(1), with the last varying fastest. With more levels, each effect has the
        ``points**2`` combinations of π(j) and π*(j), the only parameters that it depends on.

    References
    ----------
    Wolfson J, Gilbert P (2010). Statistical identifiability and the surrogate endpoint problem,
    with application to vaccine trials. Biometrics 66(4):1153-1161.
    doi:10.1111/j.1541-0420.2009.01380.x

    Examples
    --------
    In a very large trial, the range over the 64 settings contains the true effect.

    >>> import numpy as np
    >>> from simstudy.estimators import sensitivity
    >>> from simstudy.generators import vaccine_trial
    >>> generator = vaccine_trial(n=10**12, delta=[0, -0.028])
    >>> trials, _ = generator(np.random.default_rng(1), 1)
    >>> effects = sensitivity(trials.dataset(0))["delta2"].sensitivity
    >>> effects.shape
    (64,)
    >>> print(f"{effects.min():.3f} to {effects.max():.3f}")
    -0.033 to -0.023
    """
    points = whole_number("points", points, 2)
    valid = f"at most {_MAX_POINTS}, because up to points**3 settings are stored"
    require(points <= _MAX_POINTS, "points", points, valid)
    if pi_star_limit not in _PI_STAR_LIMITS:
        raise unknown("pi_star_limit", pi_star_limit, _PI_STAR_LIMITS)
    rows = Rows(data)
    levels = rows.number_of_levels()

    estimates = {}
    # Empty cells give NaN, and `CountTable.failures` supplies the reason.
    with np.errstate(all="ignore"):
        table = tabulate(rows, levels, eta)
        # The estimate of π̄ can exceed 1 by chance, and no values of π(j) would then fit it.
        mean_pi = np.minimum(table.mean_pi, 1)
        marginal = table.marginal_risks(mean_pi, table.placebo_uninfected)

        for j, level_probability in enumerate(table.level_probabilities):
            # The axes of these arrays are data sets, values of π(j) and values of π*(j).
            at_level = Risks(marginal.vaccine[j, :, None, None], marginal.placebo[j, :, None, None])
            pi = _pi_grid(mean_pi, level_probability, points)
            pi_star = _pi_star_grid(pi, at_level.vaccine, points, pi_star_limit)
            joint = joint_risks(at_level, pi, pi_star)
            effects = joint.difference
            median = np.median(effects.reshape(data.size, -1), axis=1)
            if levels == 2:
                effects = _in_paper_order(effects, j)

            # If π(j) can be 0, the principal stratum may be empty and its risks are undefined.
            failures = table.failures(j)
            failures[_EMPTY_STRATUM] = (level_probability > 0) & (pi[:, 0, 0] < 1e-12)
            # The limits of π* keep R1(j) in [0, 1], so only R0(j) is checked, at each π(j).
            placebo_risks = joint.placebo[:, :, 0].T
            estimates[f"delta{j + 1}"] = Estimate(
                median,
                sensitivity=effects.reshape(data.size, -1),
                warning=table.warnings | risk_warnings(placebo_risks),
                failure=failures,
            )
    return estimates


def _pi_grid(mean_pi: Array, level_probability: Array, points: int) -> Array:
    """Return values of π(j) that are consistent with Σ p(j) π(j) = π̄, shape (data sets, points, 1).

    π(j) is lowest when π is 1 at all other levels, and highest when π is as low as possible there.
    """
    lowest = 1 - (1 - mean_pi) / level_probability
    highest = np.minimum(mean_pi / level_probability, 1)
    return _equally_spaced(lowest[:, None], highest[:, None], points)[..., None]


def _pi_star_grid(pi: Array, vaccine_risk: Array, points: int, limit: str) -> Array:
    """Return values of π*(j) for each π(j), given R1m(j), shape (data sets, points, points)."""
    # Patients protected from an early infection have the later risk (1 - π*) R1m / (1 - π), which
    # cannot exceed 1. If R1m is 0, π* has no effect, and fmax replaces a NaN with 0.
    lowest = np.fmax(1 - (1 - pi) / vaccine_risk, 0)
    if limit == "pi":
        return _equally_spaced(lowest, pi, points)
    # The other patients have the risk π* R1m / π (equation 12), which cannot exceed 1 either.
    highest = np.minimum(pi / vaccine_risk, 1)
    return _equally_spaced(lowest, highest, points)


def _equally_spaced(lowest: Array, highest: Array, points: int) -> Array:
    """Return values from ``lowest`` to ``highest`` along the last axis."""
    # np.linspace(lowest, highest) changes its formula if any range has zero width, so its rounding
    # would depend on the other data sets in the batch.
    return np.asarray(lowest + (highest - lowest) * np.linspace(0, 1, points))


def _in_paper_order(effects: Array, level_index: int) -> Array:
    """Expand one of two levels' effects to the axes data sets, π(2), π*(2) and π*(1)."""
    data_sets, points, _ = effects.shape
    shape = (data_sets, points, points, points)
    if level_index == 0:
        # π(1) falls as π(2) rises, because their mean is fixed. delta1 does not depend on π*(2).
        return np.broadcast_to(effects[:, ::-1, None, :], shape)
    # delta2 does not depend on π*(1).
    return np.broadcast_to(effects[:, :, :, None], shape)
