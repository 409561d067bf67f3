"""Put the findings into a few sentences, each of which says what, where and how much."""

from __future__ import annotations

import textwrap
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import TypeVar

from simstudy.aggregate.mcse import PROPORTION_DIFFERENCES
from simstudy.report.digits import as_percentage, rounded
from simstudy.report.findings.checks import Check, Topic
from simstudy.report.findings.performance import Performance, Place
from simstudy.report.marks import Subset, shared_condition
from simstudy.store.manifest import Manifest

Item = TypeVar("Item")
#: An estimator and an estimand.
Subject = tuple[str, str]

# A topic has at most this many sentences, and a list about this many names.
_MAX_SENTENCES = 3
_MAX_NAMES = 4
_MAX_MESSAGE_LENGTH = 100
# One sentence per estimator and estimand describes the first of these that differs.
_DIFFERENCES = {
    "mse_difference": "MSE",
    "power_difference": "power",
    "coverage_difference": "coverage",
    "bias_difference": "mean estimate",
}
_VERBS = {
    Topic.BIAS: "is",
    Topic.COVERAGE: "has coverage",
    Topic.SIZE: "has a type I error",
    Topic.STANDARD_ERRORS: "has standard errors that are",
    Topic.PAIRED: "has",
}


def describe_checks(
    found: Sequence[Check],
    checked: Sequence[Check],
    groups: Sequence[Performance],
    names_estimands: bool,
) -> list[str]:
    """Describe the checks of one topic that stand out, in the order of `_severity`."""
    topic = found[0].topic
    places = defaultdict(list)
    for check in checked:
        places[_subject(check), check.measure].append(check.group.place)
    others: dict[Subject, list[Check]] = {}
    if topic == Topic.PAIRED:
        found, others = _leading_differences(found)
    alike = defaultdict(list)
    for check in sorted(found, key=_severity, reverse=True):
        alike[_subject(check), _claim(check)].append(check)

    described = _first_few(list(alike))
    sentences = []
    for subject, claim in described:
        checks = alike[subject, claim]
        worst = checks[0]
        sentence = f"{worst.group.estimator} {claim}"
        if names_estimands:
            sentence += f" for {worst.group.estimand}"
        # For a single cell, the amount gives the condition.
        if len(checks) > 1 and (condition := _condition(checks)):
            sentence += f" ({condition})"
        flagged = [check.group.place for check in checks]
        among = places[subject, worst.measure]
        unchecked = _unchecked(worst, among, groups)
        sentence += _where(flagged, among, worst.group.place, topic, unchecked)
        sentence += f": {_amount(worst)}"
        if subset := _subset(worst):
            sentence += (
                f", on the {subset.n:,} of {subset.size:,} data sets where {subset.condition}"
            )
        sentence += "."
        if also := others.pop(subject, None):
            sentence += f" There are also clear differences in {listed(map(_paired_measure, also))}"
            if condition := _condition(also):
                sentence += f" ({condition})"
            sentence += "."
        sentences.append(sentence)

    if rest := list(alike.values())[len(described) :]:
        sentences.append(_the_rest(rest, names_estimands))
    return sentences


def describe_failures(groups: Sequence[Performance], manifest: Manifest) -> list[str]:
    """Describe the estimators that have failed replicates, the worst first."""
    by_estimator = defaultdict(list)
    for group in groups:
        by_estimator[group.estimator].append(group)
    worst = [max(own, key=_failure_rate) for own in by_estimator.values()]
    worst = sorted(filter(_failure_rate, worst), key=_failure_rate, reverse=True)

    described = _first_few(worst)
    sentences = []
    for group in described:
        sentences.append(_failure_sentence(group, by_estimator[group.estimator], manifest))
    if rest := worst[len(described) :]:
        names = listed(group.estimator for group in rest)
        rate = _percent(_failure_rate(rest[0]))
        sentences.append(f"{names} also failed, in up to {rate} of a cell's replicates.")
    return sentences


def listed(names: Iterable[str]) -> str:
    """Join the distinct names as in a sentence, and count those beyond the first few.

    Examples
    --------
    >>> listed("aba"), listed("abcdefg")
    ('a and b', 'a, b, c and 4 more')
    """
    distinct = list(dict.fromkeys(names))
    if len(distinct) > _MAX_NAMES + 1:
        distinct[_MAX_NAMES - 1 :] = [f"{len(distinct) - _MAX_NAMES + 1:,} more"]
    if len(distinct) == 1:
        return distinct[0]
    return f"{', '.join(distinct[:-1])} and {distinct[-1]}"


def _first_few(items: list[Item]) -> list[Item]:
    """Return the items that get a sentence each. Any others share the last sentence."""
    if len(items) <= _MAX_SENTENCES:
        return items
    return items[: _MAX_SENTENCES - 1]


def _severity(check: Check) -> tuple[bool, float, float]:
    """Rank by the departure without units, with any that is only conservative last."""
    return check.weight >= 0, abs(check.weight), abs(check.departure)


def _the_rest(rest: Sequence[Sequence[Check]], names_estimands: bool) -> str:
    """Give the direction and the worst value of each finding that has no sentence of its own."""
    by_direction = defaultdict(list)
    for checks in rest:
        worst = checks[0]
        name = worst.group.estimator
        if names_estimands:
            name += f" for {worst.group.estimand}"
        amount = _brief_amount(worst)
        if len(checks) > 1:
            most = "furthest apart" if worst.topic == Topic.PAIRED else "at worst"
            amount = f"{most} {amount}"
        if condition := _condition(checks):
            amount += f", {condition}"
        by_direction[_direction(worst)].append(f"{name} ({amount})")
    parts = [f"{direction}: {listed(names)}" for direction, names in by_direction.items()]
    return f"also {'. Also '.join(parts)}."


def _subset(check: Check) -> Subset | None:
    return check.group.paired_subset(check.measure)


def _condition(checks: Sequence[Check]) -> str:
    """Say which data sets count, if any of these checks is a comparison that lacks some."""
    subsets = list(filter(None, map(_subset, checks)))
    if not subsets:
        return ""
    return f"only where {shared_condition(subsets)}"


def _unchecked(
    check: Check, checked: Collection[Place], groups: Sequence[Performance]
) -> set[Place]:
    """Return the cells in which the estimator ran, but has no result for this check."""
    places = set()
    for group in groups:
        # Type I errors are counted among the null cells, so that others are not missing.
        is_expected = check.topic != Topic.SIZE or not group.counts["n_ok"]
        if is_expected and group.estimator == check.group.estimator:
            places.add(group.place)
    return places.difference(checked)


def _subject(check: Check) -> Subject:
    return check.group.estimator, check.group.estimand


def _leading_differences(found: Sequence[Check]) -> tuple[list[Check], dict[Subject, list[Check]]]:
    """Keep one paired measure for each estimator and estimand, and return their others apart."""
    order = list(_DIFFERENCES)
    leading: dict[Subject, str] = {}
    kept = []
    others = defaultdict(list)
    for check in sorted(found, key=lambda check: order.index(check.measure)):
        if leading.setdefault(_subject(check), check.measure) == check.measure:
            kept.append(check)
        else:
            others[_subject(check)].append(check)
    return kept, others


def _paired_measure(check: Check) -> str:
    """Name what a paired difference compares. A rejection rate is not always the power."""
    if check.measure != "power_difference":
        return _DIFFERENCES[check.measure]
    if check.group.at_null is None:
        return "rejection rate"
    return "type I error" if check.group.at_null else "power"


def _direction(check: Check) -> str:
    """Say on which side of its target a measure lies."""
    is_above = check.departure > 0
    if check.topic == Topic.BIAS:
        return "biased upwards" if is_above else "biased downwards"
    if check.topic == Topic.STANDARD_ERRORS:
        return "too large" if is_above else "too small"
    if check.topic == Topic.PAIRED:
        direction = "higher" if is_above else "lower"
        reference = check.group.reference.estimator if check.group.reference else "the reference"
        return f"{direction} {_paired_measure(check)} than {reference}"
    side = "above" if is_above else "below"
    return f"{side} the nominal {100 * check.target:.6g}%"


def _claim(check: Check) -> str:
    """Say what the estimator does, in words that follow its name."""
    return f"{_VERBS[check.topic]} {_direction(check)}"


def _standardised_bias(group: Performance) -> str:
    """Return the bias on the scale by which it is ranked, or "" if the errors do not vary."""
    size = abs(group.value("bias"))
    if not group.error_sd > 1e-6 * size:
        return ""
    unit = "empirical SEs" if group.has_fixed_truth else "SDs of the errors"
    return f"{size / group.error_sd:,.2f} {unit}"


def _brief_amount(check: Check) -> str:
    value, mcse, _ = check.group.measures[check.measure]
    text, _ = rounded(abs(value), mcse)
    if check.topic == Topic.BIAS:
        return _standardised_bias(check.group) or f"by {text}"
    if check.topic == Topic.STANDARD_ERRORS:
        return f"by {_percent(abs(check.departure))}"
    if check.topic != Topic.PAIRED:
        return f"{as_percentage(text)}%"
    if check.measure in PROPORTION_DIFFERENCES:
        return f"by {as_percentage(text)} percentage points"
    return f"by {text}"


def _amount(check: Check) -> str:
    group = check.group
    value, mcse, n = group.measures[check.measure]
    value_text, mcse_text = rounded(value, mcse)
    if check.topic == Topic.STANDARD_ERRORS:
        spread = "empirical SE"
        if check.target != group.value("empirical_se"):
            spread = "SD of the errors"
        side = "above" if check.departure > 0 else "below"
        error = _percent(abs(check.departure))
        model_se, target = (f"{se:#.3g}".rstrip(".") for se in (value, check.target))
        return f"model SE {model_se}, {error} {side} the {spread} of {target}"
    if check.topic in (Topic.COVERAGE, Topic.SIZE):
        if mcse == 0:
            return f"{_brief_amount(check)} ({round(value * n):,} of {n:,})"
        return f"{_brief_amount(check)} (MCSE {as_percentage(mcse_text)}%)"
    if check.topic == Topic.BIAS:
        text = f"bias {value_text} (MCSE {mcse_text})"
        if standardised := _standardised_bias(group):
            text += f", or {standardised}"
        return text
    if check.measure in PROPORTION_DIFFERENCES:
        return f"{_brief_amount(check)} (MCSE {as_percentage(mcse_text)})"
    text = f"{_brief_amount(check)} (MCSE {mcse_text})"
    if check.measure == "mse_difference" and group.reference:
        theirs = group.reference.measures.get("mse")
        # The reference's MSE is the right denominator only if it is of the paired replicates.
        if theirs and theirs.n == n and theirs.value > 1e-6 * abs(value):
            text += f", or {_percent(abs(value) / theirs.value)}"
    return text


def _failure_rate(group: Performance) -> float:
    return group.counts["n_failed"] / group.size


def _failure_sentence(worst: Performance, own: Sequence[Performance], manifest: Manifest) -> str:
    failed = [group for group in own if group.counts["n_failed"]]
    sentence = f"{worst.estimator} failed"
    estimands = [group.estimand for group in failed if group.estimand]
    if estimands and {group.estimand for group in own} - {"", *estimands}:
        sentence += f" for {listed(estimands)}"
    places = {group.place for group in failed}
    sentence += _where(places, {group.place for group in own}, worst.place, Topic.FAILURES)
    n_failed = worst.counts["n_failed"]
    sentence += f": {n_failed:,} of {worst.size:,} replicates ({_percent(_failure_rate(worst))})."

    # The messages are in order of frequency, and are counted over all cells.
    for problem in manifest.problems:
        if problem.status != "ok" and problem.estimator == worst.estimator:
            message = " ".join(problem.message.split()).rstrip(".")
            if len(message) > _MAX_MESSAGE_LENGTH:
                message = textwrap.wrap(message, _MAX_MESSAGE_LENGTH)[0] + " ..."
            return f'{sentence} Its most common reason is "{message}".'
    return sentence


def _where(
    flagged: Collection[Place],
    checked: Collection[Place],
    largest: Place,
    topic: Topic,
    unchecked: Collection[Place] = (),
) -> str:
    """Say which of the checked cells are flagged, and in which the departure is largest."""
    if len(flagged) == 1:
        return _at(largest)
    shared = [pair for pair in largest if all(pair in place for place in flagged)]
    total = sum(set(shared) <= set(place) for place in checked)
    cells = "null cells" if topic == Topic.SIZE else "cells"
    if len(flagged) < total:
        # A test can miss a cell, so the others are not known to be free of the fault.
        at_least = "" if topic == Topic.FAILURES else "at least "
        text = f" in {at_least}{len(flagged):,} of the {total:,} {cells}"
    elif total == 2:
        text = f" in both {cells}"
    else:
        text = f" in all {total:,} {cells}"
    if shared_text := _settings(shared):
        text += f" with {shared_text}"
    if any(set(shared) <= set(place) for place in unchecked):
        text += " that have a result" if shared_text else " with a result"
    most = "furthest apart" if topic == Topic.PAIRED else "worst"
    return f"{text}, {most}{_at([pair for pair in largest if pair not in shared])}"


def _at(pairs: Sequence[tuple[str, str]]) -> str:
    text = _settings(pairs)
    if not text:
        return ""
    if text.startswith("scenario "):
        return f" in {text}"
    return f" at {text}"


def _settings(pairs: Sequence[tuple[str, str]]) -> str:
    parts = []
    for name, value in pairs:
        if name == "scenario":
            parts.append(f"scenario {value}")
        elif value:
            parts.append(f"{name}={value}")
    return ", ".join(parts)


def _percent(proportion: float) -> str:
    """Format a percentage to about two digits, without rounding it to 0% or 100%."""
    percent = 100 * proportion
    if 99 < percent < 100:
        return f"{100 - float(f'{100 - percent:.1g}'):g}%"
    if percent >= 10:
        return f"{percent:,.0f}%"
    return f"{percent:.2g}%"
