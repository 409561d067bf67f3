"""The logistic regressions for PTE and the relative effect (Wolfson and Gilbert 2010, section 6.2).

The models are those of Buyse and Molenberghs (1998), fitted to the patients with no early
infection. The starting values, iterations and stopping rule are those of R's ``glm``. This matters
under separation: a coefficient is then infinite, and the number that Wolfson and Gilbert print
depends on where the iterations stopped.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from simstudy.core.dataset import Array, Batch
from simstudy.papers.wolfson2010.rows import Rows

# The defaults of R's glm.control.
_MAX_ITERATIONS = 25
_TOLERANCE = 1e-8
# This limit keeps the fitted probabilities away from 0 and 1, where the weights would vanish.
_MAX_LOGIT = 30.0
#: A log odds ratio that is smaller in absolute value is 0 up to rounding error.
ZERO_EFFECT = 1e-10


@dataclass(frozen=True)
class AnalysisSet:
    """The complete cases with no early infection. Arrays have shape (data sets, rows)."""

    z: Array
    s: Array
    y: Array
    counts: Array  # 0 in the rows that are excluded
    warnings: dict[str, Array]

    @classmethod
    def from_batch(cls, data: Batch) -> AnalysisSet:
        """Select the patients. Without a column ``early``, nobody has an early infection."""
        rows = Rows(data)
        z = rows.binary("z")
        y = rows.binary("y")
        s = rows.numbers("s")
        early = rows.binary("early", default=0)
        is_included = (early == 0) & np.isfinite(z + y + s)
        # The method itself excludes early infections, so they need no warning.
        is_incomplete = ~is_included & (early != 1)

        def without_excluded(column: Array) -> Array:
            # A count of 0 is not enough to remove NaN from a weighted sum.
            return np.broadcast_to(np.where(is_included, column, 0), data.counts.shape)

        return cls(
            z=without_excluded(z),
            s=without_excluded(s),
            y=without_excluded(y),
            counts=np.ascontiguousarray(data.counts * is_included, float),
            warnings={"patients with a missing value were left out": rows.count(is_incomplete) > 0},
        )

    def any_in(self, mask: Array) -> Array:
        """Return whether any patient is in a row where ``mask`` is true, shape (data sets,)."""
        return np.asarray((mask & (self.counts > 0)).any(axis=1))

    def has_empty_cell(self, response: Array) -> Array:
        """Return whether the 2 × 2 table of arm by response has a 0, shape (data sets,).

        The log odds ratio is then not finite.
        """
        is_filled = []
        for arm in (0, 1):
            for value in (0, 1):
                is_filled.append(self.any_in((self.z == arm) & (response == value)))
        return np.asarray(~np.all(is_filled, axis=0))

    def failures(self) -> dict[str, Array]:
        """Return the reasons why the effect of treatment on the outcome cannot be estimated."""
        has_both_arms = self.any_in(self.z == 0) & self.any_in(self.z == 1)
        return {
            "an arm has no patient with s and y, and free of early infection": ~has_both_arms,
            "in one arm nobody, or everybody, has the outcome": (
                has_both_arms & self.has_empty_cell(self.y)
            ),
        }


def log_odds_ratio(patients: AnalysisSet, response: Array) -> Array:
    """Return the coefficient of z in a logistic regression on z alone, shape (data sets,).

    The closed form would be infinite if a cell is empty, so this iterates as `fit_logistic` does.
    It is much faster, because the model is saturated: each iteration is one Newton step for the
    logit of each arm.
    """
    sizes, proportions = _summarize_arms(patients, response)
    # R starts each patient at a probability of 3/4 for the observed response. These are the
    # deviance at that start, and the logits after the first iteration.
    deviance = 2 * sizes.sum(axis=0) * np.log(4 / 3)
    logit = (2 * proportions - 1) * (np.log(3) + 4 / 3)

    is_active = np.ones(sizes.shape[1], bool)
    for _ in range(_MAX_ITERATIONS - 1):
        # Computing 1 - fitted directly keeps its precision when fitted is near 1.
        fitted = 1 / (1 + np.exp(-logit))
        complement = 1 / (1 + np.exp(logit))
        mean_log_likelihood = proportions * np.log(fitted) + (1 - proportions) * np.log(complement)
        previous_deviance = deviance
        deviance = (-2 * sizes * mean_log_likelihood).sum(axis=0)
        is_active &= _not_converged(previous_deviance, deviance)
        if not is_active.any():
            break
        updated = logit + proportions / fitted - (1 - proportions) / complement
        logit = np.where(is_active, updated, logit)
    return np.asarray(logit[1] - logit[0])


def _summarize_arms(patients: AnalysisSet, response: Array) -> tuple[Array, Array]:
    """Return each arm's size and its proportion of responses, both of shape (2, data sets)."""
    sizes = []
    events = []
    for arm in (0, 1):
        counts = patients.counts * (patients.z == arm)
        sizes.append(counts.sum(axis=1))
        events.append((counts * response).sum(axis=1))
    return np.array(sizes), np.array(events) / np.array(sizes)


@dataclass(frozen=True)
class LogisticFit:
    """The result of `fit_logistic`. Arrays have shape (data sets,)."""

    coefficient: Array  # of the first predictor; NaN if the predictors are collinear
    is_separated: Array  # whether the maximum likelihood estimate is infinite


def fit_logistic(response: Array, predictors: list[Array], counts: Array) -> LogisticFit:
    """Fit a logistic regression with an intercept, by iteratively reweighted least squares.

    The response, each predictor and the counts have shape (data sets, rows).
    """
    design = np.stack([np.ones(counts.shape), *predictors], axis=1)
    # With the response coded as ±1, sign * logit is the logit of the observed response.
    sign = 2.0 * response - 1
    logit = sign * np.log(3)  # R starts each patient at the probability (y + 1/2) / 2
    deviance = _deviance(sign * logit, counts)

    coefficient = np.full(len(counts), np.nan)
    last_step = np.zeros(len(counts))
    active = np.arange(len(counts))
    for _ in range(_MAX_ITERATIONS):
        coefficients = _irls_step(design, sign, logit, counts)
        new_logit = (design * coefficients[..., None]).sum(axis=1)
        new_logit = np.clip(new_logit, -_MAX_LOGIT, _MAX_LOGIT)
        change = np.where(counts > 0, np.abs(new_logit - logit), 0)
        coefficient[active] = coefficients[:, 1]
        last_step[active] = change.max(axis=1, initial=0)

        new_deviance = _deviance(sign * new_logit, counts)
        keep = _not_converged(deviance, new_deviance)
        if not keep.any():
            break
        # Drop the data sets that have converged, so that each stops where it would in R.
        active = active[keep]
        design = design[keep]
        sign = sign[keep]
        counts = counts[keep]
        logit = new_logit[keep]
        deviance = new_deviance[keep]

    # Near a finite maximum the steps shrink quadratically. Under separation they stay near 1.
    return LogisticFit(coefficient, is_separated=last_step > 0.5)


def _irls_step(design: Array, sign: Array, logit: Array, counts: Array) -> Array:
    """Return the next coefficients, shape (data sets, terms), or NaN if the terms are collinear.

    ``design`` has shape (data sets, terms, rows).
    """
    # The fitted probability of the observed response. The weight is count × p × (1 - p).
    probability = 1 / (1 + np.exp(-sign * logit))
    weight = counts * probability / (1 + np.exp(sign * logit))
    working_response = logit + sign / probability
    weighted_design = design * weight[:, None]
    information = (weighted_design[:, :, None] * design[:, None]).sum(axis=-1)
    right_side = (weighted_design * working_response[:, None]).sum(axis=-1)

    # Dividing by the diagonal makes the check independent of the units of the predictors.
    diagonal = information.diagonal(axis1=1, axis2=2)
    scaled_determinant = np.linalg.det(information) / diagonal.prod(axis=1)
    is_singular = ~(scaled_determinant > 1e-14)  # true for NaN too
    # One singular matrix would make `solve` raise for the whole batch.
    information[is_singular] = np.eye(design.shape[1])
    solution = np.linalg.solve(information, right_side[..., None])[..., 0]
    return np.where(is_singular[:, None], np.nan, solution)


def _not_converged(previous_deviance: Array, deviance: Array) -> Array:
    """Apply R's stopping rule. A deviance of NaN also stops the iterations."""
    relative_change = np.abs(deviance - previous_deviance) / (deviance + 0.1)
    return np.asarray(relative_change >= _TOLERANCE)


def _deviance(signed_logit: Array, counts: Array) -> Array:
    """Return -2 times the log-likelihood, given the logit of each row's observed response."""
    return np.asarray(2 * (counts * np.log1p(np.exp(-signed_logit))).sum(axis=1))
