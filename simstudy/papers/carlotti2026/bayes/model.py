"""Fit model 28 (no covariates) or 29 (covariates) of Carlotti and Parast (2026) to both arms."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from simstudy.core.dataset import Array, Dataset
from simstudy.papers.carlotti2026.bayes.arm import (
    ArmDraws,
    ArmStatistics,
    NoPosteriorError,
    summarize_arm,
)
from simstudy.papers.carlotti2026.bayes.imputation import FittedArm
from simstudy.papers.carlotti2026.bayes.prior import OutcomePrior
from simstudy.papers.carlotti2026.bayes.sampling import resample
from simstudy.papers.carlotti2026.inputs import INCOMPLETE, LowerIsBetter, as_floats, trial_columns

_MAX_VALUE = 1e100  # larger values could overflow in the sums of squares and their products
_POOL_FACTOR = 50  # draws made per draw kept, when the prior correlates the two arms
_MAX_TIED = 0.2  # the proportion of tied pairs among five equally likely values

OFF_SCALE = "the data are far from the scale of the priors: set standardize=true, or other priors"
COLLINEAR = "the covariates are collinear within an arm, so the prior decides some coefficients"
SHRUNK = (
    "the data are far from the centre of the prior, which biases an arm's mean: "
    "set standardize=true, or a prior_mean and prior_variance that suit the data"
)
TIED = (
    "{} is binary or heavily tied, but the model assumes normal outcomes without ties: "
    "use rank_test, which counts a tie as 1/2"
)


@dataclass(frozen=True)
class CompleteCases:
    """The n complete cases of a trial.

    Attributes
    ----------
    treated : ndarray of bool, shape (n,)
        Whether z is 1.
    design : ndarray, shape (n, d)
        An intercept, then the covariates.
    outcomes : ndarray, shape (2, n)
        y and s, with signs such that higher is better.
    is_complete : bool
        Whether no patient was left out.
    """

    treated: Array
    design: Array
    outcomes: Array
    is_complete: bool


def prepare_trial(
    data: Dataset, covariates: bool, standardize: bool, lower_is_better: LowerIsBetter
) -> CompleteCases:
    """Keep the complete cases, standardise them if asked, and build the design matrix."""
    z, y, s = trial_columns(data.__getitem__, 1, lower_is_better)
    columns = [y, s]
    if covariates and "x" in data:
        columns.append(as_floats("x", data["x"], 2))
    table = np.column_stack(columns)
    complete = ~(np.isnan(z) | np.isnan(table).any(axis=1))
    table = table[complete]
    if standardize and len(table):
        # Both arms get the same transformation, so that no comparison between them changes.
        varies = np.ptp(table, axis=0) != 0
        standardized = (table - table.mean(axis=0)) / table.std(axis=0)
        table = np.where(varies, standardized, 0)
    design = np.column_stack([np.ones(len(table)), table[:, 2:]])
    return CompleteCases(z[complete] == 1, design, table[:, :2].T, bool(complete.all()))


def fit_arms(
    trial: CompleteCases, prior: OutcomePrior, draws: int, rng: np.random.Generator
) -> tuple[FittedArm, FittedArm, dict[str, bool]]:
    """Return the treated and the control arm with their draws, and which warnings apply."""
    for values in (trial.design, trial.outcomes):
        if not (np.abs(values) < _MAX_VALUE).all():
            raise NoPosteriorError("a value is infinite, or too large to compute with")

    # The suffix is the value of z. The prior is in the order (Y1, S1, Y0, S0).
    design1, outcomes1 = trial.design[trial.treated], trial.outcomes[:, trial.treated]
    design0, outcomes0 = trial.design[~trial.treated], trial.outcomes[:, ~trial.treated]
    arm1 = summarize_arm(design1, outcomes1, prior.marginal(np.array([0, 1])))
    arm0 = summarize_arm(design0, outcomes0, prior.marginal(np.array([2, 3])))
    if prior.outcome_covariance[:2, 2:].any():
        draws1, draws0 = _draw_jointly([arm1, arm0], prior, draws, rng)
    else:
        draws1 = arm1.draw(draws, rng)
        draws0 = arm0.draw(draws, rng)

    is_off_scale = arm1.is_off_scale or arm0.is_off_scale
    tied_y, tied_s = _proportion_tied(outcomes1, outcomes0)
    warnings = {
        INCOMPLETE: not trial.is_complete,
        TIED.format("y"): tied_y > _MAX_TIED,
        TIED.format("s"): tied_s > _MAX_TIED,
        OFF_SCALE: is_off_scale,
        # The two have the same remedy, so one warning is enough.
        SHRUNK: not is_off_scale and (arm1.is_shrunk or arm0.is_shrunk),
        COLLINEAR: arm1.is_collinear or arm0.is_collinear,
    }
    return FittedArm(design1, outcomes1, draws1), FittedArm(design0, outcomes0, draws0), warnings


def _proportion_tied(*arms: Array) -> list[float]:
    """Return the proportion of pairs of patients in the same arm who are tied, in y and in s.

    Each argument holds one arm's outcomes, shape (2, m).
    """
    tied = [0, 0]
    pairs = 0
    for outcomes in arms:
        pairs += math.comb(outcomes.shape[1], 2)
        for row, values in enumerate(outcomes.tolist()):
            if len(set(values)) < len(values):  # much faster than counting, and usually false
                tied[row] += sum(math.comb(count, 2) for count in Counter(values).values())
    return [count / pairs for count in tied]


def _draw_jointly(
    arms: list[ArmStatistics], prior: OutcomePrior, draws: int, rng: np.random.Generator
) -> list[ArmDraws]:
    """Draw both arms when Σ0 of model 28 correlates their means.

    Each arm is drawn under its marginal prior. The pairs are then resampled, with the ratio of
    the joint prior to the product of the marginal priors as the importance weight.
    """
    pools = [arm.draw(_POOL_FACTOR * draws, rng) for arm in arms]
    deviations = np.vstack([pool.coefficients[:, 0] for pool in pools]) - prior.mean
    joint = prior.outcome_covariance
    block_diagonal = joint * np.kron(np.eye(2), np.ones((2, 2)))
    extra_precision = np.linalg.inv(joint) - np.linalg.inv(block_diagonal)
    log_weights = -(deviations * (extra_precision @ deviations)).sum(axis=0) / 2
    kept, ess = resample(log_weights, draws, rng)

    resampled = []
    for pool in pools:
        coefficients = pool.coefficients[..., kept]
        arm_ess = min(ess, pool.ess)
        resampled.append(ArmDraws(coefficients, pool.sd[:, kept], pool.angle[kept], arm_ess))
    return resampled
