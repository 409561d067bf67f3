"""The five criteria of Baker (2018), sections 3 and 4, and his prediction for a new trial."""

import math
from collections.abc import Mapping

import numpy as np

from simstudy.analysis.fit import Fit
from simstudy.core.errors import require, unknown

#: Criteria 3 to 5, which only the user can judge.
JUDGEMENTS = {
    "similar_mechanism": "The new treatment works as the earlier ones did",
    "similar_secondary_treatment": "Treatment after the surrogate endpoint is as it was",
    "no_late_harm": "The risk of harm after the surrogate endpoint is negligible",
}
_ANSWERS = {"yes": True, "true": True, "no": False, "false": False, "unknown": None, "none": None}
_VERDICTS = {True: "met", False: "not met", None: "unknown"}
_LARGEST_MULTIPLIER = 1.5
_LEAST_SEPARATION = 1

Judgements = Mapping[str, bool | None]


def read_judgements(given: Mapping[str, object]) -> Judgements:
    """Return True, False or None (unknown) for each of criteria 3 to 5."""
    require(isinstance(given, Mapping), "criteria", given, "a mapping such as {no_late_harm: yes}")
    for name, answer in given.items():
        if name not in JUDGEMENTS:
            raise unknown("criterion", name, JUDGEMENTS)
        require(str(answer).lower() in _ANSWERS, f"criteria.{name}", answer, "yes, no or unknown")
    return {name: _ANSWERS[str(given.get(name)).lower()] for name in JUDGEMENTS}


def criteria_and_prediction(fit: Fit) -> list[str]:
    """Return the conclusions of this paper's estimators."""
    criteria = five_criteria(fit)
    if not criteria:
        return []
    return criteria + _prediction(fit)


def five_criteria(fit: Fit) -> list[str]:
    """Return the verdict on each criterion, or nothing if the estimands are not Baker's."""
    judgements: Judgements = fit.options["criteria"]
    multiplier, score = fit.number("sample_size_multiplier"), fit.number("separation_score")
    if math.isnan(multiplier + score):
        return []
    criteria: dict[str, bool | None] = {
        f"The sample size multiplier, {multiplier:.4g}, has to be below {_LARGEST_MULTIPLIER}": (
            multiplier < _LARGEST_MULTIPLIER
        ),
        f"The prediction separation score, {score:.4g}, has to be above {_LEAST_SEPARATION}": (
            score > _LEAST_SEPARATION
        ),
    }
    criteria |= {f"{JUDGEMENTS[k]} (criteria.{k})": met for k, met in judgements.items()}
    lines = [
        f"Criterion {number}: {_VERDICTS[met]}. {text}."
        for number, (text, met) in enumerate(criteria.items(), 1)
    ]
    lines.append(_overall(list(criteria.values())))
    return lines


def _overall(verdicts: list[bool | None]) -> str:
    if all(verdicts):
        return "All five criteria are met, so they support using the surrogate in the new trial."
    if False in verdicts:
        return "Not all five criteria are met, so they do not support using the surrogate."
    return (
        "The criteria do not yet support using the surrogate: unknown is not a pass. State each "
        "judgement as criteria.NAME=yes or no."
    )


def _prediction(fit: Fit) -> list[str]:
    data, values = fit.data, fit.parameters
    unset = [name for name in ("x_new", "n_new") if values[name] is None]
    x, n = (np.median(data[c]) if f"{c}_new" in unset else values[f"{c}_new"] for c in "xn")
    effect, lower, upper = (fit.number("new_effect", f) for f in ("estimate", "lower", "upper"))
    lines = [
        f"A new trial with an effect of {x:.4g} on the surrogate and {n:.10g} patients an arm has "
        f"a predicted effect of {effect:.4g} on the true endpoint ({100 * values['level']:g}% "
        f"prediction interval {lower:.4g} to {upper:.4g})."
    ]
    if unset:
        keys = " and ".join(f"estimators.{fit.plugin.label}.{name}" for name in unset)
        lines.append(f"Set {keys} for your trial: the default is the earlier trials' median.")
    if not data["x"].min() <= x <= data["x"].max():
        lines.append("That effect on the surrogate lies outside those of the earlier trials.")
    return lines
