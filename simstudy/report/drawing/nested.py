"""The nested-loop plot of Rücker and Schwarzer (2014): all cells of a design on one axis."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simstudy.core.dataset import Array
from simstudy.core.errors import InputError
from simstudy.report.digits import label
from simstudy.report.drawing import canvas
from simstudy.report.drawing.facets import Series, figure_title, first_panels
from simstudy.report.drawing.measure import Measure
from simstudy.report.selection import Key, Selection, is_numeric

_MAX_PANELS = 8
_MAX_LEVELS_LISTED = 10
_PANEL_HEIGHT = 2.0
_LOOP_HEIGHT = 0.42


def draw_nested_loop(selection: Selection, name: str | None) -> Figure:
    """Draw one panel per estimand, above a step line for each factor of the design."""
    measure = Measure.of(selection, name)
    shown = measure.selection
    series = Series.of_estimators(selection)
    factors = {}
    for factor in shown.varying("estimand", *series.names):
        factors[factor] = _sort_levels(shown.levels(factor))
    if not factors:
        raise InputError("a nested-loop plot needs more than one cell. Draw a lollipop plot.")

    # Order the cells as nested loops over the factors would, with the first factor outermost.
    level_indices = {}
    for key in shown.split(list(factors)):
        pairs = zip(factors.values(), key, strict=True)
        level_indices[key] = [levels.index(value) for levels, value in pairs]
    cells = sorted(level_indices, key=lambda key: level_indices[key])
    positions = {key: i for i, key in enumerate(cells)}

    parts, panel_notes = first_panels(list(shown.split(["estimand"]).items()), _MAX_PANELS)
    heights = [_PANEL_HEIGHT] * len(parts)
    if len(parts) == 1:
        heights[0] *= 1.5
    heights.append(_LOOP_HEIGHT * len(factors))
    width = float(np.clip(len(cells) / 12, 7, 11))
    step_note = "Each step line rises through the values of its factor, as listed."
    figure = canvas.sheet(
        (width, sum(heights) + 0.3 * len(heights)),
        figure_title(measure.axis_label, shown),
        series.legend(shown),
        [*measure.notes("Bands"), step_note, *panel_notes],
    )

    *panels, design_panel = canvas.panels(figure, len(heights), 1, height_ratios=heights)
    has_several_estimands = len(shown.levels("estimand")) > 1
    for axes, ((estimand,), part) in zip(panels, parts, strict=True):
        _draw_panel(axes, part, measure, series, list(factors), positions)
        if has_several_estimands:
            canvas.set_title(axes, label(estimand), 7)
    _draw_design(design_panel, factors, np.array(sorted(level_indices.values())))
    for axes in (*panels, design_panel):
        axes.set(xlim=(0, len(cells)), xticks=[])
    design_panel.set_xlabel(f"{len(cells):,} cells")
    return figure


def _sort_levels(levels: list[Any]) -> list[Any]:
    """Sort numbers in increasing order, with None first. Other values keep the study's order."""
    if not is_numeric(levels):
        return levels
    return sorted(levels, key=lambda level: (level is not None, level))


def _draw_panel(
    axes: Axes,
    part: Selection,
    measure: Measure,
    series: Series,
    factors: list[str],
    positions: dict[Key, int],
) -> None:
    n_cells = len(positions)
    edges = np.arange(n_cells + 1).repeat(2)[1:-1]  # 0, 1, 1, 2, 2, ...: both edges of each cell
    centres = np.arange(n_cells) + 0.5
    marker_step = 1 + n_cells // 40
    for groups, style in series.in_panel(part):
        intervals = np.full((3, n_cells), np.nan)  # a cell without a result leaves a gap
        columns = [positions[group.key(factors)] for group in groups]
        intervals[:, columns] = measure.intervals(groups)
        value, lower, upper = intervals.repeat(2, axis=1)
        axes.fill_between(edges, lower, upper, color=style["color"], alpha=0.2, linewidth=0)
        axes.plot(edges, value, color=style["color"], linewidth=1)
        axes.plot(centres, intervals[0], **style, linestyle="", markevery=marker_step)
        measure.circle_type_one_errors(axes, groups, centres[columns], intervals[0, columns])
    target = measure.target_for(part.groups)
    if target is not None:
        axes.axhline(target, **canvas.REFERENCE)
    axes.set_ylabel(canvas.plain(measure.axis_label, _PANEL_HEIGHT))
    axes.grid(axis="y", color="0.92")


def _draw_design(axes: Axes, factors: dict[str, list[Any]], level_indices: Array) -> None:
    """Draw a step line per factor. ``level_indices`` has shape (cells, factors)."""
    for i, (name, levels) in enumerate(factors.items()):
        # Each factor has a strip of height 1, with its line in the lower half and its name above.
        heights = 0.45 * level_indices[:, i] / (len(levels) - 1) - i
        axes.stairs(heights, baseline=None, color=canvas.GREY, linewidth=0.9)
        text = canvas.plain(f"{name}: {_list_levels(levels)}")
        axes.text(0, 0.52 - i, text, size=8, va="bottom", clip_on=True)
    axes.set(ylim=(0.9 - len(factors), 1), yticks=[])
    axes.spines[:].set_visible(False)


def _list_levels(levels: Sequence[Any]) -> str:
    texts = [label(level) or "not swept" for level in levels]
    if len(texts) > _MAX_LEVELS_LISTED:
        texts = [*texts[:4], "…", texts[-1]]
    return ", ".join(texts)
