"""Say when a comparison with the reference rests on only some of the data sets, and why.

Such a comparison can even have the opposite sign to the difference of the two estimators' own
measures, each of which uses all the data sets on which that estimator worked.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from simstudy.aggregate import DIFFERENCES

#: The measures that compare an estimator with the reference, replicate by replicate.
PAIRED = ("relative_precision", *DIFFERENCES)
#: Follows such a measure in a table, if it rests on only some of the data sets.
SUBSET = "§"

_NEEDS = {"coverage_difference": "an interval and a true value", "power_difference": "a test"}


class Subset(NamedTuple):
    """The ``n`` of ``size`` data sets behind a comparison, and the condition that they meet."""

    n: int
    size: int
    condition: str


def paired_subset(
    measure: str, n_used: Mapping[str, int], size: int, own_measures: Collection[str] = ()
) -> Subset | None:
    """Return the data sets behind a measure, or None unless it is paired and lacks some.

    ``n_used`` has the replicates behind each measure of one group, and ``size`` counts all the
    group's replicates, including failed ones.
    """
    paired = [name for name in PAIRED if name in n_used and name not in own_measures]
    if measure not in paired or n_used[measure] >= size:
        return None
    condition = "both worked"
    if n_used[measure] < max(n_used[name] for name in paired):
        condition = f"both have {_NEEDS.get(measure, 'a true value')}"
    return Subset(n_used[measure], size, condition)


def shared_condition(subsets: Iterable[Subset]) -> str:
    """Return a condition that is true of all these subsets."""
    first, *others = {subset.condition for subset in subsets}
    if others:
        return "both have the values compared"
    return first


def only_on(subsets: Collection[Subset]) -> str:
    """Say how many data sets these subsets have, and which."""
    fewest = min(subset.n for subset in subsets)
    most = max(subset.n for subset in subsets)
    count = f"{fewest:,}"
    if most > fewest:
        count += f" to {most:,}"
    noun = "data set" if most == 1 else "data sets"
    return f"only on the {count} {noun} where {shared_condition(subsets)}"


def subset_note(subsets: Collection[Subset]) -> str:
    """Return the footnote of a table whose comparisons rest on these subsets."""
    return (
        f"Compared with the reference {only_on(subsets)}, so it can disagree with each "
        "estimator's own measures."
    )
