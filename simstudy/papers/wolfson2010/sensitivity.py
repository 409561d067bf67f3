"""The sensitivity analysis of Wolfson and Gilbert (2010), sections 5 and 6.2.

The joint risks follow from the marginal ones, π and π* (equation 12). The data identify only
the mean of π over the levels, so π and π* run over a grid of the values that this leaves open.
The paper gives their limits in a web appendix that was not available: these are reconstructed.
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
from simstudy.papers.wolfson2010.counts import Rows, number_of_levels, risk_warnings, tabulate
from simstudy.papers.wolfson2010.declaration import for_analyze
from simstudy.papers.wolfson2010.estimands import Risks, joint_risks, positive_shares

_LIMITS = ("pi", "logical")
_MAX_POINTS = 32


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
    """Estimate ``delta1`` to ``deltaJ`` at each setting of π and π*. The value is their median.

    With two levels the settings are the paper's: all combinations of π(2), π*(2) and π*(1), the
    last changing fastest. With more, each effect has those of its own π(j) and π*(j), the only
    ones that it depends on.

    Parameters
    ----------
    data : Dataset or Batch
        As for `mele`.
    points : int
        Equally spaced values of each sensitivity parameter.
    pi_star_limit : {"pi", "logical"}
        The upper limit of π*. "pi" assumes that those whom the vaccine spares an early
        infection are at least as much at risk later as the others. "logical" assumes nothing.
    eta : float or list of J floats, optional
        As for `mele`.

    Examples
    --------
    >>> from simstudy.generators import vaccine_trial
    >>> trials, _ = vaccine_trial()(np.random.default_rng(1), 1)
    >>> sensitivity(trials.dataset(0))["delta2"].sensitivity.shape
    (64,)
    """
    points = whole_number("points", points, 2)
    require(points <= _MAX_POINTS, "points", points, f"at most {_MAX_POINTS}, as its cube is kept")
    if pi_star_limit not in _LIMITS:
        raise unknown("pi_star_limit", pi_star_limit, _LIMITS)
    rows = Rows(data)
    levels = number_of_levels(rows)
    estimates = {}
    with np.errstate(all="ignore"):
        table = tabulate(rows, levels, None if eta is None else positive_shares("eta", eta, levels))
        mean_pi = np.minimum(table.mean_pi, 1)
        marginal = table.marginal_risks(mean_pi, table.survivors)
        for j, share in enumerate(table.biomarker):
            pi = _pi_grid(mean_pi, share, points)
            at_level = Risks(marginal.vaccine[j, :, None, None], marginal.placebo[j, :, None, None])
            pi_star = _pi_star_grid(pi, at_level.vaccine, points, pi_star_limit)
            joint = joint_risks(at_level, pi, pi_star)
            effects = joint.difference
            settings = _in_paper_order(effects, j) if levels == 2 else effects
            may_be_empty = (share > 0) & (pi[:, 0, 0] < 1e-12)
            estimates[f"delta{j + 1}"] = Estimate(
                np.median(effects.reshape(data.size, -1), axis=1),
                sensitivity=settings.reshape(data.size, -1),
                warning=table.warnings | risk_warnings(*joint.placebo[:, :, 0].T),
                failure=table.failures(j)
                | {"everybody at this level may be infected early under placebo": may_be_empty},
            )
    return estimates


def _pi_grid(mean_pi: Array, share: Array, points: int) -> Array:
    """Return the values of π(j) that Σ p(j) π(j) = π̄ allows, shape (data sets, points, 1)."""
    lowest, highest = 1 - (1 - mean_pi) / share, np.minimum(mean_pi / share, 1)
    return _spaced(lowest[:, None], highest[:, None], points)[..., None]


def _pi_star_grid(pi: Array, vaccine_risk: Array, points: int, limit: str) -> Array:
    """Return the values of π*(j) for each π(j), shape (data sets, points, points).

    Neither the spared nor the others can have a risk above 1. Where the marginal risk is 0, π*
    has no effect, and any finite value serves.
    """
    lowest = np.fmax(1 - (1 - pi) / vaccine_risk, 0)
    return _spaced(lowest, pi if limit == "pi" else np.minimum(pi / vaccine_risk, 1), points)


def _spaced(lowest: Array, highest: Array, points: int) -> Array:
    """Space values along the last axis. ``np.linspace`` rounds by what else is in the batch."""
    return np.asarray(lowest + (highest - lowest) * np.linspace(0, 1, points))


def _in_paper_order(effects: Array, level: int) -> Array:
    """Lay effects out by π(2), π*(2) and π*(1). As π(2) rises, π(1) falls."""
    own = effects[:, ::-1, None, :] if level == 0 else effects[:, :, :, None]
    return np.broadcast_to(own, (*effects.shape, effects.shape[-1]))
