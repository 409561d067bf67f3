"""Assign the labels of a study to series (colour and marker) and to panels."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes

from simstudy.core.errors import InputError, require
from simstudy.report.drawing.canvas import MARKERS, key, style
from simstudy.report.selection import Group, Key, Selection, describe_labels


@dataclass(frozen=True)
class Series:
    """The labels shown by colour and marker (``names``), and their combinations (``keys``)."""

    names: list[str]
    keys: list[Key]

    @classmethod
    def of(cls, selection: Selection, names: list[str]) -> Series:
        """Return one series per combination of these labels."""
        keys = list(selection.split(names))
        limit = len(MARKERS)
        require(len(keys) <= limit, "the number of lines", len(keys), f"at most {limit}")
        return cls(names, keys)

    @classmethod
    def of_estimators(cls, selection: Selection, *excluded: str) -> Series:
        """Return one series per estimator and combination of its swept parameters.

        If there are too few markers, use one series per estimator, or else a single series.
        """
        estimator_parameters: set[str] = set()
        for cell in selection.manifest.cells:
            for unit in cell.units:
                estimator_parameters.update(unit.swept)
        varying = selection.varying(*excluded)
        estimator = ["estimator"] if "estimator" in varying else []
        parameters = [name for name in varying if name in estimator_parameters]
        for names in (estimator + parameters, estimator):
            if len(selection.split(names)) <= len(MARKERS):
                return cls.of(selection, names)
        return cls.of(selection, [])

    def in_panel(self, part: Selection) -> Iterator[tuple[list[Group], dict[str, Any]]]:
        """Yield the groups and the style of each series in a panel."""
        for series_key, series in part.split(self.names).items():
            yield series.groups, style(self.keys.index(series_key))

    def legend(self, part: Selection) -> dict[str, Artist]:
        """Return the legend entries of the series that occur in ``part``."""
        if not self.names:
            return {}
        drawn = part.split(self.names)
        entries: dict[str, Artist] = {}
        for number, series_key in enumerate(self.keys):
            if series_key in drawn:
                text = describe_labels(self.names, series_key) or "not swept"
                entries[text] = key(**style(number))
        return entries


def require_measures(selection: Selection, what: str, *measures: str) -> Selection:
    """Keep the groups with these measures. If there are none, say that a plot needs ``what``."""
    found = selection.with_measures(*measures)
    if not found.groups:
        raise InputError(f"this plot needs {what}, but no selected estimand has them.")
    return found


def first_panels(parts: Sequence[Any], limit: int) -> tuple[Sequence[Any], list[str]]:
    """Return at most ``limit`` panels, and a note if any were dropped."""
    if len(parts) <= limit:
        return parts, []
    note = f"Showing the first {limit} of {len(parts)} panels. Select estimands or cells for more."
    return parts[:limit], [note]


def share_limits(found: Sequence[Axes], kinds: Sequence[Any], axis: str) -> None:
    """Give panels of the same kind the same limits on the axis "x" or "y"."""
    panels_by_kind: dict[Any, list[Axes]] = {}
    for axes, kind in zip(found, kinds, strict=True):
        panels_by_kind.setdefault(kind, []).append(axes)
    for panels in panels_by_kind.values():
        limits = []
        for axes in panels:
            limits.extend(getattr(axes, f"get_{axis}lim")())
        for axes in panels:
            getattr(axes, f"set_{axis}lim")(min(limits), max(limits))


def figure_title(subject: str, selection: Selection) -> str:
    """Return ``subject``, followed by the labels that are the same throughout the figure."""
    return ": ".join(filter(None, [subject, selection.describe_constants()]))
