"""What the checks of all kinds of plug-in share."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass

from simstudy.core.dataset import Array
from simstudy.core.errors import InputError, describe
from simstudy.core.evaluation import FAILURES, caught_warnings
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
    """Run a check, which returns its fault. An exception is a fault too."""
    try:
        with caught_warnings():
            return Verdict(rule, check())
    except FAILURES as error:
        return Verdict(rule, str(error) if isinstance(error, InputError) else describe(error))


def difference(one: Snapshot, other: Snapshot) -> str | None:
    """Return the first thing in which two results differ, if any."""
    for name in dict.fromkeys([*one, *other]):
        if name not in one or name not in other or one[name].shape != other[name].shape:
            return f"{name} is absent or has another shape"
        a, b = one[name], other[name]
        if (unequal := (a != b) & ((a == a) | (b == b))).any():  # NaN equals NaN here
            return f"{name} was {a[unequal].tolist()[0]!r}, then {b[unequal].tolist()[0]!r}"
    return None


def randomness(
    result: Callable[[int], Snapshot], indices: Iterable[int], binding: Binding
) -> Iterator[Verdict]:
    """Check that the result at each index depends on nothing but what the plug-in is given."""
    order = list(indices)

    def repeats() -> str | None:
        first = {index: result(index) for index in order}
        for index in reversed(order):
            if found := difference(first[index], result(index)):
                return f"{found}. Draw only from the argument rng, and keep nothing between calls."
        return None

    def leaves_global_state() -> str | None:
        watcher = OtherRandomness()
        watcher.run(lambda: [result(index) for index in order])
        # The safeguards of a user's plug-in put the state back, and have noted what it used.
        seen = (binding.randomness or watcher).used
        if used := [name for name in GLOBAL_NAMES if name in seen]:
            return (
                f"it uses {' and '.join(used)}. A run seeds that for each replicate, which is "
                "slower, and fails if the plug-in sets a seed itself. Draw from the argument rng "
                "instead, as in rvs(random_state=rng)."
            )
        return None

    yield verdict("gives the same result from the same stream", repeats)
    yield verdict("leaves the global random state alone", leaves_global_state)
