import numpy as np
import pytest
from scipy import stats

from simstudy.papers.carlotti2026.bayes.arm import ArmDraws
from simstudy.papers.carlotti2026.bayes.imputation import (
    FittedArm,
    count_benefits,
    covariance_factors,
    cross_world_from_correlation,
    cross_world_from_vine,
)


def arm(correlations, sd=(1, 1), means=(0, 0)):
    ones = np.ones(len(correlations))
    coefficients = np.outer(means, ones)[:, None]
    return ArmDraws(coefficients, np.outer(sd, ones), np.arccos(correlations), len(ones))


def covariances(treated, control, cross_world):
    """Return the matrices of (Y1, S1, Y0, S0), shape (draws, 4, 4)."""
    factors = covariance_factors(treated, control)
    factor1, factor0 = (np.moveaxis(factor, 2, 0) for factor in factors)
    between = factor1 @ np.moveaxis(cross_world, 2, 0) @ factor0.mT
    return np.block([[factor1 @ factor1.mT, between], [between.mT, factor0 @ factor0.mT]])


@pytest.mark.parametrize("shape", [1, 3])
def test_correlation_matrices_have_the_lkj_marginals(shape):
    rng, draws = np.random.default_rng(1), 20_000
    marginal = stats.beta(shape + 1, shape + 1, loc=-1, scale=2)
    treated, control = (arm(marginal.rvs(draws, rng)) for _ in range(2))
    matrices = covariances(treated, control, cross_world_from_vine(shape, [None] * 4, draws, rng))
    assert (np.linalg.eigvalsh(matrices) > 0).all()
    for i, j in zip(*np.triu_indices(4, 1), strict=True):
        assert stats.kstest(matrices[:, i, j], marginal.cdf).pvalue > 0.001


def test_fixed_partial_correlations_are_those_of_the_matrix():
    cross_world = cross_world_from_vine(1, [0.3, -0.5, 0.7, 0.2], 1, np.random.default_rng(1))
    (matrix,) = covariances(arm([0.8]), arm([-0.4]), cross_world)

    def partial(*variables):
        precision = np.linalg.inv(matrix[np.ix_(variables, variables)])
        return -precision[0, 1] / np.sqrt(precision[0, 0] * precision[1, 1])

    found = [partial(1, 2), partial(0, 2, 1), partial(1, 3, 2), partial(0, 3, 1, 2)]
    assert found == pytest.approx([0.3, -0.5, 0.7, 0.2])


def test_a_fixed_correlation_is_exact_if_feasible_and_otherwise_the_nearest_feasible():
    treated, control = arm([0.9, 0.9]), arm([0.3, -0.9])
    cross_world, infeasible = cross_world_from_correlation(0.6, treated, control)
    feasible, nearest = covariances(treated, control, cross_world)
    assert (feasible[0, 2], feasible[1, 3], feasible[0, 3]) == pytest.approx(
        (0.6, 0.6, feasible[1, 2])
    )
    assert nearest[0, 2] == pytest.approx(nearest[1, 3])
    assert 0 < nearest[0, 2] < 0.6
    assert np.linalg.eigvalsh(nearest)[0] == pytest.approx(0, abs=1e-12)
    assert infeasible == 0.5


def test_imputation_follows_the_conditional_normal():
    rng, draws, means = np.random.default_rng(1), 100_000, np.array([1, 0.5, 0, -0.5])
    treated = arm(np.full(draws, 0.7), (1, 2), means[:2])
    control = arm(np.full(draws, -0.2), (3, 0.5), means[2:])
    cross_world = cross_world_from_vine(1, [0.3, -0.5, 0.7, 0.2], draws, rng)
    matrix = covariances(treated, control, cross_world)[0]
    observed = np.array([1.5, 0, 1, -0.2])  # (y, s) of one treated patient, then of one control

    def impute(own, other):
        slope = matrix[other, own] @ np.linalg.inv(matrix[own, own])
        mean = means[other] + slope @ (observed[own] - means[own])
        covariance = matrix[other, other] - slope @ matrix[own, other]
        return rng.multivariate_normal(mean, covariance, draws)

    def joint_distribution(benefit_y, benefit_s):
        return np.bincount(3 * benefit_y + benefit_s, minlength=9) / draws

    z1, z0 = slice(0, 2), slice(2, 4)
    treated_benefits = observed[z1] > impute(z1, z0)
    control_benefits = impute(z0, z1) > observed[z0]
    expected = treated_benefits.astype(int) + control_benefits

    treated_patient = FittedArm(np.ones((1, 1)), observed[z1, None], treated)
    control_patient = FittedArm(np.ones((1, 1)), observed[z0, None], control)
    counts = count_benefits(treated_patient, control_patient, cross_world, rng)
    assert joint_distribution(*counts) == pytest.approx(joint_distribution(*expected.T), abs=0.008)
