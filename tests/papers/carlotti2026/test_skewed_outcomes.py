import numpy as np
import pytest
from scipy import stats

from simstudy.core.errors import InputError
from simstudy.generators import skewed_outcomes


@pytest.fixture(scope="module")
def large():
    return skewed_outcomes(np.random.default_rng(1), n=400_000)


def test_true_values_are_the_known_ones(large):
    assert (large[1]["delta"], large[1]["theta"]) == pytest.approx((0.148, 0.148), abs=5e-4)


@pytest.mark.parametrize(("name", "tolerance"), [("y", 0.001), ("s", 0.002)])
def test_the_true_u_matches_mann_whitney_in_a_large_trial(large, name, tolerance):
    data, truth = large
    treated, control = data[name][data["z"] == 1], data[name][data["z"] == 0]
    u = stats.mannwhitneyu(treated, control).statistic / (treated.size * control.size)
    assert u == pytest.approx(truth[f"u_{name}"], abs=tolerance)  # 3 standard errors


def test_the_outcome_is_its_curve_plus_lognormal_noise(large):
    z, s, y = (large[0][name][large[0]["s"] < 500] for name in "zsy")
    curve = np.where(z, 2 + 1.2 * s**0.5 + 0.3 * np.exp(s / 500), 0.8 * s**0.5 + np.exp(s / 50) / 5)
    noise = np.log(y - curve)
    assert (noise.mean(), noise.var()) == pytest.approx((0, 0.3), abs=0.003)


def test_a_sample_size_of_zero_is_rejected():
    with pytest.raises(InputError, match="n must be a whole number of at least 1, got 0"):
        skewed_outcomes(np.random.default_rng(1), n=0)
