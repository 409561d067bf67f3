import csv
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from simstudy.report.tables.csv import csv_text


def read(text):
    return list(csv.reader(io.StringIO(text, newline="")))


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =A1", "\tx", "\r=A1"])
def test_text_that_starts_like_a_formula_is_marked_as_text(text):
    assert read(csv_text([[text, 1]])) == [[f"'{text}", "1"]]


@pytest.mark.parametrize("text", ["a=b", "-0.5", "-1e-3", "a\r=b", 'a,"b"\n', "a_b&c%$"])
def test_other_text_is_unchanged(text):
    assert read(csv_text([[text, 1]])) == [[text, "1"]]


@given(st.floats(allow_nan=False))
def test_numbers_keep_every_digit(number):
    assert float(read(csv_text([[number, None]]))[0][0]) == number
