"""The conclusions that `analyze` prints for `rank_test` and `bayes_imputation`."""

import math

from simstudy.analysis.fit import Fit

#: The discrepancy that each test estimates, and the matching treatment effect on the outcome.
_EFFECT_OF = {"delta": "u_y", "theta": "v_y"}


def validity_in_words(fit: Fit) -> list[str]:
    """Return the conclusion of the test and any cautions, or an empty list if the fit failed."""
    for discrepancy, effect in _EFFECT_OF.items():
        needed = fit.number(discrepancy, "reject"), fit.number(effect), fit.number("threshold")
        if not any(map(math.isnan, needed)):
            return [_conclusion(fit, discrepancy, effect), *_cautions(fit, effect)]
    return []


def _conclusion(fit: Fit, discrepancy: str, effect: str) -> str:
    upper = fit.number(discrepancy, "upper")
    threshold = fit.number("threshold")
    limit = f"the upper limit of {discrepancy}, {upper:.4g},"
    if not fit.number(discrepancy, "reject"):
        return (
            f"The surrogate is not shown to be valid: {limit} is not below the threshold, "
            f"{threshold:.4g}. That does not show that it is invalid."
        )
    reason = f"{limit} is below the threshold, {threshold:.4g}"
    if fit.number(effect) < 0.5:
        # A harmful effect on the outcome makes the discrepancy negative for a useless surrogate.
        return f"The test rejects ({reason}), but with no benefit that is no sign of validity."
    return f"The surrogate is valid by this test: {reason}."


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
