"""Which whole floats, such as ``n=1e4``, a plug-in needs as ints.

A float stays a float where it can, since an int can be silently wrong: ``np.full(n, 1)`` makes an
array that truncates. So only the fewest parameters that make the call work are converted.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TypeVar

Names = tuple[str, ...]
Key = TypeVar("Key")

# A replicate may fail by chance, whatever the types are. Then the next one decides.
_REPLICATES = 10
_MOST_SUBSETS = 256


def subsets(names: Sequence[str]) -> list[Names]:
    """Return the sets of names to try, from none to all."""
    found = list(itertools.islice(_by_size(names), _MOST_SUBSETS))
    if found[-1] != tuple(names):
        found.append(tuple(names))
    return found


def _by_size(names: Sequence[str]) -> Iterator[Names]:
    for size in range(len(names) + 1):
        yield from itertools.combinations(names, size)


def fewest_ints_of_each(
    names: Mapping[Key, Sequence[str]],
    errors_of: Callable[[dict[Key, Names], int], Sequence[str | None]],
) -> dict[Key, Names]:
    """Search for several plug-ins at once.

    ``errors_of`` tries some ints of each on a replicate, and returns why each failed, or None.
    """
    found: dict[Key, Names] = {key: () for key in names if not names[key]}
    for replicate in range(_REPLICATES):
        left = {key: subsets(names[key]) for key in names if key not in found}
        errors: dict[Key, list[str | None]] = {key: [] for key in left}
        for turn in range(max(map(len, left.values()), default=0)):
            tried = {key: own[turn] for key, own in left.items() if own[turn:] and key not in found}
            for key, error in zip(tried, errors_of(tried, replicate), strict=True):
                errors[key].append(error)
                if error is None:
                    found[key] = tried[key]
    # Where nothing works, take the fewest that get as far as all do, to show the real error.
    return {key: left[key][own.index(own[-1])] for key, own in errors.items()} | found


def fewest_ints(names: Sequence[str], error_of: Callable[[Names, int], str | None]) -> Names:
    """Search for one plug-in. ``error_of`` tries some ints on a replicate."""

    def errors_of(tried: dict[None, Names], replicate: int) -> list[str | None]:
        return [error_of(ints, replicate) for ints in tried.values()]

    return fewest_ints_of_each({None: names}, errors_of)[None]
