"""Put the findings into a few sentences, each of which says what, where and how much."""

from __future__ import annotations

import textwrap
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import TypeVar

from simstudy.report.digits import rounded
from simstudy.report.findings.checks import Check, Topic
from simstudy.report.findings.performance import Performance, Place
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


def describe_checks(
    found: Sequence[Check], checked: Sequence[Check], names_estimands: bool
) -> list[str]:
    """Describe the checks of one topic that stand out, the largest departures first."""
    topic = found[0].topic
    places = defaultdict(list)
    for check in checked:
        places[_subject(check), check.measure].append(check.group.place)
    others: dict[Subject, list[str]] = {}
    if topic == Topic.PAIRED:
        found, others = _leading_differences(found)
    alike = defaultdict(list)
    for check in sorted(found, key=lambda check: -check.weight):
        alike[_subject(check), _claim(check)].append(check)

    described = _first_few(list(alike))
    sentences = []
    for subject, claim in described:
        checks = alike[subject, claim]
        largest = max(checks, key=lambda check: abs(check.departure))
        flagged = [check.group.place for check in checks]
        sentence = f"{largest.group.estimator} {claim}"
        if names_estimands:
            sentence += f" for {largest.group.estimand}"
        among = places[subject, largest.measure]
        sentence += _where(flagged, among, largest.group.place, topic)
        sentence += f": {_amount(largest)}."
        if subject in others:
            sentence += f" There are also clear differences in {listed(others.pop(subject))}."
        sentences.append(sentence)

    if rest := [subject for subject, _ in list(alike)[len(described) :]]:
        sentences.append(f"more stands out for {_subjects(rest, names_estimands)}.")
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


def _subjects(subjects: Sequence[Subject], names_estimands: bool) -> str:
    estimands = defaultdict(list)
    for estimator, estimand in subjects:
        estimands[estimator].append(estimand)
    if not names_estimands:
        return listed(estimands)
    return listed(f"{estimator} ({listed(names)})" for estimator, names in estimands.items())


def _subject(check: Check) -> Subject:
    return check.group.estimator, check.group.estimand


def _leading_differences(found: Sequence[Check]) -> tuple[list[Check], dict[Subject, list[str]]]:
    """Keep one paired measure for each estimator and estimand, and name their others."""
    order = list(_DIFFERENCES)
    leading: dict[Subject, str] = {}
    kept = []
    others = defaultdict(list)
    for check in sorted(found, key=lambda check: order.index(check.measure)):
        if leading.setdefault(_subject(check), check.measure) == check.measure:
            kept.append(check)
        else:
            others[_subject(check)].append(_paired_measure(check))
    return kept, others


def _paired_measure(check: Check) -> str:
    """Name what a paired difference compares. A rejection rate is not always the power."""
    if check.measure != "power_difference":
        return _DIFFERENCES[check.measure]
    test = check.group.test
    if test is None or test.at_null is None:
        return "rejection rate"
    return "type I error" if test.at_null else "power"


def _claim(check: Check) -> str:
    """Say what the estimator does, in words that follow its name."""
    is_above = check.departure > 0
    if check.topic == Topic.BIAS:
        return "is biased upwards" if is_above else "is biased downwards"
    if check.topic == Topic.STANDARD_ERRORS:
        return "has standard errors that are too small"
    if check.topic == Topic.PAIRED:
        direction = "higher" if is_above else "lower"
        reference = check.group.reference.estimator if check.group.reference else "the reference"
        return f"has {direction} {_paired_measure(check)} than {reference}"
    measure = "coverage" if check.topic == Topic.COVERAGE else "a type I error"
    side = "above" if is_above else "below"
    return f"has {measure} {side} the nominal {100 * check.target:.6g}%"


def _amount(check: Check) -> str:
    group = check.group
    value, mcse, n = group.measures[check.measure]
    value_text, mcse_text = rounded(value, mcse)
    if check.topic == Topic.STANDARD_ERRORS:
        spread = "empirical SE"
        if check.target != group.value("empirical_se"):
            spread = "SD of the errors"
        shortfall = _percent(-check.departure)
        model_se, target = (f"{se:#.3g}".rstrip(".") for se in (value, check.target))
        return f"model SE {model_se}, {shortfall} below the {spread} of {target}"
    if check.topic in (Topic.COVERAGE, Topic.SIZE):
        if mcse == 0:
            return f"{round(value * n):,} of {n:,} replicates"
        value_text, mcse_text = rounded(100 * value, 100 * mcse)
        return f"{value_text}% (MCSE {mcse_text}%)"
    if check.topic == Topic.BIAS:
        text = f"bias {value_text} (MCSE {mcse_text})"
        if group.has_fixed_truth and group.error_sd > 1e-6 * abs(value):
            text += f", or {abs(value) / group.error_sd:,.2f} empirical SEs"
        return text
    if check.measure in ("power_difference", "coverage_difference"):
        value_text, mcse_text = rounded(100 * abs(value), 100 * mcse)
        return f"by {value_text} percentage points (MCSE {mcse_text})"
    text = f"by {value_text.lstrip('-')} (MCSE {mcse_text})"
    if check.measure == "mse_difference" and group.reference:
        theirs = group.reference.measures.get("mse")
        # The reference's MSE is the right denominator only if it is of the paired replicates.
        if theirs and theirs.n == n and theirs.value > 1e-6 * abs(value):
            text += f", or {_percent(abs(value) / theirs.value)}"
    return text


def _failure_rate(group: Performance) -> float:
    return group.n_failed / (group.n_ok + group.n_failed)


def _failure_sentence(worst: Performance, own: Sequence[Performance], manifest: Manifest) -> str:
    failed = [group for group in own if group.n_failed]
    sentence = f"{worst.estimator} failed"
    estimands = [group.estimand for group in failed if group.estimand]
    if estimands and {group.estimand for group in own} - {"", *estimands}:
        sentence += f" for {listed(estimands)}"
    places = {group.place for group in failed}
    sentence += _where(places, {group.place for group in own}, worst.place, Topic.FAILURES)
    total = worst.n_ok + worst.n_failed
    sentence += f": {worst.n_failed:,} of {total:,} replicates ({_percent(_failure_rate(worst))})."

    # The messages are in order of frequency, and are counted over all cells.
    for problem in manifest.problems:
        if problem.status != "ok" and problem.estimator == worst.estimator:
            message = " ".join(problem.message.split()).rstrip(".")
            if len(message) > _MAX_MESSAGE_LENGTH:
                message = textwrap.wrap(message, _MAX_MESSAGE_LENGTH)[0] + " ..."
            return f'{sentence} Its most common reason is "{message}".'
    return sentence


def _where(
    flagged: Collection[Place], checked: Collection[Place], largest: Place, topic: Topic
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
