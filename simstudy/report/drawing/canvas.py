"""What all figures share: colours, plain text, and panels under a title and a legend."""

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

# Okabe and Ito's colours, which stay distinct with every common colour blindness.
BLUE, RED, GREEN, PURPLE, ORANGE, SKY = COLOURS = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"),
)
GREY = "#555555"
MARKERS = "osD^vPX<>ph*"
REFERENCE: dict[str, Any] = {"color": GREY, "linestyle": "--", "linewidth": 0.8}

#: Inches that a character of a label takes, on the generous side.
CHARACTER = 0.068
_LEAST_WIDTH = 6.5
_LINE = 0.2


def plain(text: str, inches: float | None = None) -> str:
    """Return text that matplotlib does not read as mathematics, wrapped to a width if given."""
    text = printable(text)
    if inches is not None:
        text = textwrap.fill(text, int(inches / CHARACTER), break_on_hyphens=False)
    return text.replace("$", r"\$")


def style(number: int) -> dict[str, Any]:
    """Return the colour and the marker of a series. Either tells it apart, in print too."""
    return {"color": COLOURS[number % len(COLOURS)], "marker": MARKERS[number], "markersize": 4}


def key(**look: Any) -> Line2D:
    """Return a line for a legend."""
    return Line2D([], [], **look)


def sheet(
    size: tuple[float, float], title: str, legend: Mapping[str, Artist], notes: Sequence[str]
) -> Figure:
    """Return an empty figure with its `frame`."""
    return frame(Figure(), size, title, legend, notes)


def frame(
    figure: Figure,
    size: tuple[float, float],
    title: str,
    legend: Mapping[str, Artist],
    notes: Sequence[str],
) -> Figure:
    """Give a figure ``size`` inches for panels, a title and legend above, and notes below."""
    width = max(size[0], _LEAST_WIDTH)
    heading, footing = plain(title, width / 1.35), plain(" ".join(notes), 1.08 * width)
    entries = [len(name) * CHARACTER + 0.6 for name in legend]
    across = max(1, len(entries) if sum(entries) <= width else int(width / max(entries)))
    above_legend = 0.15 + _LINE * (heading.count("\n") + 1)
    top = above_legend + _LINE * math.ceil(len(legend) / across)
    bottom = 0.1 + 0.14 * (footing.count("\n") + 1)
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
            ["?"] * len(legend),  # it would leave out a label that starts with an underscore
            loc="upper left",
            bbox_to_anchor=(left, 1 - above_legend / height),
            borderaxespad=0,
            borderpad=0,
            ncols=across,
            frameon=False,
            fontsize=8.5,
        )
        for text, name in zip(box.get_texts(), legend, strict=True):
            text.set_text(plain(name))
    return figure


def panels(figure: Any, count: int, across: int, **grid: Any) -> list[Axes]:
    """Return ``count`` panels of a figure or subfigure, in reading order."""
    spec = figure.add_gridspec(math.ceil(count / across), across, **grid)
    found = [figure.add_subplot(spec[i]) for i in range(count)]
    for axes in found:
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=8)
        axes.locator_params(nbins=5)
        axes.set_axisbelow(True)
        for text in (axes.xaxis.label, axes.yaxis.label):
            text.set_fontsize(9)
    return found


def set_title(axes: Axes, text: str, inches: float) -> None:
    """Name a panel that is about so many inches wide."""
    axes.set_title(plain(text, inches), size=8.5, loc="left", y=1)


def columns_for(count: int, most: int) -> int:
    """Return how many panels go side by side, so that the last row is as full as can be.

    Examples
    --------
    >>> [columns_for(count, 3) for count in (1, 3, 4, 7)]
    [1, 3, 2, 3]
    """
    return math.ceil(count / math.ceil(count / most))
