"""PTE and the relative effect, which use the same logistic regressions."""

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit

from simstudy import Dataset, InputError, analyze
from simstudy.estimators import pte, relative_effect

pytestmark = pytest.mark.filterwarnings("ignore:the DataFrame's column 'count' was taken")


def table(*counts):
    """Return a 2 × 2 × 2 table from counts ordered by z, s and y, with y varying fastest."""
    return Dataset(z=[0] * 4 + [1] * 4, s=[1, 1, 2, 2] * 2, y=[0, 1] * 4, count=counts)


def log_odds_ratio(data, **response):
    odds = []
    for z in (0, 1):
        events = data.tally(z=z, **response)
        odds.append(events / (data.tally(z=z) - events))
    return np.log(odds[1] / odds[0])


def test_estimates_match_r_for_counts_and_for_one_row_per_patient(reference):
    counts = Dataset(pd.read_csv(reference.folder / "vaccine_trial.csv"))
    expected_pte = reference.expected["pte"]["vaccine_trial.csv"]
    expected_relative = reference.expected["relative_effect"]["vaccine_trial.csv"]
    for data in (counts, Dataset(counts.to_frame())):
        explained, relative = pte(data)["pte"], relative_effect(data)["relative_effect"]
        assert {"pte": explained.value} == pytest.approx(expected_pte, abs=1e-6)
        found = {"relative_effect": relative.value, **relative.diagnostics}
        assert found == pytest.approx(expected_relative, abs=1e-6)
        assert explained.warning is None
        assert np.isnan(relative.reject)
        assert relative.warning.startswith("separation: the effect on s is infinite")


@given(st.lists(st.integers(1, 500), min_size=8, max_size=8, unique=True))
def test_the_relative_effect_is_a_ratio_of_log_odds_ratios(counts):
    data = table(*counts)
    found, alpha = relative_effect(data)["relative_effect"], log_odds_ratio(data, s=2)
    if abs(alpha) > 1e-3:
        assert found.value == pytest.approx(log_odds_ratio(data, y=1) / alpha, rel=1e-5, abs=1e-7)
    assert found.warning is None
    assert pte(data)["pte"].warning is None


@pytest.mark.parametrize(("offset", "scale"), [(0, 1), (1e9, 1e3), (0, 1e-8)])
def test_pte_of_a_continuous_surrogate_solves_the_score_equations(offset, scale):
    rng = np.random.default_rng(1)
    z = rng.integers(0, 2, 400)
    s = rng.normal(z)
    y = rng.random(400) < expit(0.5 * z + s - 1)
    design = np.c_[np.ones(400), z, s]
    fit = scipy.optimize.root(lambda b: design.T @ (y - expit(design @ b)), np.zeros(3)).x
    data = Dataset(z=z, s=offset + scale * s, y=y)
    assert pte(data)["pte"].value == pytest.approx(1 - fit[1] / log_odds_ratio(data, y=1), abs=1e-6)


def test_separation_in_the_adjusted_model_gives_a_warning():
    found = pte(table(50, 10, 0, 0, 30, 4, 30, 0))["pte"]
    assert found.warning == "separation: a coefficient of the model with s is infinite"


@pytest.mark.parametrize("estimator", [pte, relative_effect])
def test_incomplete_cases_are_excluded_with_a_warning(estimator):
    complete = table(50, 10, 20, 3, 30, 4, 60, 2)
    frame = complete.to_frame()
    frame.loc[len(frame)] = [1, np.nan, 1]
    (found,) = estimator(Dataset(frame)).values()
    (expected,) = estimator(complete).values()
    assert found.value == pytest.approx(expected.value)
    assert found.warning == "patients with a missing value were left out"


@pytest.mark.parametrize(
    ("estimator", "counts", "failure"),
    [
        (pte, (0, 0, 0, 0, 5, 4, 3, 2), "an arm has no patient with s and y"),
        (pte, (5, 0, 3, 0, 5, 4, 3, 2), "in one arm nobody, or everybody, has the outcome"),
        (pte, (6, 2, 2, 2, 2, 1, 4, 2), "the treatment has no effect to explain"),
        (pte, (9, 2, 0, 0, 0, 0, 3, 2), "the effects of z and s cannot be told apart"),
        (pte, (9, 2, 0, 0, 3, 2, 0, 0), "the effects of z and s cannot be told apart"),
        (relative_effect, (5, 0, 3, 0, 5, 4, 3, 2), "in one arm nobody, or everybody"),
        (relative_effect, (9, 2, 0, 0, 3, 2, 0, 0), "the treatment has no effect on s"),
        (relative_effect, (3, 1, 2, 2, 1, 1, 1, 1), "the treatment has no effect on s"),
    ],
)
def test_data_without_an_estimate_fail_with_the_reason(estimator, counts, failure):
    (found,) = estimator(table(*counts)).values()
    assert found.failure.startswith(failure)
    assert ";" not in found.failure


def test_a_non_binary_outcome_or_a_fractional_level_is_invalid_input():
    with pytest.raises(InputError, match=r"column y must be 0 or 1, got 0\.3"):
        pte(Dataset(z=[0, 1], s=[1, 2], y=[0.3, 1]))
    with pytest.raises(InputError, match=r"column s must be a level: a whole number, got 1\.5"):
        relative_effect(Dataset(z=[0, 1], s=[1, 1.5], y=[0, 1]))


def test_only_the_relative_effect_cuts_a_score_at_its_minimum_and_it_warns():
    columns = {"z": [0] * 6 + [1] * 6, "y": [0, 1] * 6}
    score = np.array([0, 0, 1, 1, 2, 2] * 2)
    count = np.array([50, 20, 30, 9, 10, 2, 20, 7, 30, 6, 60, 5])
    data = Dataset(columns, s=score, count=count)
    found = relative_effect(data)["relative_effect"]
    assert found.value == pytest.approx(-log_odds_ratio(data, y=1) / log_odds_ratio(data, s=0))
    assert found.warning.startswith("s has more than two levels and was cut at its minimum")
    two_levels = Dataset(columns, s=score, count=count * (score != 1))
    assert relative_effect(two_levels)["relative_effect"].warning is None

    explained = pte(data)["pte"]
    turned_round = pte(Dataset(columns, s=5 - score, count=count))["pte"]
    assert (explained.value, explained.warning) == (pytest.approx(turned_round.value), None)


def test_pte_follows_the_hypothesis_and_the_relative_effect_has_no_test():
    data = table(5000, 2000, 900, 100, 1000, 400, 6300, 700)  # PTE is 1
    frame = pd.DataFrame({name: data.rows(name) for name in data.columns} | {"count": data.counts})
    for null_value, rejects in ((None, True), (0.5, True), (1, False)):
        options = {"bootstrap": 50, "null_value": null_value, "alternative": "greater"}
        reject = analyze(frame, [pte, relative_effect], **options).estimates["reject"]
        assert (reject[0], pd.isna(reject[1])) == (rejects, True)
