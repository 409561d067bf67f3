"""The figure of an analysis: for each estimator, the one that fits it."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simstudy.analysis.analyze import Analysis
from simstudy.core.errors import require
from simstudy.figures import _baker, _carlotti, _henn, _li
from simstudy.figures._fits import Fitted, Legend, band, fits_of, settings_range
from simstudy.report.drawing import canvas
from simstudy.report.saving import save_figure

_OWN = {
    "baker_approx": _baker.draw_band,
    "baker_mle": _baker.draw_band,
    "bayes_imputation": _carlotti.draw_posterior,
}
_MOST_FITS = 12
_WIDTH, _HEIGHT = 7.5, 3.6

Draw = Callable[[Any, Fitted], Legend]


def of_analysis(analysis: Analysis) -> Figure:
    """Draw what `analyze` found, with each estimator under the one before.

    A built-in estimator gets its paper's figure. Any other gets its estimates and intervals.
    """
    is_valid = isinstance(analysis, Analysis)
    require(is_valid, "analysis", type(analysis).__name__, "what simstudy.analyze returns")
    fits = fits_of(analysis)
    shown = fits[:_MOST_FITS]
    draws, sizes = zip(*map(_choice, shown), strict=True)
    width, heights = max(size[0] for size in sizes), [size[1] + 0.6 for size in sizes]
    figure = Figure((width, sum(heights)), layout="constrained")
    parts = figure.subfigures(len(shown), 1, squeeze=False, height_ratios=heights)[:, 0]
    for part, fitted, draw in zip(parts, shown, draws, strict=True):
        part.suptitle(canvas.plain(fitted.fit.title), x=0.01, ha="left", size=11, weight="bold")
        legend, notes = draw(part, fitted), fitted.messages()
        if fitted is shown[-1] and len(shown) < len(fits):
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


def _choice(fitted: Fitted) -> tuple[Draw, tuple[float, float]]:
    """Return what draws a fit on a subfigure, and the inches it needs."""
    fit, name = fitted.fit, fitted.built_in
    if not fit.has_estimates:
        return _draw_nothing, (_WIDTH, 0.5)
    if name == "loglinear":
        return _li.draw_densities, _li.SIZE
    draw, height = _draw_estimates, 0.8 + 0.25 * len(fit.outcomes.estimands)
    if name in _OWN:
        draw, height = _OWN[name], _HEIGHT
    elif name and _henn.differences(fitted):
        draw, height = _henn.draw_differences, _HEIGHT
    return lambda part, each: draw(canvas.panels(part, 1, 1)[0], each), (_WIDTH, height)


def _draw_nothing(part: Any, fitted: Fitted) -> Legend:
    part.text(0.01, 0.5, "No estimate.", va="center")
    return {}


def _draw_estimates(axes: Axes, fitted: Fitted) -> Legend:
    rows = list(fitted.fit.rows())
    y = np.arange(len(rows))
    value, lower, upper = (np.array([r[k] for r in rows]) for k in ("estimate", "lower", "upper"))
    least, most = settings_range(rows)
    legend: Legend = {}
    if fitted.built_in != "bounds":  # their middle is no estimate
        (legend["estimate"],) = axes.plot(value, y, **canvas.style(0), linestyle="", zorder=3)
    numbers = np.array([value, lower, upper, least, most])
    axes.update_datalim([(number, 0) for number in numbers[np.isfinite(numbers)]])
    axes.autoscale_view()
    limits = axes.set_xlim(axes.get_xlim())  # an infinite interval runs to the edge
    if not np.isnan(lower).all():
        axes.hlines(y, lower.clip(*limits), upper.clip(*limits), color=canvas.BLUE, linewidth=1.2)
        legend[f"{fitted.level} interval"] = canvas.key(color=canvas.BLUE, linewidth=1.2)
    if not np.isnan(least).all():
        ends = least.clip(*limits), most.clip(*limits)
        axes.hlines(y, *ends, color=canvas.ORANGE, alpha=0.7, linewidth=7)
        legend["range over settings"] = band(canvas.ORANGE, 0.7)
    names = [r["estimand"] + " (no estimate)" * (r["status"] != "ok") for r in rows]
    axes.set_yticks(y, list(map(canvas.plain, names)))
    axes.set(ylim=(len(rows) - 0.5, -0.5), xlabel="Estimate")
    axes.grid(axis="x", color="0.9")
    return legend
