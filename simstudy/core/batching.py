"""Optional vectorisation: plug-ins that process many data sets in one call."""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable, Mapping
from typing import Any, overload

import numpy as np

from simstudy.core.coding import Coefficient
from simstudy.core.dataset import Dataset, stack_one
from simstudy.core.errors import whole_number
from simstudy.core.estimate import Estimate, Flags, flag_text
from simstudy.core.frames import as_dataset, is_frame

Function = Callable[..., Any]

_BLOCK_ATTRIBUTE = "_simstudy_block"


@overload
def batched(function: Function, /) -> Function: ...
@overload
def batched(*, block: int) -> Callable[[Function], Function]: ...
def batched(function: Function | None = None, /, *, block: int = 1000) -> Any:
    """Declare that a function, or the ``__call__`` of a dataclass, is vectorised over data sets.

    A batched estimator receives a `Batch` and returns arrays with one entry per data set. An
    entry must not depend on the other data sets. If the estimator has an argument ``rng``, it
    receives a list with one random generator per data set.

    A batched generator is called as ``generator(rng, size, **parameters)``. It returns a
    `Batch` of ``size`` data sets, and true values that are numbers or arrays of shape (size,).

    Parameters
    ----------
    function : callable, optional
        The estimator or generator. Omit it to set ``block``, as in ``@batched(block=100)``.
    block : int, default 1000
        For a generator, the ``size`` of every call. Changing it changes the random numbers.

    Returns
    -------
    callable
        The decorated function, or a decorator if ``function`` is omitted. A decorated estimator
        also accepts a single `Dataset`, and then returns an `Estimate` of scalars per estimand.

    Examples
    --------
    >>> from simstudy import Batch, Dataset, batched
    >>> @batched
    ... def mean(data):
    ...     return {"mean": data["y"].mean(axis=1)}
    >>> mean(Batch(y=[[1.0, 2.0], [3.0, 5.0]]))
    {'mean': array([1.5, 4. ])}
    >>> mean(Dataset(y=[1.0, 2.0]))["mean"].value
    1.5
    """
    size = whole_number("block", block, 1)

    def decorate(plugin: Function) -> Function:
        @functools.wraps(plugin)
        def wrapper(*arguments: Any, **keywords: Any) -> Any:
            if not any(isinstance(each, Dataset) or is_frame(each) for each in arguments):
                return plugin(*arguments, **keywords)
            # A single data set is passed as a batch of one.
            keywords = {name: _as_batch(value) for name, value in keywords.items()}
            results = plugin(*map(_as_batch, arguments), **keywords)
            return _unbatch_all(results)

        setattr(wrapper, _BLOCK_ATTRIBUTE, size)
        return wrapper

    if function is None:
        return decorate
    return decorate(function)


def block_size(plugin: object) -> int | None:
    """Return the block size of a `batched` plug-in, or None if it is not batched."""
    if isinstance(plugin, functools.partial):
        return block_size(plugin.func)
    size: int | None = getattr(plugin, _BLOCK_ATTRIBUTE, None)
    # For an instance of a class, the decorator is on the class's __call__.
    return size or getattr(type(plugin).__call__, _BLOCK_ATTRIBUTE, None)


def _as_batch(argument: object) -> object:
    if isinstance(argument, Dataset) or is_frame(argument):
        return stack_one(as_dataset(argument))
    if isinstance(argument, np.random.Generator):
        return [argument]
    return argument


def _unbatch_all(results: Any) -> Any:
    if isinstance(results, Mapping):  # of estimands, or of methods
        return {name: _unbatch_all(result) for name, result in results.items()}
    if hasattr(results, "pvalue"):
        return Estimate(p_value=_scalar(results.pvalue))
    return _unbatch(results)


def _unbatch(result: Any) -> Estimate:
    """Convert the estimate for a batch of one data set to Python scalars."""
    if not isinstance(result, Estimate):
        result = Estimate(result)
    estimate: Estimate = copy.copy(result)
    for name in ("value", "se", "lower", "upper", "reject", "p_value", "df"):
        setattr(estimate, name, _scalar(getattr(result, name)))
    if isinstance(estimate, Coefficient):
        for name in ("levels", "coding", "is_present"):
            setattr(estimate, name, _scalar(getattr(result, name)))
    if result.sensitivity is not None:
        estimate.sensitivity = np.ravel(result.sensitivity)
    if result.diagnostics:
        estimate.diagnostics = _scalars(result.diagnostics)
    estimate.warning = _message(result.warning)
    estimate.failure = _message(result.failure)
    return estimate


def _scalar(values: Any) -> Any:
    if values is None:
        return None
    return np.asarray(values).item()


def _scalars(arrays: Mapping[str, Any]) -> dict[str, Any]:
    return {name: _scalar(values) for name, values in arrays.items()}


def _message(flags: Flags | None) -> str | None:
    if isinstance(flags, Mapping):
        flags = _scalars(flags)
    return flag_text(flags)
