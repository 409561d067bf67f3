"""The modes of the log-linear model's posterior."""

from __future__ import annotations

import numpy as np

from simstudy.core.dataset import Array
from simstudy.papers.li2010.estimands import DESIGN, OBSERVED, cell_probabilities
from simstudy.papers.li2010.posterior.charts import observed_slopes
from simstudy.papers.li2010.posterior.model import Posterior

_STARTS = 16
_NEGLIGIBLE = 8  # a fall in log density


def find_mode(posterior: Posterior, start: Array) -> tuple[Array, Array]:
    """Return a mode near ``start`` (8,), roughly, by Newton's method, and the information there."""
    lengths = 0.5 ** np.arange(12)
    mode = start
    for _ in range(200):
        score, information = _derivatives(posterior, mode)
        step = np.linalg.solve(information, score)
        if score @ step < 0.01:
            break
        trials = mode[:, None] + np.outer(step / max(1, np.abs(step).max() / 2), lengths)
        mode = trials[:, posterior.log_density(cell_probabilities(trials), trials).argmax()]
    return mode, information


def has_rival(posterior: Posterior, mode: Array, rng: np.random.Generator) -> bool:
    """Say whether a search from scattered starts finds another mode that is nearly as high.

    Empty cells can leave two ways to explain the rest, as by p12 or by p13.
    """
    deviations = np.sqrt(posterior.prior.variance)
    starts = posterior.prior.mean + np.minimum(2 * deviations, 4) * rng.standard_normal(
        (_STARTS, 8)
    )
    modes = np.array([mode, *(find_mode(posterior, start)[0] for start in starts)])
    heights = posterior.log_density(cell_probabilities(modes.T), modes.T)
    is_apart = (np.abs(modes - mode) > deviations / 2).any(axis=1)
    return bool((is_apart & (heights > heights[0] - _NEGLIGIBLE)).any())


def _derivatives(posterior: Posterior, parameters: Array) -> tuple[Array, Array]:
    """Return the score and the observed information, or the expected if that is not positive."""
    counts, prior = posterior.counts, posterior.prior
    cells = cell_probabilities(parameters)
    observed, slopes = OBSERVED @ cells, observed_slopes(cells)
    score = counts @ slopes - (parameters - prior.mean) / prior.variance
    precision, centred = np.diag(1 / prior.variance), DESIGN - cells @ DESIGN
    residuals = cells * (counts.sum() - (counts / observed) @ OBSERVED)
    information = precision + slopes.T * counts @ slopes + centred.T * residuals @ centred
    if np.linalg.eigvalsh(information)[0] < precision.diagonal().min() / 4:
        arm_sizes = counts.reshape(2, 4).sum(axis=1).repeat(4)
        information = precision + slopes.T * (arm_sizes * observed) @ slopes
    return score, information
