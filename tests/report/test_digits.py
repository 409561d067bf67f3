import pytest
from hypothesis import given
from hypothesis import strategies as st

from simstudy.report.digits import rounded, with_mcse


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
