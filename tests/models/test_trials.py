import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from simstudy import InputError, Study, run
from simstudy.cli import main
from simstudy.generators import binary_trial, continuous_trial, count_trial, survival_trial

EXAMPLE = Path(__file__).parent.parent.parent / "examples" / "morris2019"


def draw(generator):
    return generator(np.random.default_rng(1), 1)[0].dataset(0).to_frame()


def summary(scenario, estimator, replicates):
    study = Study([scenario], [estimator], replicates=replicates)
    rows = run(study, n_jobs=1, progress=False).summary
    return rows.set_index(["estimand", "measure"]).sort_index()


def test_the_power_of_the_t_test_is_that_of_the_noncentral_t_distribution():
    scenario = {"use": "trial/continuous", "n": 30, "effect": 2, "sd": 2, "allocation": 1 / 3}
    power = summary(scenario, "linear", 20_000).loc["z", "power"]
    expected = stats.nct.sf(stats.t.isf(0.025, 28), 28, (1 / 10 + 1 / 20) ** -0.5)
    assert abs(power["value"] - expected) < 3.3 * power["mcse"]


@pytest.mark.parametrize(
    ("scenario", "model", "outcome"),
    [
        ("continuous", "linear", "y"),
        ("binary", "logistic", "y"),
        ("count", "poisson", "y"),
        ("survival", "cox", "Surv(time, event)"),
    ],
)
def test_the_true_values_are_the_conditional_effects(scenario, model, outcome):
    trial = {"use": f"trial/{scenario}", "n": 5000, "effect": 0.7, "covariate_effect": -0.8}
    rows = summary(trial, {"use": model, "formula": f"{outcome} ~ z + x"}, 40)
    for term, truth in (("z", 0.7), ("x", -0.8)):
        mean = rows.loc[term, "mean"]
        assert abs(mean["value"] - truth) < 3.5 * mean["mcse"]
        assert rows.loc[(term, "bias"), "value"] == pytest.approx(mean["value"] - truth)


def test_the_control_arm_has_the_stated_risk_and_rate():
    assert draw(binary_trial(n=10**5, risk=0.1)).query("z == 0")["y"].mean() == pytest.approx(
        0.1, abs=0.005
    )
    assert draw(count_trial(n=10**5, rate=3)).query("z == 0")["y"].mean() == pytest.approx(
        3, abs=0.03
    )


def test_times_are_weibull_and_dropout_is_a_competing_hazard():
    times = draw(survival_trial(n=4000, effect=0, rate=0.2, shape=1.5, follow_up=None))["time"]
    assert stats.kstest(times, stats.weibull_min(1.5, scale=0.2 ** (-1 / 1.5)).cdf).pvalue > 0.001
    events = draw(survival_trial(n=10**5, effect=0, rate=0.2, dropout=0.1, follow_up=3))["event"]
    assert events.mean() == pytest.approx(2 / 3 * (1 - np.exp(-0.9)), abs=0.005)


def test_arms_have_fixed_sizes_unless_randomization_is_simple():
    rng = np.random.default_rng(1)
    fixed, _ = continuous_trial(n=100, allocation=0.75)(rng, 500)
    simple, _ = continuous_trial(n=100, allocation=0.75, randomization="simple")(rng, 500)
    assert set(fixed["z"].sum(axis=1)) == {75}
    assert simple["z"].sum(axis=1).var() == pytest.approx(100 * 0.75 * 0.25, rel=0.2)


@pytest.mark.parametrize(
    "given",
    [{"n": 1}, {"allocation": 2}, {"allocation": 0.001}, {"shape": 0}, {"dropout": -1}],
    ids=str,
)
def test_an_impossible_design_is_refused(given):
    with pytest.raises(InputError, match=f"{next(iter(given))} must be"):
        survival_trial(**given)


@pytest.mark.slow
def test_a_large_trial_is_not_drawn_many_times_at_once():
    tracemalloc.start()
    summary({"use": "trial/continuous", "n": 100_000}, "linear", 60)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 60 * 100_000 * 8  # less than one column of all the replicates


@pytest.mark.slow
def test_all_40_numbers_of_morriss_table_8_match(tmp_path):
    assert main(["reproduce", str(EXAMPLE / "paper.yaml"), f"output={tmp_path}", "n_jobs=1"]) == 0
    comparison = pd.read_parquet(tmp_path / "comparison.parquet")
    assert comparison["verdict"].value_counts().to_dict() == {"matches": 40}
    assert not list(tmp_path.glob("*_extended"))
