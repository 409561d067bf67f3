"""Plots with one row per cell: the lollipop, distribution and sensitivity plots."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from simstudy.aggregate.replicates import Replicates
from simstudy.core.dataset import Array
from simstudy.report.digits import label
from simstudy.report.drawing import canvas
from simstudy.report.drawing.facets import (
    Series,
    figure_title,
    first_panels,
    require_measures,
    share_limits,
)
from simstudy.report.drawing.measure import Measure
from simstudy.report.selection import Group, Key, Selection, describe_labels

#: Draws the groups of one series, given the axes, the groups, their y positions and a style.
DrawSeries = Callable[[Axes, list[Group], Array, dict[str, Any]], None]
#: The groups in each row of a panel, by the row's labels.
_Panel = dict[Key, Selection]

_MAX_MARKS_PER_PANEL = 100
_MAX_PANELS = 24
_MAX_ROWS = 600
_PANEL_WIDTH = 2.5
_TRUTH_STYLE: dict[str, Any] = {"color": "black", "marker": "|", "markersize": 9, "linestyle": ""}


def draw_lollipop(selection: Selection, name: str | None) -> Figure:
    """Draw a measure in each cell as a point, on a stem from its reference value."""
    measure = Measure.of(selection, name)

    def draw_series(axes: Axes, groups: list[Group], y: Array, style: dict[str, Any]) -> None:
        value, lower, upper = measure.intervals(groups)
        target = measure.target_for(groups)
        axes.hlines(y, target or 0, value, color=style["color"], linewidth=0.7)
        axes.hlines(y, lower, upper, color=style["color"], linewidth=4.5, alpha=0.35)
        axes.plot(value, y, **style, linestyle="")
        measure.circle_type_one_errors(axes, groups, value, y)
        if target is not None:
            axes.axvline(target, **canvas.REFERENCE)

    series = Series.of_estimators(selection)
    layout = _RowLayout.of(measure.selection, series, measure.is_proportion)
    title = measure.axis_label
    return layout.figure(draw_series, title, title, {}, measure.notes("Bands"))


def draw_distribution(selection: Selection) -> Figure:
    """Draw quantiles of the estimates in each cell, so that outliers do not stretch the axis."""
    shown = require_measures(selection, "estimates", "mean")
    layout = _RowLayout.of(shown, Series.of_estimators(selection))
    points = {}
    for group, replicates in layout.drawn.replicates("estimate", "truth"):
        estimates = _or_nan(replicates.numbers("estimate"))
        quantiles = np.quantile(estimates, [0.025, 0.25, 0.5, 0.75, 0.975])
        points[group] = [*quantiles, _median_truth(replicates)]
    note = "Marker: median. Band: interquartile range. Line: central 95% of the estimates."
    return _draw_ranges(layout, points, "Distribution of the estimates", note)


def draw_sensitivity(selection: Selection) -> Figure:
    """Draw the range of the estimates over the sensitivity settings in each cell."""
    names = ["sensitivity_min", "sensitivity_median", "sensitivity_max"]
    shown = require_measures(selection, "finite sensitivity estimates", *names)
    layout = _RowLayout.of(shown, Series.of_estimators(selection))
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
    return _draw_ranges(layout, points, "Sensitivity intervals", note)


def _or_nan(values: Array | None) -> Array:
    return np.full(1, np.nan) if values is None else values


def _median_truth(replicates: Replicates) -> float:
    truth = replicates.numbers("truth")
    if truth is None:
        return math.nan
    return float(np.nanmedian(truth))


def _draw_ranges(
    layout: _RowLayout, points: Mapping[Group, list[Any]], title: str, note: str
) -> Figure:
    """Draw a line, a band and a marker from each group's five points. The sixth is the truth."""

    def draw_series(axes: Axes, groups: list[Group], y: Array, style: dict[str, Any]) -> None:
        values = np.transpose([points[group] for group in groups])
        line_start, band_start, centre, band_end, line_end, truth = values
        axes.hlines(y, line_start, line_end, color=style["color"], linewidth=0.8)
        axes.hlines(y, band_start, band_end, color=style["color"], linewidth=5, alpha=0.45)
        axes.plot(centre, y, **style, linestyle="")
        axes.plot(truth, y, **_TRUTH_STYLE)

    legend = {}
    if any(not math.isnan(values[-1]) for values in points.values()):
        legend["true value"] = canvas.key(**_TRUTH_STYLE)
        note += " A random true value is drawn at its median."
    notes = [*layout.selection.cautions(), note]
    return layout.figure(draw_series, title, "Estimate", legend, notes)


@dataclass(frozen=True)
class _RowLayout:
    """One panel per estimand, or several if it has many cells. ``row_labels`` name the rows."""

    selection: Selection
    series: Series
    row_labels: list[str]
    has_common_scale: bool
    panels: Sequence[_Panel]
    notes: list[str]

    @classmethod
    def of(cls, selection: Selection, series: Series, has_common_scale: bool = False) -> _RowLayout:
        row_labels = selection.varying("estimand", *series.names)
        panel_labels = ["estimand"]
        if has_common_scale and not row_labels:
            # Each panel would have a single row, so the estimands become the rows of one panel.
            row_labels = selection.varying(*series.names)
            panel_labels = []

        panels = []
        for part in selection.split(panel_labels).values():
            rows = part.split(row_labels)
            # A row's label takes as much height as two marks.
            n_marks = len(rows) * max(2, _marks_per_row(rows))
            n_panels = math.ceil(n_marks / _MAX_MARKS_PER_PANEL)
            rows_per_panel = math.ceil(len(rows) / n_panels)
            items = list(rows.items())
            for start in range(0, len(items), rows_per_panel):
                panels.append(dict(items[start : start + rows_per_panel]))

        limit = min(_MAX_PANELS, _MAX_ROWS // max(map(len, panels)))
        kept, notes = first_panels(panels, limit)
        return cls(selection, series, row_labels, has_common_scale, kept, notes)

    @property
    def drawn(self) -> Selection:
        """The groups that appear in a panel."""
        groups = set()
        for panel in self.panels:
            for row in panel.values():
                groups.update(row.groups)
        return self.selection.subset(groups)

    def figure(
        self,
        draw_series: DrawSeries,
        title: str,
        x_label: str,
        legend: Mapping[str, Artist],
        notes: list[str],
    ) -> Figure:
        """Draw the figure, calling ``draw_series`` for each series in each panel."""
        n_panels = len(self.panels)
        tick_labels = []
        longest = 0
        for panel in self.panels:
            texts = [describe_labels(self.row_labels, key) for key in panel]
            tick_labels.append(texts)
            longest = max(longest, *map(len, texts))
        label_width = canvas.CHARACTER * longest + 0.2

        # If all panels have the same rows, only the first column of panels is labelled.
        has_same_rows = all(texts == tick_labels[0] for texts in tick_labels)
        n_columns = canvas.columns_for(n_panels, 4 if has_same_rows or label_width < 2.2 else 2)
        n_labelled_columns = 1 if has_same_rows else n_columns
        width = n_columns * _PANEL_WIDTH + label_width * n_labelled_columns

        marks_per_row = max(map(_marks_per_row, self.panels))
        row_height = max(0.17, 0.085 * marks_per_row + 0.04)
        heights = []
        for start in range(0, n_panels, n_columns):
            n_rows = max(map(len, self.panels[start : start + n_columns]))
            heights.append(n_rows * row_height + 0.25)

        figure = canvas.sheet(
            (width, sum(heights) + 0.55 * len(heights) + 0.2),
            figure_title(title, self.selection),
            self.series.legend(self.drawn) | dict(legend),
            [*notes, *self.notes],
        )
        all_axes = canvas.panels(figure, n_panels, n_columns, height_ratios=heights)
        for i, (axes, panel) in enumerate(zip(all_axes, self.panels, strict=True)):
            texts = []
            if self.row_labels and i % n_columns < n_labelled_columns:
                texts = tick_labels[i]
            self._draw_panel(axes, panel, draw_series, texts, marks_per_row)
            if i + n_columns >= n_panels:  # the lowest panel of its column
                axes.set_xlabel(canvas.plain(x_label))
        scales = [self.has_common_scale or _estimand(panel) for panel in self.panels]
        share_limits(all_axes, scales, "x")
        return figure

    def _draw_panel(
        self,
        axes: Axes,
        panel: _Panel,
        draw_series: DrawSeries,
        tick_labels: list[str],
        marks_per_row: int,
    ) -> None:
        # The marks of a row are offset around its centre, so that they do not overlap.
        y_positions = {}
        for i, row in enumerate(panel.values()):
            middle = (len(row.groups) - 1) / 2
            for j, group in enumerate(row.groups):
                y_positions[group] = i + (j - middle) * 0.8 / marks_per_row
        for groups, style in self.series.in_panel(self.selection.subset(y_positions)):
            draw_series(axes, groups, np.array([y_positions[group] for group in groups]), style)

        _shade_alternate_rows(axes, len(panel))
        if "estimand" in self.selection.varying(*self.row_labels):
            canvas.set_title(axes, _estimand(panel), _PANEL_WIDTH)
        axes.set_yticks(range(len(tick_labels)), list(map(canvas.plain, tick_labels)))
        axes.set_ylim(len(panel) - 0.5, -0.5)  # reversed, to put the first row on top
        axes.tick_params(axis="y", length=0)
        axes.grid(axis="x", color="0.9")


def _shade_alternate_rows(axes: Axes, n_rows: int) -> None:
    stripes = []
    for row in range(1, n_rows, 2):
        stripes.append([(0, row - 0.5), (1, row - 0.5), (1, row + 0.5), (0, row + 0.5)])
    # With this transform, x runs from 0 to 1 across the panel whatever the limits of the data.
    transform = axes.get_yaxis_transform()
    shading = PolyCollection(stripes, color="0.95", zorder=0, transform=transform)
    axes.add_collection(shading, autolim=False)


def _marks_per_row(panel: _Panel) -> int:
    return max(len(row.groups) for row in panel.values())


def _estimand(panel: _Panel) -> str:
    first_row = next(iter(panel.values()))
    return label(first_row.groups[0].labels["estimand"])
