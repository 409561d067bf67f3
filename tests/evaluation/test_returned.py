"""Estimators may return fitted models, tests, Series, or several methods."""

import numpy as np
import pandas as pd
import pytest
import scipy.stats

from simstudy import Estimate, InputError, analyze, batched, load

FRAME = pd.DataFrame({"z": np.arange(60) % 2, "g": np.arange(60) // 5})
FRAME["x"], FRAME["y"] = np.random.default_rng(0).normal(size=(2, 60))
FRAME["y"] += FRAME["g"] % 3
FRAME["t"], FRAME["e"] = np.exp(FRAME["y"]), (FRAME["x"] < 1).astype(int)


def one(go, result, **study):
    """Return the replicate of an estimator that gives this result."""
    rows = go({"g": lambda rng: FRAME}, {"e": lambda frame: result}, replicates=1, **study)
    return rows.replicates.set_index("estimand")


def statsmodels_fits():
    import statsmodels.api as sm
    import statsmodels.formula.api as smf

    yield smf.ols("y ~ z * x", FRAME).fit()
    yield smf.ols("y ~ z", FRAME).fit(cov_type="HC3")
    yield smf.ols("y ~ z", FRAME).fit(cov_type="cluster", cov_kwds={"groups": FRAME.g}, use_t=True)
    yield sm.OLS(FRAME["y"].to_numpy(), sm.add_constant(FRAME["x"].to_numpy())).fit()
    yield smf.glm("e ~ z", FRAME, family=sm.families.Binomial()).fit()
    yield smf.gee("y ~ z", "g", FRAME).fit()
    yield smf.mixedlm("y ~ z", FRAME, groups="g").fit()
    yield smf.phreg("t ~ z + x", FRAME, status="e").fit()
    yield smf.mnlogit("I(g % 3) ~ x", FRAME).fit(disp=0)


@pytest.mark.slow
def test_a_statsmodels_fit_gives_its_own_intervals_at_the_studys_level(go):
    for fit in statsmodels_fits():
        rows = one(go, fit, level=0.8)
        expected = np.asarray(fit.conf_int(0.2)).reshape(-1, 2)[: len(rows)]
        np.testing.assert_allclose(rows[["lower", "upper"]], expected)
        assert list(rows["reject"]) == list(np.ravel(fit.pvalues, "F")[: len(rows)] < 0.2)
        assert "Group Var" not in rows.index
    assert list(one(go, next(statsmodels_fits())).index) == ["Intercept", "z", "x", "z:x"]


@pytest.mark.slow
def test_a_lifelines_fit_or_test_gives_its_own_results(go):
    import lifelines

    data = FRAME[["t", "e", "z"]]
    for fit, labels in (
        (lifelines.CoxPHFitter().fit(data, "t", "e"), ["z"]),
        (
            lifelines.WeibullAFTFitter().fit(data, "t", "e"),
            ["lambda_.z", "lambda_.Intercept", "rho_.Intercept"],
        ),
        (lifelines.WeibullFitter().fit(data["t"], data["e"]), ["lambda_", "rho_"]),
    ):
        rows = one(go, fit)
        assert list(rows.index) == labels
        expected = fit.summary[["coef", "coef lower 95%", "coef upper 95%"]]
        np.testing.assert_allclose(rows[["estimate", "lower", "upper"]], expected)
    test = lifelines.statistics.logrank_test(data["t"][:30], data["t"][30:])
    assert one(go, test).loc["test", "p_value"] == test.p_value


def test_a_series_is_matched_by_label(go):
    values, se = pd.Series({"a": 1.0, "b": 2.0}), pd.Series({"b": 0.2, "a": 0.1})
    assert one(go, values)["estimate"].to_dict() == {"a": 1, "b": 2}
    rows = one(go, Estimate(values, se=se, df=5))
    assert rows[["se", "df"]].to_numpy().tolist() == [[0.1, 5], [0.2, 5]]


def normal(rng):
    return rng.normal(size=8), {"mean": 0.0}


def test_a_test_alone_gives_power_and_no_estimate(cli, go, capsys):
    estimators = {
        "scipy": lambda y: scipy.stats.ttest_1samp(y, 0),
        "p": lambda y: Estimate(p_value=scipy.stats.ttest_1samp(y, 0).pvalue),
        "reject": lambda y: {"t": Estimate(reject=scipy.stats.ttest_1samp(y, 0).pvalue < 0.3)},
        "student": lambda y: {"mean": Estimate(y.mean(), scipy.stats.sem(y), df=7)},
    }
    results = go([normal], estimators, level=0.7, replicates=50, output="out")
    assert capsys.readouterr().err == ""
    tests = results.summary.query("estimator != 'student'")
    assert tests[["estimand", "measure", "n_ok"]].values.tolist() == [
        [name, "power", 50] for name in ("test", "test", "t")
    ]
    assert results.summary.query("measure == 'power'")["value"].nunique() == 1
    assert results.replicates.query("estimator == 'scipy'")["estimate"].isna().all()
    for command in ("summarize", "table", "report"):
        assert cli(command, "out").code == 0
    assert load("out").summary.equals(results.summary)


@pytest.mark.filterwarnings("ignore:some replicates failed")
def test_a_batched_test_and_one_that_fails(go, toy):
    many = batched(lambda data: scipy.stats.ttest_1samp(data["y"], 0, axis=1))
    estimators = {"many": many, "one": lambda d: many(d), "nan": lambda d: Estimate(p_value=np.nan)}
    rows = go([toy.normal], estimators).replicates
    p_values = rows["p_value"].to_numpy().reshape(3, -1)
    np.testing.assert_allclose(p_values[0], p_values[1])
    assert set(rows.query("estimator == 'nan'")["message"]) == {"the test gave no result"}


def location(y):
    if y[0] > 1:
        raise ArithmeticError
    return {"mean": {"mean": Estimate(y.mean(), se=0.1)}, "median": {"mean": np.median(y)}}


@pytest.mark.filterwarnings("ignore:some replicates failed")
def test_several_methods_equal_separate_estimators(cli, go):
    study = {"null_value": {"mean": 0.2}, "replicates": 40}
    together = go([normal], {"e": location}, reference="e/median", output="out", **study)
    apart = {f"e/{name}": lambda y, name=name: location(y)[name] for name in ("mean", "median")}
    apart = go([normal], apart, reference="e/median", **study)
    pd.testing.assert_frame_equal(together.summary, apart.summary)
    pd.testing.assert_frame_equal(together.replicates, apart.replicates)
    assert cli("summarize", "out").code == cli("report", "out").code == 0
    assert load("out").summary.equals(together.summary)
    for reference in ("e", "e/mode"):
        with pytest.raises(InputError, match="Valid: e/mean, e/median"):
            go([normal], {"e": location}, reference=reference, seed=2)


def test_analyze_shows_methods_and_tests():
    def both(data):
        return {"a": {"y": data["y"].mean()}, "b": {"y": Estimate(p_value=0.01)}}

    rows = analyze(pd.DataFrame({"y": [1, 3]}), [both]).estimates
    assert rows[["estimator", "estimand", "status"]].values.tolist() == [
        ["both/a", "y", "ok"],
        ["both/b", "y", "ok"],
    ]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: 0.03, r"Estimate\(p_value=p\), got 0.03"),
        (lambda: Estimate(se=1), "needs a value, unless"),
        (lambda: {"a": pd.Series([1, 2])}, "must be a number"),
        (lambda: {"a": {"b": {"c": 1}}}, "nested too deeply"),
        (lambda: pd.Series([1, 2], ["a", "a"]), "needs distinct labels"),
        (lambda: Estimate(pd.Series({"a": 1}), se=pd.Series({"b": 1})), "se must have the labels"),
        (lambda: Estimate(pd.Series({"a": 1}), se=[1, 2]), "se must have 1 values"),
    ],
)
def test_an_unclear_result_is_refused(go, make, message):
    with pytest.raises(InputError, match=message):
        go([normal], {"e": lambda data: make()})
