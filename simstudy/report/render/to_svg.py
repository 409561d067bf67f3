"""Write a chart as SVG, without matplotlib. Coordinates are in points, from the top left."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from html import escape

import numpy as np
from numpy.typing import ArrayLike

from simstudy.core.dataset import Array
from simstudy.report.render import layout, text
from simstudy.report.render.chart import (
    BLACK,
    GREY,
    GRID_COLOUR,
    STRIPE_COLOUR,
    Band,
    Chart,
    Circles,
    Line,
    Mark,
    Pen,
    Rule,
    Segments,
    Text,
    bounded,
)
from simstudy.report.render.layout import Box, Frame, fraction, lay_out

_INCH = 72
_TICK = 3.5
_AXIS = Pen(BLACK, 0.8)
# The layout assumes DejaVu Sans. The others are about as wide, or narrower.
_FONTS = "DejaVu Sans, Verdana, Arial, sans-serif"
# The lengths of dashes and gaps, in line widths, as in matplotlib.
_DASHES = {"--": (3.7, 1.6), ":": (1, 1.65), "-.": (6.4, 1.6, 1, 1.6)}
# The outline of each marker at a size of 6.
_MARKERS = {
    "o": "M-3 0a3 3 0 1 0 6 0a3 3 0 1 0-6 0z",
    "s": "M-3-3h6v6h-6z",
    "D": "M0-4.2 4.2 0 0 4.2-4.2 0z",
    "^": "M0-3 3 3H-3z",
    "v": "M0 3 3-3H-3z",
    "<": "M-3 0 3 3V-3z",
    ">": "M3 0-3 3V-3z",
    "P": "M-1-3h2v2h2v2h-2v2h-2v-2h-2v-2h2z",
    "X": "M-1.5-3 0-1.5 1.5-3 3-1.5 1.5 0 3 1.5 1.5 3 0 1.5-1.5 3-3 1.5-1.5 0-3-1.5z",
    "p": "M0-3 2.9-.9 1.8 2.4H-1.8L-2.9-.9z",
    "h": "M0-3 2.6-1.5v3L0 3-2.6 1.5v-3z",
    "*": "M0-3 .7-.9H2.9L1.1.4 1.8 2.4 0 1.1-1.8 2.4-1.1.4-2.9-.9H-.7z",
    "|": "M0-3V3",
}


def to_svg(chart: Chart) -> tuple[str, float]:
    """Return the chart as an SVG document, and its width in inches."""
    placed = lay_out(chart)
    width, height = _INCH * placed.frame.width, _INCH * placed.height
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width:.1f}pt" height="{height:.1f}pt" '
        f'viewBox="0 0 {width:.1f} {height:.1f}" font-family="{_FONTS}" stroke-linejoin="round">',
        '<rect width="100%" height="100%" fill="white"/>',
        *_frame(placed.frame, chart.legend.values(), height),
    ]
    for box in placed.boxes:
        parts.extend(_panel(box))
    parts.append("</svg>")
    return "\n".join(filter(None, parts)), placed.frame.width


def _frame(frame: Frame, pens: Iterable[Pen], height: float) -> Iterator[str]:
    left = _INCH * layout.MARGIN
    yield _text(frame.title, left, 6, text.TITLE_SIZE, 'font-weight="bold"')
    yield _text(frame.notes, left, height - 4, text.SMALL_SIZE, f'fill="{GREY}"', above=1)

    entries = list(zip(frame.entries, pens, strict=True))
    n_rows = math.ceil(len(entries) / frame.legend_columns) or 1
    for start in range(0, len(entries), n_rows):
        column = entries[start : start + n_rows]
        for row, (name, pen) in enumerate(column):
            y = _INCH * (frame.legend_top + (row + 0.4) * frame.entry_height)
            yield _path(f"M{left:.1f} {y:.1f}h17", pen)
            yield from _markers(np.array([left + 8.5]), np.array([y]), pen, pen.fill)
            yield _text(name, left + _INCH * layout.SAMPLE_WIDTH, y, text.LEGEND_SIZE, above=0.5)
        widest = max(text.width_of(name, text.LEGEND_SIZE) for name, _ in column)
        left += _INCH * (layout.SAMPLE_WIDTH + widest + layout.ENTRY_SPACE)


def _panel(box: Box) -> Iterator[str]:
    panel = box.panel
    width, height = _INCH * box.width, _INCH * box.height
    yield f'<g class="panel" transform="translate({_INCH * box.left:.1f} {_INCH * box.top:.1f})">'
    yield _text(box.title, 0, -_INCH * layout.TITLE_SPACE, text.PANEL_TITLE_SIZE, above=1)
    if panel.has_rows:
        n_rows = round(max(panel.y.limits) + 0.5)
        step = height / n_rows
        stripes = [f"M0 {i * step:.1f}h{width:.1f}v{step:.1f}H0z" for i in range(1, n_rows, 2)]
        yield f'<path d="{"".join(stripes)}" fill="{STRIPE_COLOUR}"/>'
    yield from _x_axis(box)
    yield from _y_axis(box)
    yield f'<svg width="{width:.1f}" height="{height:.1f}">'  # this clips the marks to the panel
    for mark in panel.marks:
        yield from _mark(box, mark)
    yield "</svg>"
    if panel.has_frame:
        yield _path(f"M0 0V{height:.1f}H{width:.1f}", _AXIS)
    yield "</g>"


def _x_axis(box: Box) -> Iterator[str]:
    foot = _INCH * box.height
    top = foot + _INCH * layout.TICK_SPACE
    for x, words in zip(_across(box, list(box.x_ticks)), box.x_ticks.values(), strict=True):
        if box.panel.x.has_grid:
            yield _path(f"M{x:.1f} 0V{foot:.1f}", Pen(GRID_COLOUR, 0.8))
        yield _path(f"M{x:.1f} {foot:.1f}v{_TICK}", _AXIS)
        look = 'text-anchor="middle"'
        if box.is_slanted:
            look = f'text-anchor="end" transform="rotate({-layout.SLANT} {x:.1f} {top:.1f})"'
        yield _text(words, x, top, text.SMALL_SIZE, look)
    top = foot + _INCH * (box.x_ticks_height + layout.LABEL_SPACE)
    yield _text(box.x_label, _INCH * box.width / 2, top, text.LABEL_SIZE, 'text-anchor="middle"')


def _y_axis(box: Box) -> Iterator[str]:
    right = -_INCH * layout.TICK_SPACE
    for y, words in zip(_down(box, list(box.y_ticks)), box.y_ticks.values(), strict=True):
        if box.panel.y.has_grid:
            yield _path(f"M0 {y:.1f}H{_INCH * box.width:.1f}", Pen(GRID_COLOUR, 0.8))
        if not box.panel.has_rows:
            yield _path(f"M0 {y:.1f}h{-_TICK}", _AXIS)
        yield _text(words, right, y, text.SMALL_SIZE, 'text-anchor="end"', above=0.5)
    right = -_INCH * (box.y_ticks_width + layout.LABEL_SPACE)
    look = 'text-anchor="middle" transform="rotate(-90)"'
    yield _text(box.y_label, -_INCH * box.height / 2, right, text.LABEL_SIZE, look, above=1)


def _mark(box: Box, mark: Mark) -> Iterator[str]:
    if isinstance(mark, Rule):
        if mark.axis == "x":
            yield _path(f"M{_across(box, mark.value):.2f} 0V{_INCH * box.height:.1f}", mark.pen)
        else:
            yield _path(f"M0 {_down(box, mark.value):.2f}H{_INCH * box.width:.1f}", mark.pen)
        return
    if isinstance(mark, Text):
        left, foot = float(_across(box, mark.x)), float(_down(box, mark.y))
        yield _text(mark.text, left, foot, text.SMALL_SIZE, above=1)
        return
    if isinstance(mark, Segments):
        yield from _segments(box, mark)
        return

    pen = mark.pen
    x = _across(box, mark.x) + pen.shift
    y = _down(box, mark.y)
    if isinstance(mark, Line):
        yield _path("".join(_through(x[run], y[run]) for run in _finite_runs(y)), pen)
        yield from _markers(x[:: mark.marker_step], y[:: mark.marker_step], pen, pen.fill)
    elif isinstance(mark, Circles):
        yield from _markers(x, y, pen, "none")
    elif isinstance(mark, Band):
        for run in _finite_runs(y.sum(axis=0)):
            back = run[::-1]
            outline = _through(np.r_[x[run], x[back]], np.r_[y[0, run], y[1, back]])
            yield f'<path d="{outline}z" fill="{pen.colour}" opacity="{pen.alpha}"/>'


def _segments(box: Box, mark: Segments) -> Iterator[str]:
    x = _across(box, bounded(mark.x, box.panel.x.limits)) + mark.pen.shift
    y = _down(box, bounded(mark.y, box.panel.y.limits))
    ends = np.array([x[0], y[0], x[1], y[1]]).T
    colours = mark.colours
    if colours is None:
        colours = np.full(len(ends), mark.pen.colour)
    is_finite = np.isfinite(ends).all(axis=1)
    for colour in dict.fromkeys(colours.tolist()):
        steps = []
        for x0, y0, x1, y1 in ends[is_finite & (colours == colour)].tolist():
            if y0 == y1:  # a zip plot has thousands of these, so they are kept short
                steps.append(f"M{x0:.2f} {y0:.2f}H{x1:.2f}")
            else:
                steps.append(f"M{x0:.2f} {y0:.2f}L{x1:.2f} {y1:.2f}")
        yield _path("".join(steps), Pen(colour, mark.pen.width, alpha=mark.pen.alpha))


def _across(box: Box, values: ArrayLike) -> Array:
    return _INCH * box.width * fraction(box.panel.x, values)


def _down(box: Box, values: ArrayLike) -> Array:
    return np.asarray(_INCH * box.height * (1 - fraction(box.panel.y, values)))


def _finite_runs(values: Array) -> list[Array]:
    """Return the indices of each stretch of consecutive finite values."""
    finite = np.flatnonzero(np.isfinite(values))
    runs = np.split(finite, np.flatnonzero(np.diff(finite) > 1) + 1)
    return [run for run in runs if len(run)]


def _through(x: Array, y: Array) -> str:
    return "M" + " ".join(f"{a:.2f} {b:.2f}" for a, b in zip(x, y, strict=True))


def _path(steps: str, pen: Pen) -> str:
    if not steps or not pen.dash:
        return ""
    look = f'fill="none" stroke="{pen.colour}" stroke-width="{pen.width:.3g}"'
    if pen.dash in _DASHES:
        lengths = " ".join(f"{length * pen.width:.3g}" for length in _DASHES[pen.dash])
        look += f' stroke-dasharray="{lengths}"'
    if pen.alpha < 1:
        look += f' opacity="{pen.alpha}"'
    return f'<path d="{steps}" {look}/>'


def _markers(x: Array, y: Array, pen: Pen, fill: str) -> Iterator[str]:
    if not pen.marker:
        return
    scale = pen.size / 6
    edge = pen.width if fill == "none" else 1
    yield f'<g fill="{fill}" stroke="{pen.colour}" stroke-width="{edge / scale:.3g}">'
    is_finite = np.isfinite(x + y)
    for across, down in zip(x[is_finite], y[is_finite], strict=True):
        move = f"translate({across:.2f} {down:.2f}) scale({scale:.3g})"
        yield f'<path d="{_MARKERS[pen.marker]}" transform="{move}"/>'
    yield "</g>"


def _text(words: str, x: float, y: float, size: float, look: str = "", above: float = 0) -> str:
    """Write lines of text. ``above`` is the fraction of their height that lies above ``y``."""
    top = y - above * _INCH * text.height_of(words, size)
    lines = []
    for i, line in enumerate(words.splitlines()):
        baseline = top + size * (0.93 + i * text.LINE_SPACING)
        place = f'x="{x:.1f}" y="{baseline:.1f}"'
        lines.append(f'<text {place} font-size="{size}" {look}>{escape(line)}</text>')
    return "".join(lines)
