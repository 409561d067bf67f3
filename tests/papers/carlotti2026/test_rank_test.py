import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from simstudy.core.dataset import Dataset, stack
from simstudy.core.errors import InputError
from simstudy.estimators import rank_test
from simstudy.plugins.plugin import resolve

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def frame(reference):
    return pd.read_csv(reference.folder / "trial_ties.csv")


@pytest.mark.parametrize("name", ["covariate", "gaussian", "skewed", "ties"])
def test_agrees_with_the_r_package_surrogate_rank(reference, name):
    file = f"trial_{name}.csv"
    result = rank_test(Dataset(pd.read_csv(reference.folder / file)))
    ours = {key: estimate.value for key, estimate in result.items()}
    ours |= {f"se_{key}": result[key].se for key in ("u_y", "u_s", "delta")}
    ours |= {"upper": result["delta"].upper, "valid": result["delta"].reject}
    assert ours == pytest.approx(reference.expected["rank_test"][file], abs=1e-9)
    assert result["delta"].lower == -1


value = st.sampled_from([-np.inf, -1.0, 0.0, 0.5, 2.0, 1e300, np.inf])
arm = st.lists(st.tuples(value, value, st.integers(1, 3)), min_size=2, max_size=8)


@given(arm, arm)
def test_agrees_with_all_pairwise_comparisons_including_ties_and_counts(treated, control):
    y, s, count = np.array(treated + control).T
    data = Dataset(z=[1] * len(treated) + [0] * len(control), y=y, s=s, count=count)

    def wins(name):
        one, zero = data[name][data["z"] == 1, None], data[name][data["z"] == 0]
        return (one > zero) + (one == zero) / 2

    pairs = wins("y") - wins("s")
    variance = sum(stats.sem(pairs.mean(axis=axis)) ** 2 for axis in (0, 1))
    delta = rank_test(data)["delta"]
    assert (delta.value, delta.se) == pytest.approx((pairs.mean(), variance**0.5), abs=1e-12)


def test_batched_results_are_identical_to_those_of_single_trials():
    rng = np.random.default_rng(1)
    trials = [Dataset(dict(zip("zsy", rng.integers(0, 2, (3, 9)), strict=True))) for _ in range(60)]
    together = rank_test(stack(trials))["delta"]
    alone = [rank_test(trial)["delta"] for trial in trials]
    np.testing.assert_array_equal(together.upper, [delta.upper for delta in alone])
    (failed,) = together.failure.values()
    assert list(failed) == [min(t.tally(z=0), t.tally(z=1)) < 2 for t in trials]
    assert failed.any()


def test_a_million_patients_give_the_true_delta():
    generator = resolve("scenario", "parast/setting3", {"n": 10**6}).build()
    data, truth = generator(np.random.default_rng(1))
    delta = rank_test(data)["delta"]
    assert delta.se < 0.001
    assert delta.value == pytest.approx(truth["delta"], abs=4 * delta.se)


@pytest.mark.parametrize(("number", "coverage", "power"), [(3, 0.917, 0.504), (4, 0.905, 0.591)])
def test_coverage_and_power_are_the_known_ones(number, coverage, power):
    generator = resolve("scenario", f"parast/setting{number}", None).build()
    rng = np.random.default_rng(1)
    trials, truths = zip(*(generator(rng) for _ in range(3000)), strict=True)
    delta = rank_test(stack(trials))["delta"]
    # 3 standard errors of the two simulations together
    assert (delta.upper >= truths[0]["delta"]).mean() == pytest.approx(coverage, abs=0.02)
    assert delta.reject.mean() == pytest.approx(power, abs=0.035)


@pytest.mark.parametrize(("option", "negated"), [(True, "ys"), ("y", "y"), ("s", "s")])
def test_lower_is_better_undoes_a_change_of_sign(frame, option, negated):
    mirrored = Dataset(frame.assign(**{name: -frame[name] for name in negated}))
    expected = rank_test(Dataset(frame))["delta"]
    assert rank_test(mirrored, lower_is_better=option)["delta"] == expected


def test_a_given_threshold_decides_the_test(frame):
    strict, lenient = (rank_test(Dataset(frame), threshold=t) for t in (0.16, 0.17))
    assert (strict["threshold"].value, strict["delta"].reject) == (0.16, False)  # upper is 0.167
    assert lenient["delta"].reject


def test_level_and_power_set_the_limit_and_the_threshold(frame):
    result = rank_test(Dataset(frame), level=0.9, power=0.5)
    delta, (n0, n1) = result["delta"], np.bincount(frame.z)
    assert delta.upper == pytest.approx(delta.value + 1.2815516 * delta.se)
    detectable = 0.5 + 1.6448536 * np.sqrt((n0 + n1 + 1) / (12 * n0 * n1))
    assert result["threshold"].value == pytest.approx(result["u_y"].value - detectable)


def test_u_is_tested_against_one_half(frame):
    result = rank_test(Dataset(frame.assign(s=np.arange(len(frame)) % 2)))
    assert result["u_y"].reject
    assert not result["u_s"].reject
    assert result["u_s"].lower < 0.5 < result["u_s"].upper


@pytest.mark.parametrize("z", [[], [0, 0, 0, 0], [1, 0, 0, 0]])
def test_an_arm_too_small_for_a_standard_error_fails_with_the_reason(z):
    result = rank_test(Dataset(z=z, y=range(len(z)), s=range(len(z))))
    assert {each.failure for each in result.values()} == {"an arm has fewer than two patients"}


def test_a_constant_outcome_has_u_of_one_half_and_is_flagged(frame):
    result = rank_test(Dataset(frame.assign(y=3.0)))
    assert (result["u_y"].value, result["threshold"].value) == (0.5, 0)
    assert "the standard error of u_y is 0" in result["u_y"].warning
    assert result["delta"].warning == "an outcome is constant"


def test_a_surrogate_equal_to_the_outcome_has_delta_zero(frame):
    delta = rank_test(Dataset(frame.assign(s=frame.y)))["delta"]
    assert (delta.value, delta.se, delta.reject) == (0, 0, True)
    assert "the standard error of delta is 0" in delta.warning


def test_incomplete_patients_are_left_out_with_a_warning(frame):
    incomplete = frame.astype(float).mask(np.eye(len(frame), 3, dtype=bool))
    delta = rank_test(Dataset(incomplete))["delta"]
    assert delta.upper == pytest.approx(rank_test(Dataset(frame[3:]))["delta"].upper, abs=1e-14)
    assert delta.warning == "patients with a missing value were left out"


@pytest.mark.parametrize(
    ("columns", "parameters", "message"),
    [
        ({}, {"level": 95}, "level must be in (0, 1), got 95"),
        ({}, {"power": 0}, "power must be in (0, 1), got 0"),
        ({}, {"threshold": -0.1}, "threshold must be in [0, 1], or null"),
        ({}, {"lower_is_better": "z"}, "true (both outcomes), false, 'y' or 's', got 'z'"),
        ({"z": [1, 1, 2, 2]}, {}, "z must be 0 (control) or 1 (treated), got 2"),
        ({"y": list("abcd")}, {}, "column y must hold numbers"),
        ({"s": np.eye(4)}, {}, "column s has too many dimensions"),
    ],
)
def test_invalid_input_is_rejected(columns, parameters, message):
    data = Dataset({"z": [0, 0, 1, 1], "y": range(4), "s": range(4)} | columns)
    with pytest.raises(InputError, match=re.escape(message)):
        rank_test(data, **parameters)
