"""Figures of the risk difference along the marker, after Wolfson and Henn (2014).

The paper plots no results. These figures show its risk difference (equations 5 and 13) in
simulated trials with illustrative parameters, or in the data given to `analyze`.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simstudy.analysis.figure import (
    Legend,
    band,
    draw_estimates,
    estimates_size,
    gallery,
    only_panel,
    settings_range,
    simulated,
)
from simstudy.analysis.fit import Fit
from simstudy.core.dataset import Array
from simstudy.papers.wolfson2014.conclusions import difference_rows
from simstudy.plugins import catalog
from simstudy.plugins.parameters import name_of
from simstudy.report.render import canvas

_DIFFERENCES_SIZE = (7.5, 3.6)
#: What the x axis shows, for each kind of location in an estimand's name other than a stratum.
_AXIS_LABELS = {"at": "S1", "percentile": "S1", "diff": "S1 − S0"}
_TRUTH_STYLE: dict[str, Any] = {"color": "black", "marker": "x", "markersize": 5, "linestyle": ""}


def wolfson2014_curves(*, seed: int = 1) -> Figure:
    """Draw the risk difference against a continuous marker, by three estimators.

    The data are one trial from the scenario ``henn/continuous``, whose parameters are illustrative.

    Parameters
    ----------
    seed : int
        The seed of the simulated trial.

    Returns
    -------
    matplotlib.figure.Figure
        One panel each for `shift_sensitivity`, `closeout` and `estimated_likelihood`. A panel
        shows the estimates, intervals and true values of ``rd_at_*``, for S1 from -1.5 to 1.5.

    References
    ----------
    Wolfson J, Henn L. Hard, harder, hardest: principal stratification, statistical
    identifiability, and the inherent difficulty of finding surrogate endpoints. Emerging Themes in
    Epidemiology 2014;11:14. doi:10.1186/1742-7622-11-14

    Examples
    --------
    >>> from simstudy.figures import wolfson2014_curves
    >>> len(wolfson2014_curves().axes)
    3
    """
    at = (np.arange(-6, 7) / 4).tolist()
    names = ("shift_sensitivity", "closeout", "estimated_likelihood")
    estimators = {name: {"at": at} for name in names}
    fits = simulated({"use": "henn/continuous", "at": at}, estimators, seed)
    title = "After Wolfson and Henn (2014): the risk difference along a continuous marker"
    note = f"One trial from henn/continuous (seed {seed}), whose parameters are illustrative."
    return _panels_with_shared_y_axis(title, dict(zip(names, fits, strict=True)), note)


def wolfson2014_bounds(*, seed: int = 1) -> Figure:
    """Draw the sharp bounds on the risk differences in the paper's four trials.

    Each trial is simulated once, with illustrative parameters, and analysed under the assumptions
    and designs that the paper's Table 1 calls plausible for it.

    Parameters
    ----------
    seed : int
        The seed of the simulated trials.

    Returns
    -------
    matplotlib.figure.Figure
        One panel each for the HIV, influenza, heart failure and cardiovascular trials. A panel
        shows the bounds and the true value of ``rd_*`` in each principal stratum.

    References
    ----------
    Wolfson J, Henn L. Hard, harder, hardest: principal stratification, statistical
    identifiability, and the inherent difficulty of finding surrogate endpoints. Emerging Themes in
    Epidemiology 2014;11:14. doi:10.1186/1742-7622-11-14

    Examples
    --------
    >>> from simstudy.figures import wolfson2014_bounds
    >>> len(wolfson2014_bounds().axes)
    4
    """
    # The shipped study holds each trial's assumptions, so the figure cannot disagree with it.
    study = catalog.read_shipped(catalog.shipped("study")["wolfson2014_scenarios"])
    fits = {}
    for scenario in study["scenarios"]:
        estimator = dict(study["estimators"][scenario.replace("henn/", "bounds_")])
        del estimator["scenarios"]
        (fits[scenario],) = simulated(scenario, {"bounds": estimator}, seed)
    title = "After Wolfson and Henn (2014): what four trials can identify"
    note = (
        f"One trial each (seed {seed}), with illustrative parameters, under the assumptions that "
        "the paper's Table 1 calls plausible. The bounds are estimates, with sampling error."
    )
    return _panels_with_shared_y_axis(title, fits, note)


def _panels_with_shared_y_axis(title: str, fits: dict[str, Fit], note: str) -> Figure:
    figure = gallery(title, fits, _draw_differences, note)
    canvas.share_y_limits(figure.axes)
    return figure


def draw_fit(subfigure: Any, fit: Fit) -> Legend:
    """Draw the figure of an analysis: the risk differences, or else whatever was estimated."""
    axes = only_panel(subfigure)
    if difference_rows(fit):
        return _draw_differences(axes, fit)
    # The midpoint of two bounds is not an estimate, so it is not drawn.
    return draw_estimates(axes, fit, with_points=not _is_bounds(fit))


def size_of_fit(fit: Fit) -> tuple[float, float]:
    """Return the width and height, in inches, that `draw_fit` needs."""
    if difference_rows(fit):
        return _DIFFERENCES_SIZE
    return estimates_size(fit)


def _is_bounds(fit: Fit) -> bool:
    return name_of(fit.plugin.target) == "bounds"


def _draw_differences(axes: Axes, fit: Fit) -> Legend:
    """Draw a curve for a continuous marker, and a bar for each stratum of a discrete one."""
    rows = difference_rows(fit)
    x, is_curve = _set_up_x_axis(axes, rows)
    legend: Legend = {}

    def draw_range(name: str, ends: Any, colour: str, alpha: float, bar_width: float) -> None:
        if np.isnan(ends).all():
            return
        legend[name] = band(colour, alpha)
        if is_curve:
            axes.fill_between(x, *ends, color=colour, alpha=alpha, linewidth=0)
        else:
            axes.vlines(x, *ends, color=colour, alpha=alpha, linewidth=bar_width)

    interval = _column(rows, "lower"), _column(rows, "upper")
    draw_range(f"{fit.level_text} interval", interval, canvas.SKY, alpha=0.35, bar_width=18)
    smallest, largest = settings_range(rows)
    range_name = "bounds" if _is_bounds(fit) else "range over settings"
    draw_range(range_name, (smallest, largest), canvas.ORANGE, alpha=0.7, bar_width=10)

    if _is_bounds(fit):
        # The midpoint is not an estimate. Mark the ends, which stay visible when they coincide.
        axes.plot([*x, *x], [*smallest, *largest], "_", color=canvas.RED, markersize=14)
    else:
        style = canvas.style(0)
        style |= {"linestyle": "-" if is_curve else "", "markersize": 3}
        (legend["estimate"],) = axes.plot(x, _column(rows, "estimate"), **style)
    if fit.truth:
        truth = [fit.truth.get(row["estimand"], np.nan) for row in rows]
        (legend["true value"],) = axes.plot(x, truth, **_TRUTH_STYLE)
    axes.axhline(0, **canvas.REFERENCE)
    axes.set_ylabel("Risk difference, treated − control")
    return legend


def _set_up_x_axis(axes: Axes, rows: list[dict[str, Any]]) -> tuple[Array, bool]:
    """Label the x axis. Return each row's position on it, and whether the rows form a curve."""
    locations = [row["estimand"].split("_")[1:] for row in rows]
    kind = locations[0][0]
    if kind in _AXIS_LABELS:
        axes.set_xlabel(f"Marker, {_AXIS_LABELS[kind]}")
        if kind == "percentile":
            x = _column(rows, "s1")  # the name has only the percentage, and this has the value
        else:
            x = np.array([float(value) for _, value in locations])
        return x, len(rows) > 1

    x = np.arange(len(rows))
    rotation = 90 if len(x) > 12 else 0
    axes.set_xticks(x, [f"{s0}, {s1}" for s0, s1 in locations], rotation=rotation)
    axes.set(xlabel="Principal stratum (S0, S1)", xlim=(-0.5, len(x) - 0.5))
    return x, False


def _column(rows: list[dict[str, Any]], name: str) -> Array:
    return np.array([row[name] for row in rows])
