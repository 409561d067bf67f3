"""How the tails of the estimates' distribution affect the MCSE of their SD.

The variance of a sample variance is σ⁴ (κ - (n - 3) / (n - 1)) / n, for the kurtosis κ. The usual
MCSE of an SD, as in rsimsum, is the case κ = 3 of normal estimates.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict

import pyarrow as pa
import pyarrow.compute as pc

from simstudy.core.dataset import Array

# The normal formula is kept unless it is wrong by more than this factor (κ outside 2.4 to 3.9),
# and the kurtosis is also this many standard errors from that of a normal sample.
_TOLERATED_FACTOR = 1.2
_CRITICAL_Z = 3
# The test of kurtosis is not valid for smaller samples.
_MIN_REPLICATES = 20

# Beyond this kurtosis, a sample usually lacks the most extreme values, so that even its own
# kurtosis gives too small an MCSE. Exponential and t(5) estimates have 9.
_EXTREME_KURTOSIS = 15
# A high kurtosis is well estimated once this many replicates contribute to the variance.
_ENOUGH_CONTRIBUTORS = 100
# A stopping rule asks for more, since it looks repeatedly and stops on the lightest tails. With
# 100, up to 5% of studies of a ratio without a variance stopped early; with 200, 0.2% did.
_CONTRIBUTORS_TO_STOP = 200


def kurtosis_of(values: Array) -> float:
    """Return the sample kurtosis, which is about 3 for normal values and NaN for equal ones."""
    n = len(values)
    mean = values.sum() / n
    squares = values - mean
    squares *= squares
    variance = squares.sum() / n
    if not variance > (1e-12 * mean) ** 2:  # values that differ by rounding errors only
        return math.nan
    squares /= variance  # before squaring again, which could overflow
    squares *= squares
    return float(squares.sum() / n)


def relative_mcse_of_sd(kurtosis: float, n: int) -> float:
    """Return the MCSE of the SD of n values, divided by that SD."""
    return math.sqrt((kurtosis - (n - 3) / (n - 1)) / (4 * n))


def is_near_normal(kurtosis: float, n: int) -> bool:
    """Say whether the MCSEs for normal estimates apply to a sample with this kurtosis."""
    if n < _MIN_REPLICATES or not math.isfinite(kurtosis):
        return True
    if are_close(relative_mcse_of_sd(kurtosis, n), relative_mcse_of_sd(3, n)):
        return True
    return abs(kurtosis_z(kurtosis, n)) < _CRITICAL_Z


def are_close(mcse: float, other: float) -> bool:
    """Say whether two MCSEs differ too little to matter."""
    return max(mcse, other) <= _TOLERATED_FACTOR * min(mcse, other)


def kurtosis_z(kurtosis: float, n: int) -> float:
    """Return Anscombe and Glynn's test statistic, which is standard normal for normal samples.

    It is that of ``scipy.stats.kurtosistest``, which is too slow to import and to call here.
    """
    mean = 3 * (n - 1) / (n + 1)
    variance = 24 * n * (n - 2) * (n - 3) / ((n + 1) ** 2 * (n + 3) * (n + 5))
    skewness = 6 * (n * n - 5 * n + 2) / ((n + 7) * (n + 9))
    skewness *= math.sqrt(6 * (n + 3) * (n + 5) / (n * (n - 2) * (n - 3)))
    df = 6 + 8 / skewness * (2 / skewness + math.sqrt(1 + 4 / skewness**2))
    denominator = 1 + (kurtosis - mean) * math.sqrt(2 / (variance * (df - 4)))
    if denominator <= 0:  # below the range of the approximating distribution
        return -math.inf
    return (1 - 2 / (9 * df) - math.cbrt((1 - 2 / df) / denominator)) / math.sqrt(2 / (9 * df))


def few_replicates_decide(sd: float | None, mcse: float | None, n: int) -> bool:
    """Say whether a few replicates decide an empirical SE, so that its MCSE cannot be trusted.

    The arguments are those of its row in the summary.
    """
    kurtosis = _heavy_kurtosis(sd, mcse, n)
    if kurtosis is None:
        return False
    # For deviations d, this is (Σd²)² / Σd⁴: the effective number of terms in the variance.
    contributors = n / kurtosis
    if contributors < 2:
        return True
    return kurtosis > _EXTREME_KURTOSIS and contributors < _ENOUGH_CONTRIBUTORS


def tail_warnings(summary: pa.Table) -> list[str]:
    """Return one line for each estimator with estimands whose MCSEs cannot be trusted."""
    columns = ["estimator", "estimand", "value", "mcse", "n_used"]
    rows = summary.select(columns).filter(pc.equal(summary["measure"], "empirical_se"))
    cells: defaultdict[str, Counter[str]] = defaultdict(Counter)
    for row in rows.to_pylist():
        if few_replicates_decide(row["value"], row["mcse"], row["n_used"]):
            cells[row["estimator"]][row["estimand"]] += 1

    lines = []
    for estimator, counts in cells.items():
        places = []
        for estimand, count in counts.items():
            places.append(f"{estimand} ({count:,} {'cell' if count == 1 else 'cells'})")
        lines.append(
            f"{estimator}: heavy tails. A few extreme replicates decide the variance of "
            f"{', '.join(places)}. The MCSEs of the mean, bias, empirical SE, MSE and related "
            "measures cannot be trusted there, and may be far too small. Prefer the median."
        )
    return lines


def replicates_to_know_tails(sd: float | None, mcse: float | None, n: int) -> float:
    """Return how many replicates estimate the kurtosis well, or 0 if the tails are not heavy."""
    return _CONTRIBUTORS_TO_STOP * (_heavy_kurtosis(sd, mcse, n) or 0)


def _heavy_kurtosis(sd: float | None, mcse: float | None, n: int) -> float | None:
    """Return the kurtosis that the MCSE of an empirical SE allows for, if above the normal's."""
    if not sd or mcse is None or n < _MIN_REPLICATES:
        return None
    if mcse / sd <= _TOLERATED_FACTOR * relative_mcse_of_sd(3, n):
        return None
    return 4 * n * (mcse / sd) ** 2 + (n - 3) / (n - 1)  # inverts relative_mcse_of_sd
