"""Declared versions, which represent simstudy's own code in the key of stored work.

Editing a comment, renaming or moving code does not change them, so an upgrade keeps finished
work. Increase one whenever the numbers change: tests/test_recorded_numbers.py fails until you do.
"""

import inspect
from collections.abc import Callable
from typing import TypeVar

from simstudy.core.batching import block_size
from simstudy.core.frames import as_dataset, converting, is_frame

#: Random streams, the way that plug-ins are called, and how their results are recorded.
FRAMEWORK_VERSION = 1
#: Resampling, and the bootstrap's standard errors, intervals and tests.
BOOTSTRAP_VERSION = 2

_VERSION_ATTRIBUTE = "_simstudy_built_in"

Target = TypeVar("Target")


def built_in(*, version: int) -> Callable[[Target], Target]:
    """Declare the version of a public function or class of simstudy. Apply it outermost.

    An estimator, whose first argument is named ``data``, is also made to accept a DataFrame.
    """

    def declare(target: Target) -> Target:
        if _needs_conversion(target):
            target = converting(target, is_frame, as_dataset)
        setattr(target, _VERSION_ATTRIBUTE, (target, version))
        return target

    return declare


def declared_version(target: object) -> int | None:
    """Return the version of a built-in, or None for anything else."""
    owner, version = getattr(target, "__dict__", {}).get(_VERSION_ATTRIBUTE, (None, None))
    # functools.wraps copies the attribute to a user's wrapper, which is not a built-in.
    if owner is not target:
        return None
    return version  # type: ignore[no-any-return]


def _needs_conversion(target: object) -> bool:
    """Return whether this is an estimator that does not yet accept a DataFrame."""
    if not inspect.isfunction(target) or block_size(target) or declared_version(target):
        return False
    return next(iter(inspect.signature(target).parameters)) == "data"
