"""Plot measures against a swept parameter, as in a power curve."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from simstudy.core.errors import InputError, is_number, require, unknown
from simstudy.report.digits import label
from simstudy.report.drawing import grid
from simstudy.report.drawing.measure import PlottedMeasure, PlottedMeasures
from simstudy.report.drawing.series import Series, omitted_panels
from simstudy.report.drawing.wording import Wording
from simstudy.report.groups import Selection, estimand_first, is_numeric
from simstudy.report.labels import MEASURE, Words
from simstudy.report.render.chart import (
    COLOURS,
    Band,
    Chart,
    Line,
    Mark,
    Panel,
    PanelAxis,
    Segments,
    fit_limits,
    padded,
)

#: A label is shown by colour without being asked for only if each value gets its own colour.
MAX_DEFAULT_LINES = len(COLOURS)

_MAX_PANELS = 40
_MAX_TICKS = 6
_MAX_MARKERS = 40
_MIN_PANEL_WIDTH = 1.05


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


def curve_chart(
    selection: Selection,
    wording: Wording,
    measure: object = None,
    x: str | None = None,
    by: object = None,
    target: object = None,
) -> Chart:
    """Draw one line per series, and one panel per measure and combination of the other labels."""
    measures = PlottedMeasures.of(selection, measure, wording.words, target)
    shown = measures.shown
    x = _checked_x(shown, x)
    series = _choose_series(selection, x, by)
    labels = estimand_first(shown.varying(x, *series.names))
    parts = measures.split(labels)
    # The panels of a row can share the y-axis if they have the same measure and estimand.
    places = grid.arrange([MEASURE, *labels], list(parts), _MAX_PANELS, [MEASURE, "estimand"])

    positions = _x_positions(shown.levels(x))
    x_axis = _x_axis(x, positions, wording.words)
    panels = []
    kinds = []
    drawn = set()
    for key, place in places.items():
        one, part = parts[key]
        drawn.update(part.groups)
        y_axis = PanelAxis(one.axis_label(part.groups), has_grid=True)
        marks = _marks(part, one, series, x, positions)
        panels.append(Panel(place, wording.describe(labels, key[1:]), x_axis, y_axis, marks))
        kinds.append(one.axis_kind(part.groups))
    fit_limits(panels, kinds, "y")

    notes = measures.notes("Bars", panels, drawn)
    if None in shown.levels(x):
        notes.append(f"Dotted: {wording.words.name(x)} does not apply.")
    n_rows, n_columns = grid.shape_of(places)
    height = 1.3
    if n_rows <= 2:  # a few panels are enlarged
        height = max(1.5, 3.2 - 0.45 * n_columns - 0.55 * (n_rows - 1))
    return Chart(
        panels,
        _MIN_PANEL_WIDTH,
        [height] * n_rows,
        wording.title(f"{measures.subject} by {wording.words.names.get(x, x)}", shown),
        series.legend(shown, wording) | measures.legend,
        wording.notes(shown.drawn(drawn), notes, omitted_panels(len(places), len(parts))),
    )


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
    if _is_continuous(present):
        return {level: level for level in sorted(present)}
    return {level: i for i, level in enumerate(grid.sort_levels(present))}


def _marks(
    part: Selection, measure: PlottedMeasure, series: Series, x: str, positions: dict[Any, float]
) -> list[Mark]:
    in_panel = set(part.levels(x))
    # If x applies to nothing in this panel, its horizontal lines span the whole axis.
    levels = [level for level in positions if level in in_panel] or list(positions)
    xs = np.array([positions[level] for level in levels], float)

    marks: list[Mark] = []
    is_mixed = measure.is_mixed(part.groups)
    # A shift would move the point at which a curve crosses its target.
    in_turn = series.side_by_side if measure.target is None else series.in_panel
    for groups, pen in in_turn(part):
        own = measure.intervals(groups)
        intervals = dict(zip([group.labels[x] for group in groups], own.T, strict=True))
        if None in intervals:  # x does not apply to this series, so it is a horizontal line
            flat = np.outer(intervals[None], np.ones(len(xs)))
            marks.append(Line(xs, flat[0], replace(pen, width=1, dash=":")))
            marks.append(Band(xs, flat[1:], replace(pen, alpha=0.15, shift=0)))
            if is_mixed:
                marks.append(measure.circles(groups[:1], xs[:1], flat[0, :1], pen.shift))
            continue
        gap = np.full(3, np.nan)  # NaN breaks the line at a cell without a result
        points = np.transpose([intervals.get(level, gap) for level in levels])
        marks.append(Segments(np.array([xs, xs]), points[1:], replace(pen, width=1, alpha=0.7)))
        marks.append(Line(xs, points[0], pen, math.ceil(len(xs) / _MAX_MARKERS)))
        if is_mixed:
            own_xs = np.array([positions[level] for level in intervals], float)
            marks.append(measure.circles(groups, own_xs, own[0], pen.shift))
    return marks + measure.rules("y", part.groups)


def _x_axis(x: str, positions: dict[Any, float], words: Words) -> PanelAxis:
    """Choose the scale and the ticks of the x-axis."""
    xs = np.array(list(positions.values()), float)
    # Values such as 10, 100, 1000 would bunch up at the left of a linear axis.
    is_log = bool(xs[0] > 0 and xs[-1] >= 10 * xs[0] and np.median(xs) < 0.35 * xs[-1])
    axis = PanelAxis(words.name(x), padded(xs, 0.09), is_log=is_log)
    if is_log:
        axis.label += " (log scale)"
        low, high = padded(np.log(xs), 0.09)
        axis.limits = (math.exp(low), math.exp(high))

    step = 1  # every category needs its tick
    if _is_continuous(positions):
        if len(xs) > _MAX_TICKS and not is_log:
            return axis  # round numbers suit many values on a linear axis
        step = math.ceil(len(xs) / _MAX_TICKS)
    axis.ticks = {positions[level]: words.value(x, level) for level in list(positions)[::step]}
    return axis


def _is_continuous(levels: Iterable[Any]) -> bool:
    """Return whether the values can be placed on a number line, which has no room for infinity."""
    return all(is_number(level) and math.isfinite(level) for level in levels)
