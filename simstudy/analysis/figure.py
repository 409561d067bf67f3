"""The figure of an analysis, and the building blocks that the papers' figures share with it."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simstudy.analysis.analyze import Analysis, analyze, findings_of
from simstudy.analysis.fit import Fit
from simstudy.core.errors import require, whole_number
from simstudy.plugins.plugin import resolve
from simstudy.plugins.scenario import make_scenario
from simstudy.report.render import canvas
from simstudy.report.saving import save_figure

# A long sweep would otherwise give a figure too tall to read.
_MAX_FITS = 12
# Sizes are in inches.
_WIDTH = 7.5
_TITLE_AND_NOTES_HEIGHT = 0.6

Legend = dict[str, Artist]


def of_analysis(analysis: Analysis) -> Figure:
    """Draw the results of `simstudy.analyze`, with one subfigure per estimator.

    An estimator gets the figure that it names in `simstudy.declare`, or else a plot of its
    estimates and intervals. Its warnings and failures are printed below its subfigure. This is
    the figure that ``simstudy analyze ... plot=FILE`` saves.

    Parameters
    ----------
    analysis : Analysis
        The result of `simstudy.analyze`. Each value of a swept parameter gets its own subfigure.
        Only the first 12 are drawn, with a note if there are more.

    Returns
    -------
    matplotlib.figure.Figure
        The subfigures, stacked from top to bottom. The figure is not registered with pyplot:
        call its ``savefig``, or display it in a notebook.

    Raises
    ------
    InputError
        If ``analysis`` is not a result of `simstudy.analyze`, or a declared figure fails.

    Examples
    --------
    >>> from simstudy import analyze, figures
    >>> analysis = analyze("baker/table1", ["baker_approx", "baker_mle"])
    >>> figure = figures.of_analysis(analysis)
    >>> [subfigure.get_suptitle() for subfigure in figure.subfigs]
    ['baker_approx', 'baker_mle']
    """
    is_valid = isinstance(analysis, Analysis)
    require(is_valid, "analysis", type(analysis).__name__, "what simstudy.analyze returns")
    fits = fits_of(analysis)
    shown = fits[:_MAX_FITS]
    width = 0.0
    heights = []
    for fit in shown:
        fit_width, fit_height = _size(fit)
        width = max(width, fit_width)
        heights.append(fit_height + _TITLE_AND_NOTES_HEIGHT)

    figure = canvas.NotebookFigure((width, sum(heights)), layout="constrained")
    subfigures = figure.subfigures(len(shown), 1, squeeze=False, height_ratios=heights)[:, 0]
    for subfigure, fit in zip(subfigures, shown, strict=True):
        subfigure.suptitle(canvas.plain(fit.title), x=0.01, ha="left", size=11, weight="bold")
        legend = _draw(subfigure, fit)
        if legend:
            subfigure.legend(
                legend.values(), legend, loc="outside right center", frameon=False, fontsize=8.5
            )
        notes = _messages(fit)
        if fit is shown[-1] and len(shown) < len(fits):
            notes.append(f"These are the first {len(shown)} of {len(fits)} fits.")
        # Unlike free text, an axis label is given room by the constrained layout.
        text = canvas.plain(" ".join(notes), width)
        subfigure.supxlabel(text, x=0.01, ha="left", size=8, color=canvas.GREY)
    return figure


def save_analysis_figure(analysis: Analysis, path: Path) -> None:
    """Save the figure of an analysis, in the format of the path's suffix."""
    save_figure(of_analysis(analysis), path)


def estimates_size(fit: Fit) -> tuple[float, float]:
    """Return the width and height, in inches, that `draw_estimates` needs."""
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


def _draw(subfigure: Any, fit: Fit) -> Legend:
    """Draw a fit on its subfigure, and return its legend."""
    if not fit.has_estimates:
        subfigure.text(0.01, 0.5, "No estimate.", va="center")
        return {}
    if fit.declaration.figure is None:
        return draw_estimates(only_panel(subfigure), fit)
    legend = fit.call("figure", fit.declaration.figure, subfigure)
    # A one-line function often returns the artist that it drew, which is not a legend.
    if not isinstance(legend, dict):
        return {}
    return legend


def _messages(fit: Fit) -> list[str]:
    """Return each warning and each reason for failure once."""
    messages = []
    for row in fit.rows():
        for message in (row["message"] or "").split("; "):
            if message and message not in messages:
                messages.append(message)
    return [f"Note: {message.rstrip('.')}." for message in messages]


def draw_estimates(axes: Axes, fit: Fit, *, with_points: bool = True) -> Legend:
    """Draw each estimand's point estimate, interval and range over the sensitivity settings."""
    rows = list(fit.rows())
    y = np.arange(len(rows))
    estimate = np.array([row["estimate"] for row in rows])
    lower = np.array([row["lower"] for row in rows])
    upper = np.array([row["upper"] for row in rows])
    minimum, maximum = settings_range(rows)
    legend: Legend = {}
    if with_points:
        (points,) = axes.plot(estimate, y, **canvas.style(0), linestyle="", zorder=3)
        legend["estimate"] = points

    # Fix the axis to the finite values first, so that an infinite interval can run to its edge.
    values = np.array([estimate, lower, upper, minimum, maximum])
    axes.update_datalim([(value, 0) for value in values[np.isfinite(values)]])
    axes.autoscale_view()
    limits = axes.set_xlim(axes.get_xlim())
    if not np.isnan(lower).all():
        axes.hlines(y, lower.clip(*limits), upper.clip(*limits), color=canvas.BLUE, linewidth=1.2)
        legend[f"{fit.level_text} interval"] = canvas.key(color=canvas.BLUE, linewidth=1.2)
    if not np.isnan(minimum).all():
        ends = minimum.clip(*limits), maximum.clip(*limits)
        axes.hlines(y, *ends, color=canvas.ORANGE, alpha=0.7, linewidth=7)
        legend["range over settings"] = band(canvas.ORANGE, 0.7)

    labels = []
    for row in rows:
        label = row["estimand"]
        if row["status"] != "ok":
            label += " (no estimate)"
        labels.append(canvas.plain(label))
    axes.set_yticks(y, labels)
    axes.set(ylim=(len(rows) - 0.5, -0.5), xlabel="Estimate")  # the first estimand is on top
    axes.grid(axis="x", color="0.9")
    return legend


def fits_of(analysis: Analysis) -> list[Fit]:
    """Return each fit of an analysis."""
    return [finding.fit for finding in findings_of(analysis)]


def simulated(scenario: Any, estimators: Any, seed: int) -> list[Fit]:
    """Analyse the first replicate of a scenario."""
    seed = whole_number("seed", seed, 0)
    data, truth = make_scenario(resolve("scenario", "", scenario), seed).replicate(0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the warnings are about values missing by design
        analysis = analyze(data.to_frame(), estimators, seed=seed)
    return [replace(fit, truth=truth) for fit in fits_of(analysis)]


def gallery(
    title: str, fits: Mapping[str, Fit], draw: Callable[[Axes, Fit], Legend], note: str
) -> Figure:
    """Return a figure with one titled panel per fit, and a shared legend."""
    n_columns = canvas.columns_for(len(fits), 3)
    n_rows = math.ceil(len(fits) / n_columns)
    if len(fits) > 1:
        panel_width, panel_height = 3.4, 3.0
    else:
        panel_width, panel_height = 6.5, 3.4
    figure = canvas.NotebookFigure()
    legend: Legend = {}
    panels = canvas.panels(figure, len(fits), n_columns)
    for axes, (name, fit) in zip(panels, fits.items(), strict=True):
        legend |= draw(axes, fit)
        canvas.set_title(axes, name, panel_width - 0.4)
    size = (n_columns * panel_width, n_rows * panel_height)
    return canvas.frame(figure, size, title, legend, [note])


def only_panel(subfigure: Any) -> Axes:
    """Return one panel that fills a subfigure."""
    return canvas.panels(subfigure, 1, 1)[0]


def band(colour: str, alpha: float = 0.3) -> Artist:
    """Return a shaded band for a legend."""
    return canvas.key(color=colour, linewidth=7, alpha=alpha, solid_capstyle="butt")


def settings_range(rows: Sequence[Mapping[str, Any]]) -> tuple[Any, Any]:
    """Return each row's minimum and maximum over the sensitivity settings, or NaN if none."""
    minima = []
    maxima = []
    for row in rows:
        estimates = row["sensitivity"] or [np.nan]
        minima.append(min(estimates))
        maxima.append(max(estimates))
    return np.array(minima), np.array(maxima)
