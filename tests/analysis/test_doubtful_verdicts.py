"""Data that break a method's assumptions get no firm verdict."""

import numpy as np
import pandas as pd
import pytest

from simstudy import Estimate, InputError, analyze

pytestmark = pytest.mark.filterwarnings("ignore:.*missing value")


def words(data, name, **parameters):
    found = analyze(pd.DataFrame(data), {name: {"use": name, **parameters}}, margin=0.01)
    return " ".join(found.conclusions[name])


@pytest.fixture
def noise_surrogate():
    rng = np.random.default_rng(1)
    z = np.repeat([0, 1], 200)
    return {"z": z, "s": rng.normal(size=400), "y": 0.5 * z + rng.normal(size=400)}


@pytest.mark.parametrize(("name", "effect"), [("rank_test", "u_y"), ("bayes_imputation", "v_y")])
def test_an_optimistic_effect_does_not_make_noise_a_valid_surrogate(noise_surrogate, name, effect):
    text = words(noise_surrogate, name, **{effect: 0.95})
    assert "cannot be judged, because the trial does not show a benefit in the surrogate" in text
    assert "too lenient" in text


def test_a_limit_with_no_variance_does_not_show_validity():
    data = {"z": [0] * 4 + [1] * 4, "s": range(8), "y": range(8)}
    assert "the standard error of delta is 0" in words(data, "rank_test", threshold=0.01)


def test_an_unused_censoring_indicator_is_pointed_out(noise_surrogate):
    with pytest.warns(UserWarning, match="'OS_status' was not used"):
        words(noise_surrogate | {"OS_status": 1}, "rank_test")


def test_a_misspelt_estimand_in_null_value_is_pointed_out(noise_surrogate, go, capsys):
    with pytest.warns(UserWarning, match="null_value: not used.*'uy'"):
        analyze(pd.DataFrame(noise_surrogate), ["rank_test"], null_value={"uy": 0.6})
    go(["parast/setting3"], ["rank_test"], null_value={"uy": 0.6, "u_s": 0.6})
    warnings = [line for line in capsys.readouterr().err.splitlines() if "null_value" in line]
    assert len(warnings) == 1
    assert "'uy'" in warnings[0]


def test_harm_at_a_middle_level_is_named():
    def effects(data):
        values = {"delta1": 0, "delta2": 0.2, "delta3": -0.08}
        return {name: Estimate(value, se=0.001) for name, value in values.items()}

    sentences = analyze(pd.DataFrame({"y": [1]}), [effects]).conclusions["effects"]
    assert "raises the risk in delta2," in sentences[-1]


@pytest.fixture
def closeout_trial():
    rng = np.random.default_rng(1)
    z = np.repeat([0, 1], 300)
    marker, y = rng.normal(1, 1, 600), rng.random(600) < 0.2
    s_closeout = np.where((z == 0) & ~y, marker, np.nan)
    return {"z": z, "s": z * marker, "y": y.astype(int), "s_closeout": s_closeout}


def test_a_value_of_the_marker_beyond_the_data_decides_nothing(closeout_trial):
    text = words(closeout_trial, "estimated_likelihood", at=[0, 500])
    assert "sufficiency: undecided" in text
    assert "do not use rd_at_500" in text


def test_a_trial_without_events_decides_nothing(closeout_trial):
    data = closeout_trial | {"y": 0}
    assert words(data, "estimated_likelihood", at=[0, 1]).count(": undecided") == 2


def test_a_decision_is_refused_as_a_p_value():
    with pytest.raises(InputError, match="reject="):
        Estimate(p_value=np.float64(0.01) < 0.05)
