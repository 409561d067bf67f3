import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from simstudy import InputError
from simstudy.readers.patients.dataset import read_dataset


@pytest.fixture
def read(tmp_path):
    """Read CSV text in which " / " separates the rows."""

    def call(text, **options):
        (tmp_path / "t.csv").write_text(text.replace(" / ", "\n"))
        return read_dataset(tmp_path / "t.csv", **options)

    return call


@pytest.mark.parametrize(
    ("first", "second", "treated"),
    [
        ("1", "0", None),
        ("1.0", "-1", None),
        ("TRUE", "false", None),
        ("0", "1", 0),
        ("FALSE", "TRUE", False),
        ("2", "1", 2),
        ("2.0", "1.0", "2.0"),
        ("Drug", "None", "drug"),
        ("a", "A", "a"),
        ("yes", "no", "yes"),
    ],
)
def test_the_treated_arm_comes_from_a_standard_coding_or_is_named(read, first, second, treated):
    reading = read(f"z,y / {first},1 / {second},2 / {first},3", treated=treated)
    assert_array_equal(reading.data["z"], [1, 0, 1])
    assert reading.account.endswith(f"Treated: z = {first}.")


def test_stata_arms_are_named_by_label_or_by_code(tmp_path):
    path, labels = tmp_path / "t.dta", {"z": {1: "Drug", 2: "Placebo"}}
    pd.DataFrame({"z": [1, 2], "y": [5, 6]}).to_stata(path, value_labels=labels, write_index=False)
    for treated in ("Drug", 1):
        reading = read_dataset(path, treated=treated)
        assert_array_equal(reading.data["z"], [1, 0])
        assert "z = Drug" in reading.account


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("z,y / 1,1 / 2,2", {}, r"the arms '1' \(1\), '2' \(1\). Name the treated one"),
        ("z,y / Treated,1 / Control,2", {}, "Name the treated one"),
        ("z,y / A,1 / B,2", {"treated": "C"}, "treated must be one arm"),
        ("z,y / 1,1 / 0,2 / 9,1 / 0,1 / 1,1", {}, "row 4, column 'z': '9' makes a third arm"),
        ("z,y / 1,1 / 1,2", {}, "must have two arms"),
        ("arm,y / A,1 / B,2", {"treated": "A"}, "treated needs the column of arms"),
        ("z,y / 1,inf / 0,2", {}, "row 2, column 'y': 'inf' is not a finite"),
        ("z,y / 1, / 0,", {}, "column 'y' has no values"),
        ("z,y / 1, / 0, / ,1", {}, "none is left"),
        ("z,count / 1,2.5 / 0,2", {}, "'2.5' is not a number of patients"),
        ("z,count / 1,1e12 / 0,2", {}, "at one row per patient"),
        ("trial,y / A,1 / B,2 / Total,3", {}, "row 4, column 'trial': 'Total' looks like"),
        ("a,b / 1,2", {"columns": {"s": "a", "y": "a"}}, "names 'a' twice"),
        ("a,b / 1,2", {"columns": {"y": ["a", "b"]}}, "columns.y must be one column"),
        ("a,b / 1,2", {"columns": ["a"]}, "columns must be a mapping"),
        ("z,y / 1,1 / 0,2", {"complete": ["s"]}, "unknown column in complete"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*missing value")
def test_ambiguous_or_invalid_data_are_refused(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


def test_rows_with_no_arm_or_outcome_are_left_out_and_counted(read):
    with pytest.warns(UserWarning, match="missing value") as caught:
        reading = read("z,s,y,count / 1,1,1,2 / 0,.,2,3 / ,3,3,5 / 1,4,NA,7 / 0,5,,11")
    assert_array_equal(reading.data.rows("s"), [1, np.nan])
    assert [str(each.message).partition("column ")[2] for each in caught] == [
        "'z': 1 missing value, in row 4. Such rows are left out.",
        "'s': 1 missing value, in row 3. Such rows are kept, for each estimator to handle.",
        "'y': 2 missing values, in rows 5, 6. Such rows are left out.",
    ]
    assert "5 patients in 2 rows, leaving out 23 patients in 3 rows" in reading.account


@pytest.mark.filterwarnings("ignore:.*missing value")
def test_rows_with_values_missing_by_design_are_kept(read):
    text = "z,early,s,s_closeout,y / 1,1,,, / 1,0,2,,0 / 0,0,,1,0"
    assert len(read(text).data) == 3
    assert_array_equal(read(text, complete=["s"]).data["early"], [1, 0])


def test_covariates_are_named_or_numbered(read):
    text = "z,x1,x2,age / 1,1,2,50 / 0,3,4,60"
    assert_array_equal(read(text).data["x"], [[1, 2], [3, 4]])
    assert_array_equal(read(text, columns={"x": ["age", "x1"]}).data["x"], [[50, 1], [60, 3]])
    assert "x" not in read(text, columns={"x": None}).data


def test_row_names_from_r_are_not_a_covariate_but_a_meta_analysis_keeps_its_x(read):
    assert "x" not in read("X,z,y / 1,1,5 / 2,0,6").data
    assert_array_equal(read("X,Y,N,W / 1,1,5,1 / 2,0,6,1").data["x"], [1, 2])


def test_a_named_column_overrides_the_one_with_the_default_name(read):
    data = read("s,y,late / 1,2,3", columns={"s": "y", "y": "late"}).data
    assert (data["s"][0], data["y"][0]) == (2, 3)


def test_a_column_that_may_be_counts_gets_a_warning(read):
    with pytest.warns(UserWarning, match="set columns.count=Freq"):
        assert len(read("z,y,Freq / 1,1,20 / 0,1,30").data) == 2


def test_other_columns_are_passed_on_and_the_frame_is_not_modified():
    frame = pd.read_csv(io.StringIO("y,age,site\nyes,50,Oslo\nno,,Rome")).convert_dtypes()
    frame["mixed"] = [1, "2.5"]
    before = frame.copy()
    data = read_dataset(frame).data
    assert_array_equal(data["y"], [1, 0])
    assert_array_equal(data["age"], [50, np.nan])
    assert (list(data["site"]), list(data["mixed"])) == (["Oslo", "Rome"], [1, 2.5])
    assert frame.equals(before)
