"""Assign the labels of a study to series, which are told apart by colour and marker."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

from simstudy.core.errors import InputError, require
from simstudy.report.drawing.wording import Wording
from simstudy.report.groups import GroupSummary, Key, Selection
from simstudy.report.render.chart import MARKERS, Pen, series_pen

# Series are moved apart by this many points, and by at most the second number in all.
_SHIFT = 2.5
_MAX_SPREAD = 9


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

    def in_panel(self, part: Selection) -> Iterator[tuple[list[GroupSummary], Pen]]:
        """Yield the groups and the pen of each series in a panel."""
        for key, series in part.split(self.names).items():
            yield series.groups, series_pen(self.keys.index(key))

    def side_by_side(self, part: Selection) -> Iterator[tuple[list[GroupSummary], Pen]]:
        """Like `in_panel`, with the pens shifted sideways so that equal values remain visible."""
        found = list(self.in_panel(part))
        step = min(_SHIFT, _MAX_SPREAD / len(found))
        for i, (groups, pen) in enumerate(found):
            yield groups, replace(pen, shift=step * (i - (len(found) - 1) / 2))

    def legend(self, part: Selection, wording: Wording) -> dict[str, Pen]:
        """Return the legend entries of the series that occur in ``part``."""
        if not self.names:
            return {}
        drawn = part.split(self.names)
        entries = {}
        for number, key in enumerate(self.keys):
            if key in drawn:
                entries[wording.describe(self.names, key) or "not swept"] = series_pen(number)
        return entries


def require_measures(selection: Selection, what: str, *measures: str) -> Selection:
    """Keep the groups with these measures. If there are none, say that a plot needs ``what``."""
    found = selection.with_measures(*measures)
    if not found.groups:
        raise InputError(f"this plot needs {what}, but no selected estimand has them.")
    return found


def omitted_panels(n_shown: int, n_panels: int) -> str:
    """Return a note if only the first panels are shown."""
    if n_shown == n_panels:
        return ""
    return f"Showing the first {n_shown} of {n_panels} panels. Select estimands or cells for more."
