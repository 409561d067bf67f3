"""Shared by all figures: colours, text escaping, and the layout of title, legend and panels."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D

from simstudy.report.terminal import printable

# The Okabe-Ito palette, which is distinguishable with the common forms of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
BLUE, RED, GREEN, PURPLE, ORANGE, SKY = COLOURS
GREY = "#555555"
MARKERS = "osD^vPX<>ph*"
#: The style of a reference line, such as the nominal coverage.
REFERENCE: dict[str, Any] = {"color": GREY, "linestyle": "--", "linewidth": 0.8}

#: A generous estimate of the width of one character of a label. All lengths are in inches.
CHARACTER = 0.068
_MIN_WIDTH = 6.5
_LINE_HEIGHT = 0.2
_NOTE_LINE_HEIGHT = 0.14


def plain(text: str, inches: float | None = None) -> str:
    """Escape text so that matplotlib does not parse it as math, and wrap it to ``inches``."""
    text = printable(text)
    if inches is not None:
        text = textwrap.fill(text, int(inches / CHARACTER), break_on_hyphens=False)
    return text.replace("$", r"\$")


def style(number: int) -> dict[str, Any]:
    """Return the colour and marker of a series. The marker identifies it in greyscale too."""
    return {"color": COLOURS[number % len(COLOURS)], "marker": MARKERS[number], "markersize": 4}


def key(**look: Any) -> Line2D:
    """Return a legend handle with these line properties."""
    return Line2D([], [], **look)


def sheet(
    size: tuple[float, float], title: str, legend: Mapping[str, Artist], notes: Sequence[str]
) -> Figure:
    """Return a new figure with a title, a legend and notes. See `frame`."""
    return frame(Figure(), size, title, legend, notes)


def frame(
    figure: Figure,
    size: tuple[float, float],
    title: str,
    legend: Mapping[str, Artist],
    notes: Sequence[str],
) -> Figure:
    """Reserve ``size`` inches for the panels, with the title and legend above and notes below."""
    width = max(size[0], _MIN_WIDTH)
    # The title's font is larger than a label's and that of the notes is smaller.
    heading = plain(title, width / 1.35)
    footing = plain(" ".join(notes), 1.08 * width)

    entry_widths = [len(name) * CHARACTER + 0.6 for name in legend]
    legend_columns = len(legend)
    if sum(entry_widths) > width:
        legend_columns = int(width / max(entry_widths))
    legend_columns = max(1, legend_columns)

    above_legend = 0.15 + _LINE_HEIGHT * (heading.count("\n") + 1)
    top = above_legend + _LINE_HEIGHT * math.ceil(len(legend) / legend_columns)
    bottom = 0.1 + _NOTE_LINE_HEIGHT * (footing.count("\n") + 1)
    height = size[1] + top + bottom
    engine = ConstrainedLayoutEngine(rect=(0, bottom / height, 1, size[1] / height))
    figure.set_size_inches(width, height)
    figure.set_layout_engine(engine)

    left = 0.1 / width
    figure.text(left, 1 - 0.08 / height, heading, va="top", size=11, weight="bold")
    figure.text(left, 0.06 / height, footing, va="bottom", size=8, color=GREY)
    if legend:
        box = figure.legend(
            list(legend.values()),
            ["?"] * len(legend),  # set below, as matplotlib drops labels that start with _
            loc="upper left",
            bbox_to_anchor=(left, 1 - above_legend / height),
            borderaxespad=0,
            borderpad=0,
            ncols=legend_columns,
            frameon=False,
            fontsize=8.5,
        )
        for text, name in zip(box.get_texts(), legend, strict=True):
            text.set_text(plain(name))
    return figure


def panels(figure: Any, count: int, across: int, **grid: Any) -> list[Axes]:
    """Add ``count`` panels to a figure or subfigure, row by row in ``across`` columns."""
    spec = figure.add_gridspec(math.ceil(count / across), across, **grid)
    all_axes = [figure.add_subplot(spec[i]) for i in range(count)]
    for axes in all_axes:
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=8)
        axes.locator_params(nbins=5)
        axes.set_axisbelow(True)
        for text in (axes.xaxis.label, axes.yaxis.label):
            text.set_fontsize(9)
    return all_axes


def set_title(axes: Axes, text: str, inches: float) -> None:
    """Set the title of a panel, wrapped to a width of ``inches``."""
    axes.set_title(plain(text, inches), size=8.5, loc="left", y=1)


def columns_for(count: int, most: int) -> int:
    """Return the number of columns, up to ``most``, that spreads panels evenly over the rows.

    Examples
    --------
    >>> [columns_for(count, 3) for count in (1, 3, 4, 7)]
    [1, 3, 2, 3]
    """
    n_rows = math.ceil(count / most)
    return math.ceil(count / n_rows)
