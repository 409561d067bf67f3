"""What stands out in a summary, beyond what Monte Carlo error explains in so many cells.

Only the summary and the manifest are used, so no file is read. docs/reports.md has the rules.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from simstudy.report.findings.checks import Check, Topic, checks_of
from simstudy.report.findings.performance import Performance, performances
from simstudy.report.findings.pvalues import holm
from simstudy.report.findings.sentences import describe_checks, describe_failures, listed
from simstudy.report.groups import GroupSummary, Marked, Selection
from simstudy.store.manifest import Manifest

FAMILY_WISE_ERROR = 0.05


@dataclass(frozen=True)
class Findings:
    """The sentences on each topic in which something stands out, and a note on what was checked.

    ``marked`` has the results that stand out.
    """

    topics: dict[Topic, list[str]]
    note: str
    marked: Marked


def find(summaries: Sequence[GroupSummary], manifest: Manifest) -> Findings:
    """Test all cells of a summary as one family, and describe those that stand out."""
    groups = performances(summaries, manifest)
    checks = []
    for group in groups:
        checks += [check for check in checks_of(group, manifest) if math.isfinite(check.p_value)]
    rejected = holm([check.p_value for check in checks], FAMILY_WISE_ERROR)
    found = [checks[position] for position in rejected]

    marked = set()
    for check in found:
        labels = tuple(check.group.labels.values())
        marked.add((labels, check.measure))
        if check.topic == Topic.STANDARD_ERRORS and "model_se_error" in check.group.measures:
            marked.add((labels, "model_se_error"))

    names_estimands = len({group.estimand for group in groups} - {""}) > 1
    texts = {Topic.FAILURES: describe_failures(groups, manifest)}
    for topic in {check.topic for check in found}:
        texts[topic] = describe_checks(
            _on(topic, found), _on(topic, checks), groups, names_estimands
        )
    topics = {topic: texts[topic] for topic in Topic if texts.get(topic)}
    return Findings(topics, _note(groups, checks, found), marked)


def findings_of(selection: Selection) -> Findings:
    """Return the findings of a run, which may be unfinished, or of a part of it."""
    return find(selection.groups, selection.manifest)


def _on(topic: Topic, checks: Sequence[Check]) -> list[Check]:
    return [check for check in checks if check.topic == topic]


def _note(groups: Sequence[Performance], checks: Sequence[Check], found: Sequence[Check]) -> str:
    """Say what was checked, and what the absence of a finding does not show."""
    if not checks:
        return (
            "No measure could be checked against a nominal value. That takes a true value or a "
            "standard error, and at least two usable replicates."
        )
    checked = {check.topic for check in checks}
    names = [topic[0].lower() + topic[1:] for topic in Topic if topic in checked]
    noun = "check" if len(checks) == 1 else "checks"
    scope = f"{len(checks):,} {noun} of {listed(names)}"
    has_failures = any(group.counts["n_failed"] for group in groups)
    if found:
        note = (
            f"From {scope}, with at most about a {FAMILY_WISE_ERROR:.0%} chance of any false "
            "alarm. Smaller departures can go unnoticed."
        )
    else:
        opening = "Nothing else" if has_failures else "Nothing"
        note = (
            f"{opening} stands out in {scope}. That does not prove the estimators sound: a "
            "departure of several Monte Carlo standard errors can go unnoticed."
        )
    if has_failures:
        note += " The measures exclude failed replicates."
    estimated = [group for group in groups if "mean" in group.measures]
    with_truth = {group.estimand for group in estimated if "bias" in group.measures}
    if unknown := [group.estimand for group in estimated if group.estimand not in with_truth]:
        note += f" Bias and coverage were not checked for {listed(unknown)}: no true value."
    return note
