"""Resample our replicates, to find how results from the same data sets are correlated."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from simstudy.aggregate.replicates import Replicates, covers
from simstudy.core.dataset import Array

_RESAMPLES = 1000
# Larger resamples take longer and have the same correlations.
_MAX_SIZE = 2000


def _mean(values: Array) -> Array:
    return np.asarray(np.nanmean(values, axis=1))


def _median(values: Array) -> Array:
    return np.asarray(np.nanmedian(values, axis=1))


def _sd(values: Array) -> Array:
    return np.asarray(np.nanstd(values, axis=1, ddof=1))


@dataclass(frozen=True)
class Sample:
    """The values behind a result, indexed by replicate number, with NaN for a failed replicate.

    ``statistic`` maps values of shape (resamples, size) to shape (resamples,). It need only be
    an increasing function of the result, such as the MSE for the RMSE.
    """

    values: Array
    statistic: Callable[[Array], Array] = _mean


def sample_of(group: Replicates, measure: str, n_replicates: int) -> Sample | None:
    """Return the sample of a measure, or None unless it is a mean, a median or an SD."""

    def column(name: str) -> Array:
        values = group.numbers(name)
        if values is None:
            return np.full(group.usable.num_rows, np.nan)
        return values

    estimate = column("estimate")
    truth = column("truth")
    se = column("se")
    lower = column("lower")
    upper = column("upper")

    if not len(estimate):
        return None
    with np.errstate(all="ignore"):
        error = estimate - truth
        samples = {
            "mean": Sample(estimate),
            "median": Sample(estimate, _median),
            "empirical_se": Sample(estimate, _sd),
            "bias": Sample(error),
            "relative_bias": Sample(error / truth),
            "mse": Sample(error**2),
            "rmse": Sample(error**2),
            "mean_se": Sample(se),
            "model_se": Sample(se**2),
            "coverage": Sample(covers(lower, upper, truth)),
            "bias_eliminated_coverage": Sample(covers(lower, upper, estimate.mean())),
            "interval_width": Sample(upper - lower),
            "power": Sample(column("reject")),
        }
    settings = group.sensitivity()
    if settings is not None:
        samples["sensitivity_min"] = Sample(settings.min(axis=1), _median)
        samples["sensitivity_median"] = Sample(np.median(settings, axis=1), _median)
        samples["sensitivity_max"] = Sample(settings.max(axis=1), _median)
        samples["sensitivity_range"] = Sample(np.ptp(settings, axis=1), _median)
    if measure not in samples:
        return None

    numbers = column("replicate").astype(int)
    values = np.full(max(n_replicates, numbers.max() + 1), np.nan)
    values[numbers] = samples[measure].values
    return Sample(values, samples[measure].statistic)


def correlation_root(
    samples: Sequence[Sample | None], paper_n: float, rng: np.random.Generator
) -> Array:
    """Return a matrix A, shape (results, results), such that A A' is the results' correlation.

    All results are computed from the same resamples of ``paper_n`` replicates. One without a
    sample, or with a constant one, is taken to move with the sum of the others. That gives their
    mean its largest possible variance, so it cannot cause a false alarm.
    """
    n = min((len(sample.values) for sample in samples if sample), default=1)
    size = max(2, min(math.ceil(paper_n), n, _MAX_SIZE))
    rows = rng.integers(n, size=(_RESAMPLES, size))

    errors = np.zeros((len(samples), _RESAMPLES))
    for i, sample in enumerate(samples):
        if sample is not None:
            errors[i] = _standardized(sample, rows)
    total = errors.sum(axis=0)
    if total.std() < 1e-6:
        total = rng.standard_normal(_RESAMPLES)
    errors[~errors.any(axis=1)] = total

    # Unlike Cholesky's, the symmetric root exists when one result follows from another.
    eigenvalues, vectors = np.linalg.eigh(np.corrcoef(errors))
    return np.asarray((vectors * np.sqrt(eigenvalues.clip(0))) @ vectors.T)


def _standardized(sample: Sample, rows: Array) -> Array:
    """Return the statistic of each resample with mean 0 and SD 1, or zeros if it has no SD."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a resample can hold only failures
        values = sample.statistic(sample.values[rows])
        values = np.nan_to_num(values - np.nanmedian(values))
        values -= values.mean()
        sd = values.std()
    if not 0 < sd < math.inf:
        return np.zeros(len(rows))
    return np.asarray(values / sd)
