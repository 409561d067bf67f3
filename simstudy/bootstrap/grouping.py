"""Resample by row numbers: whole clusters, within strata, and data that are not a `Dataset`.

A cluster, or else a row, is a sampling unit. The ordinary resampler draws from a data set that has
one row per unit, with the strata as its arms. Each of its resamples then names the rows to take.
"""

from __future__ import annotations

from typing import Any, Literal

import numpy as np

from simstudy.bootstrap.resampling import arms_of, codes_of
from simstudy.core.dataset import Array, Batch, Dataset, of_plain_columns
from simstudy.core.errors import InputError, MissingColumnError
from simstudy.core.frames import as_dataset, is_frame


class SamplingUnits:
    """The units of one data set. ``table`` has their strata as ``z`` and their numbers."""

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
        return codes_of(values)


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
