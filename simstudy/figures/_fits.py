"""A fit with its data, and a figure that has a panel for each of several."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simstudy.analysis.analyze import Analysis, analyze, findings_of
from simstudy.analysis.fit import Fit
from simstudy.core.dataset import Dataset
from simstudy.core.errors import whole_number
from simstudy.plugins.parameters import name_of
from simstudy.plugins.plugin import resolve
from simstudy.plugins.scenario import make_scenario
from simstudy.report.drawing import canvas

Legend = dict[str, Artist]


@dataclass(frozen=True)
class Fitted:
    """One estimator on one data set, whose true values are known if it was simulated."""

    fit: Fit
    data: Dataset
    truth: Mapping[str, float] = field(default_factory=dict)

    @property
    def built_in(self) -> str | None:
        """The estimator's own name, whatever its label, unless it is a user's."""
        return name_of(self.fit.plugin.target) if self.fit.plugin.is_built_in else None

    @property
    def level(self) -> str:
        """The level of its intervals, as in "95%"."""
        level = self.fit.method.inference.level
        if self.built_in:
            level = self.fit.plugin.values.get("level", level)
        return f"{100 * level:.4g}%"

    def rng(self) -> np.random.Generator:
        """Return the generator that the estimator got, to make its draws again."""
        return self.fit.method.random_source(self.fit.streams, 0, "estimator")(0)

    def messages(self) -> list[str]:
        """Return each warning and each reason for failure once."""
        found = (part for row in self.fit.rows() for part in (row["message"] or "").split("; "))
        return [f"Note: {message.rstrip('.')}." for message in dict.fromkeys(found) if message]


def fits_of(analysis: Analysis) -> list[Fitted]:
    """Return each fit of an analysis."""
    return [Fitted(finding.fit, analysis.data) for finding in findings_of(analysis)]


def simulated(scenario: Any, estimators: Any, seed: int) -> list[Fitted]:
    """Analyse the first replicate of a scenario."""
    seed = whole_number("seed", seed, 0)
    data, truth = make_scenario(resolve("scenario", "", scenario), seed).replicate(0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of values that the design leaves missing
        analysis = analyze(data.to_frame(), estimators, seed=seed)
    return [Fitted(each.fit, each.data, truth) for each in fits_of(analysis)]


def gallery(
    title: str, fits: Mapping[str, Fitted], draw: Callable[[Axes, Fitted], Legend], note: str
) -> Figure:
    """Return a figure with a named panel for each fit."""
    across = canvas.columns_for(len(fits), 3)
    width, height = (3.4, 3.0) if len(fits) > 1 else (6.5, 3.4)
    size = (across * width, math.ceil(len(fits) / across) * height)
    figure = Figure()
    legend: Legend = {}
    found = canvas.panels(figure, len(fits), across)
    for axes, (name, fitted) in zip(found, fits.items(), strict=True):
        legend |= draw(axes, fitted)
        canvas.set_title(axes, name, width - 0.4)
    return canvas.frame(figure, size, title, legend, [note])


def band(colour: str, alpha: float = 0.3) -> Artist:
    """Return a shaded band for a legend."""
    return canvas.key(color=colour, linewidth=7, alpha=alpha, solid_capstyle="butt")


def settings_range(rows: Sequence[Mapping[str, Any]]) -> tuple[Any, Any]:
    """Return each row's least and greatest estimate over the settings, NaN where it has none."""
    settings = [row["sensitivity"] or [np.nan] for row in rows]
    return np.array(list(map(min, settings))), np.array(list(map(max, settings)))
