"""What an R function receives, against the same object written in R."""

import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simstudy import Dataset, InputError


def assert_identical(in_r, actual, expected, *datasets, **parameters):
    code = f"if (identical({actual}, {expected})) c(same = 1) else stop(deparse({actual}))"
    assert in_r(code, *datasets, **parameters).reason(0) is None


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        ([0.1, np.nan, -np.inf], "c(0.1, NA, -Inf)"),
        (np.array([0.5, np.nan], np.float32), "c(0.5, NA)"),
        (pd.arrays.FloatingArray(np.array([1.0, 2.0]), np.array([False, True])), "c(1, NA)"),
        ([1, -2], "c(1L, -2L)"),
        (np.array([200], np.uint8), "200L"),
        ([1, -(2**31)], "c(1, -2^31)"),
        (pd.array([1, None], "Int8"), "c(1L, NA)"),
        (pd.array([2**40, None], "Int64"), "c(2^40, NA)"),
        (pd.array([1, None], "int64[pyarrow]"), "c(1L, NA)"),
        ([True, False], "c(TRUE, FALSE)"),
        ([True, None], "c(TRUE, NA)"),
        (pd.array([False, None], "boolean"), "c(FALSE, NA)"),
        (["é日本", None, "NA", ""], r'c("\u00e9\u65e5\u672c", NA, "NA", "")'),
        (pd.array([None, None], "string"), "c(NA_character_, NA)"),
        (pd.Categorical(["a", None], ["z", "a", "q"]), 'factor(c("a", NA), c("z", "a", "q"))'),
        (pd.Categorical(["lo"], ["lo", "hi"], ordered=True), 'ordered("lo", c("lo", "hi"))'),
        (pd.Categorical([10.0, 2.5]), "factor(c(10, 2.5))"),
        (pd.Categorical([True, False]), "factor(c(TRUE, FALSE))"),
        (pd.Categorical(range(128)), "factor(0:127)"),
        ([datetime.date(1969, 3, 1), None], 'as.Date(c("1969-03-01", NA))'),
        (
            pd.to_datetime(["2020-01-02 03:04", None]),
            'as.POSIXct(c("2020-01-02 03:04", NA), "UTC")',
        ),
        (
            pd.to_datetime(["2020-07-02 03:04"]).tz_localize("Europe/Paris"),
            'as.POSIXct("2020-07-02 03:04", "Europe/Paris")',
        ),
        (pd.to_timedelta(["36h", None]), 'as.difftime(c(1.5, NA), units = "days")'),
    ],
)
def test_a_column_keeps_its_type_and_its_missing_values(in_r, column, expected):
    assert_identical(in_r, "data$v", expected, pd.DataFrame({"v": column}))


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (Dataset(z=[0, 1, 2], count=[2, 0, 1]), "data.frame(z = c(0L, 0L, 2L))"),
        (Dataset(x=[[1.0, 2.0], [3.0, 4.0]]), "data.frame(x1 = c(1, 3), x2 = c(2, 4))"),
        (Dataset(g=["a"], design={"m": 3}), 'structure(data.frame(g = "a"), design = list(m = 3))'),
        (Dataset(d=np.array(["2020-01-02"], "M8[D]")), 'data.frame(d = as.Date("2020-01-02"))'),
        (pd.DataFrame({"count": [3]}, [7]), "data.frame(count = 3L)"),
        (pd.DataFrame({"id": [7], "y": [1.0]}).set_index("id"), "data.frame(y = 1, id = 7L)"),
        (pd.DataFrame({"y": np.zeros(0)}), "data.frame(y = numeric())"),
        ({"y": np.ones(2), "g": ["a", None]}, 'data.frame(y = 1, g = c("a", NA))'),
        ({"y": np.ones(2), "sd": 2}, "list(y = c(1, 1), sd = 2)"),
        (np.arange(6.0).reshape(2, 3), "rbind(c(0, 1, 2), c(3, 4, 5))"),
        ((Dataset(y=[1.0]), Dataset(y=[2.0])), "list(data.frame(y = 1), data.frame(y = 2))"),
    ],
)
def test_each_kind_of_data_arrives(in_r, data, expected):
    assert_identical(in_r, "data", expected, data)


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (50_000, "50000"),
        (True, "TRUE"),
        ("y ~ `é`", r'"y ~ `\u00e9`"'),
        (None, "NULL"),
        (Path("a.csv"), '"a.csv"'),
        ([1, 2.5, None], "c(1, 2.5, NA)"),
        (("a", "b"), 'c("a", "b")'),
        ([1, "a", True], 'list(1, "a", TRUE)'),
        ({"maxit": 5, "more": [[1], None]}, "list(maxit = 5, more = list(1, NULL))"),
        (pd.Series({"a": 1.5}), "c(a = 1.5)"),
    ],
)
def test_each_kind_of_parameter_arrives(in_r, value, expected):
    assert_identical(in_r, "x", expected, x=value)


@given(st.lists(st.floats(allow_nan=False), min_size=1, max_size=5))
def test_numbers_come_back_to_the_last_bit(in_r, numbers):
    outcomes = in_r("list(a = list(value = 0, sensitivity = data$y))", Dataset(y=numbers))
    assert outcomes.get("a", "sensitivity")[0].tobytes() == np.array(numbers).tobytes()


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (pd.DataFrame({"v": [1, "a"]}), "the column 'v': R needs all numbers"),
        (pd.DataFrame({"v": [2**60]}), "cannot hold an integer"),
        (pd.DataFrame({"v": ["a\0b"]}), "NUL"),
        (pd.DataFrame({"v": pd.Categorical([1, "1"])}), "must differ as text"),
        (Dataset(x=[[1.0]], x1=[2.0]), "two columns named 'x1'"),
        (object(), "R cannot be given"),
    ],
)
def test_data_that_r_cannot_hold_fail_alone(in_r, data, message):
    outcomes = in_r("c(a = data$y)", Dataset(y=[1.0]), data, Dataset(y=[3.0]), data)
    np.testing.assert_array_equal(outcomes.get("a", "estimate"), [1, np.nan, 3, np.nan])
    assert message in str(outcomes.input_error)


def test_a_parameter_that_r_cannot_hold_is_refused(in_r):
    with pytest.raises(InputError, match="x: R cannot be given <built-in function len>"):
        in_r("1", x=len)


def test_large_data_sets_keep_their_order_across_requests(in_r):
    datasets = [Dataset(y=[float(i)], count=[600_000]) for i in range(5)]
    assert list(in_r("c(a = mean(data$y))", *datasets).get("a", "estimate")) == [0, 1, 2, 3, 4]


def test_a_categorical_in_a_dataset_is_still_a_factor(in_r):
    data = Dataset(g=pd.Categorical(["b", None], ["c", "b"]), y=[1.0, 2.0])
    code = "list(ok = identical(data$g, factor(c('b', NA), c('c', 'b'))))"
    assert in_r(code, data).get("ok", "estimate")[0] == 1
