"""Risk differences along the marker, with their bounds, after Wolfson and Henn (2014)."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simstudy.analysis.figure import draw_estimates, estimates_size
from simstudy.analysis.fit import Fit
from simstudy.analysis.gallery import Legend, band, gallery, only_panel, settings_range, simulated
from simstudy.core.dataset import Array
from simstudy.plugins import catalog
from simstudy.plugins.parameters import name_of
from simstudy.report.drawing import canvas
from simstudy.report.drawing.facets import share_limits

_DIFFERENCES_SIZE = (7.5, 3.6)
_AXES = {"at": "S1", "percentile": "S1", "diff": "S1 − S0"}
_TRUTH: dict[str, Any] = {"color": "black", "marker": "x", "markersize": 5, "linestyle": ""}


def wolfson2014_curves(*, seed: int = 1) -> Figure:
    """Draw the risk difference against a continuous marker, by three estimators."""
    at = (np.arange(-6, 7) / 4).tolist()
    names = ("shift_sensitivity", "closeout", "estimated_likelihood")
    fits = simulated({"use": "henn/continuous", "at": at}, {n: {"at": at} for n in names}, seed)
    title = "After Wolfson and Henn (2014): the risk difference along a continuous marker"
    note = f"One trial from henn/continuous (seed {seed}), whose parameters are illustrative."
    return _on_one_scale(title, dict(zip(names, fits, strict=True)), note)


def wolfson2014_bounds(*, seed: int = 1) -> Figure:
    """Draw the sharp bounds on the risk differences in the paper's four trials."""
    study = catalog.read_shipped(catalog.shipped("study")["wolfson2014_scenarios"])
    fits = {}
    for scenario in study["scenarios"]:
        spec = dict(study["estimators"][scenario.replace("henn/", "bounds_")])
        del spec["scenarios"]
        (fits[scenario],) = simulated(scenario, {"bounds": spec}, seed)
    title = "After Wolfson and Henn (2014): what four trials can identify"
    note = (
        f"One trial each (seed {seed}), with illustrative parameters, under the assumptions that "
        "the paper's Table 1 calls plausible. The bounds are estimates, with sampling error."
    )
    return _on_one_scale(title, fits, note)


def _on_one_scale(title: str, fits: dict[str, Fit], note: str) -> Figure:
    figure = gallery(title, fits, draw_differences, note)
    share_limits(figure.axes, [None] * len(fits), "y")
    return figure


def draw_fit(subfigure: Any, fit: Fit) -> Legend:
    """Draw the figure of an analysis: the risk differences, or else whatever was estimated."""
    axes = only_panel(subfigure)
    if differences(fit):
        return draw_differences(axes, fit)
    # The middle of two bounds is not an estimate.
    return draw_estimates(axes, fit, with_points=not _is_bounds(fit))


def size_of_fit(fit: Fit) -> tuple[float, float]:
    """Return the inches that `draw_fit` needs."""
    if differences(fit):
        return _DIFFERENCES_SIZE
    return estimates_size(fit)


def _is_bounds(fit: Fit) -> bool:
    return name_of(fit.plugin.target) == "bounds"


def differences(fit: Fit) -> list[dict[str, Any]]:
    """Return the rows of the risk differences that were estimated."""
    rows = (row for row in fit.rows() if row["status"] == "ok")
    return [row for row in rows if row["estimand"].startswith("rd_")]


def draw_differences(axes: Axes, fit: Fit) -> Legend:
    """Draw a curve for a continuous marker, and a bar for each stratum of a discrete one."""
    rows = differences(fit)
    x, is_curve = _places(axes, rows)
    value, lower, upper = (np.array([r[k] for r in rows]) for k in ("estimate", "lower", "upper"))
    least, most = settings_range(rows)
    is_bounds = _is_bounds(fit)
    legend: Legend = {}
    for name, ends, colour, alpha, width in (
        (f"{fit.level_text} interval", (lower, upper), canvas.SKY, 0.35, 18),
        ("bounds" if is_bounds else "range over settings", (least, most), canvas.ORANGE, 0.7, 10),
    ):
        if not np.isnan(ends).all():
            legend[name] = band(colour, alpha)
            if is_curve:
                axes.fill_between(x, *ends, color=colour, alpha=alpha, linewidth=0)
            else:
                axes.vlines(x, *ends, color=colour, alpha=alpha, linewidth=width)
    if is_bounds:  # their middle is no estimate, and bounds that meet must still be seen
        axes.plot([*x, *x], [*least, *most], "_", color=canvas.RED, markersize=14)
    else:
        look = canvas.style(0)
        look |= {"linestyle": "-" if is_curve else "", "markersize": 3}
        (legend["estimate"],) = axes.plot(x, value, **look)
    if fit.truth:
        truth = [fit.truth.get(row["estimand"], np.nan) for row in rows]
        (legend["true value"],) = axes.plot(x, truth, **_TRUTH)
    axes.axhline(0, **canvas.REFERENCE)
    axes.set_ylabel("Risk difference, treated − control")
    return legend


def _places(axes: Axes, rows: list[dict[str, Any]]) -> tuple[Array, bool]:
    """Label the axis. Return where each row stands on it, and whether they make a curve."""
    places = [row["estimand"].split("_")[1:] for row in rows]
    kind = places[0][0]
    if kind in _AXES:
        axes.set_xlabel(f"Marker, {_AXES[kind]}")
        numbers = [row["s1"] for row in rows] if kind == "percentile" else [p[1] for p in places]
        return np.array(numbers, float), len(rows) > 1
    x = np.arange(len(rows))
    axes.set_xticks(x, [f"{s0}, {s1}" for s0, s1 in places], rotation=90 * (len(x) > 12))
    axes.set(xlabel="Principal stratum (S0, S1)", xlim=(-0.5, len(x) - 0.5))
    return x, False
