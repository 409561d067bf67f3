"""Plots with one row per cell: the lollipop, distribution and sensitivity plots."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from simstudy.aggregate.replicates import Replicates
from simstudy.core.dataset import Array
from simstudy.report.drawing import grid
from simstudy.report.drawing.measure import PlottedMeasures
from simstudy.report.drawing.series import Series, omitted_panels, require_measures
from simstudy.report.drawing.wording import Wording
from simstudy.report.groups import GroupSummary, Key, Selection
from simstudy.report.labels import MEASURE
from simstudy.report.render import text
from simstudy.report.render.chart import (
    BLACK,
    Chart,
    Line,
    Mark,
    Panel,
    PanelAxis,
    Pen,
    fit_limits,
    horizontal,
)

#: The groups in each row of a panel, by the row's labels.
_Rows = dict[Key, Selection]

_MAX_MARKS_PER_PANEL = 100
_MAX_PANELS = 24
_MAX_ROWS = 600
_MIN_PANEL_WIDTH = 1.25
_MAX_LABEL_WIDTH = 2.6
_TRUTH = Pen(BLACK, dash="", marker="|", size=9)


def lollipop_chart(
    selection: Selection, wording: Wording, measure: object = None, target: object = None
) -> Chart:
    """Draw each measure in each cell as a point, on a stem from its reference value."""
    measures = PlottedMeasures.of(selection, measure, wording.words, target)
    by_name = {each.name: each for each in measures.each}
    layout = _RowLayout.of(
        measures.shown,
        {each.name: each.selection for each in measures.each},
        Series.of_estimators(selection),
        wording,
        has_common_scale=all(each.is_proportion for each in measures.each),
    )
    panels = []
    kinds = []
    for key in layout.places:
        one = by_name[key[0]]
        in_panel = layout.groups_in(key)
        marks: list[Mark] = []
        for groups, y, pen in layout.series_in(key):
            value, lower, upper = one.intervals(groups)
            start = np.full(len(y), one.reference_for(groups) or 0)
            marks.append(horizontal(y, start, value, replace(pen, width=0.7)))
            marks.append(horizontal(y, lower, upper, replace(pen, width=4.5, alpha=0.35)))
            marks.append(Line(value, y, replace(pen, dash="")))
            if one.is_mixed(in_panel):
                marks.append(one.circles(groups, value, y))
        marks += one.rules("x", in_panel)
        panels.append(layout.panel(key, one.axis_label(in_panel), marks))
        kinds.append(one.axis_kind(in_panel))
    fit_limits(panels, kinds, "x")
    notes = measures.notes("Bands", panels, layout.drawn.groups)
    return layout.chart(panels, measures.subject, measures.legend, notes)


def distribution_chart(selection: Selection, wording: Wording) -> Chart:
    """Draw quantiles of the estimates in each cell, so that outliers do not stretch the axis."""
    shown = require_measures(selection, "estimates", "mean")
    layout = _RowLayout.of(shown, {"": shown}, Series.of_estimators(selection), wording)
    points = {}
    for group, replicates in layout.drawn.replicates("estimate", "truth"):
        estimates = _or_nan(replicates.numbers("estimate"))
        quantiles = np.quantile(estimates, [0.025, 0.25, 0.5, 0.75, 0.975])
        points[group] = [*quantiles, _median_truth(replicates)]
    note = "Marker: median. Band: interquartile range. Line: central 95% of the estimates."
    return _ranges_chart(layout, points, "Distribution of the estimates", note)


def sensitivity_chart(selection: Selection, wording: Wording) -> Chart:
    """Draw the range of the estimates over the sensitivity settings in each cell."""
    names = ["sensitivity_min", "sensitivity_median", "sensitivity_max"]
    shown = require_measures(selection, "finite sensitivity estimates", *names)
    layout = _RowLayout.of(shown, {"": shown}, Series.of_estimators(selection), wording)
    points = {}
    for group, replicates in layout.drawn.replicates("sensitivity", "truth"):
        estimates = np.atleast_2d(_or_nan(replicates.sensitivity()))
        # These quantiles are not interpolated, because some estimates may be infinite.
        lower = np.quantile(estimates.min(axis=1), 0.025, method="lower")
        upper = np.quantile(estimates.max(axis=1), 0.975, method="higher")
        medians = [group.measures[name].value for name in names]
        points[group] = [lower, *medians, upper, _median_truth(replicates)]
    note = (
        "Band and marker: the minimum, median and maximum estimate over the settings, each as its "
        "median over replicates. Line: from the 2.5th percentile of the minimum to the 97.5th of "
        "the maximum."
    )
    return _ranges_chart(layout, points, "Sensitivity intervals", note)


def _or_nan(values: Array | None) -> Array:
    return np.full(1, np.nan) if values is None else values


def _median_truth(replicates: Replicates) -> float:
    truth = replicates.numbers("truth")
    if truth is None:
        return math.nan
    return float(np.nanmedian(truth))


def _ranges_chart(
    layout: _RowLayout, points: Mapping[GroupSummary, list[Any]], subject: str, note: str
) -> Chart:
    """Draw a line, a band and a marker from each group's five points. The sixth is the truth."""
    panels = []
    estimands = []
    for key in layout.places:
        marks: list[Mark] = []
        for groups, y, pen in layout.series_in(key):
            values = np.transpose([points[group] for group in groups])
            line_start, band_start, centre, band_end, line_end, truth = values
            marks.append(horizontal(y, line_start, line_end, replace(pen, width=0.8)))
            marks.append(horizontal(y, band_start, band_end, replace(pen, width=5, alpha=0.45)))
            marks.append(Line(centre, y, replace(pen, dash="")))
            marks.append(Line(truth, y, _TRUTH))
        panels.append(layout.panel(key, "Estimate", marks))
        estimands.append(layout.groups_in(key)[0].labels["estimand"])
    fit_limits(panels, estimands, "x")

    legend = {}
    if any(not math.isnan(values[-1]) for values in points.values()):
        legend["true value"] = _TRUTH
        note += " A random true value is drawn at its median."
    return layout.chart(panels, subject, legend, [note])


@dataclass(frozen=True)
class _RowLayout:
    """The panels of a plot and their rows.

    A panel's key is its measure, the values of ``panel_labels``, and its number among the panels
    over which the rows with those values are spread. Only the keys in ``places`` are drawn.
    """

    shown: Selection
    series: Series
    wording: Wording
    panel_labels: list[str]
    row_labels: list[str]
    rows: dict[Key, _Rows]
    places: grid.Places

    @classmethod
    def of(
        cls,
        shown: Selection,
        by_measure: Mapping[str, Selection],
        series: Series,
        wording: Wording,
        has_common_scale: bool = False,
    ) -> _RowLayout:
        panel_labels, row_labels = _assign_labels(shown, series, has_common_scale)
        rows: dict[Key, _Rows] = {}
        for measure, selection in by_measure.items():
            for key, part in selection.split(panel_labels).items():
                items = list(part.split(row_labels).items())
                n_panels = math.ceil(_size(dict(items)) / _MAX_MARKS_PER_PANEL)
                per_panel = math.ceil(len(items) / n_panels)
                for number, start in enumerate(range(0, len(items), per_panel)):
                    rows[measure, *key, number] = dict(items[start : start + per_panel])

        limit = min(_MAX_PANELS, _MAX_ROWS // max(map(len, rows.values())))
        # Panels with different rows each need room for their labels, so fewer fit across a page.
        has_same_rows = len({tuple(each) for each in rows.values()}) == 1
        max_columns = 4 if has_same_rows else 2
        # Measures go side by side, and the panels of a column can share the x-axis.
        down = [*panel_labels, ""]
        if len(by_measure) == 1:
            down = [name for name in down if name != "estimand"]
        names = [MEASURE, *panel_labels, ""]
        places = grid.arrange(names, list(rows), limit, down, max_columns=max_columns)
        return cls(shown, series, wording, panel_labels, row_labels, rows, places)

    @property
    def drawn(self) -> Selection:
        """The groups that appear in a panel."""
        groups = set()
        for key in self.places:
            groups.update(self.groups_in(key))
        return self.shown.subset(groups)

    def groups_in(self, key: Key) -> list[GroupSummary]:
        """Return the groups of a panel."""
        groups = []
        for row in self.rows[key].values():
            groups += row.groups
        return groups

    def series_in(self, key: Key) -> Iterator[tuple[list[GroupSummary], Array, Pen]]:
        """Yield the groups, their positions on the y-axis and the pen of each series in a panel."""
        # The marks of a row are offset around its centre, so that they do not overlap.
        step = 0.8 / self._marks_per_row
        positions = {}
        for i, row in enumerate(self.rows[key].values()):
            middle = (len(row.groups) - 1) / 2
            for j, group in enumerate(row.groups):
                positions[group] = i + (j - middle) * step
        for groups, pen in self.series.in_panel(self.shown.subset(positions)):
            yield groups, np.array([positions[group] for group in groups]), pen

    def panel(self, key: Key, x_label: str, marks: list[Mark]) -> Panel:
        """Return a panel with these marks, whose x-axis still needs its limits."""
        ticks: dict[float, str] = {}
        if self.row_labels:
            for i, row_key in enumerate(self.rows[key]):
                words = self.wording.describe(self.row_labels, row_key)
                ticks[i] = text.wrap(words, _MAX_LABEL_WIDTH, text.SMALL_SIZE)
        limits = (len(self.rows[key]) - 0.5, -0.5)  # reversed, to put the first row on top
        title = self.wording.describe(self.panel_labels, key[1:-1])
        x_axis = PanelAxis(x_label, has_grid=True)
        y_axis = PanelAxis(limits=limits, ticks=ticks)
        return Panel(self.places[key], title, x_axis, y_axis, marks, has_rows=True)

    def chart(
        self, panels: list[Panel], subject: str, legend: dict[str, Pen], notes: list[str]
    ) -> Chart:
        """Return the chart with these panels, which are in the order of ``places``."""
        row_height = max(0.17, 0.085 * self._marks_per_row + 0.04)
        for panel in panels:
            for words in (panel.y.ticks or {}).values():
                row_height = max(row_height, 1.3 * text.height_of(words, text.SMALL_SIZE))
        heights = [0.5] * grid.shape_of(self.places)[0]
        for key, (row, _) in self.places.items():
            heights[row] = max(heights[row], len(self.rows[key]) * row_height + 0.2)

        if self.row_labels != self.series.names:  # otherwise the rows name the series
            legend = self.series.legend(self.drawn, self.wording) | legend
        title = self.wording.title(subject, self.shown)
        omitted = omitted_panels(len(self.places), len(self.rows))
        notes = self.wording.notes(self.shown.drawn(set(self.drawn.groups)), notes, omitted)
        return Chart(panels, _MIN_PANEL_WIDTH, heights, title, legend, notes)

    @property
    def _marks_per_row(self) -> int:
        return max(_marks_per_row(self.rows[key]) for key in self.places)


def _assign_labels(
    shown: Selection, series: Series, has_common_scale: bool
) -> tuple[list[str], list[str]]:
    """Return the labels that define the panels, and those that define their rows."""
    panel_labels = [name for name in shown.varying() if name == "estimand"]
    row_labels = shown.varying("estimand", *series.names)
    if not row_labels:  # each panel would have a single row
        if has_common_scale and panel_labels:
            return [], panel_labels
        return panel_labels, series.names

    # A panel that is too long for a page is split by its leading labels, if they have few values.
    while len(row_labels) > 1:
        parts = shown.split(panel_labels).values()
        if max(_size(part.split(row_labels)) for part in parts) <= _MAX_MARKS_PER_PANEL:
            break
        if len(shown.split([*panel_labels, row_labels[0]])) > _MAX_PANELS:
            break
        panel_labels.append(row_labels.pop(0))
    return panel_labels, row_labels


def _size(rows: _Rows) -> int:
    """Return the height of these rows in marks. A row's label takes as much as two marks."""
    return len(rows) * max(2, _marks_per_row(rows))


def _marks_per_row(rows: _Rows) -> int:
    return max(len(row.groups) for row in rows.values())
