"""Plot a measure against a swept parameter, as in a power curve."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simstudy.core.errors import InputError, require, unknown
from simstudy.report.digits import label
from simstudy.report.drawing import canvas
from simstudy.report.drawing.facets import Series, figure_title, first_panels, share_limits
from simstudy.report.drawing.measure import Measure
from simstudy.report.selection import Selection, describe_labels, estimand_first, is_numeric

#: A label is shown by colour without being asked for only if each value gets its own colour.
MAX_DEFAULT_LINES = len(canvas.COLOURS)

_MAX_PANELS = 40
_MAX_TICKS = 6
_MAX_MARKERS = 40
_PANEL_SIZE = (2.7, 2.1)


def default_x(selection: Selection) -> str | None:
    """Return the numeric swept parameter with the most values, or None if none has two."""
    best = None
    best_count = 1
    for name in selection.manifest.swept:
        levels = set(selection.levels(name)) - {None}
        if len(levels) > best_count and is_numeric(levels):
            best = name
            best_count = len(levels)
    return best


def draw_curve(selection: Selection, name: str | None, x: str | None, by: object) -> Figure:
    """Draw one line per series, and one panel per combination of the remaining labels."""
    measure = Measure.of(selection, name)
    shown = measure.selection
    x = _checked_x(shown, x)
    series = _choose_series(selection, x, by)
    panel_labels = estimand_first(shown.varying(x, *series.names))
    parts, panel_notes = first_panels(list(shown.split(panel_labels).items()), _MAX_PANELS)

    n_panels = len(parts)
    n_columns = _count_columns(shown, panel_labels, n_panels)
    width, height = _PANEL_SIZE
    if n_panels <= 2:  # one or two panels are enlarged to fill the width of a page
        width, height = 6.5 / n_panels, 3.2
    figure = canvas.sheet(
        (n_columns * width, math.ceil(n_panels / n_columns) * height),
        figure_title(f"{measure.axis_label} by {x}", shown),
        series.legend(shown),
        [*measure.notes("Bars"), *panel_notes],
    )

    panels = canvas.panels(figure, n_panels, n_columns)
    positions = _x_positions(shown.levels(x))
    y_scales = []
    for i, (axes, (key, part)) in enumerate(zip(panels, parts, strict=True)):
        _draw_panel(axes, part, measure, series, x, positions)
        canvas.set_title(axes, describe_labels(panel_labels, key), width - 0.5)
        if i + n_columns >= n_panels:  # the lowest panel of its column
            axes.set_xlabel(canvas.plain(x))
        if i % n_columns == 0:
            axes.set_ylabel(canvas.plain(measure.axis_label, height - 0.3))
        # Estimands can have different units, so only proportions share a scale across them.
        scale = measure.is_proportion or part.groups[0].labels["estimand"]
        # On the scale of power, a type I error could not be told from its nominal size.
        y_scales.append((scale, all(map(measure.is_type_one_error, part.groups))))
    share_limits(panels, y_scales, "y")
    share_limits(panels, [None] * n_panels, "x")
    return figure


def _count_columns(selection: Selection, panel_labels: list[str], n_panels: int) -> int:
    if len(panel_labels) > 1:
        # With one column per value of the last label, the panels form a two-way table.
        n_levels = len(selection.levels(panel_labels[-1]))
        if 3 <= n_levels <= 6:
            return min(n_panels, n_levels)
    return canvas.columns_for(n_panels, 3 if n_panels < 10 else 5)


def _checked_x(selection: Selection, x: str | None) -> str:
    valid = []
    for name in selection.names:
        if name != "estimand" and any(map(label, selection.levels(name))):
            valid.append(name)
    if x is None:
        x = default_x(selection)
    if x is None:
        raise InputError(
            f"no numeric parameter varies in these results. Set x to one of {', '.join(valid)}, "
            "or draw a lollipop plot."
        )
    if x not in valid:
        raise unknown("label in x:", x, valid)
    return x


def _choose_series(selection: Selection, x: str, by: object) -> Series:
    """Return the series of ``by``, or else the estimators, or else a label with few values."""
    if by is not None:
        names = selection.checked_names("by", by)
        require(x not in names, "by", by, f"different from x, which is {x}")
        return Series.of(selection, names)
    estimators = Series.of_estimators(selection, x)
    if estimators.names:
        return estimators
    for name in selection.varying(x, "estimand"):
        if len(selection.levels(name)) <= MAX_DEFAULT_LINES:
            return Series.of(selection, [name])
    return Series.of(selection, [])


def _x_positions(levels: Sequence[Any]) -> dict[Any, float]:
    """Return the position of each value on the x-axis, from left to right."""
    present = [level for level in levels if level is not None]
    if is_numeric(present):
        return {level: level for level in sorted(present)}
    return {level: i for i, level in enumerate(present)}


def _draw_panel(
    axes: Axes,
    part: Selection,
    measure: Measure,
    series: Series,
    x: str,
    positions: dict[Any, float],
) -> None:
    _set_x_axis(axes, positions)
    in_panel = set(part.levels(x))
    # If x applies to nothing in this panel, its horizontal lines span the whole axis.
    levels = [level for level in positions if level in in_panel] or list(positions)
    xs = [positions[level] for level in levels]

    for groups, style in series.in_panel(part):
        intervals = {}
        for group, interval in zip(groups, np.transpose(measure.intervals(groups)), strict=True):
            intervals[group.labels[x]] = interval
        if None in intervals:  # x does not apply to this series, so it is a horizontal line
            value, lower, upper = intervals[None]
            axes.plot(xs, [value] * len(xs), **style, linewidth=1, linestyle=":")
            axes.fill_between(xs, lower, upper, color=style["color"], alpha=0.15, linewidth=0)
            measure.circle_type_one_errors(axes, groups[:1], xs[:1], [value])
            continue
        gap = [np.nan] * 3  # NaN breaks the line at a cell without a result
        value, lower, upper = np.transpose([intervals.get(level, gap) for level in levels])
        axes.vlines(xs, lower, upper, color=style["color"], linewidth=1, alpha=0.7)
        axes.plot(xs, value, **style, linewidth=1.2, markevery=math.ceil(len(xs) / _MAX_MARKERS))
        own_xs = [positions[group.labels[x]] for group in groups]
        measure.circle_type_one_errors(axes, groups, own_xs, measure.intervals(groups)[0])

    target = measure.target_for(part.groups)
    if target is not None:
        axes.axhline(target, **canvas.REFERENCE)
    axes.grid(axis="y", color="0.92")


def _set_x_axis(axes: Axes, positions: dict[Any, float]) -> None:
    """Choose the scale and the ticks of the x-axis."""
    xs = np.array(list(positions.values()), float)
    # Values such as 10, 100, 1000 would bunch up at the left of a linear axis.
    is_log = xs[0] > 0 and xs[-1] >= 10 * xs[0] and np.median(xs) < 0.35 * xs[-1]
    if is_log:
        axes.set_xscale("log")
        axes.minorticks_off()

    step = 1  # every category needs its tick
    if is_numeric(positions):
        if len(xs) > _MAX_TICKS and not is_log:
            return  # matplotlib's own ticks suit many values on a linear axis
        step = math.ceil(len(xs) / _MAX_TICKS)
    texts = [canvas.plain(label(level)) for level in positions][::step]
    if sum(map(len, texts)) > 26:  # more characters than fit across a panel
        axes.set_xticks(xs[::step], texts, rotation=35, ha="right")
    else:
        axes.set_xticks(xs[::step], texts)
