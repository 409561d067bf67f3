import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

from simstudy.reproduce.paper import Claim, Settings
from simstudy.reproduce.printed import read_printed
from simstudy.reproduce.verdict import Ours, judge, plausible_shares


def claim(text, **settings):
    return Claim("T", "r", "c", read_printed(text), Settings(**settings), {})


@pytest.mark.parametrize(
    ("text", "options", "half_unit"),
    [
        ("4.80", {}, 0.005),
        ("95", {}, 0.5),
        ("-2.9e-05", {}, 5e-7),
        ("0", {"decimals": 3}, 0.0005),
        ("0.04", {"significant": 2}, 0.0005),
        ("2e+09", {"decimals": 2}, 5e8),
    ],
)
def test_rounding_is_half_a_unit_of_the_last_digit(text, options, half_unit):
    assert read_printed(text, **options).half_unit == half_unit


def test_the_tolerance_adds_rounding_and_both_errors():
    expected = 0.005 + scipy.stats.norm.isf(0.01 / 40 / 2) * np.hypot(0.01, 0.02)
    for share, holds in ((0.99, True), (1.01, False)):
        ours = Ours(2 + share * expected, 0.01, 1000)
        assert judge(claim("2.00", replicates=250), ours, 40) == (holds, pytest.approx(expected))


def test_a_proportion_of_one_has_a_width():
    ours = Ours(1.0, 0.0, 500, is_proportion=True)
    assert judge(claim("0.98", replicates=50), ours, 20)[0]
    assert not judge(claim("0.90", replicates=50), ours, 20)[0]


def test_an_inequality_must_be_obeyed():
    assert [judge(claim("<1.5"), Ours(v), 1)[0] for v in (1.49, 1.5, np.nan)] == [
        True,
        False,
        False,
    ]


@given(st.integers(1, 60), st.integers(1, 25), st.floats(0, 1))
def test_the_plausible_shares_are_those_that_fishers_test_accepts(n, theirs, share):
    hits, tail = round(share * n), 0.00123

    def is_accepted(k):
        table = [[hits, n - hits], [k, theirs - k]]
        return all(
            scipy.stats.fisher_exact(table, side).pvalue >= tail for side in ("less", "greater")
        )

    accepted = [k / theirs for k in range(theirs + 1) if is_accepted(k)]
    assert plausible_shares(hits, n, theirs, tail) == pytest.approx((accepted[0], accepted[-1]))
