"""Read-only named columns: one data set, or a batch of them along a leading axis."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from simstudy.core.errors import InputError, MissingColumnError

if TYPE_CHECKING:
    import pandas as pd

Array = NDArray[Any]

_COUNT_IN_A_FRAME = (
    "the DataFrame's column 'count' was taken as the number of patients in each row. To keep it "
    "as a column, rename it: Dataset(frame.rename(columns={'count': 'y'})). If it does count "
    "patients, write Dataset(frame, count=frame['count'])."
)


class _Columns:
    """What `Dataset` and `Batch` share. Rows lie along ``_ROW_AXIS``."""

    __slots__ = ("_columns", "_counts", "_design")
    _ROW_AXIS = 0

    def __init__(
        self,
        columns: Mapping[str, ArrayLike] | pd.DataFrame | None = None,
        /,
        *,
        design: Mapping[str, Any] | None = None,
        **named: ArrayLike,
    ) -> None:
        given = named if columns is None else {str(k): v for k, v in columns.items()} | named
        if "count" in given and "count" not in named and hasattr(columns, "columns"):
            warnings.warn(_COUNT_IN_A_FRAME, stacklevel=2)
        arrays = {name: _frozen(np.array(values, order="C")) for name, values in given.items()}
        _check_rows(arrays, self._ROW_AXIS)
        counts = arrays.pop("count", None)
        self._columns: dict[str, Array] = arrays
        self._counts = None if counts is None else _whole_counts(counts, self._ROW_AXIS)
        self._design = dict(design) if design else {}

    @classmethod
    def _of(cls, columns: dict[str, Array], counts: Array | None, design: dict[str, Any]) -> Self:
        """Wrap arrays that are checked and read-only already."""
        data = cls.__new__(cls)
        data._columns, data._counts, data._design = columns, counts, design
        return data

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the columns. ``count`` is not one: see ``counts``."""
        return tuple(self._columns)

    @property
    def design(self) -> Mapping[str, Any]:
        """What an analyst knows by design, such as the size of a new trial."""
        return MappingProxyType(self._design)

    @property
    def has_counts(self) -> bool:
        """Whether the data are held as distinct rows with counts."""
        return self._counts is not None

    def __contains__(self, name: object) -> bool:
        return name in self._columns

    def _column(self, name: str) -> Array:
        try:
            return self._columns[name]
        except KeyError:
            message = f"the data have no column {name!r}; they have {', '.join(self._columns)}."
            if name == "count" and self._counts is not None:
                message += (
                    " The name count is for the number of patients in each row (data.counts). "
                    "Give an outcome another name."
                )
            raise MissingColumnError(message) from None

    def _row_count(self) -> int:
        return int(next(iter(self._columns.values())).shape[self._ROW_AXIS])

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self._row_count()} rows: {', '.join(self._columns)}>"


class Dataset(_Columns):
    """One data set: read-only named columns.

    Parameters
    ----------
    columns : mapping or DataFrame, optional
        Columns by name, as an alternative to keywords.
    design : mapping, optional
        Constants that an analyst knows by design.
    **named : array_like, shape (rows,) or (rows, p)
        The columns, which are copied. NaN is a missing value. A column named ``count`` says
        how many patients each row stands for.

    Examples
    --------
    >>> data = Dataset(z=[0, 1], y=[1.5, 2.5], count=[1, 2])
    >>> data["y"]
    array([1.5, 2.5, 2.5])
    >>> data.rows("y"), data.counts
    (array([1.5, 2.5]), array([1, 2]))
    """

    __slots__ = ()

    def __getitem__(self, name: str) -> Array:
        """Return a column with one row a patient, whether or not the data are counts."""
        column = self._column(name)
        return column if self._counts is None else _frozen(column.repeat(self._counts, axis=0))

    def __len__(self) -> int:
        """Return the number of patients."""
        return self._row_count() if self._counts is None else int(self._counts.sum())

    def rows(self, name: str) -> Array:
        """Return a column as it is held, one row for each entry of `counts`."""
        return self._column(name)

    @property
    def counts(self) -> Array:
        """Patients in each row, shape (rows,): ones unless the data are counts. May hold 0."""
        return np.ones(self._row_count(), np.int64) if self._counts is None else self._counts

    def tally(self, **values: float) -> int:
        """Count the patients whose columns equal ``values``, as in ``tally(z=1, y=0)``."""
        return int(stack_one(self).tally(**values)[0])

    def to_frame(self) -> pd.DataFrame:
        """Return one row a patient. A column ``x`` of shape (rows, p) becomes x1 to xp."""
        import pandas as pd

        flat: dict[str, Array] = {}
        for name in self._columns:
            column = self[name]
            if column.ndim == 1:
                flat[name] = column
            else:
                parts = column.reshape(len(column), -1).T
                flat.update({f"{name}{j}": part for j, part in enumerate(parts, 1)})
        return pd.DataFrame(flat)


class Batch(_Columns):
    """Many data sets of one shape, for the plug-ins that `batched` marks.

    The parameters are those of `Dataset`, and every array has one more axis, in front. Its
    length is the number of data sets, or 1 for a column that they all share.

    Examples
    --------
    >>> batch = Batch(y=[[0, 1]], count=[[7, 3], [4, 6]])
    >>> batch.size, batch.tally(y=1)
    (2, array([3, 6]))
    """

    __slots__ = ()
    _ROW_AXIS = 1

    @property
    def size(self) -> int:
        """The number of data sets."""
        size = max(len(column) for column in self._columns.values())
        return size if self._counts is None else max(size, len(self._counts))

    def __getitem__(self, name: str) -> Array:
        """Return a column with one row a patient, shape (size, patients)."""
        column = self.rows(name)
        if self._counts is None:
            return column
        if np.ptp(self._counts.sum(axis=1)):
            raise ValueError("these data sets differ in size, so use rows() and counts")
        patients = column.reshape(-1, *column.shape[2:]).repeat(self.counts.ravel(), axis=0)
        return _frozen(patients.reshape(self.size, -1, *column.shape[2:]))

    def rows(self, name: str) -> Array:
        """Return a column as it is held, shape (size, rows)."""
        column = self._column(name)
        return np.broadcast_to(column, (self.size, *column.shape[1:]))

    @property
    def counts(self) -> Array:
        """Patients in each row, shape (size, rows): ones unless the data are counts."""
        counts = np.int64(1) if self._counts is None else self._counts
        return np.broadcast_to(counts, (self.size, self._row_count()))

    def tally(self, **values: float) -> Array:
        """Count the patients whose columns equal ``values``, shape (size,)."""
        match = np.ones((1, self._row_count()), bool)
        for name, value in values.items():
            match = match & (self._column(name) == value)
        chosen = self.counts[:, match[0]] if len(match) == 1 else self.counts * match
        return np.asarray(chosen.sum(axis=1))

    def dataset(self, index: int) -> Dataset:
        """Return one of the data sets."""

        def pick(array: Array) -> Array:
            return np.asarray(array[index if len(array) > 1 else 0])

        counts = None if self._counts is None else pick(self._counts)
        return Dataset._of({k: pick(v) for k, v in self._columns.items()}, counts, self._design)


def compact(column: Array) -> Array:
    """Return a column of a batch with a leading axis of length 1 if the data sets share it."""
    return column[:1] if column.strides[0] == 0 else column


def part_of(batch: Batch, start: int, stop: int) -> Batch:
    """Return the data sets from ``start`` up to ``stop``."""
    shared = batch.size > 1

    def cut(array: Array) -> Array:
        return array if shared and len(array) == 1 else array[start:stop]

    counts = None if batch._counts is None else cut(batch._counts)
    return Batch._of({k: cut(v) for k, v in batch._columns.items()}, counts, batch._design)


def stack_one(data: Dataset) -> Batch:
    """Return a batch of one data set, without a copy."""
    counts = None if data._counts is None else data._counts[None]
    return Batch._of({k: v[None] for k, v in data._columns.items()}, counts, data._design)


def stack(datasets: Sequence[Dataset]) -> Batch | None:
    """Return the data sets as a batch, or None if they differ in shape, type or design."""

    def layout(data: Dataset) -> object:
        return data.has_counts, [(k, v.shape, v.dtype) for k, v in data._columns.items()]

    first = datasets[0]
    if len(datasets) == 1:
        return stack_one(first)
    expected = layout(first)
    if any(layout(data) != expected or not _same_design(data, first) for data in datasets):
        return None
    columns = {k: _frozen(np.array([d._columns[k] for d in datasets])) for k in first._columns}
    counts = _frozen(np.array([d.counts for d in datasets])) if first.has_counts else None
    return Batch._of(columns, counts, first._design)


def _same_design(one: Dataset, other: Dataset) -> bool:
    return one._design.keys() == other._design.keys() and all(
        np.array_equal(value, other._design[name]) for name, value in one._design.items()
    )


def _frozen(array: Array) -> Array:
    array.setflags(write=False)
    return array


def _check_rows(arrays: dict[str, Array], axis: int) -> None:
    if not arrays.keys() - {"count"}:
        raise InputError("data need at least one column, as in Dataset(y=values).")
    rows = {array.shape[axis] if array.ndim > axis else -1 for array in arrays.values()}
    fits = len(rows) == 1 and -1 not in rows
    if fits and (axis == 0 or len({len(array) for array in arrays.values()} - {1}) <= 1):
        return
    shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
    wanted = "(data sets or 1, rows)" if axis else "(rows,)"
    raise InputError(
        f"columns must agree in shape, {wanted}, got {shapes}. Constants go in design={{...}}."
    )


def _whole_counts(counts: Array, axis: int) -> Array:
    kind = counts.dtype.kind
    whole = kind in "iub" or (kind == "f" and np.isfinite(counts).all() and not (counts % 1).any())
    if counts.ndim != axis + 1 or not whole or (counts < 0).any():
        raise InputError(f"count must hold a whole number of at least 0 a row, got {counts!r}.")
    return _frozen(counts.astype(np.int64, copy=False))
