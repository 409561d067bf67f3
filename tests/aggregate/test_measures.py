import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

from simstudy.aggregate import MEASURES
from simstudy.aggregate.mcse import median_of, wilson_interval
from simstudy.aggregate.measures import measure
from simstudy.aggregate.replicates import Replicates
from simstudy.core.inference import Inference

Z = scipy.stats.norm.ppf(0.975)


def group(estimate, truth=None, se=None, replicate=None, sensitivity=None):
    estimate = np.asarray(estimate, float)
    columns = {"estimate": estimate, "status": np.where(np.isnan(estimate), "error", "ok")}
    if replicate is None:
        replicate = np.arange(len(estimate))
    columns["replicate"] = replicate
    if truth is not None:
        columns["truth"] = np.broadcast_to(truth, estimate.shape).astype(float)
    if se is not None:
        reject = np.where(np.isnan(se), np.nan, abs(estimate) > Z * se)
        columns |= {
            "se": se,
            "lower": estimate - Z * se,
            "upper": estimate + Z * se,
            "reject": reject,
        }
    if sensitivity is not None:
        columns["sensitivity"] = list(sensitivity)
    table = pa.table(columns | {"message": pa.nulls(len(estimate), pa.string())})
    return Replicates({"estimator": "e", "estimand": "a"}, table)


def test_measures_equal_those_of_rsimsum(reference):
    frame = pd.read_csv(reference.folder / "replicates.csv")
    groups = {
        name: group(part["estimate"], 0.6, part["se"].to_numpy(), part["replicate"].to_numpy())
        for name, part in frame.groupby("estimator")
    }
    for name, expected in reference.expected["summary"]["replicates.csv"].items():
        found = measure(groups[name], Inference(), groups["mean"])
        for key, numbers in expected.items():
            assert found[key][:2] == pytest.approx((numbers["value"], numbers["mcse"]), abs=1e-9)


@pytest.mark.slow
def test_each_mcse_equals_the_sd_of_its_measure_over_repeated_studies():
    rng = np.random.default_rng(1)
    studies = []
    for _ in range(150):
        estimate = rng.normal(1.3, 1, 200)
        settings = estimate[:, None] + rng.normal([-0.3, 0, 0.3], 0.1, (200, 3))
        se = np.sqrt(rng.chisquare(9, 200) / 20)
        ours = group(0.8 * estimate, truth=1, se=se, sensitivity=settings - 1.3)
        theirs = group(estimate + rng.standard_normal(200))
        studies.append(measure(ours, Inference(alternative="greater"), theirs))
    for name in MEASURES:
        values, errors = np.array([study[name][:2] for study in studies]).T
        # An SD from 150 studies has a relative SE of 6%, so 20% is over three SEs.
        assert np.sqrt(np.mean(errors**2)) == pytest.approx(values.std(ddof=1), rel=0.2), name


def test_sensitivity_measures_follow_their_definitions():
    settings = np.random.default_rng(2).normal(size=(40, 3)) * [1, 2, 0.1] + [0, 1, 3]
    settings = np.column_stack([settings, settings[:, 0]])
    margins = [Z * np.std(column, ddof=1) for column in settings.T]
    ends = [(min(row - margins), max(row + margins)) for row in settings]
    found = measure(group(settings[:, 0], 5, sensitivity=settings), Inference())
    assert found["msiw"].value == pytest.approx(np.median([b - a for a, b in ends]))
    assert found["sensitivity_coverage"].value == np.mean([a <= 5 <= b for a, b in ends])
    for name, statistic in {"min": min, "median": np.median, "max": max, "range": np.ptp}.items():
        expected = np.median([statistic(row) for row in settings])
        assert found[f"sensitivity_{name}"].value == pytest.approx(expected)


@pytest.mark.parametrize("n", [10, 11])
def test_the_mcse_of_a_median_equals_that_of_an_ordinary_bootstrap(n):
    rng = np.random.default_rng(3)
    values = rng.exponential(size=n)
    slow = np.median(rng.choice(values, (50_000, n)), axis=1).std()
    assert median_of(values).value == np.median(values)
    assert median_of(values).mcse == pytest.approx(slow, rel=0.08)  # 10,000 draws of a skewed value


def test_a_missing_se_leaves_bias_and_its_mcse_intact():
    estimate = np.array([1.0, 2, 4, 9])
    found = measure(group(estimate, 1, np.array([1, np.nan, 1, 1])), Inference())
    assert found["bias"] == pytest.approx((3, scipy.stats.sem(estimate), 4))
    assert (found["coverage"].value, found["coverage"].n) == (1 / 3, 3)


def test_an_undefined_measure_is_absent():
    assert "relative_bias" not in measure(group([1, 2], 0), Inference())
    assert set(measure(group([1, 2]), Inference())) == {"mean", "median", "empirical_se"}
    assert "model_se_error" not in measure(group([0.1] * 7, 0, np.ones(7)), Inference())
    alone = measure(group([1], 2, np.ones(1)), Inference())
    assert "empirical_se" not in alone
    assert all(np.isnan(each.mcse) for each in alone.values())


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=8))
def test_measures_are_finite_for_any_finite_estimates(estimates):
    ours = group(estimates, 1, np.ones(len(estimates)))
    found = measure(ours, Inference(null_value=0), group(estimates[::-1]))
    assert all(np.isfinite(each.value) for each in found.values())


def test_the_wilson_interval_equals_scipys():
    expected = scipy.stats.binomtest(50, 50).proportion_ci(method="wilson")
    assert wilson_interval(1.0, 50, Z) == pytest.approx(tuple(expected))


@pytest.mark.parametrize("end", ["lower", "upper"])
def test_an_interval_covers_a_value_equal_to_its_limit(end):
    columns = {"lower": [-1.0, -1.0], "upper": [1.0, 1.0], end: [0.0, 0.0]}
    columns |= {"estimate": [0.0, 0.0], "truth": [0.0, 0.0], "status": ["ok", "ok"]}
    found = measure(Replicates({"estimand": "mean"}, pa.table(columns)), Inference())
    assert found["coverage"].value == found["bias_eliminated_coverage"].value == 1


def test_a_relative_precision_that_overflows_is_omitted():
    values = np.random.default_rng(1).normal(size=(2, 50))
    found = measure(group(1e-80 * values[0]), Inference(), group(1e80 * values[1]))
    assert "relative_precision" not in found
    assert found["empirical_se"].value == pytest.approx(1e-80 * values[0].std(ddof=1), 1e-12, 0)


@pytest.mark.parametrize(("slope", "shift", "gain"), [(1, 0, 0), (1, 0.3, 0), (-2, 0, -75)])
def test_a_linear_function_of_the_reference_has_an_exact_relative_precision(slope, shift, gain):
    for values in np.random.default_rng(1).normal(size=(20, 50)):
        found = measure(group(slope * values + shift), Inference(), group(values))
        assert found["relative_precision"] == (gain, 0, 50)


def test_nearly_identical_estimators_keep_their_small_mcse():
    values, noise = np.random.default_rng(1).normal(size=(2, 2000))
    found = measure(group(values + 1e-9 * noise), Inference(), group(values))
    # 1 - ρ² is about the ratio of the variances, 1e-18.
    assert found["relative_precision"].mcse == pytest.approx(200e-9 / 1999**0.5, rel=0.1)


def test_the_empirical_power_uses_the_sample_sd_of_the_estimates():
    # The SD is 1, so only 2.8 is beyond 1.96 SDs. With the divisor n, 1.8 would be too.
    found = measure(group([0.8, 1.8, 2.8]), Inference(null_value=0))
    assert found["power_empirical_se"].value == pytest.approx(1 / 3)
