"""Figures for Carlotti and Parast (2026): their Figure 1, and the posterior of θ."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simstudy.analysis.figure import Legend, band, gallery, only_panel, simulated
from simstudy.analysis.fit import Fit
from simstudy.core.dataset import Array
from simstudy.papers.carlotti2026.bayes_imputation import posterior_of
from simstudy.papers.carlotti2026.conclusions import verdict
from simstudy.papers.carlotti2026.estimands import gap
from simstudy.report.render import canvas

_MAX_BINS = 40


def carlotti2026_figure1() -> Figure:
    """Draw Figure 1 of Carlotti and Parast (2026), a heat map of |θ - δ|.

    The surrogate is perfect, the treatment effect is Δ = 5, and a binary covariate splits the
    patients into two equal groups. The axes are the differences between the groups in the mean of
    the surrogate and of the outcome. See `simstudy.estimands.discrepancy.gap` (equation 23).

    Returns
    -------
    matplotlib.figure.Figure
        The heat map and its colour bar.

    References
    ----------
    Carlotti P, Parast L. A Bayesian critique of rank-based methods for surrogate marker
    evaluation. 2026. arXiv:2603.14381v1.

    Examples
    --------
    >>> from simstudy.figures import carlotti2026_figure1
    >>> heat_map, colour_bar = carlotti2026_figure1().axes
    >>> colour_bar.get_ylabel()
    '|θ − δ|'
    """
    title = "Carlotti and Parast (2026), Figure 1: |θ − δ| at Δ = 5"
    note = "The surrogate is perfect, so θ is 0 and the gap is the absolute value of δ."
    figure = canvas.sheet((6.5, 4.8), title, {}, [note])
    (axes,) = canvas.panels(figure, 1, 1)
    distance = np.linspace(-12, 12, 241)
    gaps = gap(d_y=distance[:, None], d_s=distance)
    image = axes.pcolormesh(distance, distance, gaps, vmin=0, vmax=0.25, cmap="viridis")
    image.set_rasterized(True)
    axes.set(xlabel="$d_S$, group difference in S", ylabel="$d_Y$, group difference in Y")
    figure.colorbar(image, label="|θ − δ|").ax.tick_params(labelsize=8)
    return figure


def carlotti2026_posterior(*, seed: int = 1) -> Figure:
    """Draw the posterior of θ for one simulated trial from each of settings 1 to 4.

    θ = V_Y - V_S is the discrepancy that `bayes_imputation` estimates. Each panel shows 4,000
    draws, their 95% upper limit, and the threshold η that the limit must be below for the
    surrogate to be declared valid. The paper has no such figure.

    Parameters
    ----------
    seed : int, default 1
        The seed of the simulated trials and of the posterior draws.

    Returns
    -------
    matplotlib.figure.Figure
        One panel per setting.

    References
    ----------
    Carlotti P, Parast L. A Bayesian critique of rank-based methods for surrogate marker
    evaluation. 2026. arXiv:2603.14381v1.

    Examples
    --------
    >>> from simstudy.figures import carlotti2026_posterior
    >>> len(carlotti2026_posterior(seed=2).axes)
    4
    """
    estimators = {"bayes_imputation": {"draws": 4000}}
    fits = {}
    for setting in range(1, 5):
        fits[f"Setting {setting}"] = simulated(f"parast/setting{setting}", estimators, seed)[0]
    note = (
        f"One simulated trial each (seed {seed}). The surrogate is found valid where the upper "
        "limit lies below the threshold."
    )
    return gallery("Carlotti and Parast (2026): the posterior of θ", fits, draw_posterior, note)


def draw_fit(subfigure: Any, fit: Fit) -> Legend:
    """Draw the figure that `analyze` saves for `bayes_imputation`."""
    return draw_posterior(only_panel(subfigure), fit)


def draw_posterior(axes: Axes, fit: Fit) -> Legend:
    """Draw a histogram of θ, with its upper credible limit and the threshold."""
    # A fit keeps no draws. Its generator repeats those that the estimates came from.
    theta = posterior_of(fit.data, fit.rng(), **fit.plugin.arguments).draws["theta"]
    counts, edges = np.histogram(theta, _bin_edges(theta))
    axes.stairs(counts / len(theta), edges, fill=True, color=canvas.SKY, alpha=0.7)
    upper = fit.number("theta", "upper")
    threshold = fit.number("threshold")
    legend = {
        "posterior": band(canvas.SKY, 0.7),
        f"{fit.level_text} upper limit": axes.axvline(upper, color=canvas.BLUE),
        "threshold η": axes.axvline(threshold, color=canvas.RED, linestyle="--"),
    }
    found = verdict(fit, "theta")
    axes.set_xlabel(f"θ (limit {upper:.3f}, η {threshold:.3f}: {found})", size=8.5)
    axes.set_ylabel("Posterior probability")
    return legend


def _bin_edges(theta: Array) -> Array:
    """Return bins that each hold equally many possible values of θ, which are multiples of 1/n."""
    spacings = np.diff(np.unique(theta))
    step = spacings.min() if spacings.size else 0.01
    steps_per_bin = max(1, math.ceil(np.ptp(theta) / step / _MAX_BINS))
    width = step * steps_per_bin
    return np.arange(theta.min() - step / 2, theta.max() + width, width)
