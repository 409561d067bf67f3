"""The gap between θ and δ, and the posterior of θ, of Carlotti and Parast (2026)."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simstudy.analysis.fit import Fit
from simstudy.analysis.gallery import Legend, band, gallery, only_panel, simulated
from simstudy.core.dataset import Array
from simstudy.papers.carlotti2026.bayes_imputation import posterior_of
from simstudy.papers.carlotti2026.estimands import gap
from simstudy.report.drawing import canvas

_MOST_BINS = 40


def carlotti2026_figure1() -> Figure:
    """Draw |θ - δ| for a perfect surrogate, by how far apart two groups of patients are."""
    title = "Carlotti and Parast (2026), Figure 1: |θ − δ| at Δ = 5"
    note = "The surrogate is perfect, so θ is 0, and all of the gap is the rank measure's."
    figure = canvas.sheet((6.5, 4.8), title, {}, [note])
    (axes,) = canvas.panels(figure, 1, 1)
    distance = np.linspace(-12, 12, 241)
    heights = gap(d_y=distance[:, None], d_s=distance)
    image = axes.pcolormesh(distance, distance, heights, vmin=0, vmax=0.25, cmap="viridis")
    image.set_rasterized(True)
    axes.set(xlabel="$d_S$, the groups' distance in S", ylabel="$d_Y$, their distance in Y")
    figure.colorbar(image, label="|θ − δ|").ax.tick_params(labelsize=8)
    return figure


def carlotti2026_posterior(*, seed: int = 1) -> Figure:
    """Draw the posterior of θ with its threshold, for one trial from each of settings 1 to 4."""
    estimators = {"bayes_imputation": {"draws": 4000}}
    fits = {
        f"Setting {i}": simulated(f"parast/setting{i}", estimators, seed)[0] for i in range(1, 5)
    }
    note = (
        f"One simulated trial each (seed {seed}). The surrogate is found valid where the upper "
        "limit lies below the threshold."
    )
    return gallery("Carlotti and Parast (2026): the posterior of θ", fits, draw_posterior, note)


def draw_fit(subfigure: Any, fit: Fit) -> Legend:
    """Draw the figure of an analysis."""
    return draw_posterior(only_panel(subfigure), fit)


def draw_posterior(axes: Axes, fit: Fit) -> Legend:
    """Draw the draws of θ behind the printed numbers, their upper limit and the threshold."""
    theta = posterior_of(fit.data, fit.rng(), **fit.plugin.arguments).draws["theta"]
    counts, edges = np.histogram(theta, _edges(theta))
    axes.stairs(counts / len(theta), edges, fill=True, color=canvas.SKY, alpha=0.7)
    upper, threshold = fit.number("theta", "upper"), fit.number("threshold")
    legend = {
        "posterior": band(canvas.SKY, 0.7),
        f"{fit.level_text} upper limit": axes.axvline(upper, color=canvas.BLUE),
        "threshold η": axes.axvline(threshold, color=canvas.RED, linestyle="--"),
    }
    verdict = "valid" if fit.number("theta", "reject") == 1 else "not shown valid"
    axes.set_xlabel(f"θ (limit {upper:.3f}, η {threshold:.3f}: {verdict})", size=8.5)
    axes.set_ylabel("Posterior probability")
    return legend


def _edges(theta: Array) -> Array:
    """θ moves in steps of 1/n, and each bin must hold equally many steps."""
    gaps = np.diff(np.unique(theta))
    step = gaps.min() if gaps.size else 0.01
    width = step * max(1, math.ceil(np.ptp(theta) / step / _MOST_BINS))
    return np.arange(theta.min() - step / 2, theta.max() + width, width)
