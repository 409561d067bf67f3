"""The nested-loop plot of Rücker and Schwarzer (2014): all cells of a design on one axis."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from simstudy.core.dataset import Array
from simstudy.core.errors import InputError
from simstudy.report.drawing import grid
from simstudy.report.drawing.measure import PlottedMeasure, PlottedMeasures
from simstudy.report.drawing.series import Series, omitted_panels
from simstudy.report.drawing.wording import Wording
from simstudy.report.groups import Key, Selection
from simstudy.report.labels import Words
from simstudy.report.render import text
from simstudy.report.render.chart import (
    GREY,
    Band,
    Chart,
    Line,
    Mark,
    Panel,
    PanelAxis,
    Pen,
    Text,
    fit_limits,
)

_MAX_PANELS = 8
_MAX_MARKERS = 40
_MAX_LEVELS_LISTED = 10
_PANEL_HEIGHT = 1.7


def nested_loop_chart(
    selection: Selection, wording: Wording, measure: object = None, target: object = None
) -> Chart:
    """Draw one panel per measure and estimand, above a step line for each factor of the design."""
    measures = PlottedMeasures.of(selection, measure, wording.words, target)
    shown = measures.shown
    series = Series.of_estimators(selection)
    factors = shown.varying("estimand", *series.names)
    if not factors:
        raise InputError("a nested-loop plot needs more than one cell. Draw a lollipop plot.")

    # Order the cells as nested loops over the factors would, with the first factor outermost.
    ranks = grid.level_ranks(list(shown.split(factors)))
    positions = {key: i for i, key in enumerate(sorted(ranks, key=ranks.__getitem__))}
    x_axis = PanelAxis(limits=(0, len(positions)), ticks={})

    parts = measures.split(["estimand"])
    panels = []
    drawn = set()
    for row, (key, (one, part)) in enumerate(list(parts.items())[:_MAX_PANELS]):
        drawn.update(part.groups)
        title = ""
        if "estimand" in shown.varying():
            title = wording.describe(["estimand"], key[1:])
        marks = _marks(part, one, series, factors, positions)
        y_axis = PanelAxis(one.axis_label(part.groups), has_grid=True)
        panels.append(Panel((row, 0), title, x_axis, y_axis, marks))
    fit_limits(panels, range(len(panels)), "y")
    omitted = omitted_panels(len(panels), len(parts))
    heights = [_PANEL_HEIGHT] * len(panels)
    if len(panels) == 1:
        heights[0] *= 1.6

    width = float(np.clip(len(positions) / 20, 5.5, 10))
    names = [_describe_factor(shown, name, wording.words, width) for name in factors]
    loop_height = 0.15 + 2.1 * max(text.height_of(name, text.SMALL_SIZE) for name in names)
    design = Panel(
        (len(panels), 0),
        "",
        replace(x_axis, label=f"{len(positions):,} cells"),
        PanelAxis(limits=(0.9 - len(factors), 1), ticks={}),
        _design_marks(names, np.array(sorted(ranks.values()))),
        has_frame=False,
    )
    step_note = "Each step line rises through the values of its factor, as listed."
    notes = [*measures.notes("Bands", panels, drawn), step_note]
    return Chart(
        [*panels, design],
        width,
        [*heights, loop_height * len(factors)],
        wording.title(measures.subject, shown),
        series.legend(shown, wording) | measures.legend,
        wording.notes(shown.drawn(drawn), notes, omitted),
    )


def _marks(
    part: Selection,
    measure: PlottedMeasure,
    series: Series,
    factors: list[str],
    positions: dict[Key, int],
) -> list[Mark]:
    n_cells = len(positions)
    edges = _edges(n_cells)
    centres = np.arange(n_cells) + 0.5
    marks: list[Mark] = []
    # With many cells, a shifted marker would seem to belong to the next cell.
    in_turn = series.side_by_side if n_cells <= _MAX_MARKERS else series.in_panel
    is_mixed = measure.is_mixed(part.groups)
    for groups, pen in in_turn(part):
        intervals = np.full((3, n_cells), np.nan)  # a cell without a result leaves a gap
        columns = [positions[group.key(factors)] for group in groups]
        intervals[:, columns] = measure.intervals(groups)
        steps = intervals.repeat(2, axis=1)
        marks.append(Band(edges, steps[1:], Pen(pen.colour, alpha=0.2)))
        marks.append(Line(edges, steps[0], Pen(pen.colour, 1)))
        marks.append(
            Line(centres, intervals[0], replace(pen, dash=""), 1 + n_cells // _MAX_MARKERS)
        )
        if is_mixed:
            marks.append(
                measure.circles(groups, centres[columns], intervals[0, columns], pen.shift)
            )
    return marks + measure.rules("y", part.groups)


def _design_marks(names: list[str], ranks: Array) -> list[Mark]:
    """Draw a step line per factor. ``ranks`` has each cell's levels, shape (cells, factors)."""
    marks: list[Mark] = []
    for i, name in enumerate(names):
        # Each factor has a strip of height 1, with its line in the lower half and its name above.
        heights = 0.45 * ranks[:, i] / ranks[:, i].max() - i
        marks.append(Line(_edges(len(ranks)), heights.repeat(2), Pen(GREY, 0.9)))
        marks.append(Text(0, 0.52 - i, name))
    return marks


def _edges(n_cells: int) -> Array:
    """Return 0, 1, 1, 2, 2, ...: both edges of each cell."""
    return np.arange(n_cells + 1).repeat(2)[1:-1]


def _describe_factor(shown: Selection, name: str, words: Words, inches: float) -> str:
    """Return a factor's name and levels, wrapped to a width."""
    levels = grid.sort_levels(shown.levels(name))
    texts = [words.value(name, level) or "not swept" for level in levels]
    if len(texts) > _MAX_LEVELS_LISTED:
        texts = [*texts[:4], "…", texts[-1]]
    return text.wrap(f"{words.name(name)}: {', '.join(texts)}", inches, text.SMALL_SIZE)
