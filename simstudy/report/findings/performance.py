"""The measures of each estimator, estimand and cell, with what the manifest says of them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from simstudy.report.digits import label
from simstudy.report.groups import GroupSummary, scenario_parameters
from simstudy.store.manifest import Manifest

#: The scenario and the swept parameters, where they vary in the study, as (name, value as text).
#: The value is blank if the parameter does not apply.
Place = tuple[tuple[str, str], ...]


@dataclass(eq=False)
class Performance(GroupSummary):
    """A group with only its built-in measures. ``reference`` is the reference in the same cell."""

    place: Place = ()
    reference: Performance | None = None

    @property
    def estimator(self) -> str:
        """The estimator's label."""
        return label(self.labels["estimator"])

    @property
    def estimand(self) -> str:
        """The estimand's name, which is blank if every replicate failed before it had one."""
        return label(self.labels["estimand"])

    def value(self, measure: str) -> float:
        """Return the value of a measure, or NaN if it is undefined."""
        if measure not in self.measures:
            return math.nan
        return self.measures[measure].value

    @property
    def error_sd(self) -> float:
        """The SD of estimate - truth, or NaN without a true value."""
        if "bias" not in self.measures:
            return math.nan
        bias = self.measures["bias"]
        return bias.mcse * math.sqrt(bias.n)

    @property
    def has_fixed_truth(self) -> bool:
        """Whether the true value is known and constant, so that errors vary as estimates do."""
        return math.isclose(self.error_sd, self.value("empirical_se"), rel_tol=1e-6)

    @property
    def kurtosis(self) -> float:
        """The larger kurtosis of the estimates and of their errors, and at least the normal's."""
        found = [3.0]
        # Both invert the formula of an MCSE.
        if self.value("empirical_se") > 0:
            sd, mcse, n = self.measures["empirical_se"]
            found.append(4 * n * (mcse / sd) ** 2 + 1)
        if self.value("mse") > 0:
            mse, mcse, n = self.measures["mse"]
            found.append(n * (mcse / mse) ** 2 + 1)
        return max(filter(math.isfinite, found))


def performances(groups: Sequence[GroupSummary], manifest: Manifest) -> list[Performance]:
    """Give each group its place and its reference, and leave out the user-defined measures."""
    varying = []
    for name in ("scenario", *manifest.swept):
        if len({group.labels[name] for group in groups}) > 1:
            varying.append(name)

    found = []
    for group in groups:
        place = tuple((name, label(group.labels[name])) for name in varying)
        measures = dict(group.measures)
        for name in manifest.own_measures:
            measures.pop(name, None)
        found.append(
            Performance(group.labels, group.counts, group.unit, group.unit_key, measures, place)
        )
    _link_references(found, manifest)
    return found


def _link_references(groups: list[Performance], manifest: Manifest) -> None:
    of_scenarios = {"scenario", *scenario_parameters(manifest)}

    def cell_and_estimand(group: Performance) -> tuple[Place, str]:
        return tuple(pair for pair in group.place if pair[0] in of_scenarios), group.estimand

    references = {}
    for group in groups:
        if group.estimator == manifest.study["reference"]:
            references[cell_and_estimand(group)] = group
    for group in groups:
        group.reference = references.get(cell_and_estimand(group))
