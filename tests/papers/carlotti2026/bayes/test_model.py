"""Check the sampler against quadrature, and by simulation-based calibration."""

import numpy as np
import pytest
from scipy import stats

from simstudy.papers.carlotti2026.bayes.arm import summarize_arm
from simstudy.papers.carlotti2026.bayes.imputation import count_benefits, cross_world_from_vine
from simstudy.papers.carlotti2026.bayes.model import CompleteCases, fit_arms
from simstudy.papers.carlotti2026.bayes.prior import make_prior

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # as the estimator does

CORRELATED = np.kron([[1, 0.7], [0.7, 1]], [[0.5, -0.4], [-0.4, 1]])
PRIORS = {
    "the paper's": (0, 10, 2, 1, 1),
    "covariates": ([1, 0, -1], [[0.5, 0.2, 0], [0.2, 0.3, 0], [0, 0, 1]], [1, 2, 3, 0.5], 3, 3),
    "correlated means": ([1, 0, -1, 2], CORRELATED, 2, 2, 1),
}


def quadrature(outcomes, axes):
    """Return the posterior means and SDs of (log σ_y, log σ_s, atanh ρ) under the paper's prior."""
    grid = np.array(np.meshgrid(*axes)).reshape(3, -1)
    y, s = np.exp(grid[:2])
    rho = np.tanh(grid[2])
    m = outcomes.shape[1]
    sigma = np.moveaxis([[y * y, rho * y * s], [rho * y * s, s * s]], 2, 0)

    def log_likelihood(covariance, count, scatter):
        quadratic = (np.linalg.inv(covariance) * scatter).sum(axis=(1, 2))
        return -(count * np.linalg.slogdet(covariance)[1] + quadratic) / 2

    mean = outcomes.mean(axis=1)
    log = log_likelihood(sigma, m - 1, (m - 1) * np.cov(outcomes))
    log += log_likelihood(sigma / m + 10 * np.eye(2), 1, np.outer(mean, mean))
    # The half-normal and LKJ priors, with the Jacobian of the grid's coordinates.
    log += -(y**2 + s**2) / 8 + np.log(y * s * (1 - rho**2) ** 2)
    weights = np.exp(log - log.max())
    centre = np.average(grid, 1, weights)
    return centre, np.sqrt(np.average((grid - centre[:, None]) ** 2, 1, weights))


@pytest.mark.parametrize(
    ("patients", "scale", "shift"),
    [(25, [1, 1], [3, 3]), (4, [1, 1], [0, 0]), (25, [5, 300], [9, 90]), (25, [1, 1], [58.5, 0])],
    ids=["usual", "small", "too variable for the prior", "two modes"],
)
def test_the_posterior_of_an_arm_agrees_with_quadrature(patients, scale, shift):
    rng = np.random.default_rng(1)
    outcomes = (rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], patients) * scale + shift).T
    prior = make_prior(*PRIORS["the paper's"]).marginal(np.arange(2))
    draws = summarize_arm(np.ones((patients, 1)), outcomes, prior).draw(10_000, rng)
    points = np.vstack([np.log(draws.sd), np.arctanh(np.cos(draws.angle))])
    axes = [np.linspace(p.min() - p.std(), p.max() + p.std(), 45) for p in points]
    if shift[0] > 50:  # look for both modes, wherever the draws are
        axes[0] = np.linspace(-1, 4, 100)
    mean, sd = quadrature(outcomes, axes)
    assert (points.mean(axis=1) - mean) / sd == pytest.approx(0, abs=0.05)
    assert points.std(axis=1) == pytest.approx(sd, rel=0.05)
    assert (sd[0] > 0.5) == (shift[0] > 50)


def ranks_of_the_truth(prior, rng, patients=16, draws=39):
    """Draw everything from the prior, and rank each true quantity among its posterior draws."""
    # The correlations of a Wishart matrix with 2τ + 3 degrees of freedom are LKJ(τ).
    vectors = rng.standard_normal((4, round(2 * prior.lkj_shape + 3)))
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    sd = np.abs(rng.normal(0, prior.scale))
    covariance = np.kron(prior.outcome_covariance, prior.term_covariance)
    coefficients = rng.multivariate_normal(prior.mean.ravel(), covariance).reshape(4, -1)
    design = np.column_stack(
        [np.ones(patients), rng.normal(1, 1, (patients, len(prior.term_covariance) - 1))]
    )
    errors = sd[:, None] * vectors @ rng.standard_normal((vectors.shape[1], patients))
    potential = coefficients @ design.T + errors
    z = np.arange(patients) % 2 == 0
    trial = CompleteCases(z, design, np.where(z, potential[:2], potential[2:]), True)
    treated, control, _ = fit_arms(trial, prior, draws, rng)
    cross_world = cross_world_from_vine(prior.lkj_shape, [None] * 4, draws, rng)
    counts = count_benefits(treated, control, cross_world, rng)

    def quantities(sd, correlations, coefficients, counts):
        effects = coefficients[:2, 0] - coefficients[2:, 0]
        terms = [term for outcome in coefficients for term in outcome]
        return np.array([*sd, *correlations, *terms, *effects, *counts, counts[0] - counts[1]])

    arms = treated.draws, control.draws
    drawn = quantities(
        np.vstack([arm.sd for arm in arms]),
        [np.cos(arm.angle) for arm in arms],
        np.vstack([arm.coefficients for arm in arms]),
        counts,
    )
    correlations = vectors[0] @ vectors[1], vectors[2] @ vectors[3]
    true = quantities(sd, correlations, coefficients, (potential[:2] > potential[2:]).sum(axis=1))
    below = (drawn < true[:, None]).sum(axis=1)
    ties = (drawn == true[:, None]).sum(axis=1)
    return below + rng.integers(ties + 1)


@pytest.mark.parametrize("name", PRIORS)
@pytest.mark.slow
def test_parameters_drawn_from_the_prior_have_uniform_posterior_ranks(name):
    prior, rng = make_prior(*PRIORS[name]), np.random.default_rng(1)
    ranks = np.array([ranks_of_the_truth(prior, rng) for _ in range(250)])
    p_values = [stats.chisquare(np.bincount(r // 8, minlength=5)).pvalue for r in ranks.T]
    assert min(p_values) > 0.01 / len(p_values)
