from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from simstudy import Dataset, Study, analyze, run
from simstudy.core.inference import Inference
from simstudy.estimators import conventional, loglinear, multinomial
from simstudy.evaluation.significance import follow
from simstudy.generators import li_loglinear
from simstudy.papers.li2010.posterior.summaries import CredibleTest

Z, S, Y = np.indices((2, 2, 2)).reshape(3, 8)
GLAUCOMA = Dataset(z=Z, s=S, y=Y, count=[28, 29, 14, 55, 11, 8, 10, 73])


def assert_tests_invert_intervals(name, at_95, at_90, null):
    """A one-sided test at 5% rejects where the null is beyond that end of the 90% interval."""
    expected = {
        None: null < at_95.lower or at_95.upper < null,
        "less": at_90.upper < null,
        "greater": null < at_90.lower,
    }
    for alternative, rejects in expected.items():
        tested = follow(name, at_95, Inference(0.95, {name: null}, alternative))
        assert tested.reject == rejects, (name, alternative)


@settings(max_examples=60)
@given(
    st.lists(st.integers(0, 60), min_size=8, max_size=8).filter(any),
    st.sampled_from([-2.1, -0.313, 0.217, 0.771, 3.79]),
)
def test_conventional_tests_agree_with_their_intervals(counts, null):
    data = Dataset(z=Z, s=S, y=Y, count=counts)
    at_95, at_90 = conventional(data), conventional(data, level=0.9)
    for name in ("f_wt", "or0", "or1", "correlation0", "correlation1"):
        if not at_95[name].failure:
            assert_tests_invert_intervals(name, at_95[name], at_90[name], null)


@pytest.mark.parametrize("estimator", [loglinear, multinomial])
def test_posterior_tests_agree_with_their_intervals(estimator):
    at_95 = estimator(GLAUCOMA, np.random.default_rng(1), draws=500)
    at_90 = estimator(GLAUCOMA, np.random.default_rng(1), draws=500, level=0.9)
    for name in ("cet", "corner_or1", "corner_or4"):
        limits = [at_95[name].lower, at_95[name].upper, at_90[name].lower, at_90[name].upper]
        for null in np.outer(limits, [0.999, 1.001]).ravel():
            assert_tests_invert_intervals(name, at_95[name], at_90[name], null)


@pytest.mark.parametrize("alternative", [None, "less", "greater"])
def test_conventional_tests_have_their_nominal_size(alternative):
    _, truth = li_loglinear(np.random.default_rng(1), 1)
    nulls = {name: float(truth[name]) for name in conventional(GLAUCOMA)}
    scenario = {"a": {"use": "li/loglinear", "log_size": 5}}
    study = Study(
        scenario, ["conventional"], replicates=4000, null_value=nulls, alternative=alternative
    )
    power = run(study, n_jobs=1, progress=False).summary.query("measure == 'power'")
    assert list(power.value) == pytest.approx([0.05] * 6, abs=0.014)  # four MCSEs


def test_only_a_null_value_by_name_reaches_an_odds_ratio():
    def rejects(**hypothesis):
        estimates = analyze("li/glaucoma", ["conventional"], **hypothesis).estimates
        return estimates.set_index("estimand").reject["or0"]

    assert rejects(null_value=3.79)
    assert not rejects(null_value={"or0": 3.79})
    assert not rejects(alternative="less")


@pytest.mark.parametrize(("null", "others"), [(0, set()), (0.1, {"cet"})])
def test_cells_and_proportions_get_no_power_and_cet_only_against_a_positive_null(null, others):
    estimators = [{"use": "loglinear", "draws": 200}]
    study = Study(["li/loglinear"], estimators, replicates=3, null_value=null)
    summary = run(study, n_jobs=1, progress=False).summary
    tested = summary[summary.measure.str.startswith("power")].estimand
    assert set(tested) == {f"corner_or{k}" for k in range(1, 5)} | others


def test_a_null_value_above_every_draw_gives_a_p_value_of_zero():
    # The weights can sum to just over 1, which must not make a p-value negative.
    marginal = SimpleNamespace(probability_below=lambda null: 1 + 4e-16)
    assert CredibleTest(marginal)(1.0) == (0, 1)
