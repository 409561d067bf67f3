import re

import numpy as np
import pytest
from scipy import stats

from simstudy.core.errors import InputError
from simstudy.generators import gaussian_outcomes
from simstudy.plugins.plugin import resolve

CORRELATED = [[2, 1, 1, 0.5], [1, 2, 0.3, -0.4], [1, 0.3, 1, 0.2], [0.5, -0.4, 0.2, 1]]


def draw(generator):
    return generator(np.random.default_rng(1))


def setting(number, **parameters):
    return resolve("scenario", f"parast/setting{number}", parameters).build()


@pytest.mark.parametrize(
    ("number", "delta", "theta"),
    [(1, 0.293, 0.293), (2, 0.003, 0.003), (3, 0.111, 0.111), (5, 0.251, 0.006), (6, 0.356, 0)],
)
def test_settings_have_their_known_true_values(number, delta, theta):
    data, truth = draw(setting(number))
    assert (truth["delta"], truth["theta"]) == pytest.approx((delta, theta), abs=5e-4)
    assert len(data) == 50
    assert ("x" in data) == (number >= 5)


def test_theta_of_setting_6_is_exactly_zero():
    # An upper limit can be exactly 0, so rounding error in the truth would change the coverage.
    assert draw(setting(6))[1]["theta"] == 0


@pytest.mark.parametrize("number", [1, 2, 3, 5, 6])
def test_the_true_u_matches_mann_whitney_in_a_large_trial(number):
    data, truth = draw(setting(number, n=100_000))
    for name in "ys":
        treated, control = data[name][data["z"] == 1], data[name][data["z"] == 0]
        u = stats.mannwhitneyu(treated, control).statistic / (treated.size * control.size)
        assert u == pytest.approx(truth[f"u_{name}"], abs=0.006)  # 3 standard errors at most


@pytest.mark.parametrize("covariate", ["binary", "normal"])
def test_true_v_uses_the_cross_world_covariances(covariate):
    means, slopes, size = np.array([1, 0.5, 0, 0]), np.array([1, -1, 0.5, 0.5]), 200_000
    rng = np.random.default_rng(2)
    noise = rng.multivariate_normal(np.zeros(4), CORRELATED, size)
    if covariate == "binary":
        x, more = rng.random(size) < 0.3, {"covariance_x1": 4}
        noise[x] = rng.normal(0, 2, (x.sum(), 4))
    else:
        x, more = rng.normal(0.3, 2, size), {"covariate_sd": 2}
    y1, s1, y0, s0 = (means + x[:, None] * slopes + noise).T
    parameters = {"means": means, "slopes": slopes, "covariance": CORRELATED, **more}
    _, truth = draw(gaussian_outcomes(covariate=covariate, covariate_mean=0.3, **parameters))
    simulated = [y1 > y0, s1 > s0, y1 > np.roll(y0, 1), s1 > np.roll(s0, 1)]
    computed = [truth[name] for name in ("v_y", "v_s", "u_y", "u_s")]
    assert computed == pytest.approx(np.mean(simulated, axis=1), abs=0.004)


def test_each_arm_and_group_has_its_own_moments():
    groups = {"covariate": "binary", "covariate_mean": 0.4, "covariance_x1": [1, 2, 3, 4]}
    trial = gaussian_outcomes(
        n=200_000, means=[1, 2, 3, 4], slopes=10, covariance=CORRELATED, allocation=0.3, **groups
    )
    data, _ = draw(trial)
    assert (data["z"].mean(), data["x"].mean()) == pytest.approx((0.3, 0.4), abs=0.004)
    for z, arm in ((1, slice(0, 2)), (0, slice(2, 4))):
        for x, covariance in enumerate([np.array(CORRELATED), np.diag([1, 2, 3, 4])]):
            pairs = np.array([data["y"], data["s"]])[:, (data["z"] == z) & (data["x"] == x)]
            assert pairs.mean(axis=1) == pytest.approx(np.arange(1, 5)[arm] + 10 * x, abs=0.04)
            assert np.cov(pairs) == pytest.approx(covariance[arm, arm], abs=0.08)


def test_a_constant_effect_helps_everyone_or_no_one():
    data, truth = draw(gaussian_outcomes(means=[1, -1, 0, 0], covariance=np.ones((4, 4))))
    assert (truth["v_y"], truth["v_s"]) == (1, 0)
    assert data["y"] - data["s"] == pytest.approx(2 * data["z"])


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"n": 0}, "n must be a whole number of at least 1, got 0"),
        ({"means": [1, 2]}, "means must be a number or a list of 4 numbers, got [1, 2]"),
        ({"means": [1, 2, 3, "a"]}, "means must be a number or a list of 4 numbers"),
        ({"covariance": [[1, 0], [0]]}, "a list of 4 variances or a 4 by 4 matrix"),
        ({"covariance": -1}, "covariance must be positive, got -1"),
        ({"covariance": np.zeros((4, 4))}, "covariance must be positive on its diagonal"),
        ({"covariance": np.tri(4)}, "covariance must be symmetric"),
        ({"covariance": 2 - np.eye(4)}, "covariance must be positive semidefinite"),
        ({"allocation": 1}, "allocation must be in (0, 1), got 1"),
        ({"slopes": 1}, "slopes must be 0 without a covariate, got 1"),
        ({"covariate": "gaussian"}, "unknown covariate 'gaussian'. Valid: binary, normal"),
        ({"covariate_mean": np.inf}, "covariate_mean must be a finite number"),
        ({"covariate": "normal", "covariate_sd": 0}, "covariate_sd must be a positive number"),
        ({"covariate": "binary", "covariate_mean": 3}, "in (0, 1) for a binary covariate, got 3"),
        ({"covariance_x1": 2}, "covariance_x1 must be null without a binary covariate"),
    ],
)
def test_invalid_parameters_are_rejected(parameters, message):
    with pytest.raises(InputError, match=re.escape(message)):
        gaussian_outcomes(**parameters)
