"""Size a chart: wrap its text, and find where each panel goes. All lengths are in inches."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from simstudy.core.dataset import Array
from simstudy.report.render import text
from simstudy.report.render.chart import Chart, Panel, PanelAxis
from simstudy.report.render.text import height_of, width_of, wrap

#: The width of the text on A4 or letter paper, at which a figure needs no scaling.
PAGE_WIDTH = 6.5
MARGIN = 0.1
#: From an axis to its tick labels, and from those to the axis label.
TICK_SPACE = 0.09
LABEL_SPACE = 0.05
TITLE_SPACE = 0.07
#: The width of a legend's sample line with the space after it, and the space between entries.
SAMPLE_WIDTH = 0.34
ENTRY_SPACE = 0.24
#: The angle, in degrees, of tick labels that do not fit side by side.
SLANT = 35

_GAP = 0.14
_MIN_GUTTER = 0.28  # tick labels can overhang both of the panels beside it
_BOLD = 1.15  # bold text is this much wider


@dataclass(frozen=True)
class Frame:
    """The wrapped title and legend above the panels, and the notes below them."""

    width: float
    title: str
    entries: list[str]
    legend_columns: int
    notes: str

    @classmethod
    def of(cls, width: float, title: str, legend: Collection[str], notes: Sequence[str]) -> Frame:
        width = max(width, PAGE_WIDTH)
        inner = width - 2 * MARGIN
        extra = SAMPLE_WIDTH + ENTRY_SPACE
        entries = [wrap(name, inner - extra, text.LEGEND_SIZE) for name in legend]
        widths = [width_of(entry, text.LEGEND_SIZE) + extra for entry in entries]
        n_columns = len(entries)
        if sum(widths) > inner:
            n_columns = columns_for(len(entries), max(1, int(inner / max(widths))))
        title = wrap(title, inner / _BOLD, text.TITLE_SIZE)
        # Commas are no better than spaces as places to break prose.
        prose = wrap(" ".join(notes), inner, text.SMALL_SIZE, separators=[" "])
        return cls(width, title, entries, max(1, n_columns), prose)

    @property
    def legend_top(self) -> float:
        """The distance from the top of the figure to the legend."""
        if not self.title:
            return 0.06
        return 0.16 + height_of(self.title, text.TITLE_SIZE)

    @property
    def entry_height(self) -> float:
        """The height of a row of the legend."""
        heights = [height_of(entry, text.LEGEND_SIZE) for entry in self.entries]
        return max(heights, default=0) + 0.05

    @property
    def top(self) -> float:
        """The height above the panels."""
        n_rows = math.ceil(len(self.entries) / self.legend_columns)
        return self.legend_top + n_rows * self.entry_height

    @property
    def bottom(self) -> float:
        """The height below the panels."""
        if not self.notes:
            return 0.02
        return 0.12 + height_of(self.notes, text.SMALL_SIZE)


@dataclass
class Box:
    """A panel with its position, from the top left of the figure, and the text that it shows.

    Labels that a neighbouring panel already shows are empty.
    """

    panel: Panel
    height: float
    y_ticks: Mapping[float, str]
    y_label: str
    x_ticks: Mapping[float, str]
    x_label: str = ""
    is_slanted: bool = False
    title: str = ""
    left: float = 0
    top: float = 0
    width: float = 0

    @property
    def y_ticks_width(self) -> float:
        """The space to the left of the panel for its ticks and their labels."""
        widths = [width_of(each, text.SMALL_SIZE) for each in self.y_ticks.values()]
        return TICK_SPACE + max(widths, default=0)

    @property
    def x_ticks_height(self) -> float:
        """The space below the panel for its ticks and their labels."""
        height = 0.0
        for each in self.x_ticks.values():
            own = height_of(each, text.SMALL_SIZE)
            if self.is_slanted:
                own += width_of(each, text.SMALL_SIZE) * math.sin(math.radians(SLANT))
            height = max(height, own)
        return TICK_SPACE + height


@dataclass(frozen=True)
class PlacedChart:
    """The frame of a chart, the box of each panel, and the height of the whole figure."""

    frame: Frame
    boxes: list[Box]
    height: float


def lay_out(chart: Chart) -> PlacedChart:
    """Wrap the text of a chart and place its panels."""
    boxes = [_box_of(panel, chart) for panel in chart.panels]
    n_columns = 1 + max(panel.place[1] for panel in chart.panels)
    gutters = [_MIN_GUTTER] * n_columns
    for box in boxes:
        column = box.panel.place[1]
        needed = box.y_ticks_width + _with_space(box.y_label, text.LABEL_SIZE, LABEL_SPACE)
        gutters[column] = max(gutters[column], needed + MARGIN)
    around = sum(gutters) + MARGIN + _GAP  # the last tick label can overhang its panel
    width = max(chart.min_width, (PAGE_WIDTH - around) / n_columns)
    frame = Frame.of(around + n_columns * width, chart.title, chart.legend, chart.notes)

    for box in boxes:
        column = box.panel.place[1]
        box.left = sum(gutters[: column + 1]) + column * width
        box.width = width
        box.title = wrap(box.panel.title, width, text.PANEL_TITLE_SIZE)
        _label_x_axis(box, chart)

    top = frame.top
    for row, height in enumerate(chart.heights):
        in_row = [box for box in boxes if box.panel.place[0] == row]
        top += _GAP / 2
        top += max(_with_space(box.title, text.PANEL_TITLE_SIZE, TITLE_SPACE) for box in in_row)
        below = 0.0
        for box in in_row:
            box.top = top
            label_height = _with_space(box.x_label, text.LABEL_SIZE, LABEL_SPACE)
            below = max(below, box.x_ticks_height + label_height)
        top += height + below + _GAP / 2
    return PlacedChart(frame, boxes, top + frame.bottom)


def fraction(axis: PanelAxis, values: ArrayLike) -> Array:
    """Return how far along an axis each value is, from 0 at the first limit to 1 at the second."""
    limits = np.array(axis.limits, float)
    numbers = np.asarray(values, float)
    if axis.is_log:
        limits, numbers = np.log(limits), np.log(numbers)
    return np.asarray((numbers - limits[0]) / (limits[1] - limits[0]))


def columns_for(count: int, most: int) -> int:
    """Return the number of columns, up to ``most``, that spreads panels evenly over the rows.

    Examples
    --------
    >>> [columns_for(count, 3) for count in (1, 3, 4, 7)]
    [1, 3, 2, 3]
    """
    n_rows = math.ceil(count / most)
    return math.ceil(count / n_rows)


def _box_of(panel: Panel, chart: Chart) -> Box:
    """Start a box with the labels of the y-axis, unless the panel on its left has the same."""
    row, column = panel.place
    height = chart.heights[row]
    ticks = panel.y.ticks
    if ticks is None:
        ticks = _round_ticks(panel.y, int(np.clip(height / 0.19, 3, 8)))
    label = wrap(panel.y.label, height + 0.2, text.LABEL_SIZE)
    earlier = [each for each in chart.panels if each.place[0] == row and each.place[1] < column]
    if earlier:
        nearest = max(earlier, key=lambda each: each.place)
        if nearest.y.label == panel.y.label:
            label = ""
        if nearest.y == panel.y and nearest.place[1] == column - 1:
            ticks = dict.fromkeys(ticks, "")
    return Box(panel, height, ticks, label, {})


def _label_x_axis(box: Box, chart: Chart) -> None:
    """Choose tick labels that do not collide. Name the axis, unless a lower panel does."""
    axis = box.panel.x
    row, column = box.panel.place
    lower = [each for each in chart.panels if each.place[1] == column and each.place[0] > row]
    is_named_below = bool(lower) and min(lower, key=lambda each: each.place).x.label == axis.label
    if box.panel.has_rows or not is_named_below:  # such a panel can be as tall as a page
        box.x_label = wrap(axis.label, box.width, text.LABEL_SIZE)

    if axis.ticks is None:
        for most_steps in range(8, 1, -1):
            box.x_ticks = _round_ticks(axis, most_steps)
            if _fit_side_by_side(box, 0.12):
                return
        return
    box.x_ticks = {at: wrap(each, 1.4, text.SMALL_SIZE) for at, each in axis.ticks.items()}
    box.is_slanted = not _fit_side_by_side(box, 0.04)


def _fit_side_by_side(box: Box, space: float) -> bool:
    centres = box.width * fraction(box.panel.x, np.array(list(box.x_ticks)))
    halves = [width_of(each, text.SMALL_SIZE) / 2 for each in box.x_ticks.values()]
    for (left, left_half), (right, right_half) in pairwise(zip(centres, halves, strict=True)):
        if left + left_half + space > right - right_half:
            return False
    return True


def _round_ticks(axis: PanelAxis, most_steps: int) -> dict[float, str]:
    ticks = text.round_ticks(axis.limits, most_steps)
    return dict(zip(ticks, text.tick_texts(ticks), strict=True))


def _with_space(words: str, size: float, space: float) -> float:
    """Return the height of a text and of the space beside it, or 0 if it is empty."""
    if not words:
        return 0
    return height_of(words, size) + space
