"""Fit a logit or probit risk to one arm, where S1 is known for some patients and not others."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from simstudy.core.dataset import Array

_STEPS = 100
#: Newton's method stops when it expects to gain less log likelihood than this.
_GAIN = 1e-10


class Patients(NamedTuple):
    """Rows whose S1 takes the values ``nodes`` with ``weights``, both of shape (rows, nodes)."""

    y: Array
    number: Array  # of patients
    nodes: Array
    weights: Array


class Terms(NamedTuple):
    """The log likelihood of some rows, and its derivatives in the intercept and the slope."""

    value: float
    scores: Array  # (2, rows)
    information: Array  # (2, 2)
    posterior: Array  # (rows, nodes)
    slopes: Array  # (rows, nodes): the intercept's score if S1 were at the node


def logit(eta: Array) -> tuple[Array, Array, Array]:
    """Return the risk F(eta), and the first two derivatives of its log."""
    risk = 1 / (1 + np.exp(-eta))
    return risk, 1 - risk, risk * (risk - 1)


def probit(eta: Array) -> tuple[Array, Array, Array]:
    """Return the risk F(eta), and the first two derivatives of its log."""
    mills = np.sqrt(2 / np.pi) / scipy.special.erfcx(-eta / np.sqrt(2))
    return scipy.special.ndtr(eta), mills, -mills * (eta + mills)


Link = Callable[[Array], tuple[Array, Array, Array]]


def maximise(parts: list[Patients], link: Link) -> tuple[Array, list[Terms]] | None:
    """Return the best intercept and slope with each part's terms, or None if none is found."""
    coefficients = np.zeros(2)
    terms = [_terms(part, coefficients, link) for part in parts]
    for _ in range(_STEPS):
        gradient = sum(term.scores @ part.number for term, part in zip(terms, parts, strict=True))
        curvature, axes = np.linalg.eigh(sum(term.information for term in terms))
        # A mixture's log likelihood need not be concave. Absolute curvature always goes uphill.
        step = axes @ (axes.T @ gradient / np.maximum(np.abs(curvature), 1e-14))
        if step @ gradient < _GAIN:
            return (coefficients, terms) if curvature[0] > -1e-6 else None
        step /= max(1, np.abs(step).max() / (2 + np.abs(coefficients).max()))
        before = sum(term.value for term in terms)
        for _ in range(40):
            terms = [_terms(part, coefficients + step, link) for part in parts]
            if sum(term.value for term in terms) >= before - 1e-13 * abs(before):
                break
            step /= 2
        else:
            return None
        coefficients = coefficients + step
    return None


def _terms(patients: Patients, coefficients: Array, link: Link) -> Terms:
    """Use Louis's identity for the information. Both links have 1 - F(eta) = F(-eta)."""
    y, number, nodes, weights = patients
    sign = (2 * y - 1)[:, None]
    chance, slope, curvature = link(sign * (coefficients[0] + coefficients[1] * nodes))
    joint = weights * chance
    likelihood = joint.sum(axis=1)
    posterior = joint / likelihood[:, None]
    first, second = posterior * slope, posterior * (curvature + slope**2)
    scores = sign.T * np.array([first.sum(axis=1), np.vecdot(first, nodes)])
    tilted = second * nodes
    a, b, c = (np.sum(number @ moment) for moment in (second, tilted, tilted * nodes))
    information = (scores * number) @ scores.T - np.array([[a, b], [b, c]])
    return Terms(np.log(likelihood) @ number, scores, information, posterior, sign * slope)


def cross_information(patients: Patients, terms: Terms, marker_scores: Array) -> Array:
    """Return the derivative of the total score in the parameters of S1's distribution, (2, k).

    It is the posterior covariance of the two scores. ``marker_scores`` is (rows, nodes, k).
    """
    at_nodes = np.stack([terms.slopes, terms.slopes * patients.nodes])
    deviations = (at_nodes - terms.scores[..., None]) * terms.posterior * patients.number[:, None]
    return np.tensordot(deviations, marker_scores, 2)
