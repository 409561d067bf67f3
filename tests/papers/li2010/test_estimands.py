import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simstudy.papers.li2010.estimands import (
    CONTRASTS,
    OBSERVED,
    causal_measures,
    cell_probabilities,
    conventional_measures,
)

parameters = st.lists(st.floats(-4, 4), min_size=8, max_size=8).map(np.array)
PAIRS = [(0, 0), (0, 1), (1, 1)]


@given(parameters)
def test_observed_probabilities_are_the_margins_of_each_arms_potential_outcomes(values):
    cells = cell_probabilities(values)
    expected = np.zeros((2, 2, 2))
    for probability, (s, t) in zip(cells, itertools.product(PAIRS, PAIRS), strict=True):
        for z in (0, 1):
            expected[z, s[z], t[z]] += probability
    assert OBSERVED @ cells == pytest.approx(expected.ravel())


@given(parameters)
def test_the_corner_odds_ratios_are_the_interactions(values):
    cells = cell_probabilities(values)
    logs = [np.log(causal_measures(cells)[f"corner_or{i}"]) for i in (1, 2, 3, 4)]
    l11, l33, l13, l31 = values[4:]
    assert logs == pytest.approx([l11, -l13, -l31, l33], abs=1e-9)  # section 4.2
    assert CONTRASTS @ np.log(cells) == pytest.approx(values, abs=1e-9)


@given(parameters)
def test_the_effect_on_t_is_the_same_in_both_frameworks(values):
    cells = cell_probabilities(values)
    observed = conventional_measures((OBSERVED @ cells).reshape(2, 2, 2))
    assert observed["cet"] == pytest.approx(causal_measures(cells)["cet"])


def test_the_measures_match_the_second_example_of_table_4():
    cells = np.array([0.310, 0.030, 0.005, 0.030, 0.240, 0.040, 0.005, 0.040, 0.300])
    ours = causal_measures(cells) | conventional_measures((OBSERVED @ cells).reshape(2, 2, 2))
    printed = {"ap": 0.77, "sap": 0.77, "dp": 0.23, "sdp": 0.10, "cap": 0.63, "f_wt": 0.80}
    assert {name: round(ours[name], 2) for name in printed} == printed
    assert (round(ours["or0"]), round(ours["or1"])) == (90, 157)
