"""Average causal necessity and sufficiency (Wolfson and Gilbert 2010, section 1.2).

The biomarker has levels 1 to J, and is 1 under placebo. Necessity: the vaccine has no effect
where it leaves the biomarker at 1. Sufficiency: it protects wherever it raises the biomarker
by more than some constant. Such a constant exists exactly if it protects at level J.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import count
from typing import Literal

from simstudy.analysis.fit import Fit
from simstudy.core.errors import is_number, require

Interval = tuple[float, float]


@dataclass(frozen=True)
class Assessment:
    """What an interval says about one criterion."""

    criterion: str
    verdict: Literal["holds", "fails", "undecided"]
    reason: str

    def __str__(self) -> str:
        return f"{self.criterion.capitalize()}: {self.verdict} ({self.reason})."


def read_margin(margin: float) -> float:
    """Return the largest risk difference that counts as no effect, or refuse it."""
    require(is_number(margin) and 0 <= margin < 1, "margin", margin, "a risk difference in [0, 1)")
    return margin


def causal_criteria(fit: Fit) -> list[str]:
    """Return the verdicts in words, or nothing if the estimands are not this paper's."""
    intervals = {}
    for estimand in fit.outcomes.estimands:
        intervals[estimand] = (fit.number(estimand, "lower"), fit.number(estimand, "upper"))
    return [str(verdict) for verdict in assess_criteria(intervals, fit.options["margin"])]


def assess_criteria(intervals: Mapping[str, Interval], margin: float = 0.0) -> list[Assessment]:
    """Assess necessity and sufficiency, or return nothing if the estimands are not these.

    Parameters
    ----------
    intervals : mapping of str to (lower, upper)
        One estimator's intervals, of which ``delta1`` to ``deltaJ`` are used. NaN is no interval.
    margin : float
        The largest risk difference that counts as no effect. An interval that holds 0 does not
        show that there is none, so necessity can hold only with a margin above 0.

    Examples
    --------
    >>> found = assess_criteria({"delta1": (-0.02, 0.02), "delta2": (-0.07, -0.03)})
    >>> [assessment.verdict for assessment in found]
    ['undecided', 'holds']
    """
    margin = read_margin(margin)
    levels = next(level for level in count() if f"delta{level + 1}" not in intervals)
    if levels < 2:
        return []
    top = f"delta{levels}"
    return [_necessity(*intervals["delta1"], margin), _sufficiency(top, *intervals[top], margin)]


def _necessity(lower: float, upper: float, margin: float) -> Assessment:
    name, start = "average causal necessity", "the interval for delta1"
    no_effect = f"the range {-margin:g} to {margin:g}" if margin else "0"
    if not lower < upper:
        return _without_interval(name, "delta1")
    if upper < -margin or margin < lower:
        return Assessment(name, "fails", f"{start} excludes {no_effect}")
    if -margin < lower and upper < margin:
        return Assessment(name, "holds", f"{start} lies within {no_effect}")
    return Assessment(name, "undecided", f"{start} allows both an effect and none")


def _sufficiency(estimand: str, lower: float, upper: float, margin: float) -> Assessment:
    name, start = "average causal sufficiency", f"the interval for {estimand}"
    limit = -margin if margin else 0
    if not lower < upper:
        return _without_interval(name, estimand)
    if upper < limit:
        return Assessment(name, "holds", f"{start} lies below {limit:g}")
    if limit < lower:
        return Assessment(name, "fails", f"{start} lies above {limit:g}")
    return Assessment(name, "undecided", f"{start} allows both protection and none")


def _without_interval(criterion: str, estimand: str) -> Assessment:
    reason = f"{estimand} has no interval; it takes the bootstrap, and resamples that vary"
    return Assessment(criterion, "undecided", reason)
