"""The checks and types that are common to all kinds of plug-in."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass

from simstudy.core.dataset import Array
from simstudy.core.errors import InputError, describe
from simstudy.evaluation.evaluate import FAILURES, caught_warnings
from simstudy.plugins.binding import Binding
from simstudy.plugins.randomness import GLOBAL_NAMES, OtherRandomness

#: A result as arrays by name, so that any two can be compared.
Snapshot = Mapping[str, Array]


@dataclass(frozen=True)
class Verdict:
    """One rule, and how the plug-in breaks it, if it does."""

    rule: str
    fault: str | None = None


def verdict(rule: str, check: Callable[[], str | None]) -> Verdict:
    """Run a check, which returns a description of the fault or None. An exception is a fault."""
    try:
        with caught_warnings():
            return Verdict(rule, check())
    except InputError as error:
        return Verdict(rule, str(error))
    except FAILURES as error:
        return Verdict(rule, describe(error))


def difference(one: Snapshot, other: Snapshot) -> str | None:
    """Describe the first difference between two results, or return None if they are equal."""
    for name in dict.fromkeys([*one, *other]):
        if name not in one or name not in other or one[name].shape != other[name].shape:
            return f"{name} is absent or has a different shape"
        first, second = one[name], other[name]
        # Only NaN differs from itself. Unlike np.isnan, this also works for text.
        both_nan = (first != first) & (second != second)
        unequal = (first != second) & ~both_nan
        if unequal.any():
            return (
                f"{name} was {first[unequal].tolist()[0]!r}, then {second[unequal].tolist()[0]!r}"
            )
    return None


def check_randomness(
    result: Callable[[int], Snapshot], indices: Iterable[int], binding: Binding
) -> Iterator[Verdict]:
    """Check that the result at each index depends only on the plug-in's arguments."""
    order = list(indices)

    def compute_all() -> dict[int, Snapshot]:
        return {index: result(index) for index in order}

    def check_repeatable() -> str | None:
        first = compute_all()
        for index in reversed(order):  # a different order exposes state kept between calls
            found = difference(first[index], result(index))
            if found:
                return f"{found}. Draw only from the argument rng, and keep no state between calls."
        return None

    def check_global_state() -> str | None:
        watcher = OtherRandomness()
        with next(watcher.attempts()):
            compute_all()
        # A user's plug-in has its own watcher, which restores the state before ours can see it.
        seen = (binding.randomness or watcher).used
        used = [name for name in GLOBAL_NAMES if name in seen]
        if not used:
            return None
        return (
            f"it uses {' and '.join(used)}. A run seeds that for each replicate, which is "
            "slower, and fails if the plug-in sets a seed itself. Draw from the argument rng "
            "instead, as in rvs(random_state=rng)."
        )

    yield verdict("gives the same result from the same stream", check_repeatable)
    yield verdict("leaves the global random state alone", check_global_state)
