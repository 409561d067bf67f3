"""The distribution of S1 given baseline predictors, as the treated arm estimates it."""

from dataclasses import dataclass

import numpy as np

from simstudy.core.dataset import Array
from simstudy.papers.wolfson2014.risk_curves.delta import regression
from simstudy.papers.wolfson2014.trial import MAX_LEVELS, Trial, groups_of, levels_of

WEAK = "x is a weak predictor of S1 (F below 10): estimates and intervals are unreliable"

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(24)


@dataclass(frozen=True)
class Marker:
    """S1 of some rows as ``nodes`` with ``weights``, both of shape (those rows, nodes).

    ``scores``, shape (those rows, nodes, parameters), are the derivatives of the log density, up
    to a term that is the same at every node. ``influence``, shape (parameters, all rows), says
    how much a patient moves the estimated parameters.
    """

    nodes: Array
    weights: Array
    scores: Array
    influence: Array
    is_weak: bool


def linear_design(trial: Trial) -> Array:
    """Return an intercept and the standardised predictors, shape (rows, 1 + p)."""
    x = trial.x - trial.x.sum(axis=0) / max(len(trial.x), 1)
    size = np.abs(x).max(axis=0, initial=0)
    return np.column_stack([np.ones(len(x)), x / np.where(size > 0, size, 1)])


def is_weak(design: Array, s: Array, count: Array) -> bool:
    """Say whether the regression of ``s`` on ``design`` has an F statistic below 10."""
    s = np.where(count > 0, s, 0)
    residual = (s - design @ regression(design, s, count).value) ** 2 @ count
    explained = (s - s @ count / count.sum()) ** 2 @ count - residual
    terms = design.shape[1]
    return bool(explained * (count.sum() - terms) < 10 * residual * (terms - 1))


def normal_marker(trial: Trial, rows: Array) -> Marker:
    """Model S1 as normal, with a mean that is linear in x and a constant variance."""
    design, count = linear_design(trial), trial.count * trial.treated
    fit = regression(design, trial.s, count)
    residual = np.where(trial.treated, trial.s - design @ fit.value, 0)
    sd = np.sqrt(residual**2 @ count / count.sum())
    nodes = (design[rows] @ fit.value)[:, None] + sd * _NODES
    # The parameters are the coefficients over the SD, and the log of the SD.
    spread_score = np.broadcast_to(_NODES[:, None] ** 2, (*nodes.shape, 1))
    scores = np.concatenate([design[rows][:, None] * _NODES[:, None], spread_score], axis=2)
    spread_influence = ((residual / sd) ** 2 - 1) * trial.treated / (2 * count.sum())
    influence = np.nan_to_num(np.vstack([fit.influence / sd, spread_influence]))
    weights = np.broadcast_to(_WEIGHTS / _WEIGHTS.sum(), nodes.shape)
    return Marker(nodes, weights, scores, influence, is_weak(design, trial.s, count))


def discrete_marker(trial: Trial, rows: Array) -> Marker:
    """Give S1 the treated arm's frequencies at each x. The weights are NaN at an x that it lacks.

    An x with many values is replaced by the quartile of its linear prediction of S1.
    """
    count, group = trial.count * trial.treated, groups_of(trial.x)
    if group.max() >= MAX_LEVELS:
        design = linear_design(trial)
        prediction = design @ regression(design, trial.s, count).value
        quartiles = np.quantile(prediction.repeat(trial.count), [0.25, 0.5, 0.75])
        group = groups_of(np.digitize(prediction, quartiles)[:, None])
    levels = levels_of(trial.s[trial.treated])
    in_group = np.eye(group.max() + 1)[group]
    in_cell = in_group[:, :, None] * (trial.s[:, None, None] == levels)
    patients = np.tensordot(count, in_cell, 1)
    shares = patients / patients.sum(axis=1, keepdims=True)
    # The parameters are the logs of the numbers of patients.
    scores = in_group[rows][:, None, :, None] * np.eye(len(levels))[:, None]
    influence = (in_cell / np.maximum(patients, 1)).reshape(len(group), -1).T * trial.treated
    return Marker(
        np.broadcast_to(levels, scores.shape[:2]),
        shares[group[rows]],
        scores.reshape(*scores.shape[:2], len(influence)),
        influence,
        is_weak(in_group, trial.s, count),
    )
