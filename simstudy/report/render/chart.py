"""What a plot shows, independent of what draws it: a grid of panels, each with axes and marks."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from simstudy.core.dataset import Array

# The Okabe-Ito palette, which is distinguishable with the common forms of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
BLUE, RED, GREEN, PURPLE, ORANGE, SKY = COLOURS
BLACK = "#000000"
GREY = "#555555"
GRID_COLOUR = "#E6E6E6"
STRIPE_COLOUR = "#F2F2F2"
MARKERS = "osD^vPX<>ph*"

Direction = Literal["x", "y"]
Limits = tuple[float, float]


@dataclass(frozen=True)
class Pen:
    """The look of a mark. Lengths are in points, and ``dash`` and ``marker`` are matplotlib's.

    An empty ``dash`` draws no line. ``shift`` moves the mark to the right, so that series with
    the same values do not hide each other. ``is_open`` fills the marker with white.
    """

    colour: str
    width: float = 1.2
    dash: str = "-"
    marker: str = ""
    size: float = 4
    alpha: float = 1
    shift: float = 0
    is_open: bool = False

    @property
    def fill(self) -> str:
        """The colour inside the marker."""
        return "white" if self.is_open else self.colour


#: A reference line, such as the nominal coverage.
REFERENCE = Pen(GREY, 0.8, "--")


def series_pen(number: int) -> Pen:
    """Return the colour and marker of a series. The marker identifies it in greyscale too."""
    round_number, colour = divmod(number, len(COLOURS))
    # Filled and open markers alternate, and two series of the same colour have one of each.
    is_open = (round_number + colour) % 2 == 1
    return Pen(COLOURS[colour], marker=MARKERS[number], is_open=is_open)


@dataclass(frozen=True)
class Line:
    """Points joined by a line, which NaN breaks. Every ``marker_step``-th point has a marker."""

    x: Array
    y: Array
    pen: Pen
    marker_step: int = 1


@dataclass(frozen=True)
class Circles:
    """Hollow markers that annotate other marks."""

    x: Array
    y: Array
    pen: Pen


@dataclass(frozen=True)
class Segments:
    """Straight lines. ``x`` and ``y`` have shape (2, lines). ``colours`` override the pen's."""

    x: Array
    y: Array
    pen: Pen
    colours: Array | None = None


@dataclass(frozen=True)
class Band:
    """The area between two curves, which NaN breaks. ``y`` has shape (2, len(x))."""

    x: Array
    y: Array
    pen: Pen


@dataclass(frozen=True)
class Rule:
    """A line across a whole panel, at a value of its x-axis or y-axis."""

    axis: Direction
    value: float
    pen: Pen


@dataclass(frozen=True)
class Text:
    """Text, with its lower left corner at a point."""

    x: float
    y: float
    text: str


Mark = Line | Circles | Segments | Band | Rule | Text


@dataclass
class PanelAxis:
    """One axis of a panel. ``ticks`` maps positions to texts, and None chooses round numbers."""

    label: str = ""
    limits: Limits = (0, 1)
    ticks: Mapping[float, str] | None = None
    is_log: bool = False
    has_grid: bool = False


@dataclass
class Panel:
    """One panel, at a (row, column) of the grid.

    With ``has_rows``, the y-axis lists rows at 0, 1, ..., of which every other one is shaded.
    """

    place: tuple[int, int]
    title: str
    x: PanelAxis
    y: PanelAxis
    marks: list[Mark]
    has_rows: bool = False
    has_frame: bool = True


@dataclass(frozen=True)
class Chart:
    """A whole figure. All its text is literal, and is wrapped and escaped when it is drawn.

    ``heights`` are those of the plotting areas in each row, in inches. Their width is at least
    ``min_width``, and more if that is needed to fill a page.
    """

    panels: Sequence[Panel]
    min_width: float
    heights: Sequence[float]
    title: str = ""
    legend: Mapping[str, Pen] = field(default_factory=dict)
    notes: Sequence[str] = ()


def horizontal(y: Array, start: Array, end: Array, pen: Pen) -> Segments:
    """Return horizontal lines at the heights ``y``."""
    return Segments(np.array([start, end]), np.array([y, y]), pen)


def fit_limits(panels: Sequence[Panel], kinds: Iterable[object], direction: Direction) -> None:
    """Set the limits of an axis to enclose the marks, the same for all panels of one kind."""
    panels_by_kind: dict[object, list[Panel]] = {}
    for panel, kind in zip(panels, kinds, strict=True):
        panels_by_kind.setdefault(kind, []).append(panel)
    for same_kind in panels_by_kind.values():
        values: list[float] = []
        for panel in same_kind:
            for mark in panel.marks:
                if not isinstance(mark, Rule):
                    values.extend(np.ravel(getattr(mark, direction)))
                elif mark.axis == direction:
                    values.append(mark.value)
        limits = padded(np.array(values, float))
        for panel in same_kind:
            getattr(panel, direction).limits = limits


def padded(values: Array, margin: float = 0.06) -> Limits:
    """Return limits around the finite values, with a margin that is a fraction of their range."""
    finite = values[np.isfinite(values)]
    if not len(finite):
        return 0, 1
    # Beyond this size, the range itself could overflow.
    low, high = np.clip([finite.min(), finite.max()], -1e300, 1e300).tolist()
    size = max(abs(low), abs(high))
    extra = margin * (high - low)
    if high - low <= 1e-10 * size or size < 1e-280:  # the values differ only by rounding
        extra = margin * size if size >= 1e-280 else margin
    return low - extra, high + extra


def bounded(values: Array, limits: Limits) -> Array:
    """Replace infinite values by the limits of their axis, so that a line runs to the edge."""
    return np.where(np.isinf(values), np.clip(values, min(limits), max(limits)), values)
