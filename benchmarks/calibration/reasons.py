"""The sizes and coverages that are known not to be nominal. docs/calibration.md explains each."""

import re
from dataclasses import dataclass

from benchmarks.calibration.simulation import Rate

#: The probability that chance alone makes any figure of a calibrated study seem off nominal.
FAMILYWISE = 0.05


@dataclass(frozen=True)
class Reason:
    """A numbered note of the page, and the figures that it explains, as regular expressions.

    ``highest`` is the largest error rate that the note explains. The default, None, is the nominal
    rate, so that a conservative method must still not be liberal.
    """

    note: int
    estimator: str
    estimand: str
    scenario: str = ".*"
    study: str = ".*"
    highest: float | None = None

    def applies_to(self, rate: Rate) -> bool:
        """Return whether this note is about that figure."""
        fields = ("estimator", "estimand", "scenario", "study")
        return all(re.fullmatch(getattr(self, name), getattr(rate, name)) for name in fields)


_NOT_IDENTIFIED = "(?!p11|p33|cet).*"

REASONS = (
    Reason(1, "baker_approx", "slope", highest=0.9),
    Reason(2, "baker_.*", "new_estimate", scenario="10_trials", highest=0.1),
    Reason(3, "baker_.*", "new_effect", scenario="100_trials"),
    Reason(4, "baker_.*_bootstrap", "slope", scenario="10_trials", highest=0.12),
    Reason(4, "baker_.*_bootstrap", "sigma", scenario="10_trials", highest=0.25),
    Reason(5, "sensitivity_bootstrap", ".*"),
    Reason(5, "shift_sensitivity(_bootstrap)?", "(rd|rr|r0)_.*"),
    Reason(6, "pte_bootstrap", "pte"),
    Reason(7, "closeout(_bootstrap)?", "rr_.*", highest=0.09),
    Reason(8, "rank_.*", "delta", "50_patients", "carlotti2026", highest=0.08),
    Reason(9, "rank_test_bootstrap", "u_y", highest=0.09),
    Reason(10, "bayes_imputation", "v_y|v_s", study="no_effect", highest=0.1),
    Reason(11, "bayes_imputation", "theta"),
    Reason(11, "bayes_imputation", "v_y|v_s"),
    Reason(11, "loglinear|multinomial", _NOT_IDENTIFIED, study="posterior"),
    Reason(12, "loglinear|multinomial", "cet", study="posterior", highest=0.08),
    Reason(13, "(loglinear|multinomial)_bootstrap", _NOT_IDENTIFIED, highest=1),
)


def reason_for(rate: Rate) -> Reason | None:
    """Return the first note that is about a figure, if any is."""
    for reason in REASONS:
        if reason.applies_to(rate):
            return reason
    return None


def unexplained(rates: list[Rate], figures: int | None = None) -> list[Rate]:
    """Return the figures that are off nominal by more than chance and their notes allow.

    Bonferroni's correction is for ``figures`` comparisons, by default the number of ``rates``.
    """
    tail = FAMILYWISE / 2 / (figures or len(rates))
    found = []
    for rate in rates:
        reason = reason_for(rate)
        if reason is None:
            is_off = rate.exceeds(rate.nominal, tail) or rate.falls_below(rate.nominal, tail)
        else:
            is_off = rate.exceeds(max(reason.highest or 0, rate.nominal), tail)
        if is_off:
            found.append(rate)
    return found
