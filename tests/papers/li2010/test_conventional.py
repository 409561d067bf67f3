import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simstudy.core.dataset import Batch, Dataset
from simstudy.core.errors import InputError
from simstudy.estimators import conventional
from simstudy.generators import li_loglinear

pytestmark = pytest.mark.filterwarnings("error")

Z, S, Y = np.indices((2, 2, 2)).reshape(3, 8)
GLAUCOMA = [28, 29, 14, 55, 11, 8, 10, 73]


def fit(counts, **parameters):
    return conventional(Dataset(z=Z, s=S, y=Y, count=counts), **parameters)


def delta_method_se(statistic, counts):
    """Differentiate numerically, and take the counts to be Poisson."""
    counts = np.array(counts, float)
    slopes = [(statistic(counts + h) - statistic(counts - h)) / 2e-4 for h in 1e-4 * np.eye(8)]
    return np.sqrt(np.square(slopes) @ counts)


def f_wt_terms(r):
    """Return the numerator δγ and the denominator τ of F_WT (section 3.3), from counts r."""
    delta = r[6:].sum() / r[4:].sum() - r[2:4].sum() / r[:4].sum()
    tau = (r[5] + r[7]) / r[4:].sum() - (r[1] + r[3]) / r[:4].sum()
    return delta * (r[3] / (r[2] + r[3]) - r[1] / (r[0] + r[1])), tau


def test_the_glaucoma_trial_gives_the_numbers_of_section_5_1():
    result = fit(GLAUCOMA)

    def rounded(name, digits):
        return [round(getattr(result[name], part), digits) for part in ("value", "lower", "upper")]

    assert rounded("or0", 2) == [3.79, 1.73, 8.30]
    assert rounded("or1", 2) == [10.04, 3.26, 30.93]
    assert rounded("correlation0", 3)[0] == 0.304
    assert rounded("correlation1", 3)[0] == 0.441
    assert rounded("cet", 3)[1] == 0.014
    assert result["f_wt"].value == pytest.approx(np.divide(*f_wt_terms(np.array(GLAUCOMA))))
    assert not any(estimate.warning or estimate.failure for estimate in result.values())


@given(st.lists(st.integers(1, 200), min_size=8, max_size=8))
def test_standard_errors_are_those_of_the_delta_method(counts):
    def correlation(r):
        covariance = np.cov(S[4:], Y[4:], aweights=r[4:])
        return covariance[0, 1] / np.sqrt(covariance.diagonal().prod())

    statistics = {
        "cet": lambda r: f_wt_terms(r)[1],
        "or0": lambda r: r[0] * r[3] / r[1] / r[2],
        "correlation1": correlation,
    }
    result = fit(counts)
    if abs(result["cet"].value) > 0.01:
        statistics["f_wt"] = lambda r: np.divide(*f_wt_terms(r))
    for name, statistic in statistics.items():
        expected = delta_method_se(statistic, counts)
        assert result[name].se == pytest.approx(expected, rel=1e-3, abs=1e-7)


def test_the_test_statistic_equals_the_critical_value_at_fiellers_limits():
    estimate = fit(GLAUCOMA, level=0.9)["f_wt"]
    for end, side in ((estimate.lower, 1), (estimate.upper, -1)):

        def contrast(r, end=end):
            return f_wt_terms(r)[0] - end * f_wt_terms(r)[1]

        z = contrast(np.array(GLAUCOMA)) / delta_method_se(contrast, GLAUCOMA)
        assert z == pytest.approx(side * 1.644854, abs=1e-5)


def test_intervals_have_nominal_coverage():
    trials, truth = li_loglinear(np.random.default_rng(1), 10_000, log_size=5)
    for name, estimate in conventional(trials).items():
        covered = (estimate.lower <= truth[name]) & (truth[name] <= estimate.upper)
        assert covered.mean() == pytest.approx(0.95, abs=0.008), name  # 3.7 MCSE


@given(st.lists(st.lists(st.integers(0, 4), min_size=8, max_size=8), min_size=2, max_size=6))
@pytest.mark.slow
def test_a_batch_agrees_with_single_trials_and_only_failures_are_nan(tables):
    together = conventional(Batch(z=Z[None], s=S[None], y=Y[None], count=tables))
    for row, counts in enumerate(tables):
        for name, alone in fit(counts).items():
            numbers = dataclasses.astuple(alone)[:4]
            batch = [column[row] for column in dataclasses.astuple(together[name])[:4]]
            np.testing.assert_array_equal(numbers, batch)
            if alone.failure:
                assert np.isnan(numbers).all()
            else:
                assert not np.isnan(numbers).any()
                assert alone.lower <= alone.value + 1e-9 <= alone.upper + 2e-9


@pytest.mark.parametrize(
    ("counts", "name", "reason"),
    [
        ([0, 0, 0, 0, 1, 2, 3, 4], "or1", "an arm has no patient with both s and y"),
        ([5, 5, 0, 0, 1, 2, 3, 4], "f_wt", "s takes one value only in the control arm"),
        ([1, 2, 3, 4, 9, 3, 3, 15], "f_wt", "the effect on y is exactly 0"),
        ([5, 5, 0, 0, 1, 2, 3, 4], "or0", "s or y takes one value only in this arm"),
        ([1, 2, 3, 4, 0, 2, 0, 4], "correlation1", "s or y takes one value only in this arm"),
    ],
)
def test_an_undefined_measure_fails_with_its_reason(counts, name, reason):
    assert fit(counts)[name].failure == reason


def test_an_empty_cell_gets_haldanes_correction_and_a_warning():
    result = fit([5, 0, 0, 9, 1, 2, 1, 11])
    assert result["or0"].value == pytest.approx(5.5 * 9.5 / 0.25)
    assert "0.5 was added" in result["or0"].warning
    assert "single point" in result["correlation0"].warning
    assert (result["or1"].value, result["or1"].warning) == (5.5, None)


def test_an_uncertain_effect_leaves_the_proportion_explained_unbounded():
    estimate = fit([10, 10, 10, 10, 8, 9, 11, 12])["f_wt"]
    assert (estimate.lower, estimate.upper) == (-np.inf, np.inf)
    assert "unbounded" in estimate.warning


def test_odds_ratios_are_tested_against_one():
    result = fit([10, 10, 10, 11, 30, 5, 5, 30])
    assert (result["or0"].reject, result["or1"].reject) == (False, True)


def test_patients_with_a_missing_value_are_left_out_with_a_warning():
    z, s, y = (np.append(column.repeat(GLAUCOMA), 1.0) for column in (Z, S, Y))
    y[-1] = np.nan
    estimate = conventional(Dataset(z=z, s=s, y=y))["f_wt"]
    assert estimate.value == fit(GLAUCOMA)["f_wt"].value
    assert estimate.warning == "patients with z, s or y missing were left out"


@pytest.mark.parametrize(
    ("s", "message"),
    [
        ([0, 2.5], "column s must hold 0 and 1 only, got 2.5"),
        (["no", "yes"], "column s must hold 0 and 1 only, got 'no'"),
        ([[0, 1], [1, 1]], r"the shape of s must be \(patients,\), got \(2, 2\)"),
    ],
)
def test_a_surrogate_that_is_not_binary_is_rejected(s, message):
    with pytest.raises(InputError, match=message):
        conventional(Dataset(z=[0, 1], s=s, y=[0, 1]))
