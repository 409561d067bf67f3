"""Average causal necessity and sufficiency (Wolfson and Henn 2014, after equation 2).

- Necessity: the risk difference is 0 in every stratum with S1 = S0.
- Sufficiency: for some constant C, it is not 0 in any stratum with |S1 - S0| > C. The effect may
  be of either sign. Among the strata that were estimated, such a constant exists if and only if
  there is an effect in all those with the largest |S1 - S0|.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from simstudy.analysis.fit import Assessment, Fit
from simstudy.papers.wolfson2014.trial import extract_trial, levels_of

_NECESSITY = "average causal necessity"
_SUFFICIENCY = "average causal sufficiency"


@dataclass(frozen=True)
class Effect:
    """The interval for the risk difference in a stratum whose |S1 - S0| is ``change``."""

    name: str
    change: float
    lower: float
    upper: float

    @property
    def has_interval(self) -> bool:
        """Whether the limits are known and differ by more than an optimiser's tolerance."""
        return self.upper - self.lower > 1e-8

    def is_present(self, margin: float) -> bool:
        """Return whether the interval excludes every difference that counts as no effect."""
        return self.has_interval and (self.upper < -margin or margin < self.lower)

    def is_absent(self, margin: float) -> bool:
        """Return whether the interval holds only differences that count as no effect."""
        return self.has_interval and -margin < self.lower and self.upper < margin


def causal_criteria(fit: Fit) -> list[str]:
    """Return the two verdicts as sentences, or [] if no risk difference was estimated."""
    rows = difference_rows(fit)
    if not rows:
        return []
    extrapolated = _outside_the_data(fit, [row["estimand"] for row in rows])
    rows = [row for row in rows if row["estimand"] not in extrapolated]
    effects = []
    s0 = _constant_s0(fit)
    for row in rows:
        change = _change_in_marker(fit, row["estimand"], s0)
        effects.append(Effect(row["estimand"], change, row["lower"], row["upper"]))

    if np.isnan([effect.change for effect in effects]).any():
        reason = (
            "the risks are given S1 alone, which is a principal stratum only if s has one known "
            "value in all controls"
        )
        return [str(Assessment(name, "undecided", reason)) for name in (_NECESSITY, _SUFFICIENCY)]

    margin = fit.options["margin"]
    assessments = [assess_necessity(effects, margin), assess_sufficiency(effects, margin)]
    sentences = [str(assessment) for assessment in assessments]
    is_decided = any(assessment.verdict != "undecided" for assessment in assessments)
    if is_decided and any(row["message"] for row in rows):
        sentences.append("Some risk differences have a warning, so these verdicts may be wrong.")
    if extrapolated:
        names = ", ".join(extrapolated)
        sentences.append(f"The verdicts do not use {names}: the data have no such marker value.")
    return sentences


def assess_necessity(effects: Sequence[Effect], margin: float) -> Assessment:
    """Judge whether treatment has no effect in the strata in which it leaves S as it was."""
    unchanged = [effect for effect in effects if effect.change == 0]
    if not unchanged:
        reason = "no risk difference was estimated at S1 = S0; choose the values of S1 with at"
        return Assessment(_NECESSITY, "undecided", reason)
    present = [effect for effect in unchanged if effect.is_present(margin)]
    if present:
        reason = f"{_intervals_for(present)} excludes {_no_effect(margin)}"
        if len(unchanged) > 1:
            reason += f", with no adjustment for looking at {len(unchanged)} strata"
        return Assessment(_NECESSITY, "fails", reason)
    undecided = [effect for effect in unchanged if not effect.is_absent(margin)]
    if undecided:
        return _undecided(_NECESSITY, undecided)
    reason = f"{_intervals_for(unchanged)} lies within {_no_effect(margin)}"
    return Assessment(_NECESSITY, "holds", reason)


def assess_sufficiency(effects: Sequence[Effect], margin: float) -> Assessment:
    """Judge whether treatment has an effect in all the strata in which it changes S enough."""
    changed = [effect for effect in effects if effect.change > 0]
    if not changed:
        reason = "no risk difference was estimated where S1 and S0 differ"
        return Assessment(_SUFFICIENCY, "undecided", reason)

    # The smallest C that the intervals support is the largest change without a clear effect.
    unclear = [effect for effect in changed if not effect.is_present(margin)]
    constant = max((effect.change for effect in unclear), default=0)
    beyond = [effect for effect in changed if effect.change > constant]
    if beyond:
        smallest = min(effect.change for effect in beyond)
        reason = (
            f"among the estimates with |S1 - S0| of {smallest:.4g} or more, "
            f"{_intervals_for(beyond)} excludes {_no_effect(margin)}"
        )
        harmful = [effect.name for effect in beyond if effect.lower > 0]
        if harmful:
            reason += f"; treatment raises the risk in {', '.join(harmful)}"
        return Assessment(_SUFFICIENCY, "holds", reason)

    largest = [effect for effect in unclear if effect.change == constant]
    absent = [effect for effect in largest if effect.is_absent(margin)]
    if absent:
        reason = (
            f"at the largest |S1 - S0| that was estimated, {_intervals_for(absent)} lies within "
            f"{_no_effect(margin)}"
        )
        return Assessment(_SUFFICIENCY, "fails", reason)
    return _undecided(_SUFFICIENCY, largest)


def _outside_the_data(fit: Fit, estimands: Sequence[str]) -> list[str]:
    """Return the estimands at a value of S1 beyond the range of all the markers in the data."""
    trial = extract_trial(fit.data)
    markers = levels_of(trial.s, trial.s_closeout)
    outside = []
    for estimand in estimands:
        _, kind, number = estimand.split("_")
        if kind == "at" and not markers[0] <= float(number) <= markers[-1]:
            outside.append(estimand)
    return outside


def _constant_s0(fit: Fit) -> float:
    """Return the marker under control, or NaN if it varies or was never measured."""
    trial = extract_trial(fit.data)
    values = levels_of(trial.s[~trial.treated])
    return float(values[0]) if len(values) == 1 else np.nan


def _change_in_marker(fit: Fit, estimand: str, s0: float) -> float:
    """Return |S1 - S0| at the location in an estimand's name."""
    _, kind, number = estimand.split("_")
    if kind == "diff":
        change = float(number)
    elif kind == "at":
        change = float(number) - s0
    elif kind == "percentile":
        change = fit.number(estimand, "s1") - s0
    else:
        change = float(number) - float(kind)
    # Rounding error must not separate equal changes, such as 0.3 - 0.2 and 0.2 - 0.1.
    return float(f"{abs(change):.12g}")


def _undecided(criterion: str, effects: Sequence[Effect]) -> Assessment:
    for effect in effects:
        if np.isnan(effect.lower):
            reason = f"{effect.name} has no interval; that needs the bootstrap"
            return Assessment(criterion, "undecided", reason)
        if not effect.has_interval:
            return Assessment(
                criterion, "undecided", f"the interval for {effect.name} has no width"
            )
    reason = f"{_intervals_for(effects)} allows both an effect and no effect"
    return Assessment(criterion, "undecided", reason)


def _intervals_for(effects: Sequence[Effect]) -> str:
    if len(effects) == 1:
        return f"the interval for {effects[0].name}"
    return f"the interval for each of {', '.join(effect.name for effect in effects)}"


def _no_effect(margin: float) -> str:
    return f"the range {-margin:g} to {margin:g}" if margin else "0"


def difference_rows(fit: Fit) -> list[dict[str, Any]]:
    """Return the rows of the risk differences that were estimated."""
    rows = []
    for row in fit.rows():
        if row["status"] == "ok" and row["estimand"].startswith("rd_"):
            rows.append(row)
    return rows
