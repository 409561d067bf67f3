"""The inputs of a model, as `build` and `factors` make them."""

from __future__ import annotations

from dataclasses import dataclass, field

from simstudy.core.dataset import Array


@dataclass
class DesignMatrices:
    """The model's inputs for data sets that have the same terms. Unused rows hold zeros.

    Attributes
    ----------
    positions : ndarray, shape (size,)
        Where these data sets are in the batch.
    names : list of str
        The names of the p coefficients.
    matrix : ndarray, shape (size, p, rows)
        The transposed design matrices.
    outcomes : list of ndarray, each of shape (size, rows)
        The values of the formula's outcomes.
    weights : ndarray, shape (size, rows)
        The number of patients in each row, which is 0 if the row is left out.
    strata : ndarray, shape (size, rows), or None
        A whole number for each stratum.
    levels : int
        The number of levels that the factors have together.
    codings : dict of str to float
        For each coefficient whose meaning depends on those levels, a number that identifies it.
    warnings, failures : dict of str to ndarray
        Messages, each with a mask of the data sets that it applies to.
    """

    positions: Array
    names: list[str]
    matrix: Array
    outcomes: list[Array]
    weights: Array
    strata: Array | None = None
    levels: int = 0
    codings: dict[str, float] = field(default_factory=dict)
    warnings: dict[str, Array] = field(default_factory=dict)
    failures: dict[str, Array] = field(default_factory=dict)
