"""Data that are not a `Dataset`: a DataFrame, or any other object that a generator returns."""

from __future__ import annotations

import copy
import functools
import sys
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from simstudy.core.dataset import (
    Array,
    Batch,
    Dataset,
    declared_levels,
    levels_as_design,
    of_plain_columns,
)
from simstudy.core.errors import InputError, describe

if TYPE_CHECKING:
    import pandas as pd

Target = TypeVar("Target")

TAKES_FRAME = "_simstudy_takes_frame"
_FRAME_LIBRARIES = ("pandas", "patsy", "formulaic", "statsmodels", "lifelines", "narwhals")
_NOT_A_FRAME = (
    "The estimator got a Dataset, whose columns are NumPy arrays, and seems to expect a DataFrame. "
    "Put @simstudy.takes_frame above it, or call data.to_frame()."
)


def takes_frame(estimator: Target) -> Target:
    """Declare that an estimator always gets its data as a pandas DataFrame.

    Without this, it gets whatever the generator returned, which is a `Dataset` for the built-in
    scenarios and in `analyze`. Counts become one row per patient, and a column ``x`` of shape
    (rows, p) becomes the columns x1 to xp.

    Parameters
    ----------
    estimator : callable
        A function, the ``__call__`` method of a class, or a class that has one.

    Returns
    -------
    callable
        The estimator, which can now also be called directly on a `Dataset`.

    Examples
    --------
    >>> from simstudy import Dataset, takes_frame
    >>> @takes_frame
    ... def difference(frame):
    ...     means = frame.groupby("z")["y"].mean()
    ...     return {"effect": float(means[1] - means[0])}
    >>> difference(Dataset(z=[0, 1], y=[1.0, 3.5]))
    {'effect': 2.5}
    """
    if isinstance(estimator, type):
        estimator.__call__ = takes_frame(estimator.__call__)  # type: ignore[method-assign]
        return estimator
    wrapper = converting(estimator, _is_ours, as_frame)
    setattr(wrapper, TAKES_FRAME, True)
    return wrapper  # type: ignore[no-any-return]


def wants_frame(estimator: object) -> bool:
    """Return whether an estimator is marked with `takes_frame`."""
    while isinstance(estimator, functools.partial):
        estimator = estimator.func
    return hasattr(estimator, TAKES_FRAME) or hasattr(type(estimator).__call__, TAKES_FRAME)


def converting(function: Any, applies: Callable[[Any], bool], convert: Callable[[Any], Any]) -> Any:
    """Wrap a function or a method so that it gets its data argument converted."""

    @functools.wraps(function)
    def wrapper(*arguments: Any, **keywords: Any) -> Any:
        converted = [convert(each) if applies(each) else each for each in arguments]
        return function(*converted, **keywords)

    return wrapper


def _is_ours(data: object) -> bool:
    return isinstance(data, Dataset | Batch)


def is_frame(data: object) -> bool:
    """Return whether this is a DataFrame, without importing pandas."""
    return "pandas" in sys.modules and isinstance(data, sys.modules["pandas"].DataFrame)


def is_series(data: object) -> bool:
    """Return whether this is a Series, without importing pandas."""
    return "pandas" in sys.modules and isinstance(data, sys.modules["pandas"].Series)


def as_frame(data: Any) -> pd.DataFrame:
    """Return a table of any kind as a DataFrame. The design of a `Dataset` becomes ``attrs``."""
    if isinstance(data, Batch):
        raise InputError("an estimator cannot be both @batched and @takes_frame.")
    if is_frame(data):
        return data  # type: ignore[no-any-return]
    import pandas as pd

    dataset = as_dataset(data)
    frame = dataset.to_frame()
    design = dict(dataset.design)
    for name in frame.columns:
        levels = declared_levels(dataset, name)
        if levels is not None:
            frame[name] = pd.Categorical(frame[name], list(levels))
            for key in levels_as_design(name, frame[name]):
                del design[key]
    for name, value in design.items():
        # pandas compares attrs when it combines frames, which it cannot do with an array.
        frame.attrs[name] = value.tolist() if isinstance(value, np.ndarray) else value
    return frame


def as_dataset(data: Any) -> Dataset:
    """Return a table of any kind as a `Dataset`, in which ``count`` is a column like any other."""
    if isinstance(data, Dataset):
        return data
    if not (is_frame(data) or isinstance(data, Mapping)):
        raise InputError(
            "this estimator needs named columns, as a DataFrame, a Dataset or a dict of arrays, "
            f"and the generator returned a {type(data).__name__}."
        )
    columns = {}
    design = dict(getattr(data, "attrs", {}))
    for name, values in data.items():
        design |= levels_as_design(str(name), values)
        if str(name) in columns:
            raise InputError(f"the data have two columns named {name!r}.")
        columns[str(name)] = _as_array(values)
    covariates: list[Array] = []
    while f"x{len(covariates) + 1}" in columns:
        covariates.append(columns[f"x{len(covariates) + 1}"])
    if covariates and "z" in columns and "x" not in columns:  # undoes what to_frame does
        columns["x"] = np.column_stack(covariates)
    return of_plain_columns(columns, design)


def private_copy(data: Any) -> Any:
    """Return a copy of some data that an estimator may change freely."""
    if is_frame(data):
        return data.copy()
    # A SciPy distribution holds NumPy's global generator, and a copy would repeat its draws.
    shared = np.random.mtrand._rand
    try:
        return copy.deepcopy(data, {id(shared): shared})
    except Exception as error:
        raise InputError(
            f"each estimator gets its own copy of the data, and the generator's "
            f"{type(data).__name__} cannot be copied: {describe(error)}."
        ) from error


def arrays_in(data: Any, name: str = "the data", depth: int = 4) -> Iterator[tuple[str, Array]]:
    """Yield the arrays and numbers that data of any kind hold, each with a name."""
    if isinstance(data, Dataset):
        for column in data.columns:
            yield f"column {column}", data.rows(column)
        if data.has_counts:
            yield "count", data.counts
    elif is_frame(data):
        for column, values in data.items():
            yield f"column {column}", _as_array(values)
    elif is_series(data) or isinstance(data, np.ndarray | np.generic | int | float | str):
        yield name, np.atleast_1d(_as_array(data))
    elif isinstance(data, list | tuple) and set(map(type, data)) <= {int, float, np.float64}:
        yield name, np.array(data, float)
    elif depth:
        parts = data if isinstance(data, Mapping) else getattr(data, "__dict__", {})
        for key, part in enumerate(data) if isinstance(data, list | tuple) else parts.items():
            for inner, array in arrays_in(part, name, depth - 1):
                yield f"{inner} at {key!r}", array


def explained(error: BaseException, data: object) -> BaseException:
    """Return an `InputError` in place of an exception that came of taking a Dataset for a frame."""
    if not isinstance(data, Dataset) or not _takes_it_for_a_frame(error, data):
        return error
    return InputError(f"{describe(error).rstrip('.')}. {_NOT_A_FRAME}")


def _takes_it_for_a_frame(error: BaseException, data: Dataset) -> bool:
    if isinstance(error, AttributeError) and isinstance(error.obj, Dataset | np.ndarray):
        import pandas as pd

        if error.obj is data:
            return error.name in data or hasattr(pd.DataFrame, error.name or "")
        is_column = any(error.obj is data.rows(name) for name in data.columns)
        return is_column and hasattr(pd.Series, error.name or "")
    # Otherwise, it went wrong in the Dataset itself, or in a library that had been given it.
    trace = error.__traceback__
    while trace is not None:
        frame = trace.tb_frame
        library = str(frame.f_globals.get("__name__")).partition(".")[0]
        if library in _FRAME_LIBRARIES and any(v is data for v in frame.f_locals.values()):
            return True
        if frame.f_code is Dataset.__getitem__.__code__:
            return not isinstance(frame.f_locals["name"], str)
        trace = trace.tb_next
    return isinstance(error, TypeError) and "'Dataset' object" in str(error)


def _as_array(values: Any) -> Array:
    """Return a column as an array. Missing values among numbers become NaN."""
    if not is_series(values):
        return np.asarray(values)
    kind = getattr(values.dtype, "categories", values).dtype.kind
    if kind in "biuf" and not isinstance(values.dtype, np.dtype) and values.hasnans:
        return np.asarray(values.astype("Float64").to_numpy(float, na_value=np.nan))
    return np.asarray(values.to_numpy())
