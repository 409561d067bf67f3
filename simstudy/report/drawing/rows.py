"""Plots with a row for each cell: the lollipop, the distribution and the sensitivity intervals."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from simstudy.aggregate.replicates import Replicates
from simstudy.core.dataset import Array
from simstudy.report.digits import label
from simstudy.report.drawing import canvas
from simstudy.report.drawing.facets import Series, first_panels, needing, share_limits, titled
from simstudy.report.drawing.measure import Measure
from simstudy.report.selection import Group, Key, Selection, described

#: Draws some groups of one series at these heights, in this style.
Marks = Callable[[Axes, list[Group], Array, dict[str, Any]], None]

_MARKS_IN_A_PANEL = 100
_MOST_PANELS, _MOST_ROWS = 24, 600
_PLOT_WIDTH = 2.5
_STRIPE = ((0, -0.5), (1, -0.5), (1, 0.5), (0, 0.5))
_TRUTH: dict[str, Any] = {"color": "black", "marker": "|", "markersize": 9, "linestyle": ""}


def draw_lollipop(selection: Selection, name: str | None) -> Figure:
    """Return a measure in each cell, on a stem from its ideal value."""
    measure = Measure.of(selection, name)

    def marks(axes: Axes, groups: list[Group], y: Array, look: dict[str, Any]) -> None:
        value, lower, upper = measure.intervals(groups)
        axes.hlines(y, measure.target or 0, value, color=look["color"], linewidth=0.7)
        axes.hlines(y, lower, upper, color=look["color"], linewidth=4.5, alpha=0.35)
        axes.plot(value, y, **look, linestyle="")
        if measure.target is not None:
            axes.axvline(measure.target, **canvas.REFERENCE)

    rows = _Rows.of(measure.selection, Series.of_methods(selection), measure.is_share)
    return rows.figure(marks, measure.words, measure.words, {}, measure.notes("Bands"))


def draw_distribution(selection: Selection) -> Figure:
    """Return the quantiles of the estimates in each cell, which outliers cannot squash."""
    shown = needing(selection, "estimates", "mean")
    rows = _Rows.of(shown, Series.of_methods(selection))
    found = {}
    for group, own in rows.drawn.replicates("estimate", "truth"):
        shares = [0.025, 0.25, 0.5, 0.75, 0.975]
        found[group] = [*np.quantile(_or_nan(own.numbers("estimate")), shares), _truth(own)]
    said = "Marker: median. Band: the middle half of the estimates. Line: the middle 95%."
    return _spreads(rows, found, "Distribution of the estimates", said)


def draw_sensitivity(selection: Selection) -> Figure:
    """Return how far the estimate moves over its sensitivity settings, in each cell."""
    names = [f"sensitivity_{name}" for name in ("min", "median", "max")]
    shown = needing(selection, "finite sensitivity estimates", *names)
    rows = _Rows.of(shown, Series.of_methods(selection))
    found = {}
    for group, own in rows.drawn.replicates("sensitivity", "truth"):
        settings = np.atleast_2d(_or_nan(own.sensitivity()))
        lower = np.quantile(settings.min(axis=1), 0.025, method="lower")
        upper = np.quantile(settings.max(axis=1), 0.975, method="higher")
        found[group] = [lower, *(group.measures[name].value for name in names), upper, _truth(own)]
    said = (
        "Band and marker: the least, median and greatest estimate over the settings, each as its "
        "median over replicates. Line: from the 2.5th percentile of the least to the 97.5th of "
        "the greatest."
    )
    return _spreads(rows, found, "Sensitivity intervals", said)


def _or_nan(values: Array | None) -> Array:
    return np.full(1, np.nan) if values is None else values


def _truth(replicates: Replicates) -> float:
    values = replicates.numbers("truth")
    return math.nan if values is None else float(np.nanmedian(values))


def _spreads(rows: _Rows, found: Mapping[Group, list[Any]], title: str, said: str) -> Figure:
    """Draw five points and the truth of each group."""

    def marks(axes: Axes, groups: list[Group], y: Array, look: dict[str, Any]) -> None:
        least, low, middle, high, most, truth = np.transpose([found[group] for group in groups])
        axes.hlines(y, least, most, color=look["color"], linewidth=0.8)
        axes.hlines(y, low, high, color=look["color"], linewidth=5, alpha=0.45)
        axes.plot(middle, y, **look, linestyle="")
        axes.plot(truth, y, **_TRUTH)

    has_truth = any(not math.isnan(numbers[-1]) for numbers in found.values())
    legend = {"true value": canvas.key(**_TRUTH)} if has_truth else {}
    said += " A random true value is drawn at its median." * has_truth
    return rows.figure(marks, title, "Estimate", legend, [*rows.selection.cautions(), said])


@dataclass(frozen=True)
class _Rows:
    """A panel for each estimand, or several if it has many cells. ``names`` label the rows."""

    selection: Selection
    series: Series
    names: list[str]
    has_one_scale: bool
    parts: Sequence[dict[Key, Selection]]
    notes: list[str]

    @classmethod
    def of(cls, selection: Selection, series: Series, has_one_scale: bool = False) -> _Rows:
        names, apart = selection.varying("estimand", *series.names), ["estimand"]
        if has_one_scale and not names:
            names, apart = selection.varying(*series.names), []
        parts = []
        for own in selection.split(apart).values():
            rows = list(own.split(names).items())
            marks = len(rows) * max(2, *(len(row.groups) for _, row in rows))
            length = math.ceil(len(rows) / math.ceil(marks / _MARKS_IN_A_PANEL))
            parts += [dict(rows[i : i + length]) for i in range(0, len(rows), length)]
        most = min(_MOST_PANELS, _MOST_ROWS // max(map(len, parts)))
        return cls(selection, series, names, has_one_scale, *first_panels(parts, most))

    @property
    def drawn(self) -> Selection:
        """The groups that have a place in a panel."""
        placed = {group for part in self.parts for row in part.values() for group in row.groups}
        return self.selection.having(placed.__contains__)

    def figure(
        self, marks: Marks, title: str, axis: str, legend: Mapping[str, Artist], notes: list[str]
    ) -> Figure:
        """Return the figure, with each series drawn by ``marks``."""
        texts = [[described(self.names, key) for key in part] for part in self.parts]
        is_same = all(own == texts[0] for own in texts)
        margin = canvas.CHARACTER * max(len(text) for own in texts for text in own) + 0.2
        across = canvas.columns_for(len(texts), 4 if is_same or margin < 2.2 else 2)
        depth = max(len(row.groups) for part in self.parts for row in part.values())
        heights = [
            max(map(len, texts[i : i + across])) * max(0.17, 0.085 * depth + 0.04) + 0.25
            for i in range(0, len(texts), across)
        ]
        figure = canvas.sheet(
            (
                across * _PLOT_WIDTH + margin * (1 if is_same else across),
                sum(heights) + 0.55 * len(heights) + 0.2,
            ),
            titled(title, self.selection),
            self.series.legend(self.drawn) | dict(legend),
            [*notes, *self.notes],
        )
        found = canvas.panels(figure, len(texts), across, height_ratios=heights)
        for i, (axes, part) in enumerate(zip(found, self.parts, strict=True)):
            is_labelled = bool(self.names) and (i % across == 0 or not is_same)
            self._panel(axes, part, marks, texts[i] if is_labelled else [], depth)
            axes.set_xlabel(canvas.plain(axis) * (i + across >= len(found)))
        share_limits(found, [self.has_one_scale or _estimand(part) for part in self.parts], "x")
        return figure

    def _panel(
        self, axes: Axes, part: dict[Key, Selection], marks: Marks, texts: list[str], depth: int
    ) -> None:
        heights = {
            group: i + (j - (len(row.groups) - 1) / 2) * 0.8 / depth
            for i, row in enumerate(part.values())
            for j, group in enumerate(row.groups)
        }
        for groups, look in self.series.each(self.selection.having(heights.__contains__)):
            marks(axes, groups, np.array([heights[group] for group in groups]), look)
        stripes = [[(x, i + y) for x, y in _STRIPE] for i in range(1, len(part), 2)]
        look = {"color": "0.95", "zorder": 0, "transform": axes.get_yaxis_transform()}
        axes.add_collection(PolyCollection(stripes, **look), autolim=False)
        if "estimand" in self.selection.varying(*self.names):
            canvas.set_title(axes, _estimand(part), _PLOT_WIDTH)
        axes.set_yticks(range(len(texts)), list(map(canvas.plain, texts)))
        axes.set_ylim(len(part) - 0.5, -0.5)
        axes.tick_params(axis="y", length=0)
        axes.grid(axis="x", color="0.9")


def _estimand(part: dict[Key, Selection]) -> str:
    return label(next(iter(part.values())).groups[0].labels["estimand"])
