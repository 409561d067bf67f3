"""Layouts and names of other software's replicates, and `simstudy.summarize`."""

import io
from pathlib import Path

import pandas as pd
import pytest

import simstudy
from simstudy import InputError, summarize
from simstudy.analysis.summarize import default_options

WIDE = "b_cc,se_cc,b_mi,se_mi / 0.7,0.2,0.6,0.1 / 0.3,0.2,0.4,0.1 / 0.8,0.2,0.5,0.1"
METHODS = {"estimate": ["b_cc", "b_mi"], "se": ["se_cc", "se_mi"]}


def frame_of(text):
    return pd.read_csv(io.StringIO(text.replace(" / ", "\n")), keep_default_na=False)


def values(results, measure, key="estimator"):
    rows = results.summary[results.summary["measure"] == measure]
    return dict(zip(rows[key], rows["value"].round(10), strict=True))


def notes(capsys):
    return " ".join(capsys.readouterr().err.split())


def test_a_wide_layout_gives_the_measures_of_rsimsum(reference):
    long = pd.read_csv(reference.folder / "replicates.csv")
    wide = long.pivot(index="replicate", columns="estimator", values=["estimate", "se"])
    methods = list(wide["estimate"])
    wide = wide["estimate"].join(wide["se"].add_prefix("se_")).reset_index(drop=True)
    columns = {"estimate": methods, "se": [f"se_{name}" for name in methods]}
    with pytest.warns(UserWarning, match="missing value"):
        results = summarize(wide, truth=0.6, columns=columns, reference="mean")
    ours = results.summary.set_index(["estimator", "measure"])
    expected = reference.expected["summary"]["replicates.csv"]["trimmed"]
    for name in ("bias", "empirical_se", "model_se", "coverage", "relative_precision"):
        found = ours.loc["trimmed", name]
        assert {key: found[key] for key in ("value", "mcse")} == pytest.approx(expected[name])


def test_the_command_and_the_function_agree_and_have_the_same_options(cli):
    frame_of(WIDE).to_csv("replicates.csv", index=False)
    lists = ["columns.estimate=[b_cc,b_mi]", "columns.se=se_cc,se_mi"]
    assert cli("summarize", "replicates.csv", "truth=0.5", *lists, "output=out").code == 0
    results = summarize(frame_of(WIDE), truth=0.5, columns=METHODS)
    assert values(results, "bias") == {"b_cc": 0.1, "b_mi": 0}
    assert results.path is None
    pd.testing.assert_frame_equal(results.summary, simstudy.load("out").summary)
    pd.testing.assert_frame_equal(results.replicates, simstudy.load("out").replicates)
    assert len(summarize("replicates.csv", truth=0, columns=METHODS, output="o").replicates) == 6
    text = cli("summarize", "--help").out
    assert [name for name in default_options() if name not in text] == []


def test_the_columns_of_a_wide_layout_can_be_estimands():
    results = summarize(frame_of(WIDE), truth={"b_cc": 0.6, "b_mi": 0}, columns=METHODS)
    assert values(results, "bias", "estimand") == {"b_cc": 0, "b_mi": 0.5}
    with pytest.warns(UserWarning, match="applies to all 2 estimands"):
        results = summarize(frame_of(WIDE).assign(method="ols"), truth=0.5, columns=METHODS)
    assert values(results, "bias", "estimand") == {"b_cc": 0.1, "b_mi": 0}


def test_several_columns_can_name_the_method():
    frame = frame_of("model,m,estimate / cc,,1 / mi,5,2 / mi,20,3 / mi,5,4")
    results = summarize(frame, truth=0, columns={"estimator": ["model", "m"]})
    assert values(results, "bias") == {"cc": 1, "mi/5": 3, "mi/20": 3}


def test_the_names_of_broom_are_read_and_the_others_are_listed(capsys):
    text = "term,estimate,std.error,statistic,p.value,conf.low,conf.high"
    text += " / z,1,1,1,0.01,0.9,1.1 / z,0,1,0,0.02,-1,1"
    results = summarize(frame_of(text), truth=0)
    assert values(results, "coverage", "estimand") == {"z": 0.5}
    assert values(results, "power", "estimand") == {"z": 1}
    assert "se = std.error, lower = conf.low" in (said := notes(capsys))
    assert "Not used: 'statistic'." in said
    # The file's tests and intervals are not those that these options ask for.
    results = summarize(frame_of(text), truth=0, level=0.9, null_value=0.5)
    assert values(results, "coverage", "estimand") == {"z": 1}
    assert values(results, "power", "estimand") == {"z": 0}


def test_the_names_of_rsimsum_and_simsum_are_read():
    frame = frame_of("dataset,method,b,se,true / 2,A,1,1,1 / 1,A,5,1,1 / 1,B,6,1,1 / 2,B,2,1,1")
    results = summarize(frame, reference="A")
    assert values(results, "bias") == {"A": 2, "B": 3}
    assert results.summary.query("measure == 'bias_difference'")["mcse"].item() == 0


@pytest.mark.parametrize(
    "text",
    [
        "p,estimate,se / 0.01,0,1 / 0.01,0.1,1",  # a probability of the design
        "p,estimate,se / 3,0,1 / 0,0.1,1",  # a number of covariates
        "P,estimate,se / 0.01,0,1 / 0.02,0.1,1",
    ],
)
def test_a_column_p_that_is_no_p_value_does_not_decide_the_test(text):
    assert values(summarize(frame_of(text), truth=0), "power") == {"estimate": 0}


@pytest.mark.parametrize("name", ["p", "p.value"])
def test_p_values_as_text_are_set_aside_unless_they_are_named(name):
    frame = frame_of(f"estimate,se,{name} / 9,1,<0.001 / 1,1,0.32")
    with pytest.warns(UserWarning, match="was not read as p_value.*'<0.001' is not a number"):
        assert values(summarize(frame, truth=0), "power") == {"estimate": 0.5}
    with pytest.raises(InputError, match="is not a number"):
        summarize(frame, truth=0, columns={"p_value": name})


def test_p_values_named_as_reject_are_read_as_p_values():
    frame = frame_of("estimate,p / 1,0.01 / 2,0.2 / 3,0.03")
    with pytest.warns(UserWarning, match="read as p-values"):
        results = summarize(frame, truth=0, columns={"reject": "p"})
    assert values(results, "power") == {"estimate": pytest.approx(2 / 3)}


@pytest.mark.parametrize("levels", [list(range(24)) * 3, [1, 1, 1, 2, 2, 2, 3]])
def test_a_factor_with_many_levels_or_a_lone_row_is_not_pooled_in_silence(levels):
    frame = pd.DataFrame({"dgm": levels, "estimate": range(len(levels))})
    with pytest.warns(UserWarning, match="values of 'dgm' were pooled"):
        summarize(frame, truth=0)


def test_labels_in_the_index_of_a_frame_are_used():
    frame = frame_of("estimator,estimate / a,1 / a,3 / b,5 / b,7").set_index("estimator")
    assert values(summarize(frame, truth=0), "bias") == {"a": 2, "b": 6}


def test_it_says_why_a_measure_is_absent(capsys):
    columns = METHODS | {"se": ["se_cc", None]}
    summarize(frame_of(WIDE), truth=0, columns=columns, show=["relative_bias", "bias_difference"])
    said = notes(capsys)
    assert "No model_se for estimator b_mi: there are no standard errors" in said
    assert "No coverage for estimator b_mi" in said
    assert "No relative_bias: the true value is 0." in said
    assert "No bias_difference: it needs an estimator to compare with" in said
    summarize(frame_of(WIDE), truth=0, columns=METHODS)
    assert "No " not in notes(capsys)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (WIDE, {"columns": METHODS | {"se": "se_cc"}}, "one column for each of b_cc, b_mi"),
        (WIDE, {"columns": {"estimate": ["b_cc", "b_cc"]}}, "must be distinct"),
        (WIDE, {"columns": ["b_cc"]}, "columns must be a mapping"),
        ("estimator,estimate / a,1 / a,2 / Total,3", {}, "'Total' looks like a row of totals"),
        ("method,estimate / a,1 / b,2 / ,3", {}, "every row needs the name of its estimator"),
        ("rep,estimate / 1,1 / 2,2 / Mean,1.5", {}, "'Mean' looks like a row of totals"),
        ("a,c,estimate / x,,1 / ,x,2", {"columns": {"estimator": ["a", "c"]}}, "the same name"),
    ],
)
def test_an_ambiguous_table_is_refused(text, options, message):
    with pytest.raises(InputError, match=message):
        summarize(frame_of(text), truth=0, **options)


def test_null_and_true_are_names_and_na_is_missing(cli):
    Path("r.csv").write_text("scenario,no,true,estimate\nnull,null,0,1\nalt,NA,1,3\nalt,a,1,4\n")
    assert cli("summarize", "r.csv", "truth=true", "by=no", "output=out").code == 0
    bias = simstudy.load("out").summary.query("measure == 'bias'").fillna({"no": "missing"})
    expected = [["null", "null", 1], ["alt", "missing", 2], ["alt", "a", 3]]
    assert bias[["scenario", "no", "value"]].values.tolist() == expected
    assert "alt" not in cli("summarize", "out", "scenario=null").out
    assert "null" in cli("table", "out", "scenario=null", "format=csv").out


def test_a_folder_takes_the_filters_of_table_and_stays_whole(cli, go):
    run = go(["baker/linear"], ["baker_approx"], grid={"trials": [5, 9, 13]}, output="run")
    printed = cli("summarize", "run", "estimand=slope", "trials=5,13", "show=bias").out
    assert [line.split()[0] for line in printed.splitlines() if line[:1].isdigit()] == ["5", "13"]
    assert "sigma" not in printed
    pd.testing.assert_frame_equal(simstudy.load("run").summary, run.summary)
    pd.testing.assert_frame_equal(summarize("run").summary, run.summary)
    assert "unknown value of trials" in cli("summarize", "run", "trials=7").err
    assert "unknown key 'truth'" in cli("summarize", "run", "truth=1").err
    with pytest.raises(InputError, match="truth applies to a table of replicates"):
        summarize("run", truth=1)
