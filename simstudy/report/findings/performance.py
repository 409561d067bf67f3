"""The measures of each estimator, estimand and cell, with what the manifest says of them."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from simstudy.aggregate.mcse import Measured
from simstudy.aggregate.stored_test import StoredTest
from simstudy.report.digits import label
from simstudy.store.assembly import Layout
from simstudy.store.manifest import Manifest, Unit

if TYPE_CHECKING:
    import pandas as pd

#: The scenario and the swept parameters, where they vary in the study, as (name, value as text).
#: The value is blank if the parameter does not apply.
Place = tuple[tuple[str, str], ...]


@dataclass(eq=False)
class Performance:
    """The rows of the summary for one estimator and estimand in one cell.

    ``rows`` has the position in the summary of each of the ``measures``. ``unit`` is None for
    labels that the manifest lacks, and ``key`` is the estimand's name in it. ``reference`` is the
    reference estimator in the same cell.
    """

    estimator: str
    estimand: str
    place: Place
    n_ok: int
    n_failed: int
    unit: Unit | None
    key: str
    measures: dict[str, Measured] = field(default_factory=dict)
    rows: dict[str, int] = field(default_factory=dict)
    reference: Performance | None = None

    @property
    def test(self) -> StoredTest | None:
        """The test behind the power, if the results describe it."""
        if self.unit is None:
            return None
        return self.unit.tests.get(self.key)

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


def performances(summary: pd.DataFrame, manifest: Manifest) -> list[Performance]:
    """Group the rows of a summary, leaving out the user-defined measures."""
    layout = Layout(manifest, ())
    units = {}
    for cell in manifest.cells:
        for unit in cell.units:
            for key in unit.estimands:
                labels = layout.labels_of(cell, unit, key)
                units[tuple(map(label, labels.values()))] = unit, key

    names = layout.labels.names
    numbers = summary.groupby(names, sort=False, dropna=False).ngroup()
    first_rows = summary.loc[~numbers.duplicated().to_numpy(), [*names, "n_ok", "n_failed"]]
    varying = {name for name in names if first_rows[name].nunique(dropna=False) > 1}
    groups = {}
    for number, first_row in zip(numbers.unique(), first_rows.to_numpy(object), strict=True):
        *values, n_ok, n_failed = first_row
        texts = tuple(map(label, values))
        *cell_texts, estimator, estimand = texts
        place = tuple(pair for pair in zip(names, cell_texts, strict=False) if pair[0] in varying)
        stored = units.get(texts, (None, ""))
        groups[number] = Performance(estimator, estimand, place, n_ok, n_failed, *stored)

    own_measures = manifest.own_measures
    columns = [summary[name].tolist() for name in ("measure", "value", "mcse", "n_used")]
    for row, fields in enumerate(zip(numbers.tolist(), *columns, strict=True)):
        number, measure, value, mcse, n_used = fields
        if measure not in own_measures and math.isfinite(value):
            groups[number].measures[measure] = Measured(value, mcse, n_used)
            groups[number].rows[measure] = row
    _link_references(list(groups.values()), manifest)
    return list(groups.values())


def _link_references(groups: list[Performance], manifest: Manifest) -> None:
    of_scenarios = {"scenario"}
    for cell in manifest.cells:
        of_scenarios.update(cell.swept)

    def cell_and_estimand(group: Performance) -> tuple[Place, str]:
        return tuple(pair for pair in group.place if pair[0] in of_scenarios), group.estimand

    references = {}
    for group in groups:
        if group.estimator == manifest.study["reference"]:
            references[cell_and_estimand(group)] = group
    for group in groups:
        group.reference = references.get(cell_and_estimand(group))
