"""The replicates for one estimand, one estimator and one cell of the design."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from simstudy.aggregate.stored_test import StoredTest
from simstudy.core.dataset import Array


@dataclass(frozen=True)
class Replicates:
    """One group of rows of the replicates table.

    ``labels`` are the columns that are constant in the group: the scenario, swept parameters,
    ``estimator`` and ``estimand``. ``table`` has the other columns, of which ``replicate``,
    ``estimate``, ``status`` and ``message`` are required.
    """

    labels: Mapping[str, Any]
    table: pa.Table
    #: The estimand's natural null value, such as 1 for a ratio, if the estimator gave one.
    null: float | None = None
    #: False if the estimator said that no test of it makes sense.
    is_testable: bool = True
    #: The estimand as the chunks name it, after its method if the estimator returns several.
    key: str = ""
    #: The test that gave ``reject``, if there is one and the results describe it.
    test: StoredTest | None = None

    @cached_property
    def usable(self) -> pa.Table:
        """The rows that did not fail. Only these are used in the measures."""
        status = self.table["status"]
        if pc.unique(status).to_pylist() == ["ok"]:
            return self.table  # the usual case, which needs no copy
        return self.table.filter(pc.equal(status.cast(pa.string()), "ok"))

    @property
    def counts(self) -> tuple[int, int, int]:
        """The numbers of usable replicates, of usable ones with a warning, and of failed ones."""
        n_ok = self.usable.num_rows
        n_warned = n_ok - self.usable["message"].null_count
        n_failed = self.table.num_rows - n_ok
        return n_ok, n_warned, n_failed

    def numbers(self, name: str) -> Array | None:
        """Return a column of the usable rows with NaN for null, or None if it is all null."""
        if name not in self.usable.column_names:
            return None
        column = self.usable[name]
        if column.null_count == len(column):
            return None
        return np.asarray(column.cast(pa.float64()).to_numpy())

    def paired_rows(self, other: Replicates) -> tuple[Array, Array]:
        """Return the positions, among the usable rows of each, of the replicates that both have."""
        _, rows, other_rows = np.intersect1d(
            self.usable["replicate"].to_numpy(),
            other.usable["replicate"].to_numpy(),
            return_indices=True,
        )
        return rows, other_rows

    def sensitivity(self) -> Array | None:
        """Return the estimate under each sensitivity setting, shape (usable rows, settings).

        Return None unless every usable row has the same number of settings.
        """
        if "sensitivity" not in self.usable.column_names:
            return None
        column = self.usable["sensitivity"]
        if column.null_count or len(pc.unique(pc.list_value_length(column))) != 1:
            return None
        return np.asarray(pc.list_flatten(column).to_numpy()).reshape(len(column), -1)


def covers(lower: Array, upper: Array, value: Array | float) -> Array:
    """Return 1 where a closed interval contains the value, 0 where not, and NaN without either."""
    is_inside = (lower <= value) & (value <= upper)
    return np.where(np.isnan(lower) | np.isnan(value), np.nan, is_inside)
