"""The continuous-marker generator, checked against closed forms."""

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

from simstudy.core.errors import InputError
from simstudy.generators import continuous_marker


def test_true_risks_average_over_the_baseline_predictor():
    generator = continuous_marker(link="probit", x_effect=0.5, correlation=0.6, at=[1])
    _, truth = generator(np.random.default_rng(1))
    # A probit risk integrates over the normal x given S1 in closed form.
    eta = ndtri(0.15) - 0.8 + 0.5 * 0.6
    assert truth["r1_at_1"] == pytest.approx(ndtr(eta / np.sqrt(1 + 0.5**2 * (1 - 0.6**2))))


def test_the_data_follow_the_design():
    generator = continuous_marker(n=200_000, link="log", risk0=0.2, closeout=0.5, drift=1)
    frame = generator(np.random.default_rng(1))[0].to_frame()
    control, treated = frame[frame.z == 0], frame[frame.z == 1]
    risk = 0.2 * np.exp(0.2**2 / 2)
    # Each tolerance is about three standard errors.
    assert control.y.mean() == pytest.approx(risk, abs=0.004)
    assert treated.s.corr(treated.x) == pytest.approx(0.7, abs=0.005)
    assert control.s_closeout.mean() == pytest.approx(0.2 * risk / (1 - risk) - 1, abs=0.015)
    assert control.s_closeout[control.y == 0].notna().mean() == pytest.approx(0.5, abs=0.006)
    assert frame.s_closeout[(frame.z == 1) | (frame.y == 1)].isna().all()
    assert (control.s == 0).all()


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"n": 1}, "n must be at least 2"),
        ({"link": "cloglog"}, "link must be one of logit, probit, log, identity"),
        ({"risk1": 0}, r"risk1 must be in \(0, 1\), got 0"),
        ({"correlation": 2}, r"correlation must be in \[-1, 1\]"),
        ({"closeout": -1}, r"closeout must be in \[0, 1\]"),
        ({"at": ["low"]}, "at must be a number or a list of numbers"),
    ],
)
def test_invalid_parameters_are_rejected(parameters, message):
    with pytest.raises(InputError, match=message):
        continuous_marker(**parameters)
