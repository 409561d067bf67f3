"""The figure of an analysis: for each estimator, the one that fits it."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simstudy.analysis.analyze import Analysis
from simstudy.analysis.fit import Fit
from simstudy.analysis.gallery import Legend, band, fits_of, only_panel, settings_range
from simstudy.core.errors import require
from simstudy.report.drawing import canvas
from simstudy.report.saving import save_figure

_MOST_FITS = 12
_WIDTH = 7.5


def of_analysis(analysis: Analysis) -> Figure:
    """Draw what `analyze` found, with each estimator under the one before.

    An estimator gets the figure that it declares, or else its estimates and intervals.
    """
    is_valid = isinstance(analysis, Analysis)
    require(is_valid, "analysis", type(analysis).__name__, "what simstudy.analyze returns")
    fits = fits_of(analysis)
    shown = fits[:_MOST_FITS]
    sizes = [_size(fit) for fit in shown]
    width, heights = max(size[0] for size in sizes), [size[1] + 0.6 for size in sizes]
    figure = Figure((width, sum(heights)), layout="constrained")
    parts = figure.subfigures(len(shown), 1, squeeze=False, height_ratios=heights)[:, 0]
    for part, fit in zip(parts, shown, strict=True):
        part.suptitle(canvas.plain(fit.title), x=0.01, ha="left", size=11, weight="bold")
        legend, notes = _draw(part, fit), _messages(fit)
        if fit is shown[-1] and len(shown) < len(fits):
            notes.append(f"These are the first {len(shown)} of {len(fits)} fits.")
        if legend:
            options = {"loc": "outside right center", "frameon": False, "fontsize": 8.5}
            part.legend(legend.values(), legend, **options)
        text = canvas.plain(" ".join(notes), width)
        part.supxlabel(text, x=0.01, ha="left", size=8, color=canvas.GREY)
    return figure


def save_analysis_figure(analysis: Analysis, path: Path) -> None:
    """Save that figure in the format that the suffix names."""
    save_figure(of_analysis(analysis), path)


def estimates_size(fit: Fit) -> tuple[float, float]:
    """Return the inches that `draw_estimates` needs."""
    return _WIDTH, 0.8 + 0.25 * len(fit.outcomes.estimands)


def _size(fit: Fit) -> tuple[float, float]:
    if not fit.has_estimates:
        return _WIDTH, 0.5
    if fit.declaration.figure is None:
        return estimates_size(fit)
    size = fit.declaration.figure_size
    if isinstance(size, str) or callable(size):
        size = fit.call("figure_size", size)
    return size[0], size[1]


def _draw(part: Any, fit: Fit) -> Legend:
    """Draw a fit on its subfigure."""
    if not fit.has_estimates:
        part.text(0.01, 0.5, "No estimate.", va="center")
        return {}
    if fit.declaration.figure is None:
        return draw_estimates(only_panel(part), fit)
    legend = fit.call("figure", fit.declaration.figure, part)
    return legend if isinstance(legend, dict) else {}


def _messages(fit: Fit) -> list[str]:
    """Return each warning and each reason for failure once."""
    messages: list[str] = []
    for row in fit.rows():
        messages += (row["message"] or "").split("; ")
    return [f"Note: {message.rstrip('.')}." for message in dict.fromkeys(messages) if message]


def draw_estimates(axes: Axes, fit: Fit, *, with_points: bool = True) -> Legend:
    """Draw each estimand's point estimate, interval and range over the sensitivity settings."""
    rows = list(fit.rows())
    y = np.arange(len(rows))
    value, lower, upper = (np.array([r[k] for r in rows]) for k in ("estimate", "lower", "upper"))
    least, most = settings_range(rows)
    legend: Legend = {}
    if with_points:
        (legend["estimate"],) = axes.plot(value, y, **canvas.style(0), linestyle="", zorder=3)
    numbers = np.array([value, lower, upper, least, most])
    axes.update_datalim([(number, 0) for number in numbers[np.isfinite(numbers)]])
    axes.autoscale_view()
    limits = axes.set_xlim(axes.get_xlim())  # an infinite interval runs to the edge
    if not np.isnan(lower).all():
        axes.hlines(y, lower.clip(*limits), upper.clip(*limits), color=canvas.BLUE, linewidth=1.2)
        legend[f"{fit.level_text} interval"] = canvas.key(color=canvas.BLUE, linewidth=1.2)
    if not np.isnan(least).all():
        ends = least.clip(*limits), most.clip(*limits)
        axes.hlines(y, *ends, color=canvas.ORANGE, alpha=0.7, linewidth=7)
        legend["range over settings"] = band(canvas.ORANGE, 0.7)
    names = [r["estimand"] + " (no estimate)" * (r["status"] != "ok") for r in rows]
    axes.set_yticks(y, list(map(canvas.plain, names)))
    axes.set(ylim=(len(rows) - 0.5, -0.5), xlabel="Estimate")
    axes.grid(axis="x", color="0.9")
    return legend
