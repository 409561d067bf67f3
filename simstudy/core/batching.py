"""The optional fast path: plug-ins that take many data sets at once."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from typing import Any, overload

import numpy as np

from simstudy.core.dataset import Dataset, stack_one
from simstudy.core.errors import whole_number
from simstudy.core.estimate import Estimate, Flags, flag_text

Function = Callable[..., Any]

_MARK = "_simstudy_block"


@overload
def batched(function: Function, /) -> Function: ...
@overload
def batched(*, block: int) -> Callable[[Function], Function]: ...
def batched(function: Function | None = None, /, *, block: int = 1000) -> Any:
    """Declare that a function, or the ``__call__`` of a dataclass, works on a `Batch`.

    A batched estimator gets a `Batch` and returns arrays with one entry a data set. The entry
    must not depend on the other data sets. If it asks for ``rng``, it gets a list with one
    generator a data set. It can still be called on a single `Dataset`.

    A batched generator is called as ``generator(rng, size, **parameters)``. It returns a
    `Batch` of ``size`` data sets, and true values that are numbers or arrays of shape (size,).

    Parameters
    ----------
    block : int
        For a generator, the ``size`` it is always called with. It decides the random numbers.

    Examples
    --------
    >>> @batched
    ... def mean(data):
    ...     return {"mean": data["y"].mean(axis=1)}
    >>> mean(Dataset(y=[1.0, 2.0]))["mean"].value
    1.5
    """
    size = whole_number("block", block, 1)

    def mark(plugin: Function) -> Function:
        @functools.wraps(plugin)
        def wrapper(*arguments: Any, **keywords: Any) -> Any:
            if not any(isinstance(argument, Dataset) for argument in arguments):
                return plugin(*arguments, **keywords)
            keywords = {name: _as_batch(value) for name, value in keywords.items()}
            results = plugin(*map(_as_batch, arguments), **keywords)
            return {estimand: _first(result) for estimand, result in results.items()}

        setattr(wrapper, _MARK, size)
        return wrapper

    return mark if function is None else mark(function)


def block_size(plugin: object) -> int | None:
    """Return the block size of a `batched` plug-in, or None for a plain one."""
    if isinstance(plugin, functools.partial):
        return block_size(plugin.func)
    size: int | None = getattr(plugin, _MARK, None) or getattr(type(plugin).__call__, _MARK, None)
    return size


def _as_batch(argument: object) -> object:
    if isinstance(argument, Dataset):
        return stack_one(argument)
    return [argument] if isinstance(argument, np.random.Generator) else argument


def _first(result: Any) -> Estimate:
    """Return the estimate of a batch of one in plain numbers."""
    batch = result if isinstance(result, Estimate) else Estimate(result)

    def number(values: Any) -> Any:
        return None if values is None else np.asarray(values).item()

    def text(flags: Flags | None) -> str | None:
        if isinstance(flags, Mapping):
            flags = {message: number(mask) for message, mask in flags.items()}
        return flag_text(flags)

    return Estimate(
        number(batch.value),
        number(batch.se),
        number(batch.lower),
        number(batch.upper),
        number(batch.reject),
        None if batch.sensitivity is None else np.ravel(batch.sensitivity),
        batch.diagnostics and {name: number(v) for name, v in batch.diagnostics.items()},
        text(batch.warning),
        text(batch.failure),
        batch.is_prediction,
    )
