"""The sensitivity analysis, checked against `mele` at each setting and against true values."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simstudy import Dataset, InputError
from simstudy.estimators import mele, sensitivity
from simstudy.generators import vaccine_trial

pytestmark = pytest.mark.filterwarnings("ignore:the DataFrame's column 'count' was taken")


@pytest.fixture
def frame(reference):
    return pd.read_csv(reference.folder / "vaccine_trial.csv")


def huge_trial(**parameters):
    batch, truth = vaccine_trial(n=10**14, **parameters)(np.random.default_rng(1), 1)
    return batch.dataset(0), truth


@pytest.mark.parametrize(("points", "limit"), [(4, "pi"), (4, "logical"), (3, "pi")])
def test_each_setting_equals_mele_at_that_point_of_the_grid(frame, points, limit):
    data = Dataset(frame)
    # π̄, p(1) and R1m(j), from the counts in the file.
    mean_pi = 4903 / 4932
    p1 = 2443 / 4932
    risks = (121 / 2443, 74 / 2489)
    expected = []
    for pi2 in np.linspace((mean_pi - p1) / (1 - p1), 1, points):
        pi = [min((mean_pi - (1 - p1) * pi2) / p1, 1), pi2]
        grids = []
        for pi_j, risk in zip(pi, risks, strict=True):
            lowest = max(0, 1 - (1 - pi_j) / risk)
            highest = pi_j if limit == "pi" else min(1, pi_j / risk)
            grids.append(np.linspace(lowest, highest, points))
        for star2, star1 in product(grids[1], grids[0]):
            estimates = mele(data, pi=pi, pi_star=[star1, star2])
            expected.append([estimate.value for estimate in estimates.values()])
    found = sensitivity(data, points=points, pi_star_limit=limit)
    for estimate, settings in zip(found.values(), np.transpose(expected), strict=True):
        assert estimate.sensitivity == pytest.approx(settings, abs=1e-12)
        assert estimate.value == pytest.approx(np.median(settings), abs=1e-12)


@given(
    pi=st.lists(st.floats(0.9, 1), min_size=2, max_size=5),
    spared_risk=st.floats(0, 1),
    closeout_risk=st.floats(0, 0.5),
)
def test_the_logical_limits_contain_the_true_effect_in_a_huge_trial(pi, spared_risk, closeout_risk):
    risks = np.linspace(0, closeout_risk, len(pi))
    data, truth = huge_trial(
        delta=[-0.03] * len(pi), pi=pi, spared_risk=spared_risk, closeout_risk=risks
    )
    found = sensitivity(data, pi_star_limit="logical", points=8, eta=1 - risks)
    assert len(found) == len(pi)
    for name, estimate in found.items():
        assert estimate.sensitivity.min() - 1e-5 < truth[name] < estimate.sensitivity.max() + 1e-5
        assert len(estimate.sensitivity) == (512 if len(pi) == 2 else 64)


def test_all_settings_coincide_with_more_early_infections_under_vaccine(frame):
    frame.loc[0, "count"] = 110
    expected = mele(Dataset(frame))["delta2"].value  # with π = π*, the mean of π cancels
    assert sensitivity(Dataset(frame))["delta2"].sensitivity == pytest.approx([expected] * 64)


def test_a_level_without_infections_has_finite_settings(frame):
    frame.loc[2, "count"] = 0
    for limit in ("pi", "logical"):
        found = sensitivity(Dataset(frame), pi_star_limit=limit)["delta2"]
        assert np.isfinite(found.sensitivity).all()


def test_a_setting_with_a_negative_risk_gives_a_warning():
    found = sensitivity(huge_trial(pi=0.9, placebo_risk=[0.01, 0.5])[0])
    assert found["delta1"].warning == "an estimated risk lies outside [0, 1]"
    assert found["delta2"].warning is None


def test_a_stratum_that_may_be_empty_has_no_estimate():
    found = sensitivity(huge_trial(pi=0.9, biomarker=[0.05, 0.95])[0])
    assert found["delta1"].failure == "everybody at this level may be infected early under placebo"
    assert found["delta2"].failure is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"points": 1}, "points must be a whole number of at least 2, got 1"),
        ({"points": 1000}, "points must be at most 32"),
        ({"pi_star_limit": "logic"}, "unknown pi_star_limit 'logic'. Did you mean 'logical'"),
    ],
)
def test_invalid_parameters_raise_an_input_error(frame, options, message):
    with pytest.raises(InputError, match=message):
        sensitivity(Dataset(frame), **options)
