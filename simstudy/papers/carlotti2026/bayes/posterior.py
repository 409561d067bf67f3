"""Algorithm 1 of Carlotti and Parast (2026): posterior draws of θ, V_Y and V_S."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simstudy.core.dataset import Array, Dataset
from simstudy.core.errors import InputError, is_number, require, whole_number
from simstudy.papers.carlotti2026.bayes.imputation import (
    FittedArm,
    count_benefits,
    cross_world_from_correlation,
    cross_world_from_vine,
)
from simstudy.papers.carlotti2026.bayes.model import fit_arms, prepare_trial
from simstudy.papers.carlotti2026.bayes.prior import make_prior
from simstudy.papers.carlotti2026.bayes.threshold import bayes_factor, critical_count, detectable_v
from simstudy.papers.carlotti2026.inputs import (
    LowerIsBetter,
    as_vector,
    check_hypothesised_effect,
    check_test_parameters,
)

LOW_ESS = "fewer than half of the posterior draws are effective"
NO_POWER = "the trial is too small for the Bayes-factor test ever to reject, so the threshold is 0"
INFEASIBLE = (
    "over 5% of the draws cannot have a cross-world correlation that was asked for, "
    "and take the nearest possible"
)


@dataclass(frozen=True)
class ImputationSettings:
    """The parameters of `bayes_imputation`, which documents them.

    The model's priors are validated later, by `make_prior`: their length depends on the data.
    """

    draws: int
    threshold: float | None
    power: float
    level: float
    lower_is_better: LowerIsBetter
    covariates: bool
    standardize: bool
    prior_mean: object
    prior_variance: object
    prior_scale: object
    lkj_shape: float
    bayes_factor_prior: object
    cross_correlation: float | None
    partial_correlations: Sequence[float | None] | None
    sensitivity_correlations: Sequence[float] | None
    v_y: float | None

    def __post_init__(self) -> None:
        object.__setattr__(self, "draws", whole_number("draws", self.draws, 2))
        check_test_parameters(self.level, self.power, self.threshold)
        check_hypothesised_effect("v_y", self.v_y, self.threshold)
        is_positive = min(self.beta_shapes) > 0
        require(is_positive, "bayes_factor_prior", self.bayes_factor_prior, "positive")
        self._check_correlations()

    @property
    def beta_shapes(self) -> list[float]:
        """The shapes a and b of the Beta prior in equation 44."""
        return list(as_vector("bayes_factor_prior", self.bayes_factor_prior, 2))

    def _check_correlations(self) -> None:
        common, partial = self.cross_correlation, self.partial_correlations
        if common is not None:
            require(_is_correlation(common), "cross_correlation", common, "in [-1, 1]")
        if partial is not None:
            valid = _is_list(partial) and len(partial) == 4
            valid = valid and all(value is None or _is_correlation(value) for value in partial)
            require(valid, "partial_correlations", partial, "a list of 4, each in [-1, 1] or null")
        if common is not None and partial is not None:
            raise InputError("set cross_correlation or partial_correlations, not both.")

        swept = self.sensitivity_correlations
        if swept is not None:
            valid = _is_list(swept) and len(swept) > 0 and all(map(_is_correlation, swept))
            require(valid, "sensitivity_correlations", swept, "a list of numbers in [-1, 1]")


def _is_list(value: object) -> bool:
    return np.array(value, dtype=object).ndim == 1


def _is_correlation(value: float) -> bool:
    return is_number(value) and -1 <= value <= 1


@dataclass(frozen=True)
class PosteriorDraws:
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
def draw_posterior(
    data: Dataset, rng: np.random.Generator, settings: ImputationSettings
) -> PosteriorDraws:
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
    return PosteriorDraws(draws, sensitivity, ess, threshold, diagnostics, warnings)


def _impute(
    treated: FittedArm,
    control: FittedArm,
    correlation: float | None,
    settings: ImputationSettings,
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


def _threshold(v_y: float, n: int, settings: ImputationSettings) -> tuple[float, dict[str, float]]:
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
