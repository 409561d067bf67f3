from pathlib import Path

import pandas as pd
import pytest

import simstudy
from simstudy.store.results import manifest_of, replicates_where


@pytest.fixture
def summarize(cli):
    def call(text, *arguments):
        Path("r.csv").write_text(text.replace(" / ", "\n"))
        return cli("summarize", "r.csv", "output=out", *arguments)

    return call


def measure(name):
    summary = simstudy.load("out").summary
    return summary[summary["measure"] == name]


def test_a_stata_file_gives_the_measures_of_rsimsum(cli, reference):
    frame = pd.read_csv(reference.folder / "replicates.csv").sample(frac=1, random_state=1)
    frame = frame.set_axis(["dataset", "method", "b", "se"], axis="columns")
    frame.astype({"method": "category"}).to_stata("r.dta", write_index=False)
    names = ["columns.estimator=method", "columns.estimate=b", "columns.replicate=dataset"]
    result = cli("summarize", "r.dta", "truth=0.6", "reference=mean", "output=out", *names)
    assert "column 'b': 8 missing values" in result.err
    ours = simstudy.load("out").summary.set_index(["estimator", "measure"])
    expected = reference.expected["summary"]["replicates.csv"]
    for name in ("bias", "empirical_se", "mse", "model_se", "coverage", "relative_precision"):
        found = ours.loc["trimmed", name]
        assert {k: found[k] for k in ("value", "mcse")} == pytest.approx(expected["trimmed"][name])


def test_the_replicates_of_a_run_give_the_summary_of_that_run(cli, go):
    run = go(["baker/linear"], ["baker_approx", "baker_mle"], grid={"trials": [5, 9]}, output="run")
    assert cli("summarize", "run/replicates.parquet", "by=trials", "output=out").code == 0
    again = simstudy.load("out")
    pd.testing.assert_frame_equal(again.summary, run.summary)
    pd.testing.assert_frame_equal(again.replicates, run.replicates)
    assert cli("summarize", "out").out.startswith(cli("summarize", "run").out[:2000])


def test_groups_can_differ_in_size_and_true_value(summarize):
    text = "n,design,theta,estimate / 10,none,1,2 / 20,,5,4 / 10,none,1,4 / 10.0,none,1,NA"
    assert "1 missing value, in row 5" in summarize(text, "by=n,design", "truth=theta").err
    bias = measure("bias")
    assert bias[["n", "value", "n_ok", "n_failed"]].values.tolist() == [
        [10, 2, 2, 1],
        [20, -1, 1, 0],
    ]
    assert bias["design"].isna().tolist() == [False, True]
    results = simstudy.load("out")
    assert replicates_where(results, {"n": 20})["estimate"].to_pylist() == [4]
    assert [(p.message, p.count) for p in manifest_of(results).problems] == [
        ("the estimate is missing", 1)
    ]


def test_each_estimand_can_have_its_own_true_and_null_value(summarize):
    text = "estimand,estimate,se / a,1,0.1 / b,5,0.1"
    summarize(text, "truth.a=1", "truth.b=2", "null_value.b=5")
    assert measure("bias")["value"].tolist() == [0, 3]
    assert measure("power")["value"].tolist() == [1, 0]


def test_missing_intervals_in_a_file_are_not_replaced_by_wald_intervals(summarize):
    summarize("estimate,se,lower,upper / 1,0.01,-5,5 / 1,0.01,,", "truth=0")
    assert measure("coverage")[["value", "n_used"]].values.tolist() == [[1, 1]]
    assert measure("power")[["value", "n_used"]].values.tolist() == [[0, 1]]


def test_a_custom_measure_needs_the_original_file(summarize, cli):
    Path("m.py").write_text("def top(replicates):\n    return replicates['estimate'].max(), 0")
    summarize("estimate / 1 / 7", "measures=m.py:top")
    assert measure("top")["value"].tolist() == [7]
    assert "summarize that file" in cli("summarize", "out", "measures=m.py:top").err


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("n,estimate / 1,1 / 1,2 / 2,3 / 2,4", "different values of 'n' were pooled"),
        ("estimator,estimate / CC,1 / cc,2", "'cc' is much like 'CC' in row 2"),
        ("estimand,estimate / a,1 / b,2", "applies to all 2 estimands"),
    ],
)
def test_a_likely_mistake_gets_a_warning(summarize, text, warning):
    assert warning in summarize(text, "truth=0").err


def test_bias_is_omitted_without_a_true_value(summarize):
    assert "no true value" in summarize("estimate / 1 / 2").err
    assert measure("bias").empty


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        ("theta,se / 1,1", "", "no column 'estimate'. Name yours"),
        ("estimate,se / ,1", "", "has no values"),
        ("estimate / 1", "columns.sd=estimate", "unknown name in columns"),
        ("estimate,t / 1,1", "truth=1 columns.truth=t", "give one of truth and columns.truth"),
        ("estimate / 1", "truth=nan", "truth must be a finite number"),
        ("estimate,truth / 1,inf", "", "'inf' is not a finite number"),
        ("estimate / 1", "truth.b=1", "unknown estimand in truth"),
        ("estimate,value / 1,1", "by=value", "a name that the results do not use"),
        ("estimate,reject / 1,0.04", "", "row 2, column 'reject': '0.04' is neither"),
        ("estimate,estimator / 1,", "", "needs the name of its estimator"),
        ("estimate,replicate / 1,", "", "does not say which replicate"),
        ("estimate,replicate / 1,a / 2,b / 3,a", "", "row 4, column 'replicate': 'a' is in row 2"),
        ("estimate,estimator / 1,a", "reference=b", "unknown reference estimator"),
        ("estimate,estimator / 1,a", "reference=a", "reference needs columns.replicate"),
        ("estimate / 1", "show=bais", "Did you mean 'bias'"),
        ("estimate / 1", "output=", "output must be a folder"),
        ("estimate / 1", "output=.", "is not empty"),
    ],
)
def test_invalid_input_is_explained_and_writes_nothing(summarize, text, arguments, message):
    result = summarize(text, *arguments.split())
    assert result.code == 2
    assert message in result.err
    assert not Path("out").exists()


def test_neither_a_run_nor_the_file_itself_is_overwritten(summarize, cli, go, toy):
    go([toy.normal], [toy.average], output="run")
    assert "holds a study" in summarize("estimate / 1", "output=run").err
    summarize("estimate / 1")
    assert "would replace" in cli("summarize", "out/replicates.parquet", "output=out").err


def test_an_incomplete_output_folder_is_reported(summarize, cli):
    summarize("estimate / 1")
    Path("out/summary.parquet").unlink()
    Path("out/summary.parquet").mkdir()
    assert summarize("estimate / 2").code == 2
    assert "was not finished" in cli("summarize", "out").err


def test_a_file_of_p_values_gives_power_at_any_size(summarize):
    result = summarize(
        "p / 0.001 / 0.03 / 0.08 / 0.5 / NA", "columns.p_value=p", "alpha=[0.01,0.1]"
    )
    assert result.code == 0
    found = [measure(name)["value"].item() for name in ("power_at_0.01", "power", "power_at_0.1")]
    assert found == [1 / 4, 2 / 4, 3 / 4]
    assert measure("power")["n_failed"].item() == 1
    assert "row 3" in summarize("p / 0.2 / 5", "columns.p_value=p").err


@pytest.mark.parametrize(
    ("options", "coverage"), [([], 1), (["columns.df=null"], 0.5), (["by=df"], 0.5)]
)
def test_degrees_of_freedom_give_t_intervals(summarize, options, coverage):
    # 2.5 lies between the normal quantile and that of t on 3 df, which is 3.18.
    summarize("estimate,se,df / 2.5,1,3 / 0,1,3", "truth=0", *options)
    assert measure("coverage")["value"].item() == coverage


def test_heavy_tails_in_a_file_are_pointed_out(summarize, cli):
    text = "estimate / " + " / ".join(map(str, [*range(-50, 50), 1e6]))
    assert "heavy tails" in summarize(text, "truth=0").out
    assert "heavy tails" in cli("summarize", "out").out
