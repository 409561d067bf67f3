"""The scale on which a search compares its points with the target."""

import numpy as np
import pytest
from scipy import stats

from simstudy.solving.points import Evidence, Point, Question


def test_unbiased_values_stay_unbiased_on_the_log_scale():
    # A lognormal value with the mean 2 has a log with the mean log 2 - σ² / 2.
    sigma = 0.2
    distribution = stats.lognorm(sigma, scale=2 * np.exp(-(sigma**2) / 2))
    assert distribution.mean() == pytest.approx(2)
    values = distribution.ppf([0.1, 0.3, 0.5, 0.7, 0.9])
    points = [Point(at, 50, value, sigma * value, 50) for at, value in enumerate(values, 1)]
    evidence = Evidence(Question("n", 1, 5, "mse", target=2), points)
    assert evidence.scale == "log"
    assert evidence.height.mean() == pytest.approx(0, abs=1e-12)
