"""Labels, numerals, dates and missing values mean what the author of the data meant."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import simstudy
from simstudy import InputError
from simstudy.readers.conditions import read_conditions

Y = [1.0, 4.0, 8.0, 3.0, 6.0, 12.0]


def fit(data, formula, **options):
    analysis = simstudy.analyze(data, {"linear": {"formula": formula}}, **options)
    return analysis.estimates.set_index("estimand")["estimate"].to_dict()


@pytest.fixture
def stata(tmp_path):
    def write(codes, labels):
        frame = pd.DataFrame({"y": Y, "g": codes})
        frame.to_stata(tmp_path / "t.dta", value_labels={"g": labels}, write_index=False)
        return tmp_path / "t.dta"

    return write


@pytest.mark.parametrize("formula", ["y ~ g", "g ~ y"])
def test_a_partly_labelled_number_in_a_formula_is_refused(stata, formula):
    path = stata([50, 51, 99, 47, 50, 52], {99: "refused"})
    with pytest.raises(InputError, match=r"row 3.*99 = 'refused'.*codes=\[g\]"):
        fit(path, formula)
    assert len(fit(path, formula, codes=["g"])) == 2


def test_an_outcome_with_words_as_labels_is_refused_with_the_way_out(stata):
    path = stata([1, 2, 3] * 2, {1: "none", 2: "mild", 3: "severe"})
    with pytest.raises(InputError, match=r"is a factor.*1 = 'none'.*codes=\[g\]"):
        fit(path, "g ~ y")


def test_words_on_the_codes_0_and_1_are_a_factor_unless_they_are_yes_and_no(stata):
    path = stata([0, 0, 0, 1, 1, 1], {0: "Drug", 1: "Placebo"})
    assert fit(path, "y ~ g")["g[T.Placebo]"] == pytest.approx(8 / 3)
    assert fit(path, "y ~ I(g == 'Drug')")["I(g == 'Drug')"] == pytest.approx(-8 / 3)
    path = stata([0, 0, 0, 1, 1, 1], {0: "Yes", 1: "No"})
    assert fit(path, "y ~ g")["g"] == pytest.approx(-8 / 3)


def test_text_that_is_equal_only_as_a_number_is_kept_apart(stata, tmp_path):
    frame = pd.DataFrame({"y": Y, "g": ["1.1", "1.10", "1.2"] * 2})
    for data in (frame, stata([1, 2, 3] * 2, {1: "1.1", 2: "1.10", 3: "1.2"})):
        assert list(fit(data, "y ~ C(g)").values()) == pytest.approx([2, 3, 8])
        summary = simstudy.summarize(data, truth=0, by="g", columns={"estimate": "y"}).summary
        bias = summary[summary["measure"] == "bias"].set_index("g")["value"]
        assert bias.to_dict() == {"1.1": 2, "1.10": 5, "1.2": 10}
    with pytest.raises(InputError, match="makes a third arm"):
        simstudy.analyze(frame, ["rank_test"], columns={"z": "g"}, treated="1.2")
    frame.to_parquet(tmp_path / "rows.parquet")
    assert [row["g"] for row in read_conditions(tmp_path / "rows.parquet")] == list(frame["g"])


def test_in_a_csv_file_it_is_one_number_with_a_warning(tmp_path):
    path = tmp_path / "t.csv"
    pd.DataFrame({"y": Y, "g": ["1.1", "1.10", "1.2"] * 2}).to_csv(path, index=False)
    message = "'1.10' was read as the same number as '1.1'"
    with pytest.warns(UserWarning, match=message):
        assert list(fit(path, "y ~ C(g)").values()) == pytest.approx([3.5, 6.5])
    with pytest.warns(UserWarning, match=message):
        simstudy.summarize(path, truth=0, by="g", columns={"estimate": "y"})


def test_the_text_na_is_a_name_among_names_if_the_format_has_its_own_missing_value(tmp_path):
    frame = pd.DataFrame({"y": Y, "g": ["AS", "EU", "NA"] * 2, "h": ["1", "2", "NA"] * 2})
    assert fit(frame, "y ~ g")["g[T.NA]"] == pytest.approx(8)
    frame.to_csv(tmp_path / "t.csv", index=False)
    for data, formula in ((frame, "y ~ h"), (tmp_path / "t.csv", "y ~ g")):
        with pytest.warns(UserWarning, match="2 missing values"):
            assert list(fit(data, formula).values())[1:] == pytest.approx([3])


def test_a_date_enters_a_model_as_days(tmp_path):
    days = np.array([0, 1, 5, 30, 31, 400])
    frame = pd.DataFrame({"y": 2.0 * days + Y, "day": np.datetime64("2020-01-01") + days})
    frame["day"] = frame["day"].astype("datetime64[ns]")
    frame.to_csv(tmp_path / "t.csv", index=False)
    frame.to_stata(tmp_path / "t.dta", convert_dates={"day": "td"}, write_index=False)
    slope, intercept = np.polyfit(18262 + days, frame["y"], 1)
    for data in (frame, tmp_path / "t.csv", tmp_path / "t.dta"):
        with pytest.warns(UserWarning, match="days since 1970-01-01"):
            assert fit(data, "y ~ day") == pytest.approx({"Intercept": intercept, "day": slope})


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["01/02/2020", "03/02/2020"] * 3, "one level per date"),
        (["01feb2020", "03feb2020"] * 3, "one level per date"),
        (["2020-02-30", "2020-02-03"] * 3, "one level per date"),
        (["5 kg", "6 kg", "7 kg", "8 kg", "5 kg", "6 kg"], "4 levels in 6 rows"),
    ],
)
def test_text_that_is_unlikely_to_be_a_factor_gets_a_warning(texts, message):
    with pytest.warns(UserWarning, match=message):
        fit(pd.DataFrame({"y": Y, "g": texts}), "y ~ g")


def test_levels_that_differ_only_in_case_get_a_warning():
    with pytest.warns(UserWarning, match="'drug' is much like 'Drug'"):
        fit(pd.DataFrame({"y": Y, "g": ["Drug", "drug", "Placebo"] * 2}), "y ~ g")


def test_the_warning_of_missing_df_says_what_becomes_of_each_row():
    frame = pd.DataFrame({"method": list("AAABB"), "estimate": [2.2, 2.3, 2.4, 2.2, 2.3], "se": 1})
    with pytest.warns(UserWarning, match="missing value") as caught:
        summary = simstudy.summarize(frame.assign(df=[4, 4, None, None, None]), truth=0).summary
    kept, left_out = (str(each.message) for each in caught)
    assert "rows 4, 5" in kept
    assert "normal distribution" in kept
    assert "row 3. Such rows are left out" in left_out
    # The estimates lie between the normal quantile 1.96 and Student's 2.78.
    coverage = summary[summary["measure"] == "coverage"]
    assert coverage[["value", "n_used"]].values.tolist() == [[1, 2], [0, 2]]


@pytest.mark.parametrize(
    ("arms", "treated", "effect"),
    [
        (("null", "alt"), "null", -2.5),
        (("0", "1"), "null", 2.5),
        (("1.10", "high"), "1.10", -2.5),
        (("1.5", "3"), "1.50", -2.5),
    ],
)
def test_treated_names_the_arm_as_typed(cli, arms, treated, effect):
    Path("t.csv").write_text("z,y\n{0},1\n{0},2\n{1},3\n{1},5\n".format(*arms))
    result = cli("analyze", "t.csv", "estimators=linear", f"treated={treated}", "format=json")
    assert json.loads(result.out)[1]["estimate"] == pytest.approx(effect)


@pytest.mark.parametrize(("label", "reference"), [("null", "null"), ("a", None)])
def test_reference_null_names_the_estimator_of_a_file_if_there_is_one(cli, label, reference):
    Path("s.csv").write_text(f"rep,method,b\n1,{label},1\n2,{label},2\n1,c,3\n2,c,5\n")
    assert cli("summarize", "s.csv", "truth=0", "reference=null", "output=out").code == 0
    assert json.loads(Path("out/manifest.json").read_text())["study"]["reference"] == reference


def test_a_frame_has_the_columns_of_a_sas_file_in_either_case():
    @simstudy.takes_frame
    def count(frame):
        return {"lower": (frame["site"] == "Oslo").sum(), "upper": (frame["SITE"] == "Oslo").sum()}

    folder = Path(__file__).parents[1] / "data" / "formats"
    expected = (pd.read_csv(folder / "trial.csv")["site"] == "Oslo").sum()
    analysis = simstudy.analyze(folder / "trial.xpt", [count])
    assert analysis.estimates["estimate"].tolist() == [expected, expected]
