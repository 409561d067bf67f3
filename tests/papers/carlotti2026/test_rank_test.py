import json
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from simstudy.core.dataset import Batch, Dataset, stack
from simstudy.core.errors import InputError
from simstudy.core.inference import Inference
from simstudy.estimators import rank_test
from simstudy.evaluation.significance import follow
from simstudy.generators import gaussian_outcomes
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


@pytest.mark.parametrize("file", ["trial_gaussian.csv", "trial_ties.csv"])
@pytest.mark.parametrize(
    ("case", "options"),
    [
        ("two-sided, power 0.8", {"two_sided": True}),
        ("two-sided, threshold 0.2", {"two_sided": True, "threshold": 0.2}),
        ("one-sided, power 0.8, hypothesised u_y 0.9", {"u_y": 0.9}),
    ],
)
def test_the_options_agree_with_surrogate_rank(reference, file, case, options):
    expected = json.loads((reference.folder / "rank_options.json").read_text())[file][case]
    result = rank_test(Dataset(pd.read_csv(reference.folder / file)), **options)
    ours = {"delta": result["delta"].value, "threshold": result["threshold"].value}
    for field in ("se", "lower", "upper", "p_value", "reject"):
        ours[field] = getattr(result["delta"], field)
    assert ours == pytest.approx(expected, abs=1e-9)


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


@given(arm, arm, st.booleans(), st.sampled_from([None, 0, 0.3]), st.floats(-0.1, 1.1))
def test_every_test_agrees_with_its_interval_and_p_value(treated, control, both, threshold, null):
    y, s, count = np.array(treated + control).T
    data = Dataset(z=[1] * len(treated) + [0] * len(control), y=y, s=s, count=count)
    result = rank_test(data, two_sided=both, threshold=threshold)
    assert result["delta"].reject == (result["delta"].p_value <= 0.05)
    u = follow("u_y", result["u_y"], Inference(null_value={"u_y": null}))
    assert 0 <= u.lower <= u.value <= u.upper <= 1
    assert u.reject == (not u.lower <= null <= u.upper)
    # A one-sided test at level 0.975 uses the same limits.
    strict = rank_test(data, level=0.975)["u_y"]
    for side, expected in (("greater", null < u.lower), ("less", u.upper < null)):
        assert follow("u_y", strict, Inference(0.975, {"u_y": null}, side)).reject == expected


def test_equivalence_fails_for_a_surrogate_that_overstates_the_effect(frame):
    swapped = Dataset(frame.assign(y=frame.s, s=frame.y))  # delta is -0.119, with the limit -0.167
    assert rank_test(swapped, threshold=0.16)["delta"].reject
    assert not rank_test(swapped, threshold=0.16, two_sided=True)["delta"].reject
    assert rank_test(swapped, threshold=0.17, two_sided=True)["delta"].reject


@pytest.mark.parametrize("number", [3, 4])
def test_the_intervals_of_u_cover_in_small_trials_with_large_effects(number):
    rng = np.random.default_rng(1)
    pool, truth = resolve("scenario", f"parast/setting{number}", {"n": 200_000}).build()(rng)
    for n1, n0 in ((10, 10), (16, 4), (25, 25), (40, 10)):
        treated = rng.choice(np.flatnonzero(pool["z"] == 1), (2000, n1))
        control = rng.choice(np.flatnonzero(pool["z"] == 0), (2000, n0))
        rows = np.hstack([treated, control])
        result = rank_test(Batch({name: pool[name][rows] for name in "zys"}))
        for name in ("u_y", "u_s"):
            covers = (result[name].lower <= truth[name]) & (truth[name] <= result[name].upper)
            # The docs give 0.94 to 0.975, and these limits add 3 MCSEs.
            assert 0.925 < covers.mean() < 0.985


def test_the_interval_of_u_is_delongs_in_a_large_trial_with_ties_and_unequal_spreads():
    z = np.repeat([1, 0], [40_000, 10_000])
    y = np.round(np.random.default_rng(1).normal(z, 3 - 2.5 * z))
    u = rank_test(Dataset(z=z, y=y, s=y))["u_y"]
    assert u.upper - u.lower == pytest.approx(2 * 1.959964 * u.se, rel=1e-3)


@pytest.mark.parametrize("side", ["two-sided", "less", "greater"])
def test_a_study_tests_u_against_one_half_and_leaves_the_test_of_validity(go, side):
    def powers(**hypothesis):
        scenarios = {"null": gaussian_outcomes(means=[0, 0, 0, 0])}
        summary = go(scenarios, ["rank_test"], replicates=1000, **hypothesis).summary
        return summary.query("measure == 'power'").set_index("estimand")["value"]

    found = powers(alternative=side, null_value=0.1)
    assert list(found.index) == ["delta", "u_y", "u_s"]
    assert list(found[["u_y", "u_s"]]) == pytest.approx([0.05, 0.05], abs=0.021)  # 3 MCSEs
    assert found["delta"] == powers()["delta"]


def test_a_computed_threshold_of_zero_is_flagged_and_keeps_the_published_test(frame):
    no_effect = Dataset(frame.assign(y=np.arange(len(frame)) % 2))
    result = rank_test(no_effect)
    assert result["delta"].reject
    flagged = [name for name in result if "cannot be judged" in (result[name].warning or "")]
    assert flagged == ["delta", "threshold"]
    assert rank_test(no_effect, threshold=0.1)["delta"].warning is None


def test_batched_results_are_identical_to_those_of_single_trials():
    rng = np.random.default_rng(1)
    trials = [Dataset(dict(zip("zsy", rng.integers(0, 2, (3, 9)), strict=True))) for _ in range(60)]
    together = rank_test(stack(trials))["delta"]
    alone = [rank_test(trial)["delta"] for trial in trials]
    np.testing.assert_array_equal(together.upper, [delta.upper for delta in alone])
    (failed,) = together.failure.values()
    assert list(failed) == [min(t.tally(z=0), t.tally(z=1)) < 2 for t in trials]
    assert failed.any()


@pytest.mark.slow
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
    assert result["delta"].warning.startswith("an outcome is constant; the threshold is 0")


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
        ({}, {"u_y": 90}, "u_y must be a probability in [0, 1], or null"),
        ({}, {"u_y": 0.9, "threshold": 0.1}, "set threshold or u_y, not both"),
        ({}, {"two_sided": "no"}, "two_sided must be true or false, got 'no'"),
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


@pytest.mark.parametrize(("y", "s"), [("y", "s"), ("s", "y")])
def test_the_p_value_of_equivalence_is_the_larger_of_two_one_sided_tests(frame, y, s):
    data = Dataset(z=frame["z"], y=frame[y], s=frame[s])  # swapping them turns the sign of delta
    delta = rank_test(data, threshold=0.16, two_sided=True)["delta"]
    below_upper = stats.norm.cdf(delta.value, loc=0.16, scale=delta.se)
    above_lower = stats.norm.sf(delta.value, loc=-0.16, scale=delta.se)
    assert delta.p_value == pytest.approx(max(below_upper, above_lower))
