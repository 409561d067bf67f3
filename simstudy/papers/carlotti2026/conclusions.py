"""What the tests of Parast, Cai and Tian (2024) and Carlotti and Parast (2026) concluded."""

import math

from simstudy.analysis.fit import Fit

#: The discrepancy that each test bounds, and its measure of the effect on the outcome.
_EFFECT_OF = {"delta": "u_y", "theta": "v_y"}


def validity_in_words(fit: Fit) -> list[str]:
    """Return the conclusion of a validity test, or nothing if the test could not be made."""
    for gap, effect in _EFFECT_OF.items():
        needed = fit.number(gap, "reject"), fit.number(effect), fit.number("threshold")
        if not any(map(math.isnan, needed)):
            return [_conclusion(fit, gap, effect), *_cautions(fit, effect)]
    return []


def _conclusion(fit: Fit, gap: str, effect: str) -> str:
    upper, threshold = fit.number(gap, "upper"), fit.number("threshold")
    limit = f"the upper limit of {gap}, {upper:.4g}, is"
    if fit.number(gap, "reject"):
        reason = f"{limit} below the threshold, {threshold:.4g}"
        if fit.number(effect) < 0.5:
            return f"The test rejects ({reason}), but with no benefit that is no sign of validity."
        return f"The surrogate is valid by this test: {reason}."
    return (
        f"The surrogate is not shown to be valid: {limit} not below the threshold, "
        f"{threshold:.4g}. That does not show that it is invalid."
    )


def _cautions(fit: Fit, effect: str) -> list[str]:
    cautions = []
    if fit.number("threshold") == 0 and fit.parameters.get("threshold") is None:
        cautions.append(
            "The threshold is 0 because the benefit in the outcome is too small for a trial of "
            "this size to detect with the stated power. You can set a threshold of your own."
        )
    if fit.number(effect) < 0.5:
        cautions.append(
            f"Treated patients did worse in the outcome ({effect} is below 0.5), and the test "
            "assumes a benefit. Check which arm is treated, and the parameter lower_is_better."
        )
    return cautions
