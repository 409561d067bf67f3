"""Declared versions, which represent simstudy's own code in the key of stored work.

Editing a comment, renaming or moving code does not change them, so an upgrade keeps finished
work. Increase one whenever the numbers change: tests/test_recorded_numbers.py fails until you do.
"""

from collections.abc import Callable
from typing import TypeVar

#: Random streams, the way that plug-ins are called, and how their results are recorded.
FRAMEWORK_VERSION = 1
#: Resampling, and the bootstrap's standard errors, intervals and tests.
BOOTSTRAP_VERSION = 1

_VERSION_ATTRIBUTE = "_simstudy_built_in"

Target = TypeVar("Target")


def built_in(*, version: int) -> Callable[[Target], Target]:
    """Declare the version of a public function or class of simstudy. Apply it outermost."""

    def declare(target: Target) -> Target:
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
