"""The two estimators of Baker (2018), and their results in its simulation study."""

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

from simstudy import Dataset, InputError, analyze
from simstudy.estimators import baker_approx, baker_mle
from simstudy.plugins.catalog import shipped

# The name of each table in the reference values, and as a built-in data set.
PAPER_TABLES = {
    "baker2018_table1.csv": "baker/table1",
    "baker2018_table2.csv": "baker/table2",
    "baker2018_table3.csv": "baker/table3",
}


def trials(x, y, w=1.0, n=100):
    return Dataset(x=x, y=y, w=np.broadcast_to(w, len(x)), n=np.broadcast_to(n, len(x)))


@pytest.mark.parametrize("name", [*PAPER_TABLES, "meta_heterogeneous.csv"])
@pytest.mark.parametrize(("estimator", "tolerance"), [(baker_approx, 1e-9), (baker_mle, 1e-5)])
def test_estimates_match_the_reference_values(reference, name, estimator, tolerance):
    path = reference.folder / name
    if name in PAPER_TABLES:
        path = shipped("data")[PAPER_TABLES[name]]
    fit = estimator(Dataset(pd.read_csv(path)))
    found = {key: estimate.value for key, estimate in fit.items()}
    found["se_slope"] = fit["slope"].se
    for key, value in reference.expected[estimator.__name__][name].items():
        assert found[key] == pytest.approx(value, abs=tolerance), key


@given(st.integers(0, 10**6), st.integers(2, 12), st.booleans())
def test_the_fitted_variance_maximises_the_likelihood(seed, k, reml):
    rng = np.random.default_rng(seed)
    x, w = rng.normal(size=k), np.exp(rng.normal(0, 2, k))
    y = x + rng.normal(0, np.sqrt(w + rng.exponential(3)))

    def deviance(variance):
        total = variance + w
        best = scipy.optimize.minimize_scalar(lambda b: ((y - b * x) ** 2 / total).sum()).fun
        value = best + np.log(total).sum()
        if reml:
            value += np.log((x * x / total).sum())
        return value

    fitted = baker_mle(trials(x, y, w), reml=reml)["sigma"].value ** 2
    assert deviance(fitted) <= min(map(deviance, [0, *np.geomspace(1e-3, 1e4, 40)])) + 1e-7


def test_the_band_follows_equations_11_and_13():
    data = trials([1.0, 2, 4], [3.0, 1, 9], w=[1.0, 2, 3], n=[10, 20, 60])
    fit = baker_approx(data, x_new=3, n_new=5)
    variance = 9 * fit["slope"].se ** 2 + fit["sigma"].value ** 2 + (10 + 40 + 180) / (3 * 5)
    assert fit["new_effect"].upper == pytest.approx(3 * fit["slope"].value + 1.96 * variance**0.5)


def test_a_residual_of_zero_gives_the_limit_of_equation_8():
    # The least squares slope is 2, so the third trial lies on the line.
    exact = baker_approx(trials([1.0, 1, 2], [1.0, 3, 4]))["slope"]
    near = baker_approx(trials([1.0, 1, 2], [1.0, 3, 4 + 1e-9]))["slope"]
    assert (exact.value, exact.se, exact.failure) == (2, 0, None)
    assert (near.value, near.se) == pytest.approx((2, 0), abs=1e-8)
    assert baker_approx(trials([0.0, 1, 2], [0.0, 1, 3]))["slope"].se > 0


@pytest.mark.parametrize("estimator", [baker_approx, baker_mle])
@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (trials([1.0], [1.0]), "at least two trials"),
        (trials([1.0, 2], [1.0, np.nan]), "missing"),
        (trials([1.0, 2], [1.0, 3], w=-1), "above 0"),
        (trials([0.0, 0], [1.0, 3]), "every x is 0"),
    ],
)
def test_data_that_cannot_be_fitted_fail_with_a_reason(estimator, data, reason):
    assert all(reason in estimate.failure for estimate in estimator(data).values())


def test_a_constant_x_fails_only_the_correlation():
    fit = baker_mle(trials([0.1] * 3, [1.0, 2, 3]))
    assert [name for name, estimate in fit.items() if estimate.failure] == ["correlation"]


def test_a_text_column_is_invalid_input():
    with pytest.raises(InputError, match="column x must be one number per trial"):
        baker_mle(trials(["a", "b"], [1, 2]))


@pytest.mark.slow
def test_the_study_gives_the_independently_computed_values(go):
    grid = {"trials": [10, 30], "sigma": [5, 2]}
    summary = go(["baker/linear"], ["baker_approx"], grid=grid, replicates=20_000).summary
    for estimand, measure, expected, rounding in (
        ("sigma", "mean", [4.35, 1.39, 4.80, 1.68], 0.005),
        ("new_effect", "coverage", [0.933, 0.995, 0.964, 0.998], 0.0005),
        ("new_estimate", "coverage", [0.895, 0.922, 0.932, 0.937], 0.0005),
        ("slope", "coverage", [0.35, 0.35, 0.24, 0.24], 0.005),
    ):
        rows = summary[(summary["estimand"] == estimand) & (summary["measure"] == measure)]
        assert (abs(rows["value"] - expected) < rounding + 4 * rows["mcse"]).all(), estimand


def test_the_bootstrap_changes_the_slope_se_but_not_the_prediction_interval(go):
    def replicates_with(resamples):
        results = go(["baker/linear"], {"baker_approx": {"bootstrap": resamples}})
        return results.replicates.set_index("estimand")

    plain = replicates_with(0)
    resampled = replicates_with(40)
    assert list(plain.loc["new_effect", "lower"]) == list(resampled.loc["new_effect", "lower"])
    assert resampled.loc["slope", "se"].mean() > 2 * plain.loc["slope", "se"].mean()


@pytest.mark.parametrize("side", ["two-sided", "less", "greater"])
@pytest.mark.parametrize("null", [0.5, 1.3, 2.8, 3.5])
def test_the_reml_slope_of_equal_trials_has_the_one_sample_t_test(side, null):
    # With x = 1 and a small constant w, the slope is the mean of y, and REML gives its usual SE.
    y = [1.0, 3.5, 2.0, 1.2, 2.6]
    frame = trials([1.0] * 5, y, w=0.01).to_frame()
    analysis = analyze(frame, {"baker_mle": {"reml": True}}, null_value=null, alternative=side)
    slope = analysis.estimates.iloc[0]
    interval = scipy.stats.ttest_1samp(y, 0).confidence_interval()
    assert (slope["lower"], slope["upper"], slope["df"]) == pytest.approx((*interval, 4))
    assert slope["reject"] == (scipy.stats.ttest_1samp(y, null, alternative=side).pvalue < 0.05)


def test_the_reml_slope_covers_with_five_trials(go):
    estimators = {"baker_mle": {"reml": True}}
    summary = go(["baker/linear"], estimators, grid={"trials": [5]}, replicates=4000).summary
    (row,) = summary.query("estimand == 'slope' and measure == 'coverage'").itertuples()
    assert row.value > 0.95 - 3 * row.mcse


@pytest.mark.parametrize("bootstrap", [0, 40])
def test_only_the_slope_has_a_test(go, bootstrap):
    estimators = {name: {"bootstrap": bootstrap} for name in ("baker_approx", "baker_mle")}
    results = go(["baker/linear"], estimators, alternative="greater")
    powers = results.summary[results.summary["measure"].str.startswith("power")]
    assert set(powers["estimand"]) == {"slope"}
    assert set(results.replicates.dropna(subset="reject")["estimand"]) == {"slope"}


@pytest.mark.parametrize("name", PAPER_TABLES.values())
def test_a_prediction_from_the_papers_data_says_that_n_counts_both_arms(name):
    text = " ".join(analyze(name, ["baker_mle"]).conclusions["baker_mle"])
    assert "n probably counts both arms" in text
    assert "patients per arm has" not in text


@pytest.mark.parametrize("w", [0.004, 0.04])  # a risk difference, and a log hazard ratio
def test_other_data_get_a_reminder_only_with_n_new(w):
    frame = trials([0.1, 0.2, 0.3], [0.1, 0.3, 0.2], w=w).to_frame()
    for n_new, is_reminded in ((None, False), (50, True)):
        text = " ".join(analyze(frame, {"baker_mle": {"n_new": n_new}}).conclusions["baker_mle"])
        assert "patients per arm has" in text
        assert ("both arms" in text) == is_reminded


def test_the_multiplier_is_that_of_the_median_trial_whatever_the_new_one():
    data = trials([1.0, 2, 4], [3.0, 1, 9], w=[1.0, 2, 3], n=[10, 20, 60])
    fit = baker_approx(data, x_new=3, n_new=5)
    # Equations 11, 13 and 16, at the medians x = 2 and n = 20.
    sampling_variance = (10 + 40 + 180) / (3 * 20)
    variance = 4 * fit["slope"].se ** 2 + fit["sigma"].value ** 2 + sampling_variance
    assert fit["sample_size_multiplier"].value == pytest.approx(variance / sampling_variance)
