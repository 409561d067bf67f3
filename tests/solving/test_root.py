"""The root of a fitted line, against the confidence band of statsmodels' regression.

Fieller's limits are the positions at which that band crosses zero.
"""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from simstudy.solving.root import fit_curve

POSITION = np.arange(1.0, 7.0)
# The root is far from the middle, where the height and the slope would be uncorrelated.
HEIGHT = np.array([-0.9, 0.6, 0.8, 2.5, 2.9, 4.4])


def fitted(se, degree=1):
    return fit_curve(POSITION, HEIGHT, np.full(6, se), np.full(6, 1000), degree)


def least_squares(degree=1, **options):
    design = np.vander(POSITION, degree + 1, increasing=True)
    return sm.OLS(HEIGHT, design).fit(**options)


def assert_band_crosses_zero_at_the_limits(curve, line):
    solution, lower, upper = curve.root()
    intercept, slope = line.params
    assert solution == pytest.approx(-intercept / slope)
    band = line.t_test([[1, lower], [1, upper]]).conf_int(alpha=0.05)
    assert band[0, 1] == pytest.approx(0, abs=1e-8)
    assert band[1, 0] == pytest.approx(0, abs=1e-8)


def test_points_that_follow_the_line_give_the_limits_of_the_normal_band():
    curve = fitted(se=0.5)
    assert curve.fits
    line = least_squares(cov_type="fixed scale", cov_kwds={"scale": 0.5**2}, use_t=False)
    assert_band_crosses_zero_at_the_limits(curve, line)


def test_points_that_scatter_beyond_their_errors_give_the_limits_of_students_band():
    # With equal standard errors, Paule and Mandel's total variance is the residual mean square.
    curve = fitted(se=0.01)
    assert not curve.fits
    assert_band_crosses_zero_at_the_limits(curve, least_squares(use_t=True))


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize(("p_value", "fits"), [(0.011, True), (0.009, False)])
def test_lack_of_fit_is_a_chi_square_test_on_the_residual_df(degree, p_value, fits):
    regression = least_squares(degree)
    chi_square = stats.chi2.isf(p_value, regression.df_resid)
    se = np.sqrt(regression.ssr / chi_square)
    assert fitted(se, degree).fits == fits
