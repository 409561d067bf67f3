"""Select the part of a study's results that a table or a plot shows."""

from __future__ import annotations

import math
import os
from collections.abc import Collection, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from simstudy.aggregate import measure_error, power_at
from simstudy.aggregate.mcse import Measured
from simstudy.aggregate.replicates import Replicates
from simstudy.aggregate.stored_test import StoredTest
from simstudy.aggregate.summary import SUMMARY_FIELDS
from simstudy.core.errors import InputError, is_number, require, unknown
from simstudy.report.digits import label
from simstudy.report.marks import Rejections, Subset, paired_subset
from simstudy.store.assembly import Layout
from simstudy.store.manifest import Manifest, Unit
from simstudy.store.results import StoredResults, manifest_of, read_results, replicates_where

if TYPE_CHECKING:
    import pandas as pd

Source = StoredResults | str | os.PathLike[str]
Where = Mapping[str, Any] | None
Key = tuple[Any, ...]
#: Results that stand out, each as the values of all its group's labels, and its measure.
Marked = Collection[tuple[Key, str]]

COUNTS = ("n_ok", "n_warned", "n_failed")
PARTIAL = "PARTIAL RESULTS: the run has not finished."
#: The values of these labels are names, which are clear without "label=" in front.
NAME_LABELS = ("scenario", "estimator", "estimand")
# Replicates are read in parts of at most about this many rows, to bound memory.
_ROWS_AT_ONCE = 4_000_000


@dataclass(eq=False)
class GroupSummary:
    """The summary for one estimand, one estimator and one cell. Groups compare by identity.

    The label of a swept parameter is None if the parameter does not apply to this group.
    ``unit`` is None for labels that the manifest lacks, and ``unit_key`` is the estimand's name in
    it. ``measures`` has only those with a value.
    """

    labels: dict[str, Any]
    counts: dict[str, int]
    unit: Unit | None
    unit_key: str
    measures: dict[str, Measured] = field(default_factory=dict)

    @property
    def size(self) -> int:
        """The number of replicates, including failed ones."""
        return self.counts["n_ok"] + self.counts["n_failed"]

    @property
    def test(self) -> StoredTest | None:
        """The test behind the power, if the results describe it."""
        if self.unit is None:
            return None
        return self.unit.tests.get(self.unit_key)

    @property
    def at_null(self) -> bool | None:
        """Whether the true value equals the null value, or None if that is unknown."""
        if self.test is None:
            return None
        return self.test.at_null

    def key(self, names: Iterable[str]) -> Key:
        """Return the values of these labels."""
        return tuple(self.labels[name] for name in names)

    def paired_subset(self, measure: str, own_measures: Collection[str] = ()) -> Subset | None:
        """Return the data sets behind a comparison with the reference, if it lacks some."""
        n_used = {name: measured.n for name, measured in self.measures.items()}
        return paired_subset(measure, n_used, self.size, own_measures)


@dataclass(frozen=True)
class Selection:
    """A subset of the groups of a run.

    ``names`` are the labels: scenario, each swept parameter, estimator and estimand.
    ``all_failed`` are groups that were dropped because every replicate failed. They are kept so
    that a plot can still report the failures.
    """

    results: StoredResults
    names: list[str]
    groups: list[GroupSummary]
    rejections: Rejections
    all_failed: Sequence[GroupSummary] = ()

    @property
    def manifest(self) -> Manifest:
        """The design of the run."""
        return manifest_of(self.results)

    @property
    def measures(self) -> list[str]:
        """The measures that at least one group has, in order of first appearance."""
        measures: dict[str, Measured] = {}
        for group in self.groups:
            measures.update(group.measures)
        return list(measures)

    def levels(self, name: str) -> list[Any]:
        """Return the distinct values of a label, in the study's order."""
        return list(dict.fromkeys(group.labels[name] for group in self.groups))

    def varying(self, *excluded: str) -> list[str]:
        """Return the labels that have more than one value, apart from ``excluded``."""
        return [name for name in self.names if name not in excluded and len(self.levels(name)) > 1]

    def subset(self, groups: Container[GroupSummary]) -> Selection:
        """Keep only these groups, in the study's order."""
        return replace(self, groups=[group for group in self.groups if group in groups])

    def drawn(self, groups: Container[GroupSummary]) -> Selection:
        """Keep the groups in a plot's panels, and the failures that leave gaps among them."""
        part = self.subset(groups)
        if len(part.groups) == len(self.groups):
            return part
        cell_names = [name for name in self.names if name not in ("estimator", "estimand")]
        cells = part.split(cell_names)
        all_failed = [group for group in self.all_failed if group.key(cell_names) in cells]
        return replace(part, all_failed=all_failed)

    def with_levels(self, name: str, levels: Sequence[Any]) -> Selection:
        """Keep the groups in which a label has one of these values."""
        groups = [group for group in self.groups if group.labels[name] in levels]
        return replace(self, groups=groups)

    def with_measures(self, *measures: str) -> Selection:
        """Keep the groups that have all of these measures."""
        groups = []
        all_failed = []
        for group in self.groups:
            if group.measures.keys() >= set(measures):
                groups.append(group)
            if not group.counts["n_ok"]:
                all_failed.append(group)
        return replace(self, groups=groups, all_failed=all_failed)

    def split(self, names: Sequence[str]) -> dict[Key, Selection]:
        """Split by each combination of the values of these labels, in the study's order."""
        parts: dict[Key, list[GroupSummary]] = {}
        for group in self.groups:
            parts.setdefault(group.key(names), []).append(group)
        return {key: replace(self, groups=groups) for key, groups in parts.items()}

    def checked_names(self, option: str, given: object, *also_valid: str) -> list[str]:
        """Validate the label, or list of labels, that the user gave for an option."""
        valid = [*self.names, *also_valid]
        names = as_list(given)
        for name in names:
            if name not in valid:
                raise unknown(f"label in {option}:", name, valid)
        return names

    def is_filter(self, option: str, value: object, switches: Container[str]) -> bool:
        """Return whether an option's name means a swept parameter that has the same name.

        The option is still meant if the value is of a kind that the parameter never has: a
        mapping for ``labels``, or true or false for one of the ``switches``.
        """
        if option not in self.names:
            return False
        if option in switches and isinstance(value, bool):
            return any(isinstance(level, bool) for level in self.levels(option))
        return not (option == "labels" and isinstance(value, Mapping))

    def require_measure(self, name: str, valid: Sequence[str]) -> None:
        """Refuse a measure that is not in ``valid``, and say why if it exists but has no value."""
        if name in valid:
            return
        if name in map(power_at, self.manifest.alpha) and self.manifest.size_notes:
            raise InputError(f"these results have no {name}. {self.manifest.size_notes[0]}")
        raise measure_error("measure for these results:", name, valid)

    def size_notes(self, measures: Iterable[str]) -> list[str]:
        """Return a note if a group has power but lacks one of these measures at another size."""
        at_sizes = set(map(power_at, self.manifest.alpha)).intersection(measures)
        for group in self.groups:
            if "power" in group.measures and not at_sizes <= group.measures.keys():
                return self.manifest.size_notes
        return []

    def cautions(self) -> list[str]:
        """Return notes for the reader if the run is unfinished or any replicates failed."""
        notes = []
        if not self.results.complete:
            notes.append(PARTIAL)
        groups = [*self.groups, *self.all_failed]
        worst = max(groups, key=lambda group: group.counts["n_failed"] / group.size)
        n_failed = worst.counts["n_failed"]
        if n_failed:
            notes.append(
                f"Failed replicates are excluded: up to {n_failed:,} of {worst.size:,} in a cell."
            )
        return notes

    def replicates(self, *columns: str) -> Iterator[tuple[GroupSummary, Replicates]]:
        """Yield each group with these columns of its replicates."""
        varying = self.varying()
        if varying and sum(group.size for group in self.groups) > _ROWS_AT_ONCE:
            for part in self.split(varying[:1]).values():
                yield from part.replicates(*columns)
            return

        # Filter the file on the labels that are constant here but not in the whole run.
        n_levels = self.results.summary[self.names].nunique(dropna=False)
        filters = {}
        for name, value in self.groups[0].labels.items():
            if n_levels[name] > 1 and name not in varying:
                filters[name] = value
        table = replicates_where(self.results, filters, [*varying, "status", *columns])

        if not varying:
            for group in self.groups:
                yield group, Replicates(group.labels, table)
            return
        rows = _rows_by_key(table, varying)
        table = table.drop_columns(varying)
        for group in self.groups:
            yield group, Replicates(group.labels, table.take(rows[group.key(varying)]))


def select_all(source: Source) -> Selection:
    """Select all groups of a run. An unfinished run may have none."""
    if isinstance(source, StoredResults):
        results = source
    else:
        is_path = isinstance(source, str | os.PathLike)
        require(is_path, "results", type(source).__name__, "a Results or its folder")
        results = read_results(source)

    manifest = manifest_of(results)
    groups = groups_of(results.summary, manifest)
    return Selection(results, _label_names(results.summary), groups, Rejections(manifest))


def groups_of(summary: pd.DataFrame, manifest: Manifest) -> list[GroupSummary]:
    """Group the rows of a summary, and find each group's unit in the manifest."""
    layout = Layout(manifest, ())
    units = {}
    for cell in manifest.cells:
        for unit in cell.units:
            for unit_key in unit.estimands:
                labels = layout.labels_of(cell, unit, unit_key)
                # As text, the labels are the same as in pandas, which may have 10.0 for 10.
                units[tuple(map(label, labels.values()))] = unit, unit_key

    names = _label_names(summary)
    used = summary[[*names, *SUMMARY_FIELDS.names]]  # the user may have added any other column
    # Going through Arrow turns pandas' NaN into None, which can be used in a dictionary key.
    columns = pa.Table.from_pandas(used, nthreads=1).to_pydict()
    keys = zip(*(columns[name] for name in names), strict=True)

    groups: dict[Key, GroupSummary] = {}
    for row, key in enumerate(keys):
        if key not in groups:
            counts = {name: columns[name][row] for name in COUNTS}
            labels = dict(zip(names, key, strict=True))
            stored = units.get(tuple(map(label, key)), (None, ""))
            groups[key] = GroupSummary(labels, counts, *stored)
        value = columns["value"][row]
        if value is None:
            continue
        mcse = columns["mcse"][row]
        if mcse is None:
            mcse = math.nan
        measure = columns["measure"][row]
        groups[key].measures[measure] = Measured(value, mcse, columns["n_used"][row])
    return list(groups.values())


def _label_names(summary: pd.DataFrame) -> list[str]:
    columns = list(summary.columns)
    return columns[: columns.index("measure")]


def filtered(whole: Selection, where: Where) -> Selection:
    """Keep the groups of a whole run whose labels have the values in ``where``."""
    if not whole.groups:
        raise InputError("no replicate has finished, so there is nothing to show yet.")
    if where is None:
        return whole
    require(isinstance(where, Mapping), "where", where, "a mapping from labels to values")

    selection = whole
    for name, wanted in where.items():
        whole.checked_names("where", name)
        # Values are compared as text, so that 10, 10.0 and "10" all select the same level.
        levels = {label(level): level for level in whole.levels(name) if level is not None}
        # Groups that a parameter does not apply to are kept, such as a comparator estimator.
        kept = [None]
        for value in as_list(wanted):
            if isinstance(value, np.generic):
                value = value.item()
            if label(value) not in levels:
                raise unknown(f"value of {name}:", label(value), levels)
            kept.append(levels[label(value)])
        selection = selection.with_levels(name, kept)
    if not selection.groups:
        raise InputError(f"no cell matches all of {dict(where)}.")
    return selection


def scenario_parameters(manifest: Manifest) -> set[str]:
    """Return the swept parameters that belong to a scenario."""
    names: set[str] = set()
    for cell in manifest.cells:
        names.update(cell.swept)
    return names


def as_list(given: object) -> list[Any]:
    """Convert None, a single value or an iterable of values to a list."""
    if given is None:
        return []
    if isinstance(given, Iterable) and not isinstance(given, str | Mapping):
        return list(given)
    return [given]


def estimand_first(names: Iterable[str]) -> list[str]:
    """Move "estimand" to the front of these labels, if it is among them."""
    return sorted(names, key=lambda name: name != "estimand")


def is_numeric(levels: Iterable[Any]) -> bool:
    """Return whether all values of a label are numbers, ignoring None."""
    return all(is_number(level) for level in levels if level is not None)


def _rows_by_key(table: pa.Table, names: list[str]) -> dict[Key, pa.Array]:
    """Return the row indices for each combination of the values of these columns."""
    # The index column has an empty name, which cannot clash with a label.
    numbered = table.select(names).append_column("", pa.array(np.arange(len(table))))
    grouped = numbered.group_by(names, use_threads=False).aggregate([("", "list")])
    keys = zip(*(grouped[name].to_pylist() for name in names), strict=True)
    return {key: rows.values for key, rows in zip(keys, grouped["_list"], strict=True)}
