import re
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from simstudy.core.dataset import Dataset
from simstudy.core.errors import InputError
from simstudy.core.inference import Inference
from simstudy.estimators import bayes_imputation
from simstudy.evaluation.significance import follow
from simstudy.generators import gaussian_outcomes, skewed_outcomes
from simstudy.papers.carlotti2026.bayes_imputation import posterior_of

pytestmark = pytest.mark.filterwarnings("error")


def fit(data, **parameters):
    if isinstance(data, pd.DataFrame):
        data = Dataset(data)
    return bayes_imputation(data, np.random.default_rng(1), **parameters)


def assert_same(one, other):
    """Unlike ==, this takes NaN to equal NaN."""
    assert one.keys() == other.keys()
    for estimand in one:
        np.testing.assert_equal(asdict(one[estimand]), asdict(other[estimand]))


@pytest.fixture
def frame(reference):
    return pd.read_csv(reference.folder / "trial_gaussian.csv")


@pytest.fixture
def adjusted(reference):
    return pd.read_csv(reference.folder / "trial_covariate.csv")


@pytest.mark.parametrize("name", ["covariate", "gaussian", "skewed"])
def test_agrees_with_the_authors_stan_models(reference, name):
    file = f"trial_{name}.csv"
    result = fit(pd.read_csv(reference.folder / file), draws=10_000)
    expected = dict(reference.expected["bayes_imputation"][file])
    assert result["theta"].upper == pytest.approx(expected.pop("upper"), abs=1 / 50 + 1e-12)
    ours = {key: estimate.value for key, estimate in result.items()}
    assert ours | {"theta_sd": result["theta"].se} == pytest.approx(expected, abs=0.006)


def test_the_estimates_summarise_the_draws(frame):
    result = fit(frame, draws=101, level=0.877)
    posterior = posterior_of(Dataset(frame), np.random.default_rng(1), draws=101, level=0.877)
    theta, v_s = posterior.draws["theta"], posterior.draws["v_s"]
    assert theta == pytest.approx(posterior.draws["v_y"] - v_s)
    assert (result["theta"].lower, result["theta"].value) == (-1, theta.mean())
    assert result["theta"].upper == pytest.approx(np.quantile(theta, 0.877))
    limits = [result["v_s"].lower, result["v_s"].upper]
    assert limits == pytest.approx(np.quantile(v_s, [0.0615, 0.9385]))
    assert result["theta"].diagnostics["probability_valid"] == np.mean(theta < posterior.threshold)


def test_the_threshold_is_that_of_equation_42(frame):
    result = fit(frame)
    expected = {"detectable_v": 0.68492718, "critical_bayes_factor": 1.3853801}
    assert result["threshold"].diagnostics == pytest.approx(expected, abs=1e-7)
    assert result["threshold"].value == pytest.approx(result["v_y"].value - 0.68492718)
    other = fit(frame, bayes_factor_prior=[3, 1])["threshold"]
    assert other.value == result["threshold"].value
    assert other.diagnostics["critical_bayes_factor"] < 1


def test_a_hypothesised_effect_replaces_the_posterior_mean_in_equation_42(frame):
    result = fit(frame, v_y=0.99)
    assert result["threshold"].value == pytest.approx(0.99 - 0.68492718)
    assert (result["theta"].upper, result["theta"].reject) == (fit(frame)["theta"].upper, True)
    assert result["theta"].warning is None
    too_small = fit(frame, v_y=0.6)
    assert too_small["threshold"].value == 0
    assert "validity cannot be judged" in too_small["theta"].warning
    assert too_small["v_y"].warning is None


@pytest.mark.parametrize("draws", [2, 101, 750])
def test_the_tests_of_v_agree_with_the_quantiles_of_the_draws(frame, draws):
    v = fit(frame, draws=draws, level=0.9)["v_s"]
    posterior = posterior_of(Dataset(frame), np.random.default_rng(1), draws=draws)
    low, high = np.quantile(posterior.draws["v_s"], [0.1, 0.9])
    for null in [*np.arange(51) / 50, *np.arange(0.503, 1, 0.007)]:
        expected = {"two-sided": not v.lower <= null <= v.upper}
        expected |= {"greater": null < low, "less": high < null}
        for side, rejects in expected.items():
            tested = follow("v_s", v, Inference(0.9, {"v_s": null}, side))
            assert tested.reject == (tested.p_value <= 0.1) == rejects


def test_v_is_tested_against_one_half_on_the_side_that_the_study_states(frame):
    result = fit(frame)
    for side, rejects in (("greater", True), ("less", False)):
        inference = Inference(null_value=2, alternative=side)
        assert follow("v_y", result["v_y"], inference).reject is rejects
        assert follow("theta", result["theta"], inference) is result["theta"]


@pytest.mark.parametrize("name", ["y", "s"])
def test_a_binary_or_heavily_tied_outcome_warns_and_a_rounded_one_does_not(frame, name):
    values = frame[name]
    noise = np.cos(np.arange(50))
    for tied in (noise > 0, np.round(2 * noise) // 2, np.maximum(noise, 0.3)):
        warning = fit(frame.assign(**{name: 1.0 * tied}))["v_y"].warning
        assert warning.startswith(f"{name} is binary or heavily tied")
    assert fit(frame.assign(**{name: np.round(2 * values) / 2}))["v_y"].warning is None


@pytest.mark.parametrize("arms", [(25, 25), (40, 10)])
def test_data_far_from_the_centre_of_the_prior_warn_until_that_is_remedied(arms):
    y, s = np.random.default_rng(1).normal(size=(2, 50))
    centred = pd.DataFrame({"z": np.repeat([1, 0], arms), "y": 4 * y, "s": s})
    shifted = centred.assign(y=centred.y + 14)
    assert "far from the centre of the prior" in fit(shifted)["v_y"].warning
    assert fit(centred)["v_y"].warning is None
    assert fit(shifted, standardize=True)["v_y"].warning is None
    assert fit(shifted, prior_mean=[14, 0, 14, 0])["v_y"].warning is None


def test_a_given_threshold_decides_the_test(frame):
    assert [fit(frame, threshold=t)["theta"].reject for t in (0.1, 0.3)] == [False, True]


def test_a_harmful_treatment_has_threshold_zero_unless_lower_is_better(frame):
    mirrored = frame.assign(y=-frame.y, s=-frame.s)
    assert fit(mirrored)["threshold"].value == 0
    assert_same(fit(mirrored, lower_is_better=True), fit(frame))


def test_a_count_column_is_equivalent_to_repeated_rows(frame):
    assert_same(fit(Dataset(frame, count=[2] * 50)), fit(frame.loc[frame.index.repeat(2)]))


def test_covariates_can_be_ignored(adjusted):
    assert_same(fit(adjusted, covariates=False), fit(adjusted.drop(columns="x")))


def test_fixed_and_swept_correlations_give_the_v_of_equation_10():
    within = np.array([[1, 0.6], [0.6, 1]])
    trial = gaussian_outcomes(n=10_000, means=[1, 0.5, 0, 0], covariance=np.kron(np.eye(2), within))
    data, _ = trial(np.random.default_rng(2))
    swept = np.array([-1, 0, 0.8])
    result = fit(data, draws=40, cross_correlation=0.5, sensitivity_correlations=swept)
    for name in "ys":
        effect = data[name][data["z"] == 1].mean() - data[name][data["z"] == 0].mean()
        expected = stats.norm.cdf(effect / np.sqrt(2 - 2 * np.append(0.5, swept)))
        v = result[f"v_{name}"]
        assert [v.value, *v.sensitivity] == pytest.approx(expected, abs=0.01)


def test_zero_partial_correlations_are_equivalent_to_zero_cross_correlation(frame):
    one = fit(frame, draws=4000, partial_correlations=[0, 0, 0, 0])["v_s"]
    other = fit(frame, draws=4000, cross_correlation=0)["v_s"]
    assert (one.value, one.se) == pytest.approx((other.value, other.se), abs=0.005)
    assert one.se < 0.9 * fit(frame)["v_s"].se


def test_an_infeasible_cross_correlation_gives_a_warning(frame):
    opposed = frame.assign(s=np.where(frame.z, frame.s, -frame.s))
    assert "cannot have a cross-world" in fit(opposed, cross_correlation=0.8)["theta"].warning
    assert fit(frame, cross_correlation=0.8)["theta"].warning is None


@pytest.mark.parametrize(("factor", "shift"), [(100, 0), (1e-4, 0), (1, 100)])
def test_data_far_from_unit_scale_give_a_warning_unless_standardised(adjusted, factor, shift):
    moved = adjusted.assign(y=adjusted.y * factor + shift, x=adjusted.x * 1000)
    assert "far from the scale of the priors" in fit(moved)["theta"].warning
    theta = fit(moved, standardize=True)["theta"]
    assert theta.warning is None
    assert theta.value == pytest.approx(fit(adjusted, standardize=True)["theta"].value)


def test_rescaling_both_the_data_and_the_priors_gives_the_same_posterior(frame):
    priors = {"prior_mean": [7, 0, 7, 0], "prior_variance": [1e5, 10, 1e5, 10]}
    theta = fit(frame.assign(y=100 * frame.y + 7), prior_scale=[200, 2] * 2, **priors)["theta"]
    assert theta.value == pytest.approx(fit(frame)["theta"].value, abs=0.012)  # 4 MCSEs
    assert theta.warning is None


def test_skewed_trials_give_finite_results_with_enough_effective_draws():
    rng = np.random.default_rng(1)
    thetas = [fit(skewed_outcomes(rng)[0])["theta"] for _ in range(60)]
    assert np.isfinite([(theta.value, theta.upper) for theta in thetas]).all()
    assert min(theta.diagnostics["ess"] for theta in thetas) > 375


@pytest.mark.parametrize(("outlier", "flagged"), [(1250, False), (2500, True), (10_000, True)])
def test_an_extreme_outlier_gives_the_limiting_result_and_warns_of_a_low_ess(outlier, flagged):
    trial = skewed_outcomes(np.random.default_rng(1))[0].to_frame()

    def with_control_at(s):
        return fit(pd.concat([trial, pd.DataFrame([{"z": 0, "s": s, "y": np.exp(s / 50) / 5}])]))

    result, limit = with_control_at(outlier), with_control_at(1000)
    assert result["theta"].value == pytest.approx(limit["theta"].value, abs=0.02)
    assert ("fewer than half of the posterior draws" in result["theta"].warning) == flagged
    assert (result["theta"].diagnostics["ess"] < 375) == flagged


@settings(max_examples=25)
@given(st.integers(0, 9), st.floats(-6, 12), st.floats(-6, 12), st.integers(0, 2**32))
def test_any_trial_gives_valid_probabilities_or_a_failure_message(m, log_y, log_s, seed):
    y, s = np.random.default_rng(seed).normal(1, 1, (2, 2 * m)) * 10 ** np.array([[log_y], [log_s]])
    result = fit(Dataset(z=np.arange(2 * m) % 2, y=y, s=s), draws=50)
    assert (result["theta"].failure is not None) == (m < 2)
    assert m < 2 or 0 <= result["v_y"].lower <= result["v_y"].upper <= 1


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"z": 1}, "an arm has fewer than two patients"),
        ({"z": np.arange(50) == 0}, "an arm has fewer than two patients"),
        ({"z": np.arange(50) < 2, "x": np.arange(50)}, "no more patients than coefficients"),
        ({"y": 0.1}, "an outcome is constant within an arm, or determined by x"),
        ({"x": lambda d: 3 * d.s}, "an outcome is constant within an arm, or determined by x"),
        ({"s": lambda d: d.y}, "s and y are perfectly correlated within an arm"),
        ({"s": lambda d: 1 - d.y / 3}, "s and y are perfectly correlated within an arm"),
        ({"y": np.inf}, "a value is infinite, or too large to compute with"),
    ],
)
def test_data_without_a_posterior_fail_with_the_reason(frame, change, reason):
    result = fit(frame.assign(**change))
    assert list(result) == ["theta", "v_y", "v_s", "threshold"]
    assert all(reason in each.failure and np.isnan(each.value) for each in result.values())


def test_a_surrogate_almost_equal_to_the_outcome_has_theta_zero(frame):
    theta = fit(frame.assign(s=frame.y + 1e-7 * np.cos(np.arange(50))))["theta"]
    assert (theta.value, theta.upper, theta.warning) == (pytest.approx(0, abs=1e-4), 0, None)


def test_a_repeated_covariate_is_one_covariate_with_twice_the_prior_variance(adjusted):
    noisy = adjusted.assign(s=adjusted.s - 4 * adjusted.z)  # keeps V_S away from 1
    twice = Dataset(noisy.drop(columns="x"), x=np.column_stack([noisy.x, noisy.x]))
    collinear = fit(twice, draws=3000, prior_variance=[10, 1, 1])["v_s"]
    single = fit(noisy, draws=3000, prior_variance=[10, 2])["v_s"]
    assert (collinear.value, collinear.se) == pytest.approx((single.value, single.se), abs=0.01)
    assert "the covariates are collinear within an arm" in collinear.warning


def test_incomplete_patients_are_left_out_with_a_warning(adjusted):
    theta = fit(adjusted.astype(float).mask(np.eye(50, 4, dtype=bool)))["theta"]
    assert theta.value == fit(adjusted[4:])["theta"].value
    assert theta.warning == "patients with a missing value were left out"


def test_four_patients_cannot_validate_a_surrogate():
    threshold = fit(Dataset(z=[0, 0, 1, 1], y=[0, 1, 3, 5], s=[1, 0, 4, 5]))["threshold"]
    assert threshold.value == 0
    assert "too small for the Bayes-factor test" in threshold.warning


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"draws": 1}, "draws must be a whole number of at least 2, got 1"),
        ({"v_y": 90}, "v_y must be a probability in [0, 1], or null"),
        ({"v_y": 0.9, "threshold": 0.1}, "set threshold or v_y, not both"),
        ({"level": 1}, "level must be in (0, 1), got 1"),
        ({"prior_mean": [0, 0]}, "prior_mean (Y1, S1, Y0, S0) must be a number or a list of 4"),
        ({"prior_variance": np.ones((4, 4))}, "must be positive definite"),
        ({"prior_scale": 0}, "prior_scale must be positive, got 0"),
        ({"lkj_shape": 0}, "lkj_shape must be a positive number, got 0"),
        ({"bayes_factor_prior": [1, 0]}, "bayes_factor_prior must be positive, got [1, 0]"),
        ({"cross_correlation": 2}, "cross_correlation must be in [-1, 1], got 2"),
        ({"partial_correlations": 0}, "must be a list of 4, each in [-1, 1] or null, got 0"),
        ({"partial_correlations": [0] * 4, "cross_correlation": 0}, "not both"),
        ({"sensitivity_correlations": [0, 2]}, "must be a list of numbers in [-1, 1], got [0, 2]"),
    ],
)
def test_invalid_parameters_are_rejected(frame, parameters, message):
    with pytest.raises(InputError, match=re.escape(message)):
        fit(frame, **parameters)


def test_a_prior_of_the_wrong_length_says_what_the_terms_are(adjusted):
    with pytest.raises(InputError, match=r"\(the intercept, then x\) must be .* a list of 2 n"):
        fit(adjusted, prior_mean=[0, 0, 0, 0])
