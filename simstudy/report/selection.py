"""The part of a study's results that a table or a plot shows."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa

from simstudy.aggregate.mcse import Measured
from simstudy.aggregate.replicates import Replicates
from simstudy.core.errors import InputError, is_number, require, unknown
from simstudy.report.digits import label
from simstudy.store.manifest import Manifest
from simstudy.store.results import Results, load, manifest_of, replicates_where

Source = Results | str | os.PathLike[str]
Where = Mapping[str, Any] | None
Key = tuple[Any, ...]

COUNTS = ("n_ok", "n_warned", "n_failed")
PARTIAL = "PARTIAL RESULTS: the run has not finished."
_NOUNS = ("scenario", "estimator", "estimand")
_ROWS_AT_ONCE = 4_000_000


@dataclass(frozen=True, eq=False)
class Group:
    """One estimand, by one estimator, in one cell. A label is None where it was not swept."""

    labels: dict[str, Any]
    counts: dict[str, int]
    measures: dict[str, Measured] = field(default_factory=dict)

    @property
    def size(self) -> int:
        """The number of replicates, failed ones included."""
        return self.counts["n_ok"] + self.counts["n_failed"]

    def key(self, names: Iterable[str]) -> Key:
        """Return the values of some labels."""
        return tuple(self.labels[name] for name in names)


@dataclass(frozen=True)
class Selection:
    """Some groups of a run. ``names`` are their labels: scenario, swept, estimator, estimand.

    ``lost`` are groups that would be among them if any of their replicates had been usable.
    """

    results: Results
    names: list[str]
    groups: list[Group]
    lost: Sequence[Group] = ()

    @property
    def manifest(self) -> Manifest:
        """The design of the run."""
        return manifest_of(self.results)

    @property
    def measures(self) -> list[str]:
        """The measures that any group has."""
        return list(dict.fromkeys(name for group in self.groups for name in group.measures))

    def levels(self, name: str) -> list[Any]:
        """Return the values of a label, in the study's order."""
        return list(dict.fromkeys(group.labels[name] for group in self.groups))

    def varying(self, *left_out: str) -> list[str]:
        """Return the labels that tell groups apart."""
        return [n for n in self.names if n not in left_out and len(self.levels(n)) > 1]

    def constant(self) -> str:
        """Return the labels that all groups share, in words."""
        names = sorted(self.names, key=lambda name: name != "estimand")
        shared = {k: label(self.groups[0].labels[k]) for k in names if len(self.levels(k)) == 1}
        return ", ".join(f"{k}{' ' if k in _NOUNS else '='}{v}" for k, v in shared.items() if v)

    def having(self, test: Callable[[Group], object]) -> Selection:
        """Return the groups that pass a test."""
        return replace(self, groups=[group for group in self.groups if test(group)])

    def measured(self, *measures: str) -> Selection:
        """Return the groups that have these measures."""
        found = self.having(lambda group: group.measures.keys() >= set(measures))
        return replace(found, lost=[group for group in self.groups if not group.counts["n_ok"]])

    def split(self, names: Sequence[str]) -> dict[Key, Selection]:
        """Return the groups for each combination of some labels, in the study's order."""
        parts: dict[Key, list[Group]] = {}
        for group in self.groups:
            parts.setdefault(group.key(names), []).append(group)
        return {key: replace(self, groups=groups) for key, groups in parts.items()}

    def checked_names(self, key: str, given: object, *more: str) -> list[str]:
        """Return the label or list of labels that the user gave for ``key``."""
        names = listed(given)
        for name in names:
            if name not in (*self.names, *more):
                raise unknown(f"label in {key}:", name, [*self.names, *more])
        return names

    def cautions(self) -> list[str]:
        """Return what a reader must know before trusting these numbers."""
        notes = [] if self.results.complete else [PARTIAL]
        worst = max([*self.groups, *self.lost], key=lambda g: g.counts["n_failed"] / g.size)
        if failed := worst.counts["n_failed"]:
            notes.append(
                f"Failed replicates are left out: up to {failed:,} of {worst.size:,} in a cell."
            )
        return notes

    def replicates(self, *columns: str) -> Iterator[tuple[Group, Replicates]]:
        """Yield each group's replicates, reading a few million rows at a time."""
        varying = self.varying()
        if varying and sum(group.size for group in self.groups) > _ROWS_AT_ONCE:
            for part in self.split(varying[:1]).values():
                yield from part.replicates(*columns)
            return
        values = self.results.summary[self.names].nunique(dropna=False)
        shared = {k: v for k, v in self.groups[0].labels.items() if values[k] > 1}
        shared = {k: v for k, v in shared.items() if k not in varying}
        table = replicates_where(self.results, shared, [*varying, "status", *columns])
        rows = _rows_by_key(table, varying) if varying else None
        table = table.drop_columns(varying)
        for group in self.groups:
            own = table if rows is None else table.take(rows[group.key(varying)])
            yield group, Replicates(group.labels, own)


def everything(source: Source) -> Selection:
    """Return all the groups of a run, of which a partial one may have none."""
    is_valid = isinstance(source, Results | str | os.PathLike)
    require(is_valid, "results", type(source).__name__, "a Results or its folder")
    results = source if isinstance(source, Results) else load(source)
    summary = results.summary
    names = list(summary.columns[: list(summary.columns).index("measure")])
    columns = pa.Table.from_pandas(summary, nthreads=1).to_pydict()  # NaN becomes None
    keys = zip(*(columns[name] for name in names), strict=True)
    fields = (columns[name] for name in ("measure", "value", "mcse", "n_used", *COUNTS))
    groups: dict[Key, Group] = {}
    for key, measure, value, mcse, n_used, *counts in zip(keys, *fields, strict=True):
        if key not in groups:
            groups[key] = Group(
                dict(zip(names, key, strict=True)), dict(zip(COUNTS, counts, strict=True))
            )
        if value is not None:
            error = math.nan if mcse is None else mcse
            groups[key].measures[measure] = Measured(value, error, n_used)
    return Selection(results, names, list(groups.values()))


def select(source: Source, where: Where = None) -> Selection:
    """Return the groups whose labels have these values, and those not swept along them."""
    selection = whole = everything(source)
    if not whole.groups:
        raise InputError("no replicate has finished, so there is nothing to show yet.")
    require(where is None or isinstance(where, Mapping), "where", where, "a value for each label")
    for name, wanted in (where or {}).items():
        whole.checked_names("where", name)
        levels = {label(level): level for level in whole.levels(name) if level is not None}
        for text in (texts := [_as_label(value) for value in listed(wanted)]):
            if text not in levels:
                raise unknown(f"value of {name}:", text, levels)
        kept = [None, *(levels[text] for text in texts)]
        groups = [group for group in selection.groups if group.labels[name] in kept]
        selection = replace(selection, groups=groups)
    if not selection.groups:
        raise InputError(f"no cell has all of {dict(where or {})}.")
    return selection


def listed(given: object) -> list[Any]:
    """Return None, one value or several as a list."""
    is_many = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
    return list(given) if is_many else [] if given is None else [given]  # type: ignore[call-overload]


def described(names: Sequence[str], values: Key) -> str:
    """Return labels in words. A scenario, an estimator and an estimand speak for themselves.

    Examples
    --------
    >>> described(["scenario", "n", "draws"], ("normal", 50.0, None))
    'normal, n=50'
    """
    return ", ".join(
        label(value) if name in _NOUNS else f"{name}={label(value)}"
        for name, value in zip(names, values, strict=True)
        if label(value)
    )


def is_numeric(levels: Iterable[Any]) -> bool:
    """Say whether a label's values are numbers, where it has any."""
    return all(is_number(level) for level in levels if level is not None)


def _as_label(value: Any) -> str:
    return label(value.item() if isinstance(value, np.generic) else value)


def _rows_by_key(table: pa.Table, names: list[str]) -> dict[Key, pa.Array]:
    numbered = table.select(names).append_column("", pa.array(np.arange(len(table))))
    found = numbered.group_by(names, use_threads=False).aggregate([("", "list")])
    keys = zip(*(found[name].to_pylist() for name in names), strict=True)
    return {key: rows.values for key, rows in zip(keys, found["_list"], strict=True)}
