"""The marks that follow a number, and the facts behind them: a true null, or a paired subset.

A comparison with the reference may rest on only some of the data sets. It can then even have the
opposite sign to the difference of the two estimators' own measures, each of which uses all the
data sets on which that estimator worked.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from simstudy.aggregate import DIFFERENCES, power_at
from simstudy.core.inference import size_of_test
from simstudy.report.digits import label
from simstudy.store.manifest import Manifest

#: A type I error, in a table whose other cells of that measure are power.
TYPE_ONE_ERROR = "†"
#: A measure for which some usable replicates lack a value.
FEWER = "*"
#: A comparison with the reference that rests on only some of the data sets.
SUBSET = "§"
#: A result that the findings name.
STANDS_OUT = "‡"

MCSE_NOTE = "Monte Carlo standard errors are in parentheses."

#: The measures that compare an estimator with the reference, replicate by replicate.
PAIRED = ("relative_precision", *DIFFERENCES)
_NEEDS = {"coverage_difference": "an interval and a true value", "power_difference": "a test"}


class Rejections:
    """The rejection rates of a study: their sizes, and their names under the null hypothesis."""

    def __init__(self, manifest: Manifest) -> None:
        size = size_of_test(manifest.inference.level)
        #: The nominal size of each measure that is a rejection rate.
        self.sizes = {"power": size, "power_empirical_se": size}
        #: What the terminal calls each measure that can be about the type I error, where it is.
        self.names = {
            "power": "type I error",
            "power_empirical_se": "type I error, empirical SE",
        }
        for alpha in manifest.alpha:
            self.sizes[power_at(alpha)] = alpha
            self.names[power_at(alpha)] = f"type I error at {label(alpha)}"
        if manifest.study["reference"] is not None:
            self.names["power_difference"] = "type I error difference"
        for name in manifest.own_measures:
            self.sizes.pop(name, None)
            self.names.pop(name, None)

    def is_type_one_error(self, measure: str, at_null: bool | None) -> bool:
        """Return whether a measure is about the type I error, given a group's ``at_null``."""
        return measure in self.names and at_null is True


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
