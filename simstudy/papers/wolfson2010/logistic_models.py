"""The logistic regressions of Buyse and Molenberghs (1998) behind PTE and the relative effect.

They are fitted to the patients with no early infection, by the iterations and the stopping rule
of R's ``glm``. That matters where a coefficient is infinite: the number that Wolfson and Gilbert
(2010) print is then wherever the iterations stopped.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from simstudy.core.dataset import Array, Batch
from simstudy.papers.wolfson2010.counts import Rows

_MAX_ITERATIONS = 25
_TOLERANCE = 1e-8
_MAX_LOGIT = 30.0


@dataclass(frozen=True)
class Patients:
    """Those with no early infection and no missing value. Arrays are (data sets, rows)."""

    z: Array
    s: Array
    y: Array
    counts: Array
    warnings: dict[str, Array]

    def has(self, where: Array) -> Array:
        """Say for each data set whether a row that ``where`` picks has a patient."""
        return np.asarray((where & (self.counts > 0)).any(axis=1))

    def lacks_a_cell(self, response: Array) -> Array:
        """Say where a whole arm has one response, which makes the log odds ratio infinite."""
        cells = [self.has((self.z == arm) & (response == r)) for arm in (0, 1) for r in (0, 1)]
        return np.asarray(~np.all(cells, axis=0))

    def failures(self) -> dict[str, Array]:
        """Say why the effect of treatment on the outcome cannot be estimated."""
        has_arms = self.has(self.z == 0) & self.has(self.z == 1)
        return {
            "an arm has no patient with s and y, and free of early infection": ~has_arms,
            "in one arm nobody, or everybody, has the outcome": (
                has_arms & self.lacks_a_cell(self.y)
            ),
        }


def patients_of(data: Batch) -> Patients:
    """Pick the patients. Data with no column ``early`` have no early infections."""
    rows = Rows(data)
    z, y, s, early = rows.binary("z"), rows.binary("y"), rows.numbers("s"), rows.binary("early", 0)
    used = (early == 0) & np.isfinite(z + y + s)
    warnings = {"patients with a missing value were left out": rows.count(~used & (early != 1)) > 0}
    z, s, y = (np.broadcast_to(np.where(used, c, 0), data.counts.shape) for c in (z, s, y))
    return Patients(z, s, y, np.ascontiguousarray(data.counts * used, float), warnings)


def log_odds_ratio(patients: Patients, response: Array) -> Array:
    """Regress a binary response on the arm alone: `fit_logistic`, at a fraction of its cost.

    The model is saturated, so each of the iterations is a Newton step for each arm's logit.
    """
    arms = [patients.counts * (patients.z == arm) for arm in (0, 1)]
    sizes = np.array([counts.sum(axis=1) for counts in arms])
    shares = np.array([(counts * response).sum(axis=1) for counts in arms]) / sizes
    logit = (2 * shares - 1) * (np.log(3) + 4 / 3)  # the first step from R's start
    deviance, going = 2 * sizes.sum(axis=0) * np.log(4 / 3), np.ones(sizes.shape[1], bool)
    for _ in range(_MAX_ITERATIONS - 1):
        yes, no = 1 / (1 + np.exp(-logit)), 1 / (1 + np.exp(logit))
        each = -2 * sizes * (shares * np.log(yes) + (1 - shares) * np.log(no))
        before, deviance = deviance, each.sum(axis=0)
        going &= _goes_on(before, deviance)
        if not going.any():
            break
        logit = np.where(going, logit + shares / yes - (1 - shares) / no, logit)
    return np.asarray(logit[1] - logit[0])


@dataclass(frozen=True)
class Fit:
    """The coefficient of the first predictor, and what is wrong with it, shape (data sets,)."""

    coefficient: Array
    separated: Array


def fit_logistic(response: Array, predictors: list[Array], counts: Array) -> Fit:
    """Regress a binary response on an intercept and predictors. NaN if they are collinear."""
    design = np.stack([np.ones(counts.shape), *predictors], axis=1)
    sign = 2.0 * response - 1
    logit = sign * np.log(3)  # R starts each patient at the probability (y + 1/2) / 2
    deviance = _deviance(sign * logit, counts)
    coefficient, step = np.full(len(counts), np.nan), np.zeros(len(counts))
    active = np.arange(len(counts))
    for _ in range(_MAX_ITERATIONS):
        found = _reweighted_fit(design, sign, logit, counts)
        moved = np.clip((design * found[..., None]).sum(axis=1), -_MAX_LOGIT, _MAX_LOGIT)
        coefficient[active] = found[:, 1]
        step[active] = np.where(counts > 0, np.abs(moved - logit), 0).max(axis=1, initial=0)
        before, deviance = deviance, _deviance(sign * moved, counts)
        going = _goes_on(before, deviance)
        if not going.any():
            break
        state: tuple[Array, ...] = active, design, sign, moved, counts, deviance
        active, design, sign, logit, counts, deviance = (part[going] for part in state)
    # Towards a finite maximum the steps shrink quadratically. Towards infinity they stay near 1.
    return Fit(coefficient, step > 0.5)


def _reweighted_fit(design: Array, sign: Array, logit: Array, counts: Array) -> Array:
    """Take one step of iteratively reweighted least squares, shape (data sets, coefficients)."""
    observed = 1 / (1 + np.exp(-sign * logit))  # the probability of each row's own response
    weighted = design * (counts * observed / (1 + np.exp(sign * logit)))[:, None]
    information = (weighted[:, :, None] * design[:, None]).sum(axis=-1)
    target = (weighted * (logit + sign / observed)[:, None]).sum(axis=-1)
    volume = np.linalg.det(information) / information.diagonal(axis1=1, axis2=2).prod(axis=1)
    singular = ~(volume > 1e-14)
    information[singular] = np.eye(design.shape[1])
    solution = np.linalg.solve(information, target[..., None])[..., 0]
    return np.where(singular[:, None], np.nan, solution)


def _goes_on(before: Array, deviance: Array) -> Array:
    return np.asarray(np.abs(deviance - before) / (deviance + 0.1) >= _TOLERANCE)


def _deviance(signed_logit: Array, counts: Array) -> Array:
    return np.asarray(2 * (counts * np.log1p(np.exp(-signed_logit))).sum(axis=1))
