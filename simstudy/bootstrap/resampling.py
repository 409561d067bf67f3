"""The data sets that the bootstrap analyses: resamples within arms, and the jackknife's."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simstudy.core.dataset import Array, Batch, Dataset, compact

#: Resamples of count data are drawn this many at a time. It decides the random numbers.
COUNT_BLOCK = 100


@dataclass(frozen=True)
class Arms:
    """The rows of each arm, in a table that is padded in front where an arm has fewer."""

    rows: Array  # (arms, rows of the largest arm); the padding is -1
    arm: Array  # (rows,): the line of the table that holds each row
    place: Array  # (rows,): the position of each row in the flattened table

    def counts(self, counts: Array) -> Array:
        """Lay counts of shape (..., rows) out like the table, with 0 for the padding."""
        return np.where(self.rows < 0, 0, counts[..., self.rows])


def arms_of(data: Dataset) -> Arms:
    """Return the arms of ``z``. Data with no ``z``, or one that is a measurement, are one arm."""
    z = data.rows("z") if "z" in data else np.empty(())
    is_label = z.ndim == 1 and not (z.dtype.kind == "f" and (z > np.floor(z)).any())
    arm = _codes(z) if is_label else np.zeros(len(data.counts), int)
    sizes = np.bincount(arm, minlength=1)
    rows = np.full((len(sizes), max(sizes.max(), 1)), -1)
    filled = np.arange(rows.shape[1]) >= rows.shape[1] - sizes[:, None]
    order = np.argsort(arm, kind="stable")
    rows[filled] = order
    return Arms(rows, arm, np.flatnonzero(filled)[np.argsort(order)])


class Resampler:
    """Draws resamples of each data set of a batch, from that data set's own generator.

    Drawing in pieces changes nothing, if those of count data are multiples of ``COUNT_BLOCK``.
    """

    def __init__(self, batch: Batch, rngs: Sequence[np.random.Generator]) -> None:
        self._batch, self._rngs = batch, rngs
        if "z" not in batch or len(compact(batch.rows("z"))) == 1:
            self._arms = [arms_of(batch.dataset(0))] * batch.size
            tables: Sequence[Array] | Array = self._arms[0].counts(batch.counts)
            self._sizes, self._shares = _sizes_and_shares(np.asarray(tables))
        else:
            self._arms = [arms_of(batch.dataset(i)) for i in range(batch.size)]
            tables = [arms.counts(row) for arms, row in zip(self._arms, batch.counts, strict=True)]
            self._sizes, self._shares = zip(*map(_sizes_and_shares, tables), strict=True)

    @property
    def has_lone_patient(self) -> Array:
        """Whether an arm has one patient, who is then in every resample, shape (size,)."""
        return np.array([1 in sizes.tolist() for sizes in self._sizes])

    def draw(self, number: int) -> Batch:
        """Return ``number`` more resamples of the first data set, then of the second, and so on."""
        batch = self._batch
        held = {name: compact(batch.rows(name)) for name in batch.columns}
        if batch.has_counts:
            counts = np.concatenate([self._counts(i, number) for i in range(batch.size)])
            columns = {k: v if len(v) == 1 else v.repeat(number, axis=0) for k, v in held.items()}
            return Batch(columns | {"count": counts}, design=batch.design)
        rows = np.concatenate([self._rows(i, number) for i in range(batch.size)])
        source = np.arange(batch.size).repeat(number)[:, None]
        columns = {k: v[0, rows] if len(v) == 1 else v[source, rows] for k, v in held.items()}
        return Batch(columns, design=batch.design)

    def _counts(self, index: int, number: int) -> Array:
        """Draw arm by arm: one multinomial call for all arms takes a third longer."""
        rng, arms = self._rngs[index], self._arms[index]
        counts = np.empty((number, *arms.rows.shape), np.int64)
        for start in range(0, number, COUNT_BLOCK):
            block = counts[start : start + COUNT_BLOCK]
            for arm, size in enumerate(self._sizes[index].tolist()):
                block[:, arm] = rng.multinomial(size, self._shares[index][arm], len(block))
        return counts.reshape(number, -1).take(arms.place, axis=1)

    def _rows(self, index: int, number: int) -> Array:
        """Put in the place of each patient a random one of the same arm."""
        arms = self._arms[index]
        last = (arms.arm + 1) * arms.rows.shape[1] - 1
        back = self._rngs[index].random((number, len(last))) * self._sizes[index][arms.arm]
        return np.asarray(arms.rows.take(last - back.astype(np.intp)))


def select(batch: Batch, positions: Array) -> Batch:
    """Return the data sets at ``positions``. A column that they share stays shared."""
    held = {name: compact(batch.rows(name)) for name in batch.columns}
    columns = {k: v if len(v) == 1 else v[positions] for k, v in held.items()}
    if batch.has_counts:
        columns["count"] = batch.counts[positions]
    return Batch(columns, design=batch.design)


def distinct_patients(data: Dataset) -> tuple[Array, Array]:
    """Return a row for each distinct patient, and how many patients are like it."""
    present = np.flatnonzero(data.counts)
    columns = [data.rows(name)[present].reshape(len(present), -1) for name in data.columns]
    codes = np.column_stack([_codes(part) for column in columns for part in column.T])
    _, first, group = np.unique(codes, axis=0, return_index=True, return_inverse=True)
    return present[first], np.bincount(group.ravel(), data.counts[present])


def without_each(data: Dataset, rows: Array) -> Batch:
    """Return for each of ``rows`` the data set that lacks one patient of that row."""
    everyone = np.arange(len(data.counts))
    if data.has_counts:
        columns = {name: data.rows(name)[None] for name in data.columns}
        columns["count"] = data.counts - (everyone == rows[:, None])
    else:
        kept = everyone[:-1] + (everyone[:-1] >= rows[:, None])
        columns = {name: data.rows(name)[kept] for name in data.columns}
    return Batch(columns, design=data.design)


def _codes(values: Array) -> Array:
    """Number the distinct values from 0. All missing values count as one."""
    comparable = values.astype(str) if values.dtype == object else values
    return np.unique(comparable, return_inverse=True)[1]


def _sizes_and_shares(counts: Array) -> tuple[Sequence[Array] | Array, Sequence[Array] | Array]:
    sizes = counts.sum(axis=-1)
    return sizes, counts / np.maximum(sizes, 1)[..., None]
