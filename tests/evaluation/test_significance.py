"""One rule for tests, against SciPy's own."""

import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

from simstudy import Dataset, Estimate, InputError, batched, load
from simstudy.core.inference import Inference
from simstudy.evaluation.significance import UnionTest, WaldTest, follow, with_test
from simstudy.papers.carlotti2026.bayes_imputation import _QuantileTest

SIDES = ["two-sided", "less", "greater"]


def small(rng, *, n=5):
    return Dataset(y=rng.standard_normal(n)), {"mu": 0.0}


def student(data):
    y = data["y"]
    return {"mu": Estimate(y.mean(), se=scipy.stats.sem(y), df=len(y) - 1)}


@batched
def batched_student(data):
    y = data["y"]
    return {"mu": Estimate(y.mean(axis=1), se=scipy.stats.sem(y, axis=1), df=4)}


def power(results, measure="power"):
    rows = results.summary.query("measure == @measure")
    return dict(zip(rows["estimand"], rows["value"], strict=True))


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.slow
def test_df_and_a_p_value_both_give_students_test(go, side):
    def scipys(data):
        result = scipy.stats.ttest_1samp(data["y"], 0.3, alternative=side)
        low, high = scipy.stats.ttest_1samp(data["y"], 0).confidence_interval(0.8)
        return {"mu": Estimate(data["y"].mean(), lower=low, upper=high, p_value=result.pvalue)}

    estimators = [student, batched_student, scipys]
    rows = go([small], estimators, replicates=200, level=0.8, null_value=0.3, alternative=side)
    *ours, theirs = (part for _, part in rows.replicates.groupby("estimator", sort=False))
    assert list(theirs["reject"]) == list(theirs["p_value"] <= 0.2)
    for part in ours:
        assert list(part["reject"]) == list(theirs["reject"])
        np.testing.assert_allclose(part[["lower", "upper"]], theirs[["lower", "upper"]])
        assert (set(part["df"]), part["message"].count()) == ({4}, 0)


def test_a_t_interval_without_df_warns_of_a_one_sided_test(go):
    def interval(data, *, critical):
        mean, se = data["y"].mean(), scipy.stats.sem(data["y"])
        return {"mu": Estimate(mean, se, mean - critical * se, mean + critical * se)}

    for side, warned in (("greater", [0, 20]), ("two-sided", [0, 0])):
        results = go([small], [interval], grid={"critical": [1.96, 2.7764]}, alternative=side)
        assert list(results.summary.query("measure == 'power'")["n_warned"]) == warned


@pytest.mark.parametrize(
    ("estimate", "side", "rejects"),
    [
        (Estimate(3, se=1, sensitivity=[1.6, 3, 4]), "greater", False),
        (Estimate(3, se=1, sensitivity=[1.7, 3, 4]), "greater", True),
        (Estimate(-3, se=1, sensitivity=[-4, -1.6]), "less", False),
        # The interval shows that the SE of the nearest setting is 2.
        (Estimate(-4, 1, -9, -3 + 2 * 1.96, sensitivity=[-5, -3]), "less", False),
        (Estimate(3, se=1, lower=-0.1), "greater", False),
        (Estimate(1, se=1, lower=0.1), "greater", True),
        (Estimate(1, se=9, p_value=0.05), "less", True),
    ],
)
def test_a_one_sided_test_respects_what_the_estimator_knows(go, estimate, side, rejects):
    results = go([small], {"e": lambda data: {"mu": estimate}}, alternative=side, replicates=1)
    assert results.replicates["reject"].item() == rejects


def test_the_empirical_power_rejects_only_under_every_setting(go):
    def settings(data, *, nearest):
        mean = data["y"].mean()
        return {"mu": Estimate(mean + 9, sensitivity=[mean + nearest, mean + 9])}

    results = go(
        [small], [settings], grid={"nearest": [0, 9]}, alternative="greater", replicates=2000
    )
    null, far = results.summary.query("measure == 'power_empirical_se'").itertuples()
    assert (abs(null.value - 0.05) < 3 * null.mcse, far.value) == (True, 1)


def ratio(data):
    mean, se = data["y"].mean(), 5**-0.5
    return {
        "own": with_test(Estimate(np.exp(mean)), WaldTest(np.exp(mean), se, "log"), null=1),
        "default": with_test(Estimate(1 + mean, se=se), null=1),
        "difference": with_test(Estimate(mean), WaldTest(mean, se)),
        "score": Estimate(9 + mean, se=se, reject=np.nan),
    }


@pytest.mark.parametrize("bootstrap", [None, 50])
@pytest.mark.slow
def test_a_natural_null_gives_way_only_to_one_by_name(cli, go, bootstrap):
    def powers(**hypothesis):
        estimators = [{"use": ratio, "bootstrap": bootstrap}]
        results = go([small], estimators, replicates=60, output=str(hypothesis), **hypothesis)
        assert cli("summarize", results.path).code == 0
        assert load(results.path).summary.equals(results.summary)
        return power(results), power(results, "power_empirical_se")

    for found in powers(null_value=50):
        assert "score" not in found
        assert found["difference"] == 1
        assert max(found["own"], found["default"]) < 0.3
    for found in powers(null_value={"own": 50, "default": 50}, alternative="less"):
        assert found["own"] == found["default"] == 1
        assert found["difference"] < 0.3


@given(st.floats(-3, 3), st.floats(0.1, 2), st.floats(-3, 3), st.sampled_from(SIDES))
def test_each_kind_of_test_gives_the_textbook_p_value(value, se, null, side):
    def p_value(test, null):
        estimate = with_test(Estimate(value), test)
        return follow("e", estimate, Inference(0.95, {"e": null}, side)).p_value

    def expected(distribution, *values):
        less = max(distribution.cdf((each - null) / se) for each in values)
        greater = max(distribution.sf((each - null) / se) for each in values)
        return {"less": less, "greater": greater}.get(side, min(1, 2 * min(less, greater)))

    normal, expit = expected(scipy.stats.norm, value), scipy.special.expit
    assert p_value(WaldTest(value, se, df=3), null) == pytest.approx(
        expected(scipy.stats.t(3), value)
    )
    assert p_value(WaldTest(np.exp(value), se, "log"), np.exp(null)) == pytest.approx(normal)
    assert p_value(WaldTest(expit(value), se, "logit"), expit(null)) == pytest.approx(normal)
    union = UnionTest(WaldTest(np.array([value, value + 1]), se))
    assert p_value(union, null) == pytest.approx(expected(scipy.stats.norm, value, value + 1))
    draws = scipy.stats.norm.ppf((np.arange(2000) + 0.5) / 2000, value, se)
    assert p_value(_QuantileTest(draws), null) == pytest.approx(normal, abs=1e-3)


def test_a_users_own_df_and_p_value_keep_their_columns(go):
    def estimator(data, *, df):
        return {"mu": Estimate(0, se=1, df=7, p_value=0.5, diagnostics={"p_value": 0.9})}

    row = go([small], [estimator], grid={"df": [3]}).replicates.iloc[0]
    assert list(row[["df", "estimate_df", "p_value", "estimate_p_value"]]) == [3, 7, 0.9, 0.5]


def test_unusable_p_values_and_df_are_explained(go):
    with pytest.raises(InputError, match="p_value of 'mu' must be from 0 to 1, got 5"):
        go([small], {"e": lambda data: {"mu": Estimate(0, p_value=5)}})
    estimates = {"p": Estimate(9, se=1, p_value=np.nan), "df": Estimate(9, se=1, df=0)}
    rows = go([small], {"e": lambda data: estimates}, replicates=1).replicates
    assert rows["reject"].isna().all()
    assert list(rows["message"]) == [
        "the p-value is not a number, so there is no test",
        "df is not a positive number, so the standard error was left out",
    ]


@pytest.mark.parametrize(("p_value", "rejects"), [(0.04, True), (0.06, False)])
def test_the_least_favourable_setting_of_a_t_interval_gets_students_test(go, p_value, rejects):
    distribution = scipy.stats.t(4)
    se_of_nearest = 2
    nearest = se_of_nearest * distribution.isf(p_value)
    lower = nearest - se_of_nearest * distribution.ppf(0.975)
    estimate = Estimate(9, se=1, lower=lower, upper=12, df=4, sensitivity=[nearest, 9])
    estimators = {"e": lambda data: {"mu": estimate}}
    results = go([small], estimators, alternative="greater", replicates=1)
    assert results.replicates["reject"].item() == rejects
