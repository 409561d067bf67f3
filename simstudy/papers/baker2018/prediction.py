"""What Baker (2018) derives from a fitted line: the prediction band and two criteria.

Trial i has an effect x on the surrogate and y on the true endpoint, n patients an arm, and a
sampling variance w of y. Arrays have shape (data sets, trials), or 1 for a shared axis.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from simstudy.core.dataset import Array, Batch, compact
from simstudy.core.errors import is_number, require
from simstudy.core.estimate import Estimate
from simstudy.core.inference import Inference

# Equations 15 and 17 print the quantile so, and the paper's figures follow from it.
_Z = 1.96


@dataclass(frozen=True)
class Trials:
    """The columns of a meta-analysis."""

    x: Array
    y: Array
    n: Array
    w: Array

    @classmethod
    def of(cls, data: Batch) -> Trials:
        """Take the columns from a batch. One that all data sets share is worked on once."""
        x, y, n, w = (data[name] for name in "xynw")
        for name, column in zip("xynw", (x, y, n, w), strict=True):
            is_numeric = column.ndim == 2 and column.dtype.kind in "iuf"
            require(is_numeric, f"column {name}", column.dtype.name, "one number a trial")
        x, n, w = map(compact, (x, n, w))
        return cls(*(np.asarray(column, float) for column in (x, y, n, w)))

    def problems(self) -> dict[str, Array | bool]:
        """Return why a data set cannot be fitted."""
        total = sum(column.sum(axis=1) for column in (self.x, self.y, self.n, self.w))
        return {
            "at least two trials are needed": self.y.shape[1] < 2,
            "x, y, n or w is missing or infinite": ~np.isfinite(total),
            "every n and w must be above 0": (self.n <= 0).any(axis=1) | (self.w <= 0).any(axis=1),
            "every x is 0, so no slope can be fitted": ~self.x.any(axis=1),
        }

    def least_squares(self) -> tuple[Array, Array]:
        """Return the slope b0 through the origin, and its residuals (equation 7)."""
        slope = (self.x * self.y).sum(axis=1) / (self.x * self.x).sum(axis=1)
        return slope, self.y - slope[:, None] * self.x


@dataclass(frozen=True)
class Line:
    """A fit: the slope b, its variance, and the variance v between trials."""

    slope: Array
    slope_variance: Array
    between_variance: Array

    def prediction_variance(self, trials: Trials, x: Array | float, n: Array | float) -> Array:
        """Return the variance of the effect predicted for a new trial (equation 13)."""
        return np.asarray(x * x * self.slope_variance + self.between_variance + _w_new(trials, n))


def estimates(
    data: Batch, trials: Trials, line: Line, x_new: float | None, n_new: float | None, level: float
) -> dict[str, Estimate]:
    """Return all of Baker's estimands for a fitted line."""
    require(x_new is None or is_number(x_new), "x_new", x_new, "a finite number")
    require(n_new is None or (is_number(n_new) and n_new > 0), "n_new", n_new, "above 0")
    z = _Z if level == 0.95 else Inference(level).z
    x_median, n_median = np.median(trials.x, axis=1), np.median(trials.n, axis=1)
    x = data.design.get("x_new", x_median) if x_new is None else x_new
    n = data.design.get("n_new", n_median) if n_new is None else n_new
    failure = {k: where for k, where in trials.problems().items() if np.any(where)}

    centre, margin = line.slope * x, z * np.sqrt(line.prediction_variance(trials, x, n))
    lower, upper = centre - margin, centre + margin  # 14 and 15
    band = Estimate(centre, lower=lower, upper=upper, failure=failure, is_prediction=True)
    typical = line.prediction_variance(trials, x_median, n_median)
    multiplier = typical / _w_new(trials, n_median)  # 16
    # 17, with |b|: a falling line separates its predictions as well as a rising one.
    separation = np.abs(line.slope) * np.ptp(trials.x, axis=1) / (2 * _Z * np.sqrt(typical))
    correlation = _correlation(trials.x, trials.y)
    constant = {"x or y is the same in every trial": np.isnan(correlation)}
    return {
        "slope": Estimate(line.slope, se=np.sqrt(line.slope_variance), failure=failure),
        "sigma": Estimate(np.sqrt(line.between_variance), failure=failure),
        "new_effect": band,
        "new_estimate": band,
        "sample_size_multiplier": Estimate(multiplier, failure=failure),
        "separation_score": Estimate(separation, failure=failure),
        "correlation": Estimate(correlation, failure=failure | _unless_failed(constant, failure)),
    }


def _unless_failed(more: dict[str, Array], failure: dict[str, Array | bool]) -> dict[str, Array]:
    failed = sum(failure.values()) > 0
    return {message: where & ~np.asarray(failed) for message, where in more.items()}


def _w_new(trials: Trials, n: Array | float) -> Array:
    """Return the sampling variance of a new trial with n patients an arm (equation 11)."""
    return np.asarray((trials.w * trials.n).mean(axis=1) / n)


def _correlation(x: Array, y: Array) -> Array:
    x, y = x - x[:, :1], y - y[:, :1]  # so that a constant column is exactly 0
    x -= x.mean(axis=1, keepdims=True)
    y -= y.mean(axis=1, keepdims=True)
    return np.asarray((x * y).sum(axis=1) / np.sqrt((x * x).sum(axis=1) * (y * y).sum(axis=1)))
