import pytest
from hypothesis import given
from hypothesis import strategies as st

from simstudy.report.digits import in_column, rounded, shared_decimals, with_mcse


@pytest.mark.parametrize(
    ("value", "mcse", "text"),
    [
        (0.94321, 0.00733, "0.9432 (0.0073)"),
        (-0.00001, 0.0996, "0.00 (0.10)"),
        (12345.6, 234, "12350 (230)"),
        (1.0, 0.0, "1 (0)"),
        (1.234e-9, 5.6e-11, "1.234e-09 (5.6e-11)"),
        (None, None, ""),
    ],
)
def test_a_value_is_rounded_at_the_second_digit_of_its_mcse(value, mcse, text):
    assert with_mcse(value, mcse) == text


@given(st.floats(-1e3, 1e3), st.integers(-12, 12))
def test_rounding_error_is_small_relative_to_the_mcse(ratio, power):
    mcse = 3.21 * 10.0**power
    text, error = rounded(ratio * mcse, mcse)
    assert float(text) == pytest.approx(ratio * mcse, abs=mcse / 50)
    assert float(error) == pytest.approx(mcse, rel=0.02)


@pytest.mark.parametrize(
    ("numbers", "texts"),
    [
        (
            [(0.95, 0.0069), (0.5, 0.016), (1, 0)],
            ["0.950 (0.007)", "0.500 (0.016)", "1.000 (0.000)"],
        ),
        ([(120.4, 35), (0.523, 0.0042)], ["120.400 (35.000)", "0.523 (0.004)"]),
        ([(0.5, 0.1), (0.00025, 0)], ["0.50000 (0.10000)", "0.00025 (0.00000)"]),
        ([(0.5, 0.1), (2e9, 3e8)], ["0.50 (0.10)", "2.00e+09 (3.0e+08)"]),
        ([(2, float("nan")), (0.12345, float("nan"))], ["2.000", "0.123"]),
    ],
)
def test_a_column_has_one_number_of_decimals_that_hides_no_value_or_mcse(numbers, texts):
    decimals = shared_decimals(numbers)
    assert [in_column(*number, decimals) for number in numbers] == texts


@pytest.mark.parametrize(
    ("smallest", "text"),
    [
        ((0.147517, 0.00005), "0.148 (<0.001)"),
        ((0.00002, 0.00005), "0.000 (<0.001)"),
        ((0.0004, 0.00005), "4.0e-04 (5.0e-05)"),
    ],
)
def test_one_small_mcse_adds_no_digits_to_a_column_and_is_not_shown_as_zero(smallest, text):
    numbers = [(1.27526, 0.01027), (0.9, 0.011), smallest]
    decimals = shared_decimals(numbers)
    texts = [in_column(*number, decimals) for number in numbers]
    assert texts == ["1.275 (0.010)", "0.900 (0.011)", text]


def test_a_percentage_has_the_digits_of_its_proportion():
    for count in range(2001):
        plain = in_column(count / 2000, 0.0095, 3).split()
        percent = in_column(count / 2000, 0.0095, 3, percent=True).split()
        for ours, theirs in zip(percent, plain, strict=True):
            assert float(ours.strip("()")) == pytest.approx(100 * float(theirs.strip("()")))
