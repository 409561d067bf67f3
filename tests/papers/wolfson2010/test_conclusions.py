"""The verdicts on average causal necessity and sufficiency."""

from math import inf, nan

import pytest
from hypothesis import given
from hypothesis import strategies as st

from simstudy import InputError
from simstudy.papers.wolfson2010.conclusions import assess_criteria


def verdicts(interval, margin):
    assessments = assess_criteria({"delta1": interval, "delta2": interval}, margin)
    return [assessment.verdict for assessment in assessments]


@pytest.mark.parametrize(
    ("interval", "margin", "necessity", "sufficiency"),
    [
        ((-0.05, 0.03), 0, "undecided", "undecided"),
        ((-1e-9, 1e-9), 0, "undecided", "undecided"),
        ((-0.05, 0.0), 0, "undecided", "undecided"),
        ((-0.05, -0.01), 0, "fails", "holds"),
        ((0.01, inf), 0, "fails", "fails"),
        ((-0.05, -0.01), 0.02, "undecided", "undecided"),
        ((-0.05, -0.03), 0.02, "fails", "holds"),
        ((-0.015, -0.005), 0.02, "holds", "fails"),
        ((-0.01, 0.03), 0.02, "undecided", "fails"),
        ((0.0, 0.0), 0.02, "undecided", "undecided"),
        ((nan, nan), 0.02, "undecided", "undecided"),
    ],
)
def test_verdicts_follow_from_the_interval_and_the_margin(interval, margin, necessity, sufficiency):
    assert verdicts(interval, margin) == [necessity, sufficiency]


@given(st.lists(st.floats(-1, 1), min_size=4, max_size=4, unique=True), st.floats(0, 0.5))
def test_a_shorter_interval_never_overturns_a_verdict(ends, margin):
    a, b, c, d = sorted(ends)
    for wide, narrow in zip(verdicts((a, d), margin), verdicts((b, c), margin), strict=True):
        assert wide in (narrow, "undecided")


def test_sufficiency_is_judged_at_the_highest_level():
    intervals = {"delta1": (-0.1, 0.1), "delta2": (0.1, 0.2), "delta3": (-0.2, -0.1)}
    assert [str(assessment) for assessment in assess_criteria(intervals)] == [
        "Average causal necessity: undecided "
        "(the interval for delta1 allows both an effect and no effect).",
        "Average causal sufficiency: holds (the interval for delta3 lies below 0).",
    ]


def test_other_estimands_are_not_assessed():
    assert assess_criteria({"delta": (0, 1), "delta1": (0, 1)}) == []


def test_a_negative_margin_is_invalid_input():
    with pytest.raises(InputError, match=r"margin must be a risk difference in \[0, 1\), got -1"):
        assess_criteria({}, -1)
