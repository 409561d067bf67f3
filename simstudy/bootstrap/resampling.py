"""Make the data sets that the bootstrap analyses: resamples within arms, and jackknife samples."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simstudy.core.dataset import Array, Batch, Dataset, compact

#: Resamples of count data are drawn this many at a time. Changing it changes the random numbers.
COUNT_BLOCK = 100


@dataclass(frozen=True)
class Arms:
    """The row numbers of a data set, in a table with one line per arm.

    The line of an arm with fewer rows than the largest is padded at the front.
    """

    rows: Array  # (arms, rows of the largest arm); the padding is -1
    arm: Array  # (rows,): the line of the table that holds each row
    position: Array  # (rows,): the position of each row in the flattened table

    def arrange(self, counts: Array) -> Array:
        """Arrange counts of shape (..., rows) like the table, with 0 for the padding."""
        return np.where(self.rows < 0, 0, counts[..., self.rows])


def arms_of(data: Dataset) -> Arms:
    """Return the arms that ``z`` defines. If it does not define any, all rows are one arm."""
    arm = codes_of(data.rows("z")) if _has_arms(data) else np.zeros(len(data.counts), int)
    sizes = np.bincount(arm, minlength=1)
    width = max(sizes.max(), 1)
    is_filled = np.arange(width) >= width - sizes[:, None]
    order = np.argsort(arm, kind="stable")
    rows = np.full((len(sizes), width), -1)
    rows[is_filled] = order
    position = np.flatnonzero(is_filled)[np.argsort(order)]
    return Arms(rows, arm, position)


def _has_arms(data: Dataset) -> bool:
    """Return whether ``z`` holds labels or whole numbers, and so is not a measurement."""
    if "z" not in data:
        return False
    z = data.rows("z")
    has_fractions = z.dtype.kind == "f" and (z > np.floor(z)).any()
    return z.ndim == 1 and not has_fractions


class Resampler:
    """Draws resamples of each data set in a batch, from that data set's own random generator.

    Several calls of `draw` give the same resamples as one large call. For count data, this holds
    if each call but the last draws a multiple of ``COUNT_BLOCK``.
    """

    def __init__(self, batch: Batch, rngs: Sequence[np.random.Generator]) -> None:
        self._batch = batch
        self._rngs = rngs
        # For each data set: the patients per arm, and each row's proportion of its arm.
        self._sizes: Sequence[Array] | Array
        self._proportions: Sequence[Array] | Array
        if "z" not in batch or len(compact(batch.rows("z"))) == 1:
            # All data sets have the same arms, so one array operation serves them all.
            arms = arms_of(batch.dataset(0))
            self._arms = [arms] * batch.size
            self._sizes, self._proportions = _sizes_and_proportions(arms.arrange(batch.counts))
        else:
            self._arms, self._sizes, self._proportions = [], [], []
            for i, counts in enumerate(batch.counts):
                arms = arms_of(batch.dataset(i))
                sizes, proportions = _sizes_and_proportions(arms.arrange(counts))
                self._arms.append(arms)
                self._sizes.append(sizes)
                self._proportions.append(proportions)

    @property
    def has_arm_of_one(self) -> Array:
        """Whether an arm has only one patient, who is then in every resample, shape (size,)."""
        return np.array([1 in sizes.tolist() for sizes in self._sizes])

    def draw(self, number: int) -> Batch:
        """Return ``number`` more resamples of the first data set, then of the second, and so on."""
        if self._batch.has_counts:
            columns = self._columns_with_new_counts(number)
        else:
            columns = self._columns_with_new_rows(number)
        return Batch(columns, design=self._batch.design)

    def _columns_with_new_counts(self, number: int) -> dict[str, Array]:
        """Resample count data: the rows stay as they are, and only their counts change."""
        batch = self._batch
        columns = {}
        for name in batch.columns:
            column = compact(batch.rows(name))
            if len(column) != 1:  # a column that all data sets share needs no copies
                column = column.repeat(number, axis=0)
            columns[name] = column
        columns["count"] = np.concatenate([self._draw_counts(i, number) for i in range(batch.size)])
        return columns

    def _columns_with_new_rows(self, number: int) -> dict[str, Array]:
        """Resample data that have one row per patient."""
        batch = self._batch
        rows = np.concatenate([self._draw_rows(i, number) for i in range(batch.size)])
        dataset = np.arange(batch.size).repeat(number)[:, None]
        columns = {}
        for name in batch.columns:
            column = compact(batch.rows(name))
            if len(column) == 1:  # all data sets share it
                columns[name] = column[0, rows]
            else:
                columns[name] = column[dataset, rows]
        return columns

    def _draw_counts(self, index: int, number: int) -> Array:
        """Return multinomial counts for data set ``index``, shape (number, rows)."""
        rng, arms = self._rngs[index], self._arms[index]
        counts = np.empty((number, *arms.rows.shape), np.int64)
        for start in range(0, number, COUNT_BLOCK):
            block = counts[start : start + COUNT_BLOCK]
            # One call per arm, because a single multinomial call for all takes a third longer.
            for arm, size in enumerate(self._sizes[index].tolist()):
                block[:, arm] = rng.multinomial(size, self._proportions[index][arm], len(block))
        return counts.reshape(number, -1).take(arms.position, axis=1)

    def _draw_rows(self, index: int, number: int) -> Array:
        """Return for each row a random row of the same arm, shape (number, rows)."""
        arms = self._arms[index]
        # The padding is at the front of each arm's line, so count back from the line's end.
        end_of_arm = (arms.arm + 1) * arms.rows.shape[1] - 1
        offset = self._rngs[index].random((number, len(end_of_arm)))
        offset *= self._sizes[index][arms.arm]
        return np.asarray(arms.rows.take(end_of_arm - offset.astype(np.intp)))


def select(batch: Batch, positions: Array) -> Batch:
    """Return the data sets at ``positions``. A column that they all share is not copied."""
    columns = {}
    for name in batch.columns:
        column = compact(batch.rows(name))
        if len(column) != 1:
            column = column[positions]
        columns[name] = column
    if batch.has_counts:
        columns["count"] = batch.counts[positions]
    return Batch(columns, design=batch.design)


def distinct_patients(data: Dataset) -> tuple[Array, Array]:
    """Return one row number for each set of identical patients, and the size of each set."""
    present = np.flatnonzero(data.counts)
    # Columns can differ in type, so rows are compared by integer codes.
    codes = []
    for name in data.columns:
        matrix = data.rows(name)[present].reshape(len(present), -1)
        for column in matrix.T:
            codes.append(codes_of(column))
    coded_rows = np.column_stack(codes)
    _, first, group = np.unique(coded_rows, axis=0, return_index=True, return_inverse=True)
    return present[first], np.bincount(group.ravel(), data.counts[present])


def without_each(data: Dataset, rows: Array) -> Batch:
    """Return the jackknife samples: for each of ``rows``, the data without one of its patients."""
    all_rows = np.arange(len(data.counts))
    if data.has_counts:
        columns = {name: data.rows(name)[None] for name in data.columns}
        columns["count"] = data.counts - (all_rows == rows[:, None])
    else:
        # From the omitted row onwards, each position takes the next row.
        kept = all_rows[:-1] + (all_rows[:-1] >= rows[:, None])
        columns = {name: data.rows(name)[kept] for name in data.columns}
    return Batch(columns, design=data.design)


def codes_of(values: Array) -> Array:
    """Number the distinct values from 0. All missing values get the same number."""
    if values.dtype == object:
        values = values.astype(str)  # objects of mixed types cannot be sorted
    return np.unique(values, return_inverse=True)[1]


def _sizes_and_proportions(counts: Array) -> tuple[Array, Array]:
    """Return the total of each arm, and each count as a proportion of its arm's total."""
    sizes = counts.sum(axis=-1)
    return sizes, counts / np.maximum(sizes, 1)[..., None]
