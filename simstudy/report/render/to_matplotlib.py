"""Draw a chart as a matplotlib figure."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation

from simstudy.report.render import canvas, text
from simstudy.report.render.chart import (
    GRID_COLOUR,
    STRIPE_COLOUR,
    Band,
    Chart,
    Circles,
    Line,
    Mark,
    Panel,
    PanelAxis,
    Pen,
    Rule,
    Text,
    bounded,
)
from simstudy.report.render.layout import SLANT, Box, lay_out


def to_figure(chart: Chart) -> Figure:
    """Return the chart as a figure, whose axes are in the order of the chart's panels."""
    layout = lay_out(chart)
    figure = canvas.NotebookFigure()
    handles = [canvas.key(**_line_properties(pen)) for pen in chart.legend.values()]
    canvas.draw_frame(figure, layout.frame, layout.height, handles)
    n_columns = 1 + max(panel.place[1] for panel in chart.panels)
    # Without hspace=0, the space between rows would grow with the height of the figure.
    grid = figure.add_gridspec(len(chart.heights), n_columns, height_ratios=chart.heights, hspace=0)
    for box in layout.boxes:
        axes = canvas.panel(figure, grid[box.panel.place])
        for mark in box.panel.marks:
            _draw_mark(figure, axes, box.panel, mark)
        _draw_axes(axes, box)
    figure.align_ylabels()
    return figure


class _RoundTicks(ticker.Locator):
    """Round ticks that are the layout's at first, and follow if the user changes the limits."""

    def __init__(self, limits: tuple[float, float], ticks: Sequence[float]) -> None:
        self._limits = limits
        self._ticks = ticks

    def __call__(self) -> Sequence[float]:
        assert self.axis is not None
        low, high = self.axis.get_view_interval()
        if (low, high) == self._limits:
            return self._ticks
        return text.round_ticks((low, high), len(self._ticks) + 2)


class _PlainNumbers(ticker.Formatter):
    """Tick labels with no common offset or factor, which would collide with a panel's title."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:g}"

    def format_ticks(self, values: list[float]) -> list[str]:
        return text.tick_texts(values)


def _draw_axes(axes: Axes, box: Box) -> None:
    panel = box.panel
    if panel.x.is_log:
        axes.set_xscale("log")
        axes.minorticks_off()
    _set_ticks(axes.xaxis, panel.x, box.x_ticks)
    _set_ticks(axes.yaxis, panel.y, box.y_ticks)
    axes.set(xlim=panel.x.limits, xlabel=canvas.escaped(box.x_label))
    axes.set(ylim=panel.y.limits, ylabel=canvas.escaped(box.y_label))
    axes.set_title(canvas.escaped(box.title), size=text.PANEL_TITLE_SIZE, loc="left", y=1)
    if box.is_slanted:
        for label in axes.get_xticklabels():
            label.set(rotation=SLANT, ha="right", rotation_mode="anchor")
    if panel.has_rows:
        _shade_alternate_rows(axes, round(max(panel.y.limits) + 0.5))
        axes.tick_params(axis="y", length=0)
    if not panel.has_frame:
        axes.spines[:].set_visible(False)


def _set_ticks(drawn: Any, axis: PanelAxis, ticks: Mapping[float, str]) -> None:
    if axis.ticks is None:
        drawn.set_major_locator(_RoundTicks(axis.limits, list(ticks)))
        drawn.set_major_formatter(_PlainNumbers())
        drawn.set_tick_params(label1On=any(ticks.values()))
    else:
        drawn.set_ticks(list(ticks), list(map(canvas.escaped, ticks.values())))
    if axis.has_grid:
        drawn.grid(color=GRID_COLOUR)


def _shade_alternate_rows(axes: Axes, n_rows: int) -> None:
    stripes = []
    for row in range(1, n_rows, 2):
        stripes.append([(0, row - 0.5), (1, row - 0.5), (1, row + 0.5), (0, row + 0.5)])
    # With this transform, x runs from 0 to 1 across the panel whatever the limits of the data.
    transform = axes.get_yaxis_transform()
    shading = PolyCollection(stripes, color=STRIPE_COLOUR, zorder=0, transform=transform)
    axes.add_collection(shading, autolim=False)


def _draw_mark(figure: Figure, axes: Axes, panel: Panel, mark: Mark) -> None:
    if isinstance(mark, Text):
        words = canvas.escaped(mark.text)
        axes.text(mark.x, mark.y, words, size=text.SMALL_SIZE, va="bottom", clip_on=True)
        return
    pen = mark.pen
    if isinstance(mark, Rule):
        draw_rule = axes.axvline if mark.axis == "x" else axes.axhline
        draw_rule(mark.value, **_line_properties(pen))
        return

    transform = axes.transData
    if pen.shift:
        transform += ScaledTranslation(pen.shift / 72, 0, figure.dpi_scale_trans)
    if isinstance(mark, Line):
        look = _line_properties(pen)
        axes.plot(mark.x, mark.y, **look, markevery=mark.marker_step, transform=transform)
    elif isinstance(mark, Circles):
        look = {"marker": pen.marker, "edgecolors": pen.colour, "linewidths": pen.width}
        axes.scatter(mark.x, mark.y, pen.size**2, **look, facecolors="none", transform=transform)
    elif isinstance(mark, Band):
        axes.fill_between(mark.x, *mark.y, color=pen.colour, alpha=pen.alpha, linewidth=0)
    else:
        ends = [bounded(mark.x, panel.x.limits), bounded(mark.y, panel.y.limits)]
        lines = LineCollection(list(np.transpose(ends)), linewidths=pen.width, alpha=pen.alpha)
        lines.set_color(pen.colour if mark.colours is None else mark.colours.tolist())
        lines.set_transform(transform)
        # Lines that are thinner than a pixel would hide each other if moved to whole pixels.
        lines.set_snap(False)
        axes.add_collection(lines, autolim=False)


def _line_properties(pen: Pen) -> dict[str, Any]:
    return {
        "color": pen.colour,
        "linewidth": pen.width,
        "linestyle": pen.dash,
        "marker": pen.marker,
        "markersize": pen.size,
        "markerfacecolor": pen.fill,
        "alpha": pen.alpha,
    }
