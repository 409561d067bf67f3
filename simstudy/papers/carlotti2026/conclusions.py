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
            return [_conclusion(fit, discrepancy), *_cautions(fit, effect)]
    return []


def verdict(fit: Fit, discrepancy: str) -> str:
    """Return "valid", "not shown valid" or "cannot be judged"."""
    has_threshold = fit.number("threshold") > 0
    if not fit.number(discrepancy, "reject"):
        if has_threshold or fit.parameters.get("threshold") is not None:
            return "not shown valid"
        return "cannot be judged"
    return "cannot be judged" if _obstacle(fit, discrepancy) else "valid"


def _obstacle(fit: Fit, discrepancy: str) -> str | None:
    """Return why a rejection would not show validity, if there is a reason."""
    if fit.number("threshold") == 0:
        return "the threshold is 0"
    # Without a benefit in the outcome, the discrepancy is small or negative for any surrogate.
    # Without one in the surrogate, the threshold exceeds the whole benefit in the outcome.
    effect = _EFFECT_OF[discrepancy]
    for name, variable in ((effect, "outcome"), (effect.replace("_y", "_s"), "surrogate")):
        if not fit.number(name, "lower") > 0.5:
            return (
                f"the trial does not show a benefit in the {variable}: "
                f"the lower limit of {name} is not above 0.5"
            )
    if fit.number(discrepancy, "se") < 1e-14:
        return f"the standard error of {discrepancy} is 0, so its limit allows for no uncertainty"
    return None


def _conclusion(fit: Fit, discrepancy: str) -> str:
    found = verdict(fit, discrepancy)
    comparison = _comparison(fit, discrepancy)
    if found == "valid":
        return f"The surrogate is valid by this test: {comparison}."
    if found == "not shown valid":
        return (
            f"The surrogate is not shown to be valid: {comparison}. "
            "That does not show that it is invalid."
        )
    sentence = f"Validity cannot be judged, because {_obstacle(fit, discrepancy)}."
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
        if hypothesised > fit.number(effect, "upper"):
            cautions.append(
                f"The hypothesised {effect} is above this trial's interval, so the threshold may "
                "be too lenient."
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
