"""Make the data sets that the bootstrap analyses: resamples and jackknife samples."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from simstudy.core.dataset import Array, Batch, Dataset, compact, of_plain_columns
from simstudy.core.errors import InputError, MissingColumnError
from simstudy.core.frames import as_dataset, is_frame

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
    arm = _codes_of(data.rows("z")) if _has_arms(data) else np.zeros(len(data.counts), int)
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
            codes.append(_codes_of(column))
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


def _codes_of(values: Array) -> Array:
    """Number the distinct values from 0. All missing values get the same number."""
    if values.dtype == object:
        values = values.astype(str)  # objects of mixed types cannot be sorted
    return np.unique(values, return_inverse=True)[1]


def _sizes_and_proportions(counts: Array) -> tuple[Array, Array]:
    """Return the total of each arm, and each count as a proportion of its arm's total."""
    sizes = counts.sum(axis=-1)
    return sizes, counts / np.maximum(sizes, 1)[..., None]


class SamplingUnits:
    """The units of one data set. ``table`` has their strata as ``z`` and their numbers.

    It serves clusters, strata, and data that are not a `Dataset`. A cluster, or else a row, is a
    sampling unit. The ordinary resampler draws from a data set that has one row per unit, with the
    strata as its arms. Each of its resamples then names the rows to take.
    """

    def __init__(self, data: Any, cluster: str | None, strata: str | Literal[False] | None) -> None:
        self._data = data
        self._cluster = cluster
        self._columns = _by_patient(data, cluster or strata or None)
        if not len(self._columns):
            raise InputError("the bootstrap needs data with at least one row.")
        if strata is None:
            stratum = arms_of(self._columns).arm
        elif strata is False:
            stratum = np.zeros(len(self._columns), int)
        else:
            stratum = self._groups("bootstrap_strata", strata)
        if cluster is not None:
            unit = self._groups("bootstrap_cluster", cluster)
            order = np.argsort(unit, kind="stable")
            self._sizes = np.bincount(unit)
            self._rows = np.split(order, self._sizes.cumsum()[:-1])
            self._first_rows = np.array([rows[0] for rows in self._rows])
            if (stratum != stratum[self._first_rows][unit]).any():
                if strata is not None:
                    raise InputError(
                        f"a cluster of {cluster!r} lies in more than one stratum of {strata!r}. "
                        "Give each cluster a label of its own."
                    )
                stratum = np.zeros_like(stratum)  # each cluster has both arms, as a centre does
            stratum = stratum[self._first_rows]
        #: How many numbers a resample holds.
        self.size = len(self._columns) * len(self._columns.columns)
        self.table = Dataset(z=stratum, unit=np.arange(len(stratum)))

    def samples(self, drawn: Batch) -> list[Any]:
        """Return the data that each resample, or jackknife sample, of ``table`` stands for."""
        return [self._sample(units) for units in drawn["unit"]]

    def _sample(self, units: Array) -> Any:
        if self._cluster is None:
            return self._take(units, None)
        rows = np.concatenate([self._rows[unit] for unit in units])
        if len(units) < len(self._rows):  # a jackknife sample, in which no cluster repeats
            return self._take(rows, None)
        # Each draw takes the label of the cluster whose place it fills, so the labels differ.
        return self._take(rows, self._first_rows.repeat(self._sizes[units]))

    def _take(self, rows: Array, label_rows: Array | None) -> Any:
        data, cluster = self._data, self._cluster
        if isinstance(data, np.ndarray):
            return data[rows]
        if is_frame(data):
            sample = data.take(rows)
            if label_rows is not None:
                sample[cluster] = data[cluster].array.take(label_rows)
            # Formula libraries align on the index, so it must not repeat. A named one is data.
            return sample if any(data.index.names) else sample.reset_index(drop=True)
        names = self._columns.columns if isinstance(data, Dataset) else list(data)
        columns = {name: self._columns[name][rows] for name in names}
        if cluster is not None and label_rows is not None:
            columns[cluster] = self._columns[cluster][label_rows]
        return of_plain_columns(columns, data.design) if isinstance(data, Dataset) else columns

    def _groups(self, key: str, name: str) -> Array:
        if name not in self._columns:
            columns = ", ".join(self._columns.columns)
            raise MissingColumnError(f"{key} names {name!r}, and the data have only {columns}.")
        values = self._columns[name]
        if values.ndim != 1 or _has_missing(values):
            raise InputError(f"{key} needs a label in every row of {name!r}.")
        return _codes_of(values)


def _by_patient(data: Any, needed_column: str | None) -> Dataset:
    """Return the data as columns with one row per patient."""
    if isinstance(data, np.ndarray) and data.ndim and needed_column is None:
        return Dataset(row=np.arange(len(data)))
    try:
        dataset = as_dataset(data)
    except InputError as error:
        raise InputError(
            "the bootstrap resamples the rows of a DataFrame, a Dataset, a dict of columns or, "
            f"without clusters and strata, an array. It cannot resample this {type(data).__name__}."
        ) from error
    if not dataset.has_counts:
        return dataset
    return of_plain_columns({name: dataset[name] for name in dataset.columns}, dataset.design)


def _has_missing(values: Array) -> bool:
    import pandas as pd

    return bool(pd.isna(values).any() or (values.dtype.kind == "U" and (values == "").any()))
