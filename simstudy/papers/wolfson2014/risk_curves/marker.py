"""The distribution of S1 given the baseline predictors x, estimated from the treated arm.

It applies to the controls too, because randomisation makes S1 independent of the arm given x
(Wolfson and Henn 2014, section "Using baseline predictors").
"""

from dataclasses import dataclass

import numpy as np

from simstudy.core.dataset import Array
from simstudy.papers.wolfson2014.risk_curves.delta import regression
from simstudy.papers.wolfson2014.trial import MAX_LEVELS, Trial, groups_of, levels_of

WEAK_PREDICTOR = "x is a weak predictor of S1 (F below 10): estimates and intervals are unreliable"

#: Gauss-Hermite quadrature for a standard normal variable.
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(24)


@dataclass(frozen=True)
class MarkerDistribution:
    """The estimated distribution of S1 in the rows where it is unknown.

    Parameters
    ----------
    nodes, weights : ndarray, shape (unknown rows, nodes)
        The possible values of S1, and their probabilities.
    scores : ndarray, shape (unknown rows, nodes, parameters)
        The derivatives of the log density, up to a term that is the same at every node.
    influence : ndarray, shape (parameters, all rows)
        The influence of one patient of each row on the estimated parameters.
    has_weak_predictor : bool
        Whether the regression of S1 on x has an F statistic below 10.
    """

    nodes: Array
    weights: Array
    scores: Array
    influence: Array
    has_weak_predictor: bool


def linear_design(trial: Trial) -> Array:
    """Return an intercept and the centred and scaled predictors, shape (rows, 1 + p)."""
    # Rescaling keeps the regression well conditioned, whatever the units of x.
    centred = trial.x - trial.x.sum(axis=0) / max(len(trial.x), 1)
    largest = np.abs(centred).max(axis=0, initial=0)
    scaled = centred / np.where(largest > 0, largest, 1)
    return np.column_stack([np.ones(len(scaled)), scaled])


def is_weak_predictor(design: Array, s: Array, count: Array) -> bool:
    """Return whether the regression of ``s`` on ``design`` has an F statistic below 10."""
    s = np.where(count > 0, s, 0)
    fitted = design @ regression(design, s, count).value
    residual_squares = (s - fitted) ** 2 @ count
    total_squares = (s - s @ count / count.sum()) ** 2 @ count
    explained_squares = total_squares - residual_squares
    model_df = design.shape[1] - 1
    residual_df = count.sum() - design.shape[1]
    # F < 10 is written without division, because either denominator can be 0.
    return bool(explained_squares * residual_df < 10 * residual_squares * model_df)


def normal_marker(trial: Trial, rows: Array) -> MarkerDistribution:
    """Model S1 in ``rows`` as normal, with a constant variance and the mean of equation 16."""
    design = linear_design(trial)
    count = trial.count_in_arm(1)
    fit = regression(design, trial.s, count)
    residual = np.where(trial.treated, trial.s - design @ fit.value, 0)
    sd = np.sqrt(residual**2 @ count / count.sum())
    nodes = (design[rows] @ fit.value)[:, None] + sd * _NODES
    weights = np.broadcast_to(_WEIGHTS / _WEIGHTS.sum(), nodes.shape)

    # The parameters are the coefficients in units of the SD, and the log of the SD.
    coefficient_scores = design[rows][:, None] * _NODES[:, None]
    sd_score = np.broadcast_to(_NODES[:, None] ** 2, (*nodes.shape, 1))
    scores = np.concatenate([coefficient_scores, sd_score], axis=2)
    sd_influence = ((residual / sd) ** 2 - 1) * trial.treated / (2 * count.sum())
    # The SD is 0, and these are 0 / 0, if x predicts S1 exactly.
    influence = np.nan_to_num(np.vstack([fit.influence / sd, sd_influence]))

    is_weak = is_weak_predictor(design, trial.s, count)
    return MarkerDistribution(nodes, weights, scores, influence, is_weak)


def discrete_marker(trial: Trial, rows: Array) -> MarkerDistribution:
    """Give S1 in ``rows`` the treated arm's frequencies at the same x.

    The weights are NaN at an x that no treated patient has. An x with more than ``MAX_LEVELS``
    values is first grouped by the quartiles of its linear prediction of S1.
    """
    count = trial.count_in_arm(1)
    group = groups_of(trial.x)
    if group.max() >= MAX_LEVELS:
        design = linear_design(trial)
        prediction = design @ regression(design, trial.s, count).value
        quartiles = np.quantile(prediction.repeat(trial.count), [0.25, 0.5, 0.75])
        group = groups_of(np.digitize(prediction, quartiles)[:, None])

    levels = levels_of(trial.s[trial.treated])
    in_group = np.eye(group.max() + 1)[group]  # (rows, groups)
    in_cell = in_group[:, :, None] * (trial.s[:, None, None] == levels)  # (rows, groups, levels)
    cell_counts = np.tensordot(count, in_cell, 1)
    proportions = cell_counts / cell_counts.sum(axis=1, keepdims=True)
    weights = proportions[group[rows]]
    nodes = np.broadcast_to(levels, weights.shape)

    # The parameters are the logs of the cell counts, so each score is the indicator of a cell.
    influence = (in_cell / np.maximum(cell_counts, 1)).reshape(len(group), -1).T * trial.treated
    scores = in_group[rows][:, None, :, None] * np.eye(len(levels))[:, None]
    scores = scores.reshape(*weights.shape, len(influence))

    is_weak = is_weak_predictor(in_group, trial.s, count)
    return MarkerDistribution(nodes, weights, scores, influence, is_weak)
