"""Algorithm 1 of Carlotti and Parast (2026): posterior draws of θ, V_Y and V_S."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from simstudy.core.dataset import Array, Dataset
from simstudy.papers.carlotti2026.bayes.imputation import (
    FittedArm,
    count_benefits,
    cross_world_from_correlation,
    cross_world_from_vine,
)
from simstudy.papers.carlotti2026.bayes.model import fit_arms, prepare_trial
from simstudy.papers.carlotti2026.bayes.prior import make_prior
from simstudy.papers.carlotti2026.bayes.settings import Settings
from simstudy.papers.carlotti2026.bayes.threshold import bayes_factor, critical_count, detectable_v

LOW_ESS = "fewer than half of the posterior draws are effective"
NO_POWER = "the trial is too small for the Bayes-factor test ever to reject, so the threshold is 0"
INFEASIBLE = (
    "over 5% of the draws cannot have a cross-world correlation that was asked for, "
    "and take the nearest possible"
)


@dataclass(frozen=True)
class Posterior:
    """The result of Algorithm 1.

    Attributes
    ----------
    draws : dict of str to ndarray, shape (draws,)
        The draws of ``theta``, ``v_y`` and ``v_s``.
    sensitivity : dict of str to list of float
        Their posterior means at each of the ``sensitivity_correlations``. Empty without those.
    ess : float
        The smaller of the two arms' effective sample sizes.
    threshold : float
        η, the validation threshold.
    threshold_diagnostics : dict of str to float
        ``detectable_v`` and ``critical_bayes_factor``. Empty if the user gave the threshold.
    warnings : dict of str to bool
        Whether each warning applies.
    """

    draws: dict[str, Array]
    sensitivity: dict[str, list[float]]
    ess: float
    threshold: float
    threshold_diagnostics: dict[str, float]
    warnings: dict[str, bool]


@np.errstate(all="ignore")  # proposals far in the tails overflow, and get no weight
def draw_posterior(data: Dataset, rng: np.random.Generator, settings: Settings) -> Posterior:
    """Return the posterior of a trial, or raise `NoPosteriorError`."""
    trial = prepare_trial(data, settings.covariates, settings.standardize, settings.lower_is_better)
    n, terms = trial.design.shape
    prior = make_prior(
        settings.prior_mean,
        settings.prior_variance,
        settings.prior_scale,
        settings.lkj_shape,
        terms,
    )
    treated, control, warnings = fit_arms(trial, prior, settings.draws, rng)
    draws, infeasible = _impute(treated, control, settings.cross_correlation, settings, rng)

    # The cross-world correlations do not enter the likelihood, so the arms need no refitting.
    sensitivity: dict[str, list[float]] = {}
    if settings.sensitivity_correlations is not None:
        for correlation in settings.sensitivity_correlations:
            other_draws, other_infeasible = _impute(treated, control, correlation, settings, rng)
            infeasible = max(infeasible, other_infeasible)
            for name, values in other_draws.items():
                sensitivity.setdefault(name, []).append(values.mean())

    ess = min(treated.draws.ess, control.draws.ess)
    threshold, diagnostics = _threshold(draws["v_y"].mean(), n, settings)
    warnings |= {
        LOW_ESS: not ess > settings.draws / 2,  # written so that NaN also warns
        INFEASIBLE: infeasible > 0.05,
        NO_POWER: diagnostics.get("detectable_v") == 1,
    }
    return Posterior(draws, sensitivity, ess, threshold, diagnostics, warnings)


def _impute(
    treated: FittedArm,
    control: FittedArm,
    correlation: float | None,
    settings: Settings,
    rng: np.random.Generator,
) -> tuple[dict[str, Array], float]:
    """Return draws of the estimands of equation 25.

    The second result is the proportion of draws in which a fixed ``correlation`` is infeasible.
    """
    if correlation is None:
        fixed = settings.partial_correlations
        if fixed is None:
            fixed = [None] * 4
        cross_world = cross_world_from_vine(settings.lkj_shape, fixed, settings.draws, rng)
        infeasible = 0.0
    else:
        cross_world, infeasible = cross_world_from_correlation(
            correlation, treated.draws, control.draws
        )
    benefit_y, benefit_s = count_benefits(treated, control, cross_world, rng)
    n = len(treated.design) + len(control.design)
    draws = {"theta": (benefit_y - benefit_s) / n, "v_y": benefit_y / n, "v_s": benefit_s / n}
    return draws, infeasible


def _threshold(v_y: float, n: int, settings: Settings) -> tuple[float, dict[str, float]]:
    """Return η, from equation 42 unless the user gave it, and its diagnostics.

    ``v_y`` is the posterior mean of V_Y. A hypothesised value in the settings replaces it.
    """
    if settings.threshold is not None:
        return float(settings.threshold), {}
    if settings.v_y is not None:
        v_y = settings.v_y
    v_s = detectable_v(n, settings.level, settings.power)
    count = critical_count(n, settings.level)
    diagnostics = {
        "detectable_v": v_s,
        "critical_bayes_factor": bayes_factor(count, n, *settings.beta_shapes),
    }
    return float(max(v_y - v_s, 0)), diagnostics
