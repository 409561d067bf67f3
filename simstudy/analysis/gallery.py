"""Building blocks of the papers' figures: fits, and a figure with one panel per fit."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simstudy.analysis.analyze import Analysis, analyze, findings_of
from simstudy.analysis.fit import Fit
from simstudy.core.errors import whole_number
from simstudy.plugins.plugin import resolve
from simstudy.plugins.scenario import make_scenario
from simstudy.report.render import canvas

Legend = dict[str, Artist]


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
