"""The conclusions that `analyze` prints for `rank_test` and `bayes_imputation`."""

import math

from simstudy.analysis.fit import Fit

#: The discrepancy that each test estimates, and the matching treatment effect on the outcome.
#: The parameter that holds a hypothesised value of that effect has the same name.
_EFFECT_OF = {"delta": "u_y", "theta": "v_y"}


def validity_in_words(fit: Fit) -> list[str]:
    """Return the conclusion of the test and any cautions, or an empty list if the fit failed."""
    for discrepancy, effect in _EFFECT_OF.items():
        needed = fit.number(discrepancy, "reject"), fit.number(effect), fit.number("threshold")
        if not any(map(math.isnan, needed)):
            return [_conclusion(fit, discrepancy, effect), *_cautions(fit, effect)]
    return []


def verdict(fit: Fit, discrepancy: str) -> str:
    """Return "valid", "not shown valid" or "cannot be judged"."""
    has_threshold = fit.number("threshold") > 0
    if not fit.number(discrepancy, "reject"):
        if has_threshold or fit.parameters.get("threshold") is not None:
            return "not shown valid"
        return "cannot be judged"
    # Without a benefit in the outcome, the discrepancy is small or negative for any surrogate.
    shows_benefit = fit.number(_EFFECT_OF[discrepancy], "lower") > 0.5
    if has_threshold and shows_benefit:
        return "valid"
    return "cannot be judged"


def _conclusion(fit: Fit, discrepancy: str, effect: str) -> str:
    found = verdict(fit, discrepancy)
    comparison = _comparison(fit, discrepancy)
    if found == "valid":
        return f"The surrogate is valid by this test: {comparison}."
    if found == "not shown valid":
        return (
            f"The surrogate is not shown to be valid: {comparison}. "
            "That does not show that it is invalid."
        )
    if fit.number("threshold") == 0:
        sentence = "Validity cannot be judged, because the threshold is 0."
    else:
        sentence = (
            "Validity cannot be judged, because the trial does not show a benefit in the outcome: "
            f"the lower limit of {effect} is not above 0.5."
        )
    if fit.number(discrepancy, "reject"):
        sentence += f" The test rejects ({comparison}), but here that is no sign of validity."
    return sentence


def _comparison(fit: Fit, discrepancy: str) -> str:
    """Return how the limits of the discrepancy compare with the threshold."""
    threshold = fit.number("threshold")
    lower = fit.number(discrepancy, "lower")
    upper = fit.number(discrepancy, "upper")
    verb = "is" if fit.number(discrepancy, "reject") else "is not"
    if fit.parameters.get("two_sided"):
        subject = f"the interval of {discrepancy}"
        limits = f"{lower:.4g} to {upper:.4g}"
        target = f"within the equivalence limits, {-threshold:z.4g} to {threshold:.4g}"
    else:
        subject = f"the upper limit of {discrepancy}"
        limits = f"{upper:.4g}"
        target = f"below the threshold, {threshold:.4g}"
    if fit.method.bootstrap is not None:
        # The bootstrap has replaced the limits that decided the test.
        limits = "computed without the bootstrap"
    return f"{subject}, {limits}, {verb} {target}"


def _cautions(fit: Fit, effect: str) -> list[str]:
    cautions = []
    hypothesised = fit.parameters.get(effect)
    if hypothesised is not None:
        cautions.append(
            f"The threshold comes from the hypothesised {effect} of {hypothesised:.4g}, not from "
            f"this trial's estimate, {fit.number(effect):.4g}."
        )
    if fit.number("threshold") == 0 and fit.parameters.get("threshold") is None:
        benefit = "benefit" if hypothesised is None else "hypothesised benefit"
        cautions.append(
            f"The threshold is 0 because the {benefit} in the outcome is too small for a trial of "
            "this size to detect with the stated power. You can set a threshold of your own."
        )
    if fit.number(effect) < 0.5:
        cautions.append(
            f"Treated patients did worse in the outcome ({effect} is below 0.5), and the test "
            "assumes a benefit. Check which arm is treated, and the parameter lower_is_better."
        )
    return cautions
