"""Two-phase sampling: Z, Y and x are known for all patients, and the marker for a sample of them.

Wolfson and Henn (2014) mention the design in the section "Augmented study designs". A patient's
sampling weight is 1 over their probability of being in the second phase. Here a patient with an
early event has no marker to measure, and always counts as sampled with a weight of 1.
"""

import numpy as np

from simstudy.core.dataset import Array
from simstudy.core.errors import InputError, require

NO_WEIGHTS = (
    "s is missing for some patients and there is no column sampling_weight: this assumes that it "
    "is missing at random given the arm and the outcome"
)
WRONG_WEIGHTS = (
    "sampling_weight does not agree with the number of patients who have s: it must be 1 over the "
    "probability of being sampled, and unsampled patients must stay in the data"
)
#: Correct weights give a z statistic beyond this in about 1 of 15,000 groups.
_CRITICAL_Z = 4


def check_sampling_fraction(fraction: float) -> None:
    """Validate a generator's probability of sampling a patient without the event."""
    require(0 < fraction <= 1, "sampling_fraction", fraction, "in (0, 1]")


def check_weights(weight: Array) -> None:
    """Validate the column of sampling weights."""
    invalid = weight[~(weight >= 1)]
    if invalid.size:
        raise InputError(
            f"sampling_weight must be at least 1 in every row, sampled or not, got "
            f"{invalid[0].item()!r}. It is 1 over the probability that the marker is measured."
        )


def weights_disagree(weight: Array, sampled: Array, count: Array, group: Array) -> bool:
    """Return whether, in any group, the weighted sample is far from the size of the group."""
    # Under independent sampling, weight * sampled has mean 1 and variance weight - 1.
    excess = np.bincount(group, count * (weight * sampled - 1))
    variance = np.bincount(group, count * (weight - 1))
    # Half a patient's weight is a continuity correction, for groups with few sampled patients.
    allowance = _CRITICAL_Z * np.sqrt(variance) + weight.max(initial=0) / 2
    return bool((np.abs(excess) > allowance).any())


def calibrated_weights(weight: Array, sampled: Array, count: Array, group: Array) -> Array:
    """Scale the weights so that the sampled patients of each group add up to its size.

    The result is NaN in a group that has patients, but none who was sampled.
    """
    size = np.bincount(group, count)
    weighted_size = np.bincount(group, count * weight * sampled)
    factor = np.where(size > 0, np.nan, 1)
    np.divide(size, weighted_size, out=factor, where=weighted_size > 0)
    return np.asarray(weight * factor[group])
