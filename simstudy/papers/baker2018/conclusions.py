"""The five criteria of Baker (2018), sections 3 and 4, as the sentences that `analyze` prints.

Criteria 1 and 2 are statistical, and follow from the fit. Criteria 3 to 5 are clinical and
biological judgements, which the user states. They are never inferred from the data.
"""

import math
from collections.abc import Mapping

import numpy as np

from simstudy.analysis.fit import Fit
from simstudy.core.dataset import Dataset
from simstudy.core.errors import require, unknown

#: Criteria 3 to 5 (sections 4.1 to 4.3), by the names under which the user states them.
JUDGEMENTS = {
    "similar_mechanism": "The new and previous treatments have similar biological mechanisms",
    "similar_secondary_treatment": (
        "Secondary treatment after the surrogate endpoint is similar to that in previous trials"
    ),
    "no_late_harm": "The risk of harm after the surrogate endpoint is negligible",
}
# YAML reads yes and no as booleans, and a criterion that is left out is None.
_ANSWERS = {"yes": True, "true": True, "no": False, "false": False, "unknown": None, "none": None}
_VERDICTS = {True: "met", False: "not met", None: "unknown"}
_MAX_MULTIPLIER = 1.5  # the example threshold of section 3.1
_MIN_SEPARATION = 1  # section 3.2
_BOTH_ARMS = (
    "If y is a difference in proportions, n probably counts both arms, as it does in Baker's "
    "tables: w is mostly above 0.5/n, the largest variance with n patients per arm. Then give "
    "n_new as the new trial's total size."
)
_SAME_SCALE = (
    "n_new must count patients as the column n does. If n counts both arms, as it probably does "
    "in Baker's tables, give the new trial's total size."
)

Judgements = Mapping[str, bool | None]


def read_judgements(given: Mapping[str, object]) -> Judgements:
    """Validate the user's answers to criteria 3 to 5, and return True, False or None (unknown)."""
    require(isinstance(given, Mapping), "criteria", given, "a mapping such as {no_late_harm: yes}")
    judgements: dict[str, bool | None] = dict.fromkeys(JUDGEMENTS)
    for name, answer in given.items():
        if name not in JUDGEMENTS:
            raise unknown("criterion", name, JUDGEMENTS)
        word = str(answer).lower()
        require(word in _ANSWERS, f"criteria.{name}", answer, "yes, no or unknown")
        judgements[name] = _ANSWERS[word]
    return judgements


def criteria_and_prediction(fit: Fit) -> list[str]:
    """Return the verdicts on the five criteria, followed by the prediction for the new trial."""
    criteria = five_criteria(fit)
    if not criteria:
        return []
    return criteria + _describe_prediction(fit)


def five_criteria(fit: Fit) -> list[str]:
    """Return a verdict per criterion and an overall one, or [] without both statistics."""
    judgements: Judgements = fit.options["criteria"]
    multiplier = fit.number("sample_size_multiplier")
    score = fit.number("separation_score")
    if math.isnan(multiplier + score):
        return []

    statements = [
        f"The sample size multiplier, {multiplier:.4g}, must be below {_MAX_MULTIPLIER}",
        f"The prediction separation score, {score:.4g}, must be above {_MIN_SEPARATION}",
    ]
    verdicts: list[bool | None] = [multiplier < _MAX_MULTIPLIER, score > _MIN_SEPARATION]
    for name, is_met in judgements.items():
        statements.append(f"{JUDGEMENTS[name]} (criteria.{name})")
        verdicts.append(is_met)

    lines = []
    for number, (statement, is_met) in enumerate(zip(statements, verdicts, strict=True), 1):
        lines.append(f"Criterion {number}: {_VERDICTS[is_met]}. {statement}.")
    lines.append(_overall_verdict(verdicts))
    return lines


def _overall_verdict(verdicts: list[bool | None]) -> str:
    if all(verdicts):
        return "All five criteria are met, so they support using the surrogate in the new trial."
    if False in verdicts:
        return "Not all five criteria are met, so they do not support using the surrogate."
    return (
        "The criteria do not yet support using the surrogate: unknown is not a pass. State each "
        "judgement as criteria.NAME=yes or no."
    )


def _describe_prediction(fit: Fit) -> list[str]:
    """Return the predicted effect and its interval (equations 14 and 15), with any cautions."""
    x_new = fit.parameters["x_new"]
    n_new = fit.parameters["n_new"]
    unset_keys = []
    if x_new is None:
        x_new = np.median(fit.data["x"])
        unset_keys.append(f"estimators.{fit.plugin.label}.x_new")
    if n_new is None:
        n_new = np.median(fit.data["n"])
        unset_keys.append(f"estimators.{fit.plugin.label}.n_new")

    effect = fit.number("new_effect")
    lower = fit.number("new_effect", "lower")
    upper = fit.number("new_effect", "upper")
    percent = 100 * fit.parameters["level"]
    counts_both_arms = _seems_to_count_both_arms(fit.data)
    size = f"{n_new:.10g} patients per arm"
    if counts_both_arms:
        size = f"n = {n_new:.10g} patients"
    lines = [
        f"A new trial with an effect of {x_new:.4g} on the surrogate and {size} has a predicted "
        f"effect of {effect:.4g} on the true endpoint ({percent:g}% prediction interval "
        f"{lower:.4g} to {upper:.4g})."
    ]
    if counts_both_arms:
        lines.append(_BOTH_ARMS)
    elif fit.parameters["n_new"] is not None:
        lines.append(_SAME_SCALE)
    if unset_keys:
        keys = " and ".join(unset_keys)
        lines.append(f"Set {keys} for your trial: the default is the previous trials' median.")
    if not fit.data["x"].min() <= x_new <= fit.data["x"].max():
        lines.append("That effect on the surrogate lies outside the range of the previous trials.")
    return lines


def _seems_to_count_both_arms(data: Dataset) -> bool:
    """Return whether y and w look like differences in proportions, with n as the total size.

    Their variance is at most 0.5 / n if n is the size of an arm, and about twice that if it is the
    total. That of a log hazard ratio, a log odds ratio or a standardised mean is 2 / n or more.
    """
    could_be_proportions = np.abs(data["y"]).max() <= 1
    return bool(could_be_proportions and 0.5 < np.median(data["w"] * data["n"]) < 1.5)
