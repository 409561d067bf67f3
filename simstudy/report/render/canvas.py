"""Building blocks of matplotlib figures: the title, legend and notes, and plain panels."""

from __future__ import annotations

import io
import math
from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D

from simstudy.core.display.width import printable
from simstudy.report.render import chart, layout, text
from simstudy.report.render.chart import BLUE, GREY, ORANGE, RED, SKY
from simstudy.report.render.layout import Frame, columns_for

__all__ = ["BLUE", "GREY", "ORANGE", "RED", "SKY", "columns_for"]  # for the papers' figures

#: The style of a reference line, such as the nominal coverage.
REFERENCE: dict[str, Any] = {
    "color": chart.REFERENCE.colour,
    "linestyle": chart.REFERENCE.dash,
    "linewidth": chart.REFERENCE.width,
}


class NotebookFigure(Figure):
    """A figure that shows itself in a notebook, where an ordinary one needs pyplot's backend."""

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        file = io.BytesIO()
        self.savefig(file, format="png", dpi=2 * self.dpi)  # sharp on high-resolution screens
        return file.getvalue(), {"width": round(self.get_figwidth() * self.dpi)}


def plain(words: str, inches: float | None = None) -> str:
    """Escape text so that matplotlib does not parse it as math, and wrap it to ``inches``."""
    words = printable(words)
    if inches is not None:
        words = text.wrap(words, inches, text.PANEL_TITLE_SIZE)
    return escaped(words)


def escaped(words: str) -> str:
    """Escape text so that matplotlib does not parse it as math."""
    return words.replace("$", r"\$")


def style(number: int) -> dict[str, Any]:
    """Return the colour and marker of a series, as matplotlib's line properties."""
    pen = chart.series_pen(number)
    return {"color": pen.colour, "marker": pen.marker, "markersize": pen.size}


def key(**look: Any) -> Line2D:
    """Return a legend handle with these line properties."""
    return Line2D([], [], **look)


def sheet(
    size: tuple[float, float], title: str, legend: Mapping[str, Artist], notes: Sequence[str]
) -> Figure:
    """Return a new figure with a title, a legend and notes. See `frame`."""
    return frame(NotebookFigure(), size, title, legend, notes)


def frame(
    figure: Figure,
    size: tuple[float, float],
    title: str,
    legend: Mapping[str, Artist],
    notes: Sequence[str],
) -> Figure:
    """Reserve ``size`` inches for the panels, with the title and legend above and notes below."""
    around = Frame.of(size[0], title, legend, notes)
    draw_frame(figure, around, size[1] + around.top + around.bottom, list(legend.values()))
    return figure


def draw_frame(figure: Figure, around: Frame, height: float, handles: Sequence[Artist]) -> None:
    """Size a figure, and draw the title, the legend with these handles, and the notes."""
    rect = (0, around.bottom / height, 1, 1 - (around.top + around.bottom) / height)
    figure.set_size_inches(around.width, height)
    figure.set_layout_engine(ConstrainedLayoutEngine(rect=rect))

    left = layout.MARGIN / around.width
    if around.title:
        title = escaped(around.title)
        figure.text(left, 1 - 0.08 / height, title, va="top", size=text.TITLE_SIZE, weight="bold")
    if around.notes:
        notes = escaped(around.notes)
        figure.text(left, 0.06 / height, notes, va="bottom", size=text.SMALL_SIZE, color=GREY)
    if handles:
        box = figure.legend(
            handles,
            ["?"] * len(handles),  # set below, as matplotlib drops labels that start with _
            loc="upper left",
            bbox_to_anchor=(left, 1 - around.legend_top / height),
            borderaxespad=0,
            borderpad=0,
            ncols=around.legend_columns,
            frameon=False,
            fontsize=text.LEGEND_SIZE,
        )
        for label, entry in zip(box.get_texts(), around.entries, strict=True):
            label.set_text(escaped(entry))


def panels(figure: Any, count: int, across: int) -> list[Axes]:
    """Add ``count`` panels to a figure or subfigure, row by row in ``across`` columns."""
    spec = figure.add_gridspec(math.ceil(count / across), across)
    return [panel(figure, spec[i]) for i in range(count)]


def panel(figure: Any, place: Any) -> Axes:
    """Add one panel to a figure or subfigure, at a place of a GridSpec."""
    axes: Axes = figure.add_subplot(place)
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=text.SMALL_SIZE)
    axes.locator_params(nbins=5)
    axes.set_axisbelow(True)
    for label in (axes.xaxis.label, axes.yaxis.label):
        label.set_fontsize(text.LABEL_SIZE)
    return axes


def set_title(axes: Axes, title: str, inches: float) -> None:
    """Set the title of a panel, wrapped to a width of ``inches``."""
    axes.set_title(plain(title, inches), size=text.PANEL_TITLE_SIZE, loc="left", y=1)


def share_y_limits(all_axes: Sequence[Axes]) -> None:
    """Give panels the same limits on the y-axis."""
    limits: list[float] = []
    for axes in all_axes:
        limits.extend(axes.get_ylim())
    for axes in all_axes:
        axes.set_ylim(min(limits), max(limits))
