"""Algorithm 1: posterior draws of θ, V_Y and V_S, and the threshold that they are held against."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from simstudy.core.dataset import Array, Dataset
from simstudy.papers.carlotti2026.bayes.model import draw_worlds, prepare_trial
from simstudy.papers.carlotti2026.bayes.prior import make_prior
from simstudy.papers.carlotti2026.bayes.settings import Settings
from simstudy.papers.carlotti2026.bayes.threshold import bayes_factor, critical_count, detectable
from simstudy.papers.carlotti2026.bayes.worlds import World, common_link, count_benefits, vine_link

FEW_DRAWS = "fewer than half of the posterior draws are effective"
NO_POWER = "the trial is too small for the Bayes-factor test ever to reject, so the threshold is 0"
OUT_OF_REACH = (
    "over 5% of the draws cannot have a cross-world correlation that was asked for, "
    "and take the nearest possible"
)


@dataclass(frozen=True)
class Posterior:
    """The draws of ``theta``, ``v_y`` and ``v_s`` by name, and what goes with them.

    ``sensitivity`` has their means at each of the ``sensitivity_correlations``, if any.
    """

    draws: dict[str, Array]
    sensitivity: dict[str, list[float]]
    effective: float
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
    treated, control, warnings = draw_worlds(trial, prior, settings.draws, rng)
    swept = () if settings.sensitivity_correlations is None else settings.sensitivity_correlations
    imputed, missed = zip(
        *(
            _impute(treated, control, c, settings, rng)
            for c in (settings.cross_correlation, *swept)
        ),
        strict=True,
    )
    draws, *others = imputed
    sensitivity = {name: [other[name].mean() for other in others] for name in draws if others}
    effective = min(treated.draws.effective, control.draws.effective)
    threshold, diagnostics = _threshold(draws["v_y"].mean(), n, settings)
    warnings |= {
        FEW_DRAWS: not effective > settings.draws / 2,
        OUT_OF_REACH: max(missed) > 0.05,
        NO_POWER: diagnostics.get("detectable_v") == 1,
    }
    return Posterior(draws, sensitivity, effective, threshold, diagnostics, warnings)


def _impute(
    treated: World,
    control: World,
    correlation: float | None,
    settings: Settings,
    rng: np.random.Generator,
) -> tuple[dict[str, Array], float]:
    """Return the draws of the estimands, and the share that miss a fixed ``correlation``."""
    if correlation is None:
        partial = settings.partial_correlations
        fixed = [None] * 4 if partial is None else partial
        link, missed = vine_link(settings.lkj_shape, fixed, settings.draws, rng), 0.0
    else:
        link, missed = common_link(correlation, treated.draws, control.draws)
    in_y, in_s = count_benefits(treated, control, link, rng)
    n = len(treated.design) + len(control.design)
    return {"theta": (in_y - in_s) / n, "v_y": in_y / n, "v_s": in_s / n}, missed


def _threshold(v_y: float, n: int, settings: Settings) -> tuple[float, dict[str, float]]:
    """Return η, by equation 42 unless it is given, and the figures behind it."""
    if settings.threshold is not None:
        return float(settings.threshold), {}
    v_s = detectable(n, settings.level, settings.power)
    critical = bayes_factor(critical_count(n, settings.level), n, *settings.beta_shapes)
    return float(max(v_y - v_s, 0)), {"detectable_v": v_s, "critical_bayes_factor": critical}
