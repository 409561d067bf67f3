import numpy as np
import pytest
from scipy import stats

from simstudy.papers.carlotti2026.bayes.arm import ArmDraws
from simstudy.papers.carlotti2026.bayes.worlds import (
    World,
    common_link,
    count_benefits,
    roots,
    vine_link,
)


def arm(correlations, sd=(1, 1), means=(0, 0)):
    ones = np.ones(len(correlations))
    coefficients = np.outer(means, ones)[:, None]
    return ArmDraws(coefficients, np.outer(sd, ones), np.arccos(correlations), len(ones))


def covariances(treated, control, link):
    """Return the matrices of (Y1, S1, Y0, S0), shape (draws, 4, 4)."""
    one, zero, link = (np.moveaxis(matrix, 2, 0) for matrix in (*roots(treated, control), link))
    across = one @ link @ zero.mT
    return np.block([[one @ one.mT, across], [across.mT, zero @ zero.mT]])


@pytest.mark.parametrize("shape", [1, 3])
def test_correlation_matrices_have_the_lkj_marginals(shape):
    rng, draws = np.random.default_rng(1), 20_000
    marginal = stats.beta(shape + 1, shape + 1, loc=-1, scale=2)
    treated, control = (arm(marginal.rvs(draws, rng)) for _ in range(2))
    matrices = covariances(treated, control, vine_link(shape, [None] * 4, draws, rng))
    assert (np.linalg.eigvalsh(matrices) > 0).all()
    for i, j in zip(*np.triu_indices(4, 1), strict=True):
        assert stats.kstest(matrices[:, i, j], marginal.cdf).pvalue > 0.001


def test_fixed_partial_correlations_are_those_of_the_matrix():
    link = vine_link(1, [0.3, -0.5, 0.7, 0.2], 1, np.random.default_rng(1))
    (matrix,) = covariances(arm([0.8]), arm([-0.4]), link)

    def partial(*variables):
        precision = np.linalg.inv(matrix[np.ix_(variables, variables)])
        return -precision[0, 1] / np.sqrt(precision[0, 0] * precision[1, 1])

    found = [partial(1, 2), partial(0, 2, 1), partial(1, 3, 2), partial(0, 3, 1, 2)]
    assert found == pytest.approx([0.3, -0.5, 0.7, 0.2])


def test_a_common_correlation_is_met_or_else_as_nearly_as_possible():
    treated, control = arm([0.9, 0.9]), arm([0.3, -0.9])
    link, missed = common_link(0.6, treated, control)
    met, nearest = covariances(treated, control, link)
    assert (met[0, 2], met[1, 3], met[0, 3]) == pytest.approx((0.6, 0.6, met[1, 2]))
    assert nearest[0, 2] == pytest.approx(nearest[1, 3])
    assert 0 < nearest[0, 2] < 0.6
    assert np.linalg.eigvalsh(nearest)[0] == pytest.approx(0, abs=1e-12)
    assert missed == 0.5


def test_imputation_follows_the_conditional_normal():
    rng, draws, means = np.random.default_rng(1), 100_000, np.array([1, 0.5, 0, -0.5])
    treated = arm(np.full(draws, 0.7), (1, 2), means[:2])
    control = arm(np.full(draws, -0.2), (3, 0.5), means[2:])
    link = vine_link(1, [0.3, -0.5, 0.7, 0.2], draws, rng)
    matrix, seen = covariances(treated, control, link)[0], np.array([1.5, 0, 1, -0.2])

    def other_world(own, other):
        slope = matrix[other, own] @ np.linalg.inv(matrix[own, own])
        mean = means[other] + slope @ (seen[own] - means[own])
        return rng.multivariate_normal(
            mean, matrix[other, other] - slope @ matrix[own, other], draws
        )

    one, zero = slice(0, 2), slice(2, 4)
    slow = 1 * (seen[one] > other_world(one, zero)) + (other_world(zero, one) > seen[zero])
    patients = [
        World(np.ones((1, 1)), seen[i, None], a) for i, a in ((one, treated), (zero, control))
    ]
    fast = count_benefits(*patients, link, rng)
    cells = [np.bincount(3 * y + s, minlength=9) / draws for y, s in (fast, slow.T)]
    assert cells[0] == pytest.approx(cells[1], abs=0.008)
