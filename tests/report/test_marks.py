"""Type I errors, and comparisons with the reference that rest on only some of the data sets."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from simstudy import Dataset, Estimate, Study, plots, run, summarize
from simstudy.evaluation.significance import WaldTest, with_test
from simstudy.report.findings import findings_of
from simstudy.report.groups import select_all


def normal(rng, *, mean=0.0):
    truths = dict.fromkeys(["mean", "test", "validity", "built_in"], mean) | {"ratio": 1 + mean}
    return Dataset(y=rng.normal(mean, 1, 9)), truths


def several(data):
    mean = data["y"].mean()
    p_value = 2 * stats.norm.sf(3 * abs(mean))
    return {
        "mean": Estimate(mean, se=1 / 3),
        "ratio": with_test(Estimate(1 + mean, se=1 / 3), null=1),
        "built_in": with_test(Estimate(mean, se=1 / 3), WaldTest(mean, 1 / 3)),
        "test": Estimate(p_value=p_value),
        "no_truth": Estimate(p_value=p_value),
        "validity": Estimate(mean, reject=mean < 0.5, p_value=stats.norm.cdf(mean - 2)),
    }


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    path = tmp_path_factory.mktemp("rejection") / "out"
    study = Study([normal], [several], grid={"mean": [0, 0.5, 1]}, alpha=0.01, replicates=30)
    run(study, path, n_jobs=1, progress=False)
    return path


def test_many_estimands_are_rows_of_one_table_in_which_type_one_errors_are_marked(cli, out):
    lines = cli("summarize", out, "show=power").out.splitlines()
    assert lines[lines.index("") + 1].startswith("6 estimands")  # after the findings
    marked = [line.split()[:2] for line in lines if line.endswith("†")]
    assert marked == [["mean", "0"], ["ratio", "0"], ["built_in", "0"], ["test", "0"]]
    assert max(map(len, cli("summarize", out, "show=all").out.splitlines())) <= 100
    latex = cli("table", out, "format=latex", "measures=power").out
    assert latex.count(r"\begin{table}") == 1
    assert latex.count(r"\dagger") == 5  # with the note


def test_a_table_that_is_all_at_the_null_says_type_one_error_except_as_csv(cli, out):
    arguments = ["table", out, "mean=0", "estimand=ratio,test"]
    text = cli(*arguments).out
    assert "Type I error |" in text
    assert "Type I error at 0.01 |" in text
    assert "power" not in text.lower()
    assert "†" not in text
    assert "power,power_mcse,power_at_0.01," in cli(*arguments, "format=csv").out


@pytest.mark.parametrize(
    ("measure", "where", "axis", "lines"),
    [
        (None, {"estimand": "test", "mean": 0}, "Type I error", [0.05]),
        ("power_at_0.01", {"estimand": "ratio", "mean": 0}, "Type I error at 0.01", [0.01]),
        ("power", {"estimand": "mean"}, "Power or type I error", [0.05]),
        ("power", {"estimand": "mean", "mean": [0.5, 1]}, "Power", []),
        ("power", {"estimand": "validity", "mean": 0}, "Power", [0.05]),
        ("power", {"estimand": "no_truth"}, "Power", [0.05]),
    ],
)
def test_a_plot_names_the_rejection_rate_and_draws_its_nominal_size(
    out, measure, where, axis, lines
):
    (axes,) = plots.curve(out, measure, x="mean", where=where).axes
    assert axes.get_ylabel() == axis
    assert [line.get_ydata()[0] for line in axes.lines if line.get_linestyle() == "--"] == lines


def compared(missing):
    """`half` halves the error of `whole`. ``missing`` has a column's first 50 values left out."""
    errors = np.random.default_rng(1).normal(size=200)
    parts = []
    for name, scale in (("whole", 1), ("half", 0.5)):
        part = pd.DataFrame({"estimator": name, "estimate": scale * errors, "se": 1.0})
        part["replicate"] = range(200)
        if name in missing:
            part.loc[:49, missing[name]] = np.nan
        parts.append(part)
    return summarize(pd.concat(parts, ignore_index=True), truth=0, reference="whole")


@pytest.mark.parametrize("failing", ["whole", "half"])
@pytest.mark.filterwarnings("ignore:.*missing values")
def test_every_display_says_that_failures_limit_the_comparison(failing):
    results = compared({failing: "estimate"})
    (sentence,) = findings_of(select_all(results)).topics["Paired differences"]
    assert "on the 150 of 200 data sets where both worked." in sentence
    table = results.table(measures="mse_difference")
    figure = plots.lollipop(results, "mse_difference")
    for text in (repr(results), results._repr_html_(), table, figure.texts[1].get_text()):
        assert "only on the 150 data sets where both worked" in " ".join(text.split())
        assert "some lack" not in text
    assert ")§" in table


@pytest.mark.filterwarnings("ignore:.*missing values")
def test_a_missing_interval_is_not_called_a_failure():
    results = compared({"whole": "se"})
    assert "§" not in results.table(measures="mse_difference")
    table = results.table(measures=["coverage", "coverage_difference"])
    assert "150 data sets where both have an interval" in table
    assert "some lack a value such as a standard error" in table


def test_a_comparison_on_all_data_sets_has_no_condition():
    assert "where both" not in repr(compared({}))
