"""Read-only named columns: one data set, or a batch of them along a leading axis."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from simstudy.core.errors import InputError, MissingColumnError

if TYPE_CHECKING:
    import pandas as pd

Array = NDArray[Any]

_COUNT_COLUMN_WARNING = (
    "the DataFrame's column 'count' was taken as the number of patients in each row. To keep it "
    "as a column, rename it: Dataset(frame.rename(columns={'count': 'y'})), or let the generator "
    "return the DataFrame itself. If it does count patients, write "
    "Dataset(frame, count=frame['count'])."
)


class _Columns:
    """The base of `Dataset` and `Batch`. Rows lie along the axis ``_ROW_AXIS``."""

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
        given = named
        if columns is not None:
            given = {str(name): values for name, values in columns.items()} | named
            # In a DataFrame, "count" may well be an outcome and not the number of patients.
            if "count" in given and "count" not in named and hasattr(columns, "columns"):
                warnings.warn(_COUNT_COLUMN_WARNING, stacklevel=2)
        arrays = {}
        self._design = dict(design) if design else {}
        for name, values in given.items():
            if type(values) is not np.ndarray:
                self._design |= levels_as_design(name, values)
            arrays[name] = _read_only(np.array(values, order="C"))
        _check_shapes(arrays, self._ROW_AXIS)
        counts = arrays.pop("count", None)
        if counts is not None:
            counts = _validate_counts(counts, self._ROW_AXIS)
        self._columns: dict[str, Array] = arrays
        self._counts = counts

    @classmethod
    def _from_validated(
        cls, columns: dict[str, Array], counts: Array | None, design: dict[str, Any]
    ) -> Self:
        """Wrap validated, read-only arrays without copying them."""
        data = cls.__new__(cls)
        data._columns = columns
        data._counts = counts
        data._design = design
        return data

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the columns, without ``count``, which is available as ``counts``."""
        return tuple(self._columns)

    @property
    def design(self) -> Mapping[str, Any]:
        """Constants known by design, such as the size of a new trial."""
        return MappingProxyType(self._design)

    @property
    def has_counts(self) -> bool:
        """Whether the data are stored as distinct rows with counts."""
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
        first_column = next(iter(self._columns.values()))
        return int(first_column.shape[self._ROW_AXIS])

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self._row_count()} rows: {', '.join(self._columns)}>"


class Dataset(_Columns):
    """One data set, as read-only named columns.

    ``data["y"]`` is a column with one row per patient, and ``len(data)`` is the number of
    patients. Discrete data can be stored as distinct rows with a ``count``.

    Parameters
    ----------
    columns : mapping or DataFrame, optional
        Columns by name, as an alternative to keyword arguments.
    design : mapping, optional
        Constants known by design, such as the size of a new trial.
    **named : array_like, shape (rows,) or (rows, p)
        The columns, which are copied. NaN is a missing value. A column named ``count`` gives
        the number of patients that each row represents.

    Raises
    ------
    InputError
        If there is no column, the columns differ in length, or a count is not a whole number
        of at least 0.

    Examples
    --------
    >>> from simstudy import Dataset
    >>> data = Dataset(z=[0, 1], y=[1.5, 2.5], count=[1, 2])
    >>> data["y"]
    array([1.5, 2.5, 2.5])
    >>> data.rows("y"), data.counts
    (array([1.5, 2.5]), array([1, 2]))
    """

    __slots__ = ()

    def __getitem__(self, name: str) -> Array:
        """Return a column with one row per patient, whether or not the data are counts."""
        column = self._column(name)
        if self._counts is None:
            return column
        return _read_only(column.repeat(self._counts, axis=0))

    def __len__(self) -> int:
        """Return the number of patients."""
        if self._counts is None:
            return self._row_count()
        return int(self._counts.sum())

    def rows(self, name: str) -> Array:
        """Return a column as it is stored, with one row per entry of `counts`."""
        return self._column(name)

    @property
    def counts(self) -> Array:
        """Patients per row, shape (rows,): all 1 unless the data are counts, which can be 0."""
        if self._counts is None:
            return np.ones(self._row_count(), np.int64)
        return self._counts

    def tally(self, **values: float) -> int:
        """Count the patients whose columns equal ``values``, as in ``tally(z=1, y=0)``."""
        return int(stack_one(self).tally(**values)[0])

    def to_frame(self) -> pd.DataFrame:
        """Return one row per patient. A column ``x`` of shape (rows, p) becomes x1 to xp."""
        import pandas as pd

        flat: dict[str, Array] = {}
        for name in self._columns:
            column = self[name]
            if column.ndim == 1:
                flat[name] = column
            else:
                parts = column.reshape(len(column), -1).T
                for number, part in enumerate(parts, 1):
                    flat[f"{name}{number}"] = part
        return pd.DataFrame(flat)


class Batch(_Columns):
    """Many data sets of the same shape, for `batched` plug-ins.

    Every column has a leading axis of data sets. Its length is the number of data sets,
    ``batch.size``, or 1 for a column that is the same in all of them.

    Parameters
    ----------
    columns : mapping, optional
        Columns by name, as an alternative to keyword arguments.
    design : mapping, optional
        Constants known by design, which are the same for all the data sets.
    **named : array_like, shape (size, rows) or (size, rows, p)
        The columns, which are copied. NaN is a missing value. A column named ``count`` gives
        the number of patients that each row represents.

    Raises
    ------
    InputError
        If there is no column, the shapes disagree, or a count is not a whole number of at
        least 0.

    Examples
    --------
    >>> from simstudy import Batch
    >>> batch = Batch(y=[[0, 1]], count=[[7, 3], [4, 6]])
    >>> batch.size, batch.tally(y=1)
    (2, array([3, 6]))
    """

    __slots__ = ()
    _ROW_AXIS = 1

    @property
    def size(self) -> int:
        """The number of data sets."""
        size = max(map(len, self._columns.values()))
        if self._counts is None:
            return size
        return max(size, len(self._counts))

    def __getitem__(self, name: str) -> Array:
        """Return a column with one row per patient, shape (size, patients)."""
        column = self.rows(name)
        if self._counts is None:
            return column
        if np.ptp(self._counts.sum(axis=1)):
            raise ValueError("these data sets differ in size, so use rows() and counts")
        patients = column.reshape(-1, *column.shape[2:]).repeat(self.counts.ravel(), axis=0)
        return _read_only(patients.reshape(self.size, -1, *column.shape[2:]))

    def rows(self, name: str) -> Array:
        """Return a column as it is stored, shape (size, rows)."""
        column = self._column(name)
        return np.broadcast_to(column, (self.size, *column.shape[1:]))

    @property
    def counts(self) -> Array:
        """Patients per row, shape (size, rows): all 1 unless the data are counts."""
        counts = np.int64(1) if self._counts is None else self._counts
        return np.broadcast_to(counts, (self.size, self._row_count()))

    def tally(self, **values: float) -> Array:
        """Count the patients whose columns equal ``values``, shape (size,)."""
        match = np.ones((1, self._row_count()), bool)
        for name, value in values.items():
            match = match & (self._column(name) == value)
        if len(match) == 1:  # the same rows match in every data set, so only those are summed
            return np.asarray(self.counts[:, match[0]].sum(axis=1))
        return np.asarray((self.counts * match).sum(axis=1))

    def dataset(self, index: int) -> Dataset:
        """Return the data set at ``index``."""

        def select(array: Array) -> Array:
            if len(array) > 1:
                return np.asarray(array[index])
            return np.asarray(array[0])

        columns, counts = _map_arrays(select, self)
        return Dataset._from_validated(columns, counts, self._design)


def of_plain_columns(columns: Mapping[str, ArrayLike], design: Mapping[str, Any]) -> Dataset:
    """Return a data set with one row per patient, in which a column may be named ``count``."""
    arrays = {name: _read_only(np.array(values, order="C")) for name, values in columns.items()}
    if list(arrays) != ["count"]:  # which the check would take for counts without data
        _check_shapes(arrays, 0)
    return Dataset._from_validated(arrays, None, dict(design))


def levels_as_design(name: str, values: object) -> dict[str, Any]:
    """Return the levels of a pandas categorical as an entry of ``design``, or else no entry.

    An array keeps neither their order, which decides the reference level, nor the empty ones.
    """
    categories = getattr(getattr(values, "dtype", None), "categories", None)
    if categories is None:
        return {}
    return {f"levels of {name}": tuple(categories.tolist())}


def declared_levels(data: Dataset | Batch, name: str) -> Sequence[Any] | None:
    """Return the levels of a column that was categorical, or None for any other."""
    return data._design.get(f"levels of {name}")


def patients_of(batch: Batch) -> Batch:
    """Return data sets of equal size with one row per patient, and no counts."""
    columns = {name: batch[name] for name in batch.columns}
    return Batch._from_validated(columns, None, batch._design)


def compact(column: Array) -> Array:
    """Return a column of a batch with a leading axis of length 1 if the data sets share it."""
    if column.strides[0] == 0:  # broadcasting repeats the same memory
        return column[:1]
    return column


def part_of(batch: Batch, start: int, stop: int) -> Batch:
    """Return the data sets from ``start`` up to, but not including, ``stop``."""
    has_several = batch.size > 1

    def select(array: Array) -> Array:
        if has_several and len(array) == 1:  # shared by all the data sets
            return array
        return array[start:stop]

    columns, counts = _map_arrays(select, batch)
    return Batch._from_validated(columns, counts, batch._design)


def stack_one(data: Dataset) -> Batch:
    """Return a batch of one data set, without copying it."""
    columns = {name: column[np.newaxis] for name, column in data._columns.items()}
    counts = data._counts
    if counts is not None:
        counts = counts[np.newaxis]
    return Batch._from_validated(columns, counts, data._design)


def stack(datasets: Sequence[Dataset]) -> Batch | None:
    """Return the data sets as a batch, or None if they differ in shape, type or design."""
    first = datasets[0]
    if len(datasets) == 1:
        return stack_one(first)
    expected = _layout(first)
    for data in datasets:
        if _layout(data) != expected or not _same_design(data, first):
            return None
    columns = {}
    for name in first._columns:
        columns[name] = _read_only(np.array([data._columns[name] for data in datasets]))
    counts = None
    if first.has_counts:
        counts = _read_only(np.array([data.counts for data in datasets]))
    return Batch._from_validated(columns, counts, first._design)


def _map_arrays(
    function: Callable[[Array], Array], batch: Batch
) -> tuple[dict[str, Array], Array | None]:
    """Apply a function to each column of a batch, and to its counts."""
    columns = {}
    for name, column in batch._columns.items():
        columns[name] = function(column)
    if batch._counts is None:
        return columns, None
    return columns, function(batch._counts)


def _layout(data: Dataset) -> object:
    columns = [(name, column.shape, column.dtype) for name, column in data._columns.items()]
    return data.has_counts, columns


def _same_design(one: Dataset, other: Dataset) -> bool:
    if one._design.keys() != other._design.keys():
        return False
    return all(np.array_equal(value, other._design[name]) for name, value in one._design.items())


def _read_only(array: Array) -> Array:
    array.setflags(write=False)
    return array


def _check_shapes(arrays: dict[str, Array], axis: int) -> None:
    if not arrays.keys() - {"count"}:
        raise InputError("data need at least one column, as in Dataset(y=values).")
    if _shapes_agree(arrays, axis):
        return
    shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
    wanted = "(data sets or 1, rows)" if axis else "(rows,)"
    raise InputError(
        f"columns must agree in shape, {wanted}, got {shapes}. Constants go in design={{...}}."
    )


def _shapes_agree(arrays: dict[str, Array], axis: int) -> bool:
    row_counts = set()
    for array in arrays.values():
        if array.ndim <= axis:
            return False
        row_counts.add(array.shape[axis])
    if len(row_counts) > 1:
        return False
    if axis == 0:
        return True
    # In a batch, a leading axis of length 1 is broadcast to any number of data sets.
    batch_sizes = set(map(len, arrays.values())) - {1}
    return len(batch_sizes) <= 1


def _validate_counts(counts: Array, axis: int) -> Array:
    are_whole = counts.dtype.kind in "iub"  # signed, unsigned or boolean
    if counts.dtype.kind == "f":
        are_whole = bool(np.isfinite(counts).all()) and not (counts % 1).any()
    if counts.ndim != axis + 1 or not are_whole or (counts < 0).any():
        raise InputError(f"count must hold a whole number of at least 0 a row, got {counts!r}.")
    return _read_only(counts.astype(np.int64, copy=False))
