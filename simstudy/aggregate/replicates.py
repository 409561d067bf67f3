"""The replicates of one estimand, by one estimator, in one cell."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from simstudy.core.dataset import Array


@dataclass(frozen=True)
class Replicates:
    """One group of rows of the replicates table.

    ``labels`` are the columns that are constant in the group: the scenario, swept parameters,
    ``estimator`` and ``estimand``. ``table`` has the others. It needs ``replicate``,
    ``estimate``, ``status`` and ``message``, and may leave out the rest.
    """

    labels: Mapping[str, Any]
    table: pa.Table

    @cached_property
    def usable(self) -> pa.Table:
        """The rows that enter the measures."""
        status = self.table["status"]
        if pc.unique(status).to_pylist() == ["ok"]:
            return self.table
        return self.table.filter(pc.equal(status.cast(pa.string()), "ok"))

    @property
    def counts(self) -> tuple[int, int, int]:
        """How many replicates are usable, how many of those were warned of, how many failed."""
        n_ok = self.usable.num_rows
        return n_ok, n_ok - self.usable["message"].null_count, self.table.num_rows - n_ok

    def numbers(self, name: str) -> Array | None:
        """Return a column of the usable rows with NaN for null, or None if it is all null."""
        if name not in self.usable.column_names:
            return None
        column = self.usable[name]
        if column.null_count == len(column):
            return None
        return np.asarray(column.cast(pa.float64()).to_numpy())

    def sensitivity(self) -> Array | None:
        """Return the settings, shape (usable rows, settings), if every row has the same number."""
        if "sensitivity" not in self.usable.column_names:
            return None
        column = self.usable["sensitivity"]
        if column.null_count or len(pc.unique(pc.list_value_length(column))) != 1:
            return None
        return np.asarray(pc.list_flatten(column).to_numpy()).reshape(len(column), -1)
