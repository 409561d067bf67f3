"""From a trial to posterior draws of both arms' parameters, under model 28 or 29."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from simstudy.core.dataset import Array, Dataset
from simstudy.papers.carlotti2026.bayes.arm import Arm, ArmDraws, NoPosteriorError, summarize_arm
from simstudy.papers.carlotti2026.bayes.prior import Prior
from simstudy.papers.carlotti2026.bayes.sampling import resample
from simstudy.papers.carlotti2026.bayes.worlds import World
from simstudy.papers.carlotti2026.inputs import INCOMPLETE, LowerIsBetter, numeric, trial_columns

_LARGEST = 1e100  # leaves room for products of squares
_POOL = 50  # draws made for each one kept, when the prior ties the arms together

OFF_SCALE = "the data are far from the scale of the priors: set standardize=true, or other priors"
COLLINEAR = "the covariates are collinear within an arm, so the prior decides some coefficients"


@dataclass(frozen=True)
class Trial:
    """The complete cases. ``design`` has shape (n, d), and ``outcomes`` (2, n) for (y, s)."""

    treated: Array
    design: Array
    outcomes: Array
    is_complete: bool


def prepare_trial(
    data: Dataset, covariates: bool, standardize: bool, lower_is_better: LowerIsBetter
) -> Trial:
    """Return the data as the model takes them, with an intercept in the design."""
    z, y, s = trial_columns(data.__getitem__, 1, lower_is_better)
    x = [numeric("x", data["x"], 2)] if covariates and "x" in data else []
    table = np.column_stack([y, s, *x])
    complete = ~(np.isnan(z) | np.isnan(table).any(axis=1))
    table = table[complete]
    if standardize and len(table):  # both arms alike, so that no comparison changes
        varies = np.ptp(table, axis=0) != 0
        table = np.where(varies, (table - table.mean(axis=0)) / table.std(axis=0), 0)
    design = np.column_stack([np.ones(len(table)), table[:, 2:]])
    return Trial(z[complete] == 1, design, table[:, :2].T, bool(complete.all()))


def draw_worlds(
    trial: Trial, prior: Prior, draws: int, rng: np.random.Generator
) -> tuple[World, World, dict[str, bool]]:
    """Return the treated and the control arm with their draws, and which warnings apply."""
    if not all((np.abs(values) < _LARGEST).all() for values in (trial.design, trial.outcomes)):
        raise NoPosteriorError("a value is infinite, or too large to compute with")
    parts = [(trial.design[z], trial.outcomes[:, z]) for z in (trial.treated, ~trial.treated)]
    arms = [summarize_arm(*part, prior.of(2 * k + np.arange(2))) for k, part in enumerate(parts)]
    if prior.across[:2, 2:].any():
        treated, control = _draw_together(arms, prior, draws, rng)
    else:
        treated, control = (arm.draw(draws, rng) for arm in arms)
    warnings = {
        INCOMPLETE: not trial.is_complete,
        OFF_SCALE: any(arm.is_off_scale for arm in arms),
        COLLINEAR: any(arm.is_collinear for arm in arms),
    }
    return World(*parts[0], treated), World(*parts[1], control), warnings


def _draw_together(
    arms: list[Arm], prior: Prior, draws: int, rng: np.random.Generator
) -> list[ArmDraws]:
    """Draw each arm under its marginal prior, and reweight by a Σ0 that correlates the arms."""
    pools = [arm.draw(_POOL * draws, rng) for arm in arms]
    means = np.vstack([pool.coefficients[:, 0] for pool in pools]) - prior.mean
    apart = prior.across * np.kron(np.eye(2), np.ones((2, 2)))
    change = np.linalg.inv(prior.across) - np.linalg.inv(apart)
    kept, effective = resample(-(means * (change @ means)).sum(axis=0) / 2, draws, rng)
    return [
        ArmDraws(
            p.coefficients[..., kept], p.sd[:, kept], p.angle[kept], min(effective, p.effective)
        )
        for p in pools
    ]
