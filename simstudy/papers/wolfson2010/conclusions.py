"""Average causal necessity and sufficiency (Wolfson and Gilbert 2010, sections 1.2 and 6).

The biomarker has levels 1 to J under vaccine, and is always 1 under placebo.

- Necessity: the vaccine has no effect in patients whose biomarker it leaves at 1, so delta1 = 0.
- Sufficiency: the vaccine protects whenever it raises the biomarker by more than some constant.
  Such a constant exists if and only if it protects at the highest level, so deltaJ < 0.

With a baseline covariate, the paper requires each criterion within every level of it.
"""

import re
from collections.abc import Mapping

from simstudy.analysis.fit import Assessment, Fit
from simstudy.core.errors import is_number, require
from simstudy.papers.wolfson2010.covariate import name_at

Interval = tuple[float, float]


def read_margin(margin: float) -> float:
    """Validate and return the equivalence margin: the largest risk difference taken as 0."""
    require(is_number(margin) and 0 <= margin < 1, "margin", margin, "a risk difference in [0, 1)")
    return margin


def causal_criteria(fit: Fit) -> list[str]:
    """Return the verdicts as sentences, or [] if the fit lacks ``delta1`` or ``delta2``."""
    intervals = {}
    for estimand in fit.outcomes.estimands:
        intervals[estimand] = (fit.number(estimand, "lower"), fit.number(estimand, "upper"))
    margin = fit.options["margin"]
    assessments = assess_criteria(intervals, margin)
    by_level = _assess_within_levels(intervals, margin)
    if not by_level:
        return [str(assessment) for assessment in assessments] + _harm(intervals, margin)

    sentences = []
    for position in range(2):  # necessity, then sufficiency
        at_levels = {level: found[position] for level, found in by_level.items()}
        sentences.append(str(_assess_all_levels(at_levels)))
        for level, assessment in at_levels.items():
            sentences.append(f"At x = {level}: {assessment.verdict} ({assessment.reason}).")
        if assessments:
            averaged = assessments[position]
            sentences.append(f"Averaged over x: {averaged.verdict} ({averaged.reason}).")
    return sentences + _harm(intervals, margin)


def _harm(intervals: Mapping[str, Interval], margin: float) -> list[str]:
    """Return a sentence on harm at the middle levels, which neither criterion looks at."""
    harmful = []
    for estimand, (lower, _) in intervals.items():
        match = re.fullmatch(r"delta(\d+)(_x-?\d+)?", estimand)
        if match is None or not lower > margin:
            continue
        level = int(match[1])
        if level > 1 and f"delta{level + 1}{match[2] or ''}" in intervals:
            harmful.append(estimand)
    if not harmful:
        return []
    return [f"The vaccine raises the risk in {', '.join(harmful)}, which neither criterion sees."]


def _assess_within_levels(
    intervals: Mapping[str, Interval], margin: float
) -> dict[int, list[Assessment]]:
    """Return the two assessments at each level of the covariate that has estimands."""
    by_level = {}
    for estimand in intervals:
        match = re.fullmatch(r"delta1_x(-?\d+)", estimand)
        if match is None:
            continue
        level = int(match[1])
        assessments = _assess(intervals, margin, suffix=name_at("", level))
        if assessments:
            by_level[level] = assessments
    return by_level


def _assess_all_levels(at_levels: Mapping[int, Assessment]) -> Assessment:
    """Return the verdict on a criterion that has to hold at every level of the covariate."""
    criterion = next(iter(at_levels.values())).criterion
    verdicts = {assessment.verdict for assessment in at_levels.values()}
    if verdicts == {"holds"}:
        return Assessment(criterion, "holds", "it holds at every level of x")
    if "fails" in verdicts:
        reason = (
            "it must hold at every level of x, and fails at one or more; the intervals are not "
            "adjusted for the number of levels"
        )
        return Assessment(criterion, "fails", reason)
    reason = "it must hold at every level of x, and is undecided at one or more"
    return Assessment(criterion, "undecided", reason)


def assess_criteria(intervals: Mapping[str, Interval], margin: float = 0.0) -> list[Assessment]:
    """Assess average causal necessity and sufficiency from confidence intervals.

    Parameters
    ----------
    intervals : mapping of str to (lower, upper)
        One estimator's intervals by estimand. Only ``delta1`` and ``deltaJ``, the effect at the
        highest level, are assessed. A limit of NaN means that there is no interval.
    margin : float, default 0
        The largest risk difference that counts as no effect. An interval that contains 0 does not
        show that there is no effect, so necessity can hold only with a margin above 0.

    Returns
    -------
    list of Assessment
        Necessity, then sufficiency. The list is empty if ``delta1`` or ``delta2`` is missing.

    Examples
    --------
    >>> assessments = assess_criteria({"delta1": (-0.02, 0.02), "delta2": (-0.07, -0.03)})
    >>> [assessment.verdict for assessment in assessments]
    ['undecided', 'holds']
    """
    return _assess(intervals, read_margin(margin), suffix="")


def _assess(intervals: Mapping[str, Interval], margin: float, suffix: str) -> list[Assessment]:
    """Assess both criteria from the effects whose names end in ``suffix``."""
    levels = 0
    while f"delta{levels + 1}{suffix}" in intervals:
        levels += 1
    if levels < 2:
        return []
    lowest = f"delta1{suffix}"
    highest = f"delta{levels}{suffix}"
    return [
        _assess_necessity(lowest, intervals[lowest], margin),
        _assess_sufficiency(highest, intervals[highest], margin),
    ]


def _assess_necessity(estimand: str, interval: Interval, margin: float) -> Assessment:
    criterion = "average causal necessity"
    lower, upper = interval
    if not lower < upper:  # NaN, or an interval of zero width
        return _without_interval(criterion, estimand)
    subject = f"the interval for {estimand}"
    no_effect = f"the range {-margin:g} to {margin:g}" if margin else "0"
    if upper < -margin or margin < lower:
        return Assessment(criterion, "fails", f"{subject} excludes {no_effect}")
    if -margin < lower and upper < margin:
        return Assessment(criterion, "holds", f"{subject} lies within {no_effect}")
    return Assessment(criterion, "undecided", f"{subject} allows both an effect and no effect")


def _assess_sufficiency(estimand: str, interval: Interval, margin: float) -> Assessment:
    criterion = "average causal sufficiency"
    lower, upper = interval
    if not lower < upper:  # NaN, or an interval of zero width
        return _without_interval(criterion, estimand)
    subject = f"the interval for {estimand}"
    limit = -margin if margin else 0  # -0.0 would print as "-0"
    if upper < limit:
        return Assessment(criterion, "holds", f"{subject} lies below {limit:g}")
    if limit < lower:
        return Assessment(criterion, "fails", f"{subject} lies above {limit:g}")
    return Assessment(criterion, "undecided", f"{subject} allows both protection and no protection")


def _without_interval(criterion: str, estimand: str) -> Assessment:
    reason = f"{estimand} has no interval; that needs the bootstrap, with estimates that vary"
    return Assessment(criterion, "undecided", reason)
