"""The prediction band and the two statistical criteria of Baker (2018), sections 2.2 and 3.

Both estimators fit a line through the origin to the previous trials. This module derives from
that line the predicted effect in a new trial, the sample size multiplier and the prediction
separation score. It assumes that the new trial follows the same model as the previous ones, and
has their average per-patient variance.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simstudy.core.dataset import Array, Batch, compact
from simstudy.core.errors import is_number, require
from simstudy.core.estimate import Estimate
from simstudy.core.inference import Inference

# Equations 15 and 17 use this rounded quantile, and so do the paper's results.
_Z_95 = 1.96

#: For each message, whether it applies to each data set.
Failures = dict[str, Array | bool]


@dataclass(frozen=True)
class Trials:
    """The previous trials. Arrays have shape (data sets, trials), or (1, trials) if shared."""

    x: Array  # the estimated effect on the surrogate
    y: Array  # the estimated effect on the true endpoint
    n: Array  # patients per arm
    w: Array  # the sampling variance of y

    @classmethod
    def from_batch(cls, data: Batch) -> Trials:
        """Read the four columns as floats, and check that they are numeric."""
        columns = {name: data[name] for name in ("x", "y", "n", "w")}
        for name, column in columns.items():
            is_numeric = column.ndim == 2 and column.dtype.kind in "iuf"
            require(is_numeric, f"column {name}", column.dtype.name, "one number per trial")
        # In a simulation x, n and w are often the same in all data sets, so one copy is enough.
        return cls(
            x=np.asarray(compact(columns["x"]), float),
            y=np.asarray(columns["y"], float),
            n=np.asarray(compact(columns["n"]), float),
            w=np.asarray(compact(columns["w"]), float),
        )

    @cached_property
    def patient_variance(self) -> Array:
        """The mean of n w over the trials, which does not depend on their size (equation 11)."""
        return np.asarray((self.w * self.n).mean(axis=1))

    def failures(self) -> Failures:
        """Return the reasons why some of the data sets cannot be fitted."""
        # One NaN or infinity makes the whole sum non-finite.
        total = self.x.sum(axis=1) + self.y.sum(axis=1) + self.n.sum(axis=1) + self.w.sum(axis=1)
        not_positive = np.any(self.n <= 0, axis=1) | np.any(self.w <= 0, axis=1)
        checks: Failures = {
            "at least two trials are needed": self.y.shape[1] < 2,
            "x, y, n or w is missing or infinite": ~np.isfinite(total),
            "every n and w must be above 0 (w is the variance of y)": not_positive,
            "every x is 0, so no slope can be fitted": ~np.any(self.x, axis=1),
        }
        return {message: applies for message, applies in checks.items() if np.any(applies)}

    def least_squares(self) -> tuple[Array, Array]:
        """Return the least squares slope b0 through the origin (equation 7), and its residuals."""
        slope = (self.x * self.y).sum(axis=1) / (self.x * self.x).sum(axis=1)
        residual = self.y - slope[:, None] * self.x
        return slope, residual


@dataclass(frozen=True)
class FittedLine:
    """The estimates that a prediction needs. Arrays have shape (data sets,)."""

    slope: Array  # the paper's b
    slope_variance: Array  # varb
    between_variance: Array  # v, the estimate of σ²
    slope_df: int | None = None  # None gives the slope a normal interval and test


def estimates_from_line(
    data: Batch,
    trials: Trials,
    line: FittedLine,
    x_new: float | None,
    n_new: float | None,
    level: float,
) -> dict[str, Estimate]:
    """Return the estimands of `baker_approx` and `baker_mle`, given the fitted line."""
    require(x_new is None or is_number(x_new), "x_new", x_new, "a finite number")
    require(n_new is None or (is_number(n_new) and n_new > 0), "n_new", n_new, "above 0")
    x_median = _median(trials.x)
    n_median = _median(trials.n)
    x = data.design.get("x_new", x_median) if x_new is None else x_new
    n = data.design.get("n_new", n_median) if n_new is None else n_new
    failures = trials.failures()
    # Only the slope has a null hypothesis. NaN turns off the others' tests, also in the bootstrap.
    no_test = np.full(data.size, np.nan)

    predicted = line.slope * x  # equation 14
    half_width = _quantile(level) * np.sqrt(_prediction_variance(trials, line, x, n))
    prediction = Estimate(
        predicted,
        lower=predicted - half_width,  # equation 15
        upper=predicted + half_width,
        reject=no_test,
        failure=failures,
        is_prediction=True,
    )

    # The two criteria are defined at the medians, whatever the new trial's x and n are.
    variance_at_median = _prediction_variance(trials, line, x_median, n_median)
    multiplier = variance_at_median / _new_sampling_variance(trials, n_median)  # equation 16
    # The paper has b in place of |b|, but a negative slope predicts as well as a positive one.
    prediction_range = np.abs(line.slope) * np.ptp(trials.x, axis=1)
    band_width = 2 * _Z_95 * np.sqrt(variance_at_median)
    separation_score = prediction_range / band_width  # equation 17

    slope_se = np.sqrt(line.slope_variance)
    return {
        "slope": Estimate(line.slope, se=slope_se, df=line.slope_df, failure=failures),
        "sigma": Estimate(np.sqrt(line.between_variance), reject=no_test, failure=failures),
        "new_effect": prediction,
        "new_estimate": prediction,
        "sample_size_multiplier": Estimate(multiplier, reject=no_test, failure=failures),
        "separation_score": Estimate(separation_score, reject=no_test, failure=failures),
        "correlation": _correlation(trials, failures, no_test),
    }


def _median(column: Array) -> Array:
    """Return the median over the trials. On so few numbers, np.median is much slower."""
    ordered = np.sort(column, axis=1)
    trials = column.shape[1]
    return np.asarray((ordered[:, (trials - 1) // 2] + ordered[:, trials // 2]) / 2)


def _quantile(level: float) -> float:
    """Return the normal quantile for a two-sided interval."""
    if level == 0.95:
        return _Z_95
    return Inference(level).z


def _new_sampling_variance(trials: Trials, n: Array | float) -> Array:
    """Return the sampling variance of y in a new trial with n patients per arm (equation 11)."""
    return np.asarray(trials.patient_variance / n)


def _prediction_variance(
    trials: Trials, line: FittedLine, x: Array | float, n: Array | float
) -> Array:
    """Return the variance of the prediction at x, for n patients per arm (equation 13)."""
    sampling_variance = _new_sampling_variance(trials, n)
    return np.asarray(x * x * line.slope_variance + line.between_variance + sampling_variance)


def _correlation(trials: Trials, failures: Failures, no_test: Array) -> Estimate:
    """Return the trial-level correlation, which section 3.2 compares with the separation score."""
    # Subtracting the first value makes a constant column exactly 0. Its mean has rounding error.
    x = trials.x - trials.x[:, :1]
    y = trials.y - trials.y[:, :1]
    x -= x.mean(axis=1, keepdims=True)
    y -= y.mean(axis=1, keepdims=True)
    correlation = (x * y).sum(axis=1) / np.sqrt((x * x).sum(axis=1) * (y * y).sum(axis=1))

    # Missing values give NaN too, and must not be reported as a constant column.
    already_failed = np.asarray(sum(failures.values()) > 0)
    is_constant = np.isnan(correlation) & ~already_failed
    failures = failures | {"x or y is the same in every trial": is_constant}
    return Estimate(correlation, reject=no_test, failure=failures)
