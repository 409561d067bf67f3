"""Find the posterior mode of the log-linear model, and check for other modes."""

from __future__ import annotations

import numpy as np

from simstudy.core.dataset import Array
from simstudy.papers.li2010.estimands import DESIGN, OBSERVED, cell_probabilities
from simstudy.papers.li2010.posterior.coordinates import observed_jacobian
from simstudy.papers.li2010.posterior.model import DirichletPrior, Posterior

_MAX_NEWTON_STEPS = 200
_STEP_LENGTHS = 0.5 ** np.arange(12)  # multiples of the Newton step, for the line search
_RANDOM_STARTS = 16
_NEGLIGIBLE_LOG_DENSITY = 8  # a mode this far below the main one is ignored


def find_mode(posterior: Posterior, start: Array) -> tuple[Array, Array]:
    """Return the mode nearest ``start``, shape (8,), and the information matrix there.

    Newton's method stops about 0.1 posterior SD from the mode, which is enough for a proposal.
    """
    mode = start
    for _ in range(_MAX_NEWTON_STEPS):
        score, information = _score_and_information(posterior, mode)
        step = np.linalg.solve(information, score)
        if score @ step < 0.01:
            break
        # Far from the mode the step can overshoot, so no parameter may change by more than 2.
        step = step / max(1, np.abs(step).max() / 2)
        candidates = mode[:, None] + np.outer(step, _STEP_LENGTHS)
        log_density = posterior.log_density(cell_probabilities(candidates), candidates)
        mode = candidates[:, log_density.argmax()]
    return mode, information


def has_other_mode(posterior: Posterior, mode: Array, rng: np.random.Generator) -> bool:
    """Say whether a search from random starting values finds another mode that is not negligible.

    Zero counts can leave two explanations of the other counts, such as a large p12 or a large p13.
    """
    if isinstance(posterior.prior, DirichletPrior):
        return False  # the log density is then concave in the cells
    prior_sd = np.sqrt(posterior.prior.variance)
    start_sd = np.minimum(2 * prior_sd, 4)
    starts = posterior.prior.mean + start_sd * rng.standard_normal((_RANDOM_STARTS, 8))
    found = [find_mode(posterior, start)[0] for start in starts]
    modes = np.array([mode, *found])
    log_density = posterior.log_density(cell_probabilities(modes.T), modes.T)
    is_distinct = (np.abs(modes - mode) > prior_sd / 2).any(axis=1)
    is_high = log_density > log_density[0] - _NEGLIGIBLE_LOG_DENSITY
    return bool((is_distinct & is_high).any())


def _score_and_information(posterior: Posterior, parameters: Array) -> tuple[Array, Array]:
    """Return the gradient of the log posterior, and a positive definite information matrix."""
    counts, prior = posterior.counts, posterior.prior
    cells = cell_probabilities(parameters)
    observed = OBSERVED @ cells
    jacobian = observed_jacobian(cells)
    prior_score, precision = prior.score_and_precision(cells, parameters)
    score = counts @ jacobian + prior_score

    # The observed information. `residuals` are the nine fitted counts less their expectations
    # given the data.
    centred = DESIGN - cells @ DESIGN
    residuals = cells * (counts.sum() - (counts / observed) @ OBSERVED)
    information = precision + (jacobian.T * counts) @ jacobian + (centred.T * residuals) @ centred

    # Away from a mode it can be indefinite or nearly singular. The expected information cannot.
    if np.linalg.eigvalsh(information)[0] < precision.diagonal().min() / 4:
        arm_sizes = counts.reshape(2, 4).sum(axis=1).repeat(4)
        expected_counts = arm_sizes * observed
        information = precision + (jacobian.T * expected_counts) @ jacobian
    return score, information
