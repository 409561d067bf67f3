import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

from simstudy.reproduce.paper import Claim
from simstudy.reproduce.printed import read_printed
from simstudy.reproduce.settings import ClaimSettings
from simstudy.reproduce.verdict import OurResult, evidence_of, judge, plausible_proportions


def claim(text, **settings):
    return Claim("T", "r", "c", read_printed(text), ClaimSettings(**settings), {})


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


def test_the_tolerance_includes_rounding_and_both_monte_carlo_errors():
    expected = 0.005 + scipy.stats.norm.isf(0.01 / 40 / 2) * np.hypot(0.01, 0.02)
    for fraction, matches in ((0.99, True), (1.01, False)):
        ours = OurResult(2 + fraction * expected, 0.01, 1000)
        assert judge(claim("2.00", replicates=250), ours, 40) == (matches, pytest.approx(expected))


def test_a_proportion_of_one_has_a_positive_tolerance():
    ours = OurResult(1.0, 0.0, 500, is_proportion=True)
    assert judge(claim("0.98", replicates=50), ours, 20)[0]
    assert not judge(claim("0.90", replicates=50), ours, 20)[0]


def test_an_inequality_matches_only_if_our_result_satisfies_it():
    verdicts = [judge(claim("<1.5"), OurResult(value), 1)[0] for value in (1.49, 1.5, np.nan)]
    assert verdicts == [True, False, False]


@given(st.integers(1, 60), st.integers(1, 25), st.floats(0, 1))
def test_plausible_proportions_agree_with_fishers_exact_test(n, paper_n, proportion):
    successes = round(proportion * n)
    tail = 0.00123

    def is_accepted(k):
        table = [[successes, n - successes], [k, paper_n - k]]
        return all(
            scipy.stats.fisher_exact(table, side).pvalue >= tail for side in ("less", "greater")
        )

    accepted = [k / paper_n for k in range(paper_n + 1) if is_accepted(k)]
    assert plausible_proportions(successes, n, paper_n, tail) == pytest.approx(
        (accepted[0], accepted[-1])
    )


@pytest.mark.parametrize(
    ("text", "settings", "ours", "evidence"),
    [
        # The tolerance is 0.005 + 2.576 * sqrt(2) * 0.01 = 0.041.
        ("0.17", {}, OurResult(0.17, 0.01, 100), "sharp"),
        ("0.16", {}, OurResult(0.17, 0.01, 100), "weak"),
        ("0.16", {"repeated": "Twice."}, OurResult(0.17, 0.01, 100), "repeated"),
        ("0.16", {"calibrated": "Fitted."}, OurResult(0.17, 0.01, 100), "calibrated"),
        ("<1.5", {}, OurResult(1.0), "weak"),
        ("0.16", {}, OurResult(np.nan), None),
        # A bias is set against the SD, which is 0.1 and 0.32 here.
        ("0.90", {"measure": "bias"}, OurResult(0.9, 0.01, 100), "weak"),
        ("0.00", {"measure": "bias"}, OurResult(0.0, 0.01, 1000), "sharp"),
        ("1.00", {}, OurResult(1.0, 0.0, 10, is_proportion=True), "weak"),
        ("0.00", {}, OurResult(0.0, 0.0, 100, is_proportion=True), "sharp"),
    ],
)
def test_evidence_says_what_a_match_is_worth(text, settings, ours, evidence):
    assert evidence_of(claim(text, replicates=ours.n, **settings), ours, 1) == evidence


def test_the_printed_mcse_of_a_proportion_gives_its_replicates():
    ours = OurResult(0.9, 0.0095, 1000, is_proportion=True)
    expected = judge(claim("0.80", replicates=100), ours, 1)
    for replicates in (None, 100, 5000):
        result = judge(claim("0.80 (0.040)", replicates=replicates), ours, 1)
        assert result == pytest.approx(expected)
