"""Fit a logit or probit risk to one arm in which S1 is known for only some patients.

The risk is F(eta), where eta = intercept + slope * S1. Where S1 is unknown, a patient's likelihood
is a mixture over its possible values.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from simstudy.core.dataset import Array

_MAX_ITERATIONS = 100
_MAX_HALVINGS = 40
#: Newton's method stops when it expects the log likelihood to increase by less than this.
_TOLERANCE = 1e-10


class MixtureRows(NamedTuple):
    """Rows whose S1 takes the values ``nodes`` with the probabilities ``weights``."""

    y: Array  # (rows,)
    counts: Array  # (rows,): the number of patients in each row
    nodes: Array  # (rows, nodes)
    weights: Array  # (rows, nodes)


class LikelihoodTerms(NamedTuple):
    """The log likelihood of some rows, and its derivatives in the intercept and the slope."""

    log_likelihood: float
    scores: Array  # (2, rows)
    information: Array  # (2, 2)
    posterior: Array  # (rows, nodes): the probability of each node given Y
    node_scores: Array  # (rows, nodes): the intercept's score if S1 were at the node


def logit(eta: Array) -> tuple[Array, Array, Array]:
    """Return the logistic risk F(eta), and the first two derivatives of its log."""
    risk = 1 / (1 + np.exp(-eta))
    return risk, 1 - risk, risk * (risk - 1)


def probit(eta: Array) -> tuple[Array, Array, Array]:
    """Return the probit risk F(eta), and the first two derivatives of its log."""
    # The normal density over its distribution function. erfcx avoids 0 / 0 in the lower tail.
    inverse_mills = np.sqrt(2 / np.pi) / scipy.special.erfcx(-eta / np.sqrt(2))
    return scipy.special.ndtr(eta), inverse_mills, -inverse_mills * (eta + inverse_mills)


Link = Callable[[Array], tuple[Array, Array, Array]]


def maximize_likelihood(
    groups: list[MixtureRows], link: Link
) -> tuple[Array, list[LikelihoodTerms]] | None:
    """Maximise the likelihood by Newton's method with step halving.

    Return the intercept and slope with each group's terms, or None if no maximum is found.
    """
    coefficients = np.zeros(2)
    terms = [_likelihood_terms(group, coefficients, link) for group in groups]
    for _ in range(_MAX_ITERATIONS):
        gradient = np.zeros(2)
        information = np.zeros((2, 2))
        for group, term in zip(groups, terms, strict=True):
            gradient += term.scores @ group.counts
            information += term.information

        # A mixture's log likelihood need not be concave. With the absolute eigenvalues of the
        # information, the step always points uphill.
        eigenvalues, eigenvectors = np.linalg.eigh(information)
        step = eigenvectors @ (eigenvectors.T @ gradient / np.maximum(np.abs(eigenvalues), 1e-14))
        if step @ gradient < _TOLERANCE:
            if eigenvalues[0] > -1e-6:
                return coefficients, terms
            return None  # a saddle point or a minimum

        # Where the likelihood is nearly flat, a full step could overflow the link.
        longest_step = 2 + np.abs(coefficients).max()
        step /= max(1, np.abs(step).max() / longest_step)
        previous = _total_log_likelihood(terms)
        for _ in range(_MAX_HALVINGS):
            terms = [_likelihood_terms(group, coefficients + step, link) for group in groups]
            if _total_log_likelihood(terms) >= previous - 1e-13 * abs(previous):
                break
            step /= 2
        else:
            return None
        coefficients = coefficients + step
    return None


def _total_log_likelihood(terms: list[LikelihoodTerms]) -> float:
    return sum(term.log_likelihood for term in terms)


def _likelihood_terms(patients: MixtureRows, coefficients: Array, link: Link) -> LikelihoodTerms:
    """Return the log likelihood, the scores and the observed information of some rows."""
    y, counts, nodes, weights = patients
    # Both links have 1 - F(eta) = F(-eta), so the probability of either outcome is F(sign * eta).
    sign = (2 * y - 1)[:, None]
    eta = coefficients[0] + coefficients[1] * nodes
    probability, first_derivative, second_derivative = link(sign * eta)
    joint = weights * probability
    likelihood = joint.sum(axis=1)
    posterior = joint / likelihood[:, None]

    # A row's score is the posterior mean of the score that it would have if S1 were known.
    first = posterior * first_derivative
    scores = sign.T * np.array([first.sum(axis=1), np.vecdot(first, nodes)])

    # Louis's identity: the information is the squared score, minus the posterior mean of the
    # Hessian plus the squared score with S1 known.
    second = posterior * (second_derivative + first_derivative**2)
    second_times_s1 = second * nodes
    intercept_term = np.sum(counts @ second)
    cross_term = np.sum(counts @ second_times_s1)
    slope_term = np.sum(counts @ (second_times_s1 * nodes))
    posterior_mean = np.array([[intercept_term, cross_term], [cross_term, slope_term]])
    information = (scores * counts) @ scores.T - posterior_mean

    log_likelihood = np.log(likelihood) @ counts
    return LikelihoodTerms(log_likelihood, scores, information, posterior, sign * first_derivative)


def cross_information(patients: MixtureRows, terms: LikelihoodTerms, marker_scores: Array) -> Array:
    """Return the derivative of the total score in the k parameters of S1's distribution, (2, k).

    It is the posterior covariance of the risk model's score with ``marker_scores``, which has
    shape (rows, nodes, k).
    """
    return np.tensordot(node_information(patients, terms), marker_scores, 2)


def node_information(patients: MixtureRows, terms: LikelihoodTerms) -> Array:
    """Return the derivative of each row's total score in its log weights, (2, rows, nodes)."""
    node_scores = np.stack([terms.node_scores, terms.node_scores * patients.nodes])
    deviations = node_scores - terms.scores[..., None]
    return np.asarray(deviations * terms.posterior * patients.counts[:, None])
