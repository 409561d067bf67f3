"""The distribution of S1 given the baseline predictors x, estimated from the treated arm.

It applies to the controls too, because randomisation makes S1 independent of the arm given x
(Wolfson and Henn 2014, section "Using baseline predictors"). Under two-phase sampling, each
estimate weights the sampled patients by their sampling weights.
"""

from dataclasses import dataclass

import numpy as np

from simstudy.core.dataset import Array
from simstudy.papers.wolfson2014.risk_curves.delta import regression
from simstudy.papers.wolfson2014.risk_curves.likelihood import (
    LikelihoodTerms,
    MixtureRows,
    cross_information,
    node_information,
)
from simstudy.papers.wolfson2014.trial import MAX_LEVELS, Trial, groups_of, levels_of

WEAK_PREDICTOR = "x is a weak predictor of S1 (F below 10): estimates and intervals are unreliable"

#: Gauss-Hermite quadrature for a standard normal variable.
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(24)
#: A z statistic beyond this rejects the normal model. There are four, so it is strict.
_CRITICAL_Z = 3.5
#: The empirical distribution of a continuous S1 has about this many values per group, or more.
_MIN_GROUP_SIZE = 50


@dataclass(frozen=True)
class MarkerDistribution:
    """The estimated distribution of S1 in some rows where it is unknown.

    Parameters
    ----------
    patients : MixtureRows
        The possible values of S1 and their probabilities, for each pattern of x and Y.
    pattern : ndarray, shape (unknown rows,)
        The row of ``patients`` that describes each unknown row.
    influence : ndarray, shape (parameters, all rows) or (all rows,)
        The influence of one patient of each row on the estimated parameters. With one dimension,
        the nodes are the rows in which it is not 0, and the parameters their log probabilities.
    scores : ndarray, shape (patterns, nodes, parameters), optional
        The derivatives of the log density, up to a term that is the same at every node. They
        are not needed if ``influence`` has one dimension.
    """

    patients: MixtureRows
    pattern: Array
    influence: Array
    scores: Array | None = None

    def influence_on_score(self, patients: MixtureRows, terms: LikelihoodTerms) -> Array:
        """Return how each row moves the risk model's score through this estimate, (2, all rows).

        ``patients`` are those of this distribution, with S1 on the scale of the risk model.
        """
        if self.scores is not None:
            return np.asarray(cross_information(patients, terms, self.scores) @ self.influence)
        result = np.zeros((2, len(self.influence)))
        result[:, self.influence > 0] = node_information(patients, terms).sum(axis=1)
        return np.asarray(result * self.influence)


def linear_design(trial: Trial) -> Array:
    """Return an intercept and the centred and scaled predictors, shape (rows, 1 + p)."""
    # Rescaling keeps the regression well conditioned, whatever the units of x.
    centred = trial.x - trial.x.sum(axis=0) / max(len(trial.x), 1)
    largest = np.abs(centred).max(axis=0, initial=0)
    scaled = centred / np.where(largest > 0, largest, 1)
    return np.column_stack([np.ones(len(scaled)), scaled])


def is_weak_predictor(design: Array, trial: Trial) -> bool:
    """Return whether the regression of S1 on ``design`` has an F statistic below 10."""
    count = trial.count_in_arm(1) * trial.marker_weight
    s = np.where(count > 0, trial.s, 0)
    fitted = design @ regression(design, s, count).value
    residual_squares = (s - fitted) ** 2 @ count
    total_squares = (s - s @ count / count.sum()) ** 2 @ count
    explained_squares = total_squares - residual_squares
    model_df = design.shape[1] - 1
    # Kish's effective sample size, which is the number of patients if all weights are equal.
    effective_size = count.sum() * (count.sum() / (count @ trial.weight))
    residual_df = effective_size - design.shape[1]
    # F < 10 is written without division, because either denominator can be 0.
    return bool(explained_squares * residual_df < 10 * residual_squares * model_df)


def normal_marker(trial: Trial, rows: Array) -> MarkerDistribution:
    """Model S1 in ``rows`` as normal, with a constant variance and the mean of equation 16."""
    design = linear_design(trial)
    weight = trial.treated * trial.marker_weight
    count = trial.count * weight
    fit = regression(design, trial.s, trial.count, weight)
    residual = np.where(weight > 0, trial.s - design @ fit.value, 0)
    sd = np.sqrt(residual**2 @ count / count.sum())
    nodes = (design[rows] @ fit.value)[:, None] + sd * _NODES
    weights = np.broadcast_to(_WEIGHTS / _WEIGHTS.sum(), nodes.shape)

    # The parameters are the coefficients in units of the SD, and the log of the SD.
    coefficient_scores = design[rows][:, None] * _NODES[:, None]
    sd_score = np.broadcast_to(_NODES[:, None] ** 2, (*nodes.shape, 1))
    scores = np.concatenate([coefficient_scores, sd_score], axis=2)
    sd_influence = ((residual / sd) ** 2 - 1) * weight / (2 * count.sum())
    # The SD is 0, and these are 0 / 0, if x predicts S1 exactly.
    influence = np.nan_to_num(np.vstack([fit.influence / sd, sd_influence]))

    patients = MixtureRows(trial.y[rows], trial.count[rows], nodes, weights)
    return MarkerDistribution(patients, np.arange(len(nodes)), influence, scores)


def normal_model_faults(trial: Trial) -> list[str]:
    """Return the ways in which the treated arm contradicts `normal_marker`, by score tests."""
    measured = trial.subset(trial.treated & trial.sampled)
    design = linear_design(measured)
    count = measured.count * measured.weight
    fitted = design @ regression(design, measured.s, count).value
    residual = measured.s - fitted
    sd = np.sqrt(residual**2 @ count / count.sum())
    if not sd > 1e-9 * np.ptp(measured.s):  # x predicts S1 exactly
        return []
    residual = residual / sd
    trend = (fitted - fitted @ count / count.sum()) / sd
    curvature = trend**2 - design @ regression(design, trend**2, count).value

    # Each test multiplies a Hermite polynomial of the residual, whose variance under the model is
    # the factorial of its degree, by a function of x.
    constant = np.ones(len(count))
    tests = {
        "it is skewed": (residual**3 - 3 * residual, 6, constant),
        "its tails are not normal": (residual**4 - 6 * residual**2 + 3, 24, constant),
        "its variance depends on x": (residual**2 - 1, 2, trend),
        "its mean is not linear in x": (residual, 1, curvature),
    }
    faults = []
    for fault, (polynomial, variance, covariate) in tests.items():
        if np.abs(covariate).max() < 1e-9:  # x has too few values for this test
            continue
        se = np.sqrt(variance * covariate**2 @ (count * measured.weight))
        if abs(polynomial * covariate @ count) > _CRITICAL_Z * se:
            faults.append(fault)
    return faults


def predictor_groups(trial: Trial, is_discrete: bool) -> Array:
    """Return each row's group, within which S1 has the treated arm's distribution.

    An x with more than ``MAX_LEVELS`` values is grouped by quantiles of its linear prediction of
    S1. Grouping costs precision but adds no bias: if x has no effect on the risk given S1, then
    nor has its group.
    """
    group = groups_of(trial.x)
    if group.max() < MAX_LEVELS:
        return group
    count = trial.count_in_arm(1)
    number = 4
    if not is_discrete:
        number = np.clip(count @ trial.sampled // _MIN_GROUP_SIZE, 2, MAX_LEVELS)
    design = linear_design(trial)
    prediction = design @ regression(design, trial.s, count, trial.marker_weight).value
    cuts = np.quantile(prediction.repeat(trial.count), np.arange(1, number) / number)
    return groups_of(np.digitize(prediction, cuts)[:, None])


def discrete_marker(trial: Trial, rows: Array, group: Array) -> MarkerDistribution:
    """Give a discrete S1 in ``rows`` the treated arm's frequencies in the same group.

    The weights are NaN in a group in which no treated patient has a marker.
    """
    weight = trial.treated * trial.marker_weight
    levels = levels_of(trial.s[trial.treated])
    in_group = np.eye(group.max() + 1)[group]  # (rows, groups)
    in_cell = in_group[:, :, None] * (trial.s[:, None, None] == levels)  # (rows, groups, levels)
    cell_counts = np.tensordot(trial.count * weight, in_cell, 1)
    proportions = cell_counts / cell_counts.sum(axis=1, keepdims=True)
    weights = proportions[group[rows]]
    nodes = np.broadcast_to(levels, weights.shape)

    # The parameters are the logs of the cell counts, so each score is the indicator of a cell.
    influence = (in_cell / np.maximum(cell_counts, 1)).reshape(len(group), -1).T * weight
    scores = in_group[rows][:, None, :, None] * np.eye(len(levels))[:, None]
    scores = scores.reshape(*weights.shape, len(influence))

    patients = MixtureRows(trial.y[rows], trial.count[rows], nodes, weights)
    return MarkerDistribution(patients, np.arange(len(nodes)), influence, scores)


def empirical_marker(trial: Trial, rows: Array, group: Array) -> MarkerDistribution:
    """Do the same for a continuous S1, with one node for each treated patient's marker."""
    # Rows with the same group and Y have the same likelihood, so it is computed only once.
    codes, pattern = np.unique(2 * group[rows] + trial.y[rows], return_inverse=True)
    pattern_group, y = np.divmod(codes, 2)
    measured = trial.treated & trial.sampled
    mass = (trial.count * trial.weight)[measured] * (group[measured] == pattern_group[:, None])
    weights = mass / mass.sum(axis=1, keepdims=True)
    nodes = np.broadcast_to(trial.s[measured], weights.shape)
    patients = MixtureRows(y, np.bincount(pattern, trial.count[rows]), nodes, weights)
    # A node's mass is proportional to its row's count, whose log has the derivative 1 / count.
    return MarkerDistribution(patients, pattern, measured / trial.count)
