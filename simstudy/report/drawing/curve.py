"""A measure against a swept parameter."""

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
from simstudy.report.drawing.facets import Series, first_panels, share_limits, titled
from simstudy.report.drawing.measure import Measure
from simstudy.report.selection import Selection, described, is_numeric

_MOST_PANELS = 40
_PANEL = (2.7, 2.1)
_MOST_TICKS = 6


def sweep_of(selection: Selection) -> str | None:
    """Return the swept parameter with the most values that are numbers, if any has two."""
    levels = {name: set(selection.levels(name)) - {None} for name in selection.manifest.swept}
    found = [name for name, own in levels.items() if len(own) > 1 and is_numeric(own)]
    return max(found, key=lambda name: len(levels[name]), default=None)


def draw_curve(selection: Selection, name: str | None, x: str | None, by: object) -> Figure:
    """Return a line for each series, and a panel for each combination of the other labels."""
    measure = Measure.of(selection, name)
    shown, x = measure.selection, _checked_x(measure.selection, x)
    series = _series(selection, x, by)
    others = sorted(shown.varying(x, *series.names), key=lambda name: name != "estimand")
    parts, cut = first_panels(list(shown.split(others).items()), _MOST_PANELS)
    across = canvas.columns_for(len(parts), 3 if len(parts) < 10 else 5)
    if len(others) > 1 and 3 <= len(shown.levels(others[-1])) <= 6:
        across = min(len(parts), len(shown.levels(others[-1])))  # a column for each value
    width, height = _PANEL if len(parts) > 2 else (6.5 / len(parts), 3.2)
    figure = canvas.sheet(
        (across * width, math.ceil(len(parts) / across) * height),
        titled(f"{measure.words} by {x}", shown),
        series.legend(shown),
        [*measure.notes("Bars"), *cut],
    )
    found = canvas.panels(figure, len(parts), across)
    for i, (axes, (key, part)) in enumerate(zip(found, parts, strict=True)):
        _draw_panel(axes, part, measure, series, x, _places(shown.levels(x)))
        canvas.set_title(axes, described(others, key), width - 0.5)
        axes.set_xlabel(canvas.plain(x) * (i + across >= len(parts)))
        axes.set_ylabel(canvas.plain(measure.words, height - 0.3) * (i % across == 0))
    scales = [measure.is_share or part.groups[0].labels["estimand"] for _, part in parts]
    share_limits(found, scales, "y")
    share_limits(found, [None] * len(found), "x")
    return figure


def _checked_x(selection: Selection, x: str | None) -> str:
    valid = [name for name in selection.names[:-1] if any(map(label, selection.levels(name)))]
    if x is None and (x := sweep_of(selection)) is None:
        raise InputError(
            f"no number is swept here, so name x, one of {', '.join(valid)}, or draw a lollipop."
        )
    if x not in valid:
        raise unknown("label in x:", x, valid)
    return x


def _series(selection: Selection, x: str, by: object) -> Series:
    if by is not None:
        names = selection.checked_names("by", by)
        require(x not in names, "by", by, f"other labels than x, which is {x}")
        return Series.of(selection, names)
    if (methods := Series.of_methods(selection, x)).names:
        return methods
    few = [n for n in selection.varying(x, "estimand") if len(selection.levels(n)) <= 6]
    return Series.of(selection, few[:1])


def _places(levels: Sequence[Any]) -> dict[Any, float]:
    """Return where each value stands on the axis, from left to right."""
    present = [level for level in levels if level is not None]
    if is_numeric(present):
        return {level: level for level in sorted(present)}
    return {level: i for i, level in enumerate(present)}


def _draw_panel(
    axes: Axes, part: Selection, measure: Measure, series: Series, x: str, places: dict[Any, float]
) -> None:
    _scale(axes, places)
    own = set(part.levels(x))
    levels = [level for level in places if level in own] or list(places)
    at = [places[level] for level in levels]
    for groups, look in series.each(part):
        numbers = np.transpose(measure.intervals(groups))
        found = {group.labels[x]: own for group, own in zip(groups, numbers, strict=True)}
        if None in found:  # not swept along x, so the same all along it
            value, lower, upper = found[None]
            axes.plot(at, [value] * len(at), **look, linewidth=1, linestyle=":")
            axes.fill_between(at, lower, upper, color=look["color"], alpha=0.15, linewidth=0)
            continue
        value, lower, upper = np.transpose([found.get(level, [np.nan] * 3) for level in levels])
        axes.vlines(at, lower, upper, color=look["color"], linewidth=1, alpha=0.7)
        axes.plot(at, value, **look, linewidth=1.2, markevery=math.ceil(len(at) / 40))
    if measure.target is not None:
        axes.axhline(measure.target, **canvas.REFERENCE)
    axes.grid(axis="y", color="0.92")


def _scale(axes: Axes, places: dict[Any, float]) -> None:
    """Use a log scale for values such as 10, 100, 1000, and name the values if they are few."""
    at = np.array(list(places.values()), float)
    if at[0] > 0 and at[-1] >= 10 * at[0] and np.median(at) < 0.35 * at[-1]:
        axes.set_xscale("log")
        axes.minorticks_off()
    texts = [canvas.plain(label(level)) for level in places]
    if len(at) <= _MOST_TICKS or not is_numeric(places) or axes.get_xscale() == "log":
        step = math.ceil(len(at) / _MOST_TICKS) if is_numeric(places) else 1
        is_crowded = sum(map(len, texts[::step])) > 26
        slant: dict[str, Any] = {"rotation": 35, "ha": "right"} if is_crowded else {}
        axes.set_xticks(at[::step], texts[::step], **slant)
