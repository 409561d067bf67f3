"""The nested-loop plot of Rücker and Schwarzer (2014): all cells of a design along one axis."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simstudy.core.errors import InputError
from simstudy.report.digits import label
from simstudy.report.drawing import canvas
from simstudy.report.drawing.facets import Series, first_panels, titled
from simstudy.report.drawing.measure import Measure
from simstudy.report.selection import Key, Selection, is_numeric

_MOST_PANELS = 8
_PANEL_HEIGHT, _LOOP_HEIGHT = 2.0, 0.42
_LEVELS_NAMED = 10


def draw_nested_loop(selection: Selection, name: str | None) -> Figure:
    """Return a panel for each estimand, above a staircase for each label that varies."""
    measure = Measure.of(selection, name)
    shown, series = measure.selection, Series.of_methods(selection)
    loops = {n: _in_order(shown.levels(n)) for n in shown.varying("estimand", *series.names)}
    if not loops:
        raise InputError("a nested-loop plot needs more than one cell. Draw a lollipop instead.")
    steps = {
        key: [levels.index(v) for levels, v in zip(loops.values(), key, strict=True)]
        for key in shown.split(list(loops))
    }
    places = {key: i for i, key in enumerate(sorted(steps, key=steps.__getitem__))}
    parts, cut = first_panels(list(shown.split(["estimand"]).items()), _MOST_PANELS)
    heights = [_PANEL_HEIGHT * (1.5 if len(parts) == 1 else 1)] * len(parts)
    heights.append(_LOOP_HEIGHT * len(loops))
    figure = canvas.sheet(
        (float(np.clip(len(places) / 12, 7, 11)), sum(heights) + 0.3 * len(heights)),
        titled(measure.words, shown),
        series.legend(shown),
        [*measure.notes("Bands"), "Each staircase climbs through its values as listed.", *cut],
    )
    *found, below = canvas.panels(figure, len(heights), 1, height_ratios=heights)
    for axes, ((estimand,), part) in zip(found, parts, strict=True):
        _draw_panel(axes, part, measure, series, list(loops), places)
        canvas.set_title(axes, label(estimand) * (len(shown.levels("estimand")) > 1), 7)
    _draw_loops(below, loops, np.array(sorted(steps.values())))
    for axes in (*found, below):
        axes.set(xlim=(0, len(places)), xticks=[])
    below.set_xlabel(f"{len(places):,} cells")
    return figure


def _in_order(levels: list[Any]) -> list[Any]:
    return sorted(levels, key=lambda v: (v is not None, v)) if is_numeric(levels) else levels


def _draw_panel(
    axes: Axes,
    part: Selection,
    measure: Measure,
    series: Series,
    loops: list[str],
    places: dict[Key, int],
) -> None:
    edges = np.arange(len(places) + 1).repeat(2)[1:-1]
    for groups, look in series.each(part):
        numbers = np.full((3, len(places)), np.nan)  # a cell without a result leaves a gap
        numbers[:, [places[group.key(loops)] for group in groups]] = measure.intervals(groups)
        value, lower, upper = numbers.repeat(2, axis=1)
        axes.fill_between(edges, lower, upper, color=look["color"], alpha=0.2, linewidth=0)
        axes.plot(edges, value, color=look["color"], linewidth=1)
        every = 1 + len(places) // 40
        axes.plot(np.arange(len(places)) + 0.5, numbers[0], **look, linestyle="", markevery=every)
    if measure.target is not None:
        axes.axhline(measure.target, **canvas.REFERENCE)
    axes.set_ylabel(canvas.plain(measure.words, _PANEL_HEIGHT))
    axes.grid(axis="y", color="0.92")


def _draw_loops(axes: Axes, loops: dict[str, list[Any]], steps: Any) -> None:
    for i, (name, levels) in enumerate(loops.items()):
        heights = 0.45 * steps[:, i] / (len(levels) - 1) - i
        axes.stairs(heights, baseline=None, color=canvas.GREY, linewidth=0.9)
        text = canvas.plain(f"{name}: {_named(levels)}")
        axes.text(0, 0.52 - i, text, size=8, va="bottom", clip_on=True)
    axes.set(ylim=(0.9 - len(loops), 1), yticks=[])
    axes.spines[:].set_visible(False)


def _named(levels: Sequence[Any]) -> str:
    texts = [label(level) or "not swept" for level in levels]
    return ", ".join(texts if len(texts) <= _LEVELS_NAMED else [*texts[:4], "…", texts[-1]])
