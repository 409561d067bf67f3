"""The declared versions that stand for simstudy's own code in the key of stored work.

A comment, a rename or a move leaves them alone, so an upgrade keeps finished work. Raise one
whenever the numbers change: tests/test_recorded_numbers.py fails until you do.
"""

from collections.abc import Callable
from typing import TypeVar

#: Random streams, the way that plug-ins are called, and how their results are recorded.
FRAMEWORK_VERSION = 1
#: Resampling, and the bootstrap's standard errors, intervals and tests.
BOOTSTRAP_VERSION = 1

_MARK = "_simstudy_built_in"

Target = TypeVar("Target")


def built_in(*, version: int) -> Callable[[Target], Target]:
    """Declare the version of a public function or class of simstudy. It is the top decorator."""

    def declare(target: Target) -> Target:
        setattr(target, _MARK, (target, version))
        return target

    return declare


def declared_version(target: object) -> int | None:
    """Return the version of a built-in, or None for anything else."""
    owner, version = getattr(target, "__dict__", {}).get(_MARK, (None, None))
    # functools.wraps copies the mark to a user's wrapper, which is not a built-in.
    if owner is not target:
        return None
    return version  # type: ignore[no-any-return]
