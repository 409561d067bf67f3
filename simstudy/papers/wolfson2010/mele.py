"""The maximum estimated likelihood estimator of Wolfson and Gilbert (2010), sections 4 and 5.

It estimates the marginal risks, and from them the joint risks under given values of π and π*,
which the data cannot tell. The likelihood (11) is saturated, so its maximum has a closed form.
The assumptions are those of the module `counts`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from simstudy.core.batching import batched
from simstudy.core.dataset import Array, Batch
from simstudy.core.errors import require
from simstudy.core.estimate import Estimate
from simstudy.core.versions import built_in
from simstudy.papers.wolfson2010.counts import (
    CountTable,
    Rows,
    number_of_levels,
    risk_warnings,
    spread,
    tabulate,
    total,
)
from simstudy.papers.wolfson2010.declaration import for_analyze
from simstudy.papers.wolfson2010.estimands import (
    Risks,
    joint_risks,
    level_distribution,
    per_level,
    positive_shares,
    predicted_effect,
)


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
    """Estimate the vaccine's effect at each biomarker level, ``delta1`` to ``deltaJ``.

    Parameters
    ----------
    data : Dataset or Batch
        Columns ``z``, ``early``, ``y``, and ``s`` and ``s_closeout`` with levels 1 to J.
    pi : float or list of J floats, optional
        Of those at a level with no early infection under vaccine, the share with none under
        placebo. The default is the estimate of its mean over the levels.
    pi_star : float or list of J floats, optional
        That share among those infected later under vaccine. The default is ``pi``.
    eta : float or list of J floats, optional
        The chance to stay uninfected during closeout. Only its ratios between levels matter.
    constrained : bool
        Maximise over risks in [0, 1]. Otherwise a risk outside is kept, and flagged.
    risks : bool
        Also return the joint risks ``r1_j``, ``r0_j`` and the marginal ``r1m_j``, ``r0m_j``.
    new_biomarker : list of J floats, optional
        Also return ``new_effect``, the effect where the biomarker has this distribution. The
        default is that of the data's design, if there is one.

    Examples
    --------
    >>> from simstudy.generators import vaccine_trial
    >>> trials, _ = vaccine_trial(n=10**12, delta=[0, -0.028])(np.random.default_rng(1), 1)
    >>> round(mele(trials.dataset(0))["delta2"].value, 4)
    -0.028
    """
    rows = Rows(data)
    levels = number_of_levels(rows)
    new = _new_distribution(new_biomarker, data.design.get("new_biomarker"), levels)
    with np.errstate(all="ignore"):
        table = tabulate(rows, levels, None if eta is None else positive_shares("eta", eta, levels))
        shares = _selection(pi, pi_star, table.mean_pi, levels)
        marginal = table.marginal_risks(table.mean_pi, table.survivors)
        if constrained:
            marginal = _constrained(table, *shares)
        joint = joint_risks(marginal, *shares)
        estimates = {
            f"delta{j + 1}": _estimate(table, j, value, joint.vaccine[j], joint.placebo[j])
            for j, value in enumerate(joint.difference)
        }
        if risks:
            estimates |= _risks(table, "", joint) | _risks(table, "m", marginal)
        if new is not None:
            estimates["new_effect"] = _prediction(table, marginal, new)
    return estimates


def _selection(pi: object, pi_star: object, mean_pi: Array, levels: int) -> tuple[Array, Array]:
    """Return π and π* in shapes that broadcast to (J, data sets)."""
    shares = mean_pi if pi is None else positive_shares("pi", pi, levels)[:, None]
    if pi_star is None:
        return shares, shares
    star = per_level("pi_star", pi_star, levels)
    require(((star >= 0) & (star <= 1)).all(), "pi_star", pi_star, "between 0 and 1")
    return shares, star[:, None]


def _new_distribution(given: object, designed: object, levels: int) -> Array | None:
    found = [
        level_distribution("new_biomarker", value, levels)
        for value in (given, designed)
        if value is not None
    ]
    agree = len(found) < 2 or np.allclose(found[0], found[1])
    require(agree, "new_biomarker", given, f"the scenario's, {designed}, which sets the truth")
    return found[0] if found else None


def _estimate(table: CountTable, levels: int | Array, value: Array, *risks: Array) -> Estimate:
    """Return a value with the flags of the levels and the risks that it is made of."""
    warnings = table.warnings | risk_warnings(*risks)
    return Estimate(value, warning=warnings, failure=table.failures(levels))


def _risks(table: CountTable, kind: str, risks: Risks) -> dict[str, Estimate]:
    """Return both arms' risks. They have no test: that a risk is not 0 says nothing."""
    no_test = np.full(risks.vaccine.shape[1], np.nan)
    return {
        f"r{z}{kind}_{j + 1}": replace(_estimate(table, j, risk, risk), reject=no_test)
        for z, arm in ((1, risks.vaccine), (0, risks.placebo))
        for j, risk in enumerate(arm)
    }


def _prediction(table: CountTable, marginal: Risks, distribution: Array) -> Estimate:
    """Predict by equation 10, from the levels that occur in the new setting."""
    used = distribution > 0
    needed = Risks(marginal.vaccine[used], marginal.placebo[used])
    return _estimate(table, used, predicted_effect(needed, distribution[used]), *needed.placebo)


def _constrained(table: CountTable, pi: Array, pi_star: Array) -> Risks:
    """Return the most likely marginal risks that, with the joint risks, lie in [0, 1].

    The placebo risks are at least 0 where q is at most ``limit``. Holding one level at its limit
    only raises the others, so the levels beyond theirs are held until none is left.
    """
    limit = table.biomarker * np.minimum(pi, 1) / table.mean_pi
    survivors, held = table.survivors, np.zeros(limit.shape, bool)
    for _ in limit:
        held |= survivors > limit
        survivors = np.where(held.any(axis=0), _most_likely(table, limit, held), survivors)
    marginal = table.marginal_risks(table.mean_pi, survivors)
    return Risks(np.minimum(marginal.vaccine, pi / pi_star), np.maximum(marginal.placebo, 0))


def _most_likely(table: CountTable, limit: Array, held: Array) -> Array:
    """Return the most likely q with the ``held`` levels at their limit.

    With K the sum of those limits, Q that of all q, F patients closed out at other levels, M
    uninfected but not measured and I infected, it maximises F log(Q - K) + M log Q +
    I log(1 - Q). The score is a quadratic in Q, and the maximum is at its larger root.
    """
    fixed, closeout = total(limit * held), table.closeout * ~held
    free, infected = total(closeout), table.placebo.infected
    unmeasured = table.placebo.uninfected - total(table.closeout)
    patients = free + unmeasured + infected
    middle = (free + unmeasured + (unmeasured + infected) * fixed) / (2 * patients)
    root = middle + np.sqrt(np.maximum(middle**2 - unmeasured * fixed / patients, 0))
    rest = np.fmax(root - fixed, 0)
    # With F = 0 the likelihood is the same wherever the rest goes.
    return np.where(held, limit, spread(rest, np.where(free > 0, closeout, limit * ~held)))
