"""Data sets and parameters as the R objects that an R user would expect."""

from __future__ import annotations

import contextlib
import datetime
import os
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from simstudy.core.dataset import Array, Dataset, declared_levels
from simstudy.core.errors import InputError, short_repr
from simstudy.core.frames import as_frame, is_frame, is_series
from simstudy.rbridge import serialization as r
from simstudy.rbridge.serialization import Attributes

_LARGEST_INTEGER = 2**31 - 1
_LARGEST_EXACT_DOUBLE = 2**53
_DATA_FRAME = r.strings(["data.frame"])


def data_for_r(data: Any) -> bytes:
    """Return a table of any kind as a data frame, and other data as `value_for_r` does."""
    if isinstance(data, Dataset):
        if any(declared_levels(data, name) is not None for name in data.columns):
            return _of_frame(as_frame(data))  # which makes those columns categorical again
        columns = [(name, data[name]) for name in data.columns]
        return _data_frame(columns, len(data), data.design)
    if isinstance(data, Mapping) and (rows := _common_length(data.values())) is not None:
        return _data_frame(data.items(), rows, {})
    return value_for_r(data)


def value_for_r(value: Any, *, as_integer: bool = False) -> bytes:
    """Return a parameter as an R object.

    A Python int becomes a double unless ``as_integer``, as ``100`` is in R: integers overflow.
    """
    if value is None:
        return r.NULL
    if isinstance(value, Dataset):
        return data_for_r(value)
    if is_frame(value):
        return _of_frame(value)
    if is_series(value):
        has_labels = value.index.inferred_type == "string"
        return _column(value, {"names": r.strings(value.index)} if has_labels else {})
    if isinstance(value, np.ndarray):
        shape = {"dim": r.integers(value.shape)} if value.ndim > 1 else {}
        return _array(value.ravel(order="F"), shape)
    if isinstance(value, Mapping):
        return r.named_list({str(name): value_for_r(item) for name, item in value.items()})
    is_sequence = isinstance(value, list | tuple | range)
    items = list(value) if is_sequence else [value]
    vector = _of_objects(items, {}, as_integer=as_integer)
    if vector is not None:
        return vector
    if is_sequence:
        return r.unnamed_list([value_for_r(item) for item in items])
    raise InputError(
        f"R cannot be given {short_repr(value)}, a {type(value).__name__}. It takes numbers, text, "
        "dates, arrays, DataFrames, and lists and dicts of these."
    )


def _common_length(values: Iterable[Any]) -> int | None:
    """Return the number of rows if the values are the columns of one table."""
    lengths = set()
    for value in values:
        is_array = isinstance(value, np.ndarray) or hasattr(value, "isna")
        if is_frame(value) or not (isinstance(value, list) or (is_array and value.ndim)):
            return None
        lengths.add(len(value))
    return lengths.pop() if len(lengths) == 1 else None


def _of_frame(frame: Any) -> bytes:
    columns = list(frame.items())
    for name in frame.index.names:  # an index with a name is data, as after set_index("id")
        if name is not None and name not in frame.columns:
            columns.append((name, frame.index.get_level_values(name)))
    return _data_frame(columns, len(frame), frame.attrs)


def _data_frame(columns: Iterable[tuple[Any, Any]], rows: int, design: Mapping[Any, Any]) -> bytes:
    converted: dict[str, bytes] = {}
    for name, values in columns:
        for flat_name, flat in _flattened(str(name), values):
            if flat_name in converted:
                raise InputError(f"the data have two columns named {flat_name!r}.")
            try:
                converted[flat_name] = _column(flat, {})
            except InputError as error:
                raise InputError(f"the column {flat_name!r}: {error}") from None
    # c(NA, -n) is R's short form of the row names 1 to n.
    attributes = {"class": _DATA_FRAME, "row.names": r.integers([r.NA_INTEGER, -rows])}
    constants = {}
    for name, value in design.items():
        with contextlib.suppress(InputError):  # a DataFrame's attrs can hold any object
            constants[str(name)] = value_for_r(value)
    if constants:
        attributes["design"] = r.named_list(constants)
    return r.named_list(converted, attributes)


def _flattened(name: str, values: Any) -> list[tuple[str, Any]]:
    """Split a matrix ``x`` into x1 to xp, as `Dataset.to_frame` does."""
    if isinstance(values, list):
        is_nested = bool(values) and isinstance(values[0], list | tuple | np.ndarray)
        values = np.array(values, None if is_nested else object)
    if values.ndim == 1:
        return [(name, values)]
    parts = values.reshape(len(values), int(np.prod(values.shape[1:]))).T
    return [(f"{name}{number}", part) for number, part in enumerate(parts, 1)]


def _column(values: Any, attributes: Attributes) -> bytes:
    """Convert an array, or a pandas column of any dtype."""
    dtype = values.dtype
    if isinstance(dtype, np.dtype):
        # On a Series, np.asarray takes longer than all the rest of the conversion.
        return _array(getattr(values, "values", values), attributes)
    values = getattr(values, "array", values)
    if dtype.name == "category":
        return _factor(values, attributes)
    if getattr(dtype, "tz", None) is not None:
        return _times(np.asarray(values.tz_convert(None)), _zone_name(dtype.tz), attributes)
    missing = np.asarray(values.isna())
    if dtype.kind in "biuf":
        plain_type = {"b": bool, "i": np.int64, "u": np.uint64, "f": float}[dtype.kind]
        return _numbers(np.asarray(values.fillna(plain_type(0)), plain_type), missing, attributes)
    objects = np.array(values, object)
    objects[missing] = None
    if dtype.type is str:  # which stays text even if all of it is missing
        return r.strings(objects.tolist(), attributes)
    return _array(objects, attributes)


def _array(array: Array, attributes: Attributes) -> bytes:
    kind = array.dtype.kind
    if kind in "biuf":
        missing = np.isnan(array) if kind == "f" else None
        return _numbers(array, missing, attributes)
    if kind == "M" and np.datetime_data(array.dtype)[0] in ("Y", "M", "W", "D"):
        days = (array - np.datetime64(0, "D")) / np.timedelta64(1, "D")
        return _array(days, {**attributes, "class": r.strings(["Date"])})
    if kind == "M":
        return _times(array, "UTC", attributes)
    if kind == "m":
        own = {"class": r.strings(["difftime"]), "units": r.strings(["days"])}
        return _array(array / np.timedelta64(1, "D"), {**attributes, **own})
    if kind == "U":
        return r.strings(array.tolist(), attributes)
    items = array.tolist()
    vector = _of_objects(items, attributes, as_integer=True)
    if vector is None:
        types = sorted({type(item).__name__ for item in items if not _is_missing(item)})
        raise InputError(
            f"R needs all numbers, all logicals, all text or all dates, got {' and '.join(types)}."
        )
    return vector


def _numbers(array: Array, missing: Any, attributes: Attributes) -> bytes:
    has_missing = missing is not None and missing.any()
    if array.dtype.kind == "b":
        codes = np.where(missing, r.NA_INTEGER, array) if has_missing else array
        return r.logicals(codes, attributes)
    if array.dtype.kind in "iu":
        largest = max(int(array.max(initial=0)), -int(array.min(initial=0)))
        if largest <= _LARGEST_INTEGER:
            codes = array.astype(np.int32)
            if has_missing:
                codes[missing] = r.NA_INTEGER
            return r.integers(codes, attributes)
        if largest > _LARGEST_EXACT_DOUBLE:
            raise InputError(f"R cannot hold an integer as large as {largest}. Make it text.")
    if has_missing:
        array = array.astype(np.float64)
        array.view(np.uint64)[missing] = r.NA_REAL_BITS
    return r.doubles(array, attributes)


def _times(array: Array, zone: str, attributes: Attributes) -> bytes:
    seconds = (array - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    own = {"class": r.strings(["POSIXct", "POSIXt"]), "tzone": r.strings([zone])}
    return _array(seconds, {**attributes, **own})


def _zone_name(zone: object) -> str:
    """Return a name such as Europe/Paris. R would misread a fixed offset, so that becomes UTC."""
    return str(getattr(zone, "key", None) or getattr(zone, "zone", None) or "UTC")


def _factor(values: Any, attributes: Attributes) -> bytes:
    levels = [_level(category) for category in values.categories]
    if len(set(levels)) < len(levels):
        raise InputError(f"the categories must differ as text, got {short_repr(levels)}.")
    classes = ["ordered", "factor"] if values.ordered else ["factor"]
    codes = values.codes.astype(np.int32) + 1
    codes[codes == 0] = r.NA_INTEGER
    own = {"levels": r.strings(levels), "class": r.strings(classes)}
    return r.integers(codes, {**attributes, **own})


def _level(category: object) -> str:
    """Name a level as R's ``factor`` does, since the names of coefficients come from it."""
    if isinstance(category, bool | np.bool_):
        return str(category).upper()
    if isinstance(category, float):
        return f"{category:.15g}"
    return str(category)


def _of_objects(items: list[Any], attributes: Attributes, *, as_integer: bool) -> bytes | None:
    """Return Python objects as a vector, or None if they are not all of one kind."""
    missing = np.array([_is_missing(item) for item in items], bool)
    present = [item for item, is_missing in zip(items, missing, strict=True) if not is_missing]
    types = set(map(type, present)) or set(map(type, items)) & {float}

    def are_all(*kinds: type) -> bool:
        return all(issubclass(each, kinds) for each in types)

    def filled(values: list[Any], blank: Any, dtype: Any) -> Array:
        array = np.full(len(items), blank, dtype)
        array[~missing] = values
        return array

    if are_all(bool, np.bool_):
        return _numbers(filled(present, False, bool), missing, attributes)
    if are_all(str, os.PathLike):
        return r.strings(filled(list(map(os.fspath, present)), None, object), attributes)
    if are_all(int, np.integer) and bool not in types:
        largest = max(abs(int(item)) for item in present)
        if as_integer and largest < 2**63:
            return _numbers(filled(present, 0, np.int64), missing, attributes)
    if are_all(Real) and bool not in types:
        return _numbers(filled(present, 0, float), missing, attributes)
    if types == {datetime.date}:
        return _array(filled(present, "NaT", "datetime64[D]"), attributes)
    if are_all(datetime.datetime) and not any(item.tzinfo for item in present):
        return _array(filled(present, "NaT", "datetime64[us]"), attributes)
    return None


def _is_missing(item: object) -> bool:
    if isinstance(item, float | np.floating):
        return bool(np.isnan(item))
    return item is None or type(item).__name__ in ("NAType", "NaTType")
