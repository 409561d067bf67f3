import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simstudy.estimands.discrepancy import gap
from simstudy.generators import gaussian_outcomes

distance = st.floats(-15, 15)


@given(distance, distance, st.floats(0, 8))
def test_gap_is_the_absolute_difference_of_equations_10_and_14(d_y, d_s, effect):
    trial = gaussian_outcomes(
        means=[effect, effect, 0, 0], slopes=[-d_y, -d_s] * 2, covariance=0.5, covariate="binary"
    )
    _, truth = trial(np.random.default_rng(1))
    assert gap(d_y, d_s, effect) == pytest.approx(abs(truth["theta"] - truth["delta"]), abs=1e-12)


def test_gap_has_the_four_regions_of_figure_1():
    distances = np.array([-15, 0, 15])
    expected = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]]) / 4
    assert gap(distances[:, None], distances) == pytest.approx(expected, abs=1e-6)
