"""Which whole floats, such as ``n=1e4``, a plug-in needs as ints.

A float stays a float where it can, since an int can be silently wrong: ``np.full(n, 1)`` makes an
array that truncates. So only the fewest parameters that make the call work are converted.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence

Names = tuple[str, ...]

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


class IntSearch:
    """Proposes ``ints`` to try on ``replicate``, until it is done and ``ints`` is the answer."""

    def __init__(self, names: Sequence[str]) -> None:
        self._subsets = subsets(names)
        self._errors: list[str] = []
        self.ints: Names = ()
        self.replicate = 0
        self.is_done = not names

    def report(self, error: str | None) -> None:
        """Take the outcome of the attempt: the reason why it failed, or None if it worked."""
        if error is None:
            self.is_done = True
            return
        self._errors.append(error)
        if len(self._errors) == len(self._subsets):
            self.replicate += 1
            if self.replicate == _REPLICATES:
                # Nothing works. Take the fewest that get as far as all do, to show the real error.
                self.ints = self._subsets[self._errors.index(error)]
                self.is_done = True
                return
            self._errors = []
        self.ints = self._subsets[len(self._errors)]


def fewest_ints(names: Sequence[str], error_of: Callable[[Names, int], str | None]) -> Names:
    """Search in this process. ``error_of`` tries some ints on a replicate."""
    search = IntSearch(names)
    while not search.is_done:
        search.report(error_of(search.ints, search.replicate))
    return search.ints
