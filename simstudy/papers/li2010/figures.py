"""The priors against the posteriors of Li, Taylor and Elliott (2010), Figure 1."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simstudy.analysis.analyze import analyze
from simstudy.analysis.fit import Fit
from simstudy.analysis.gallery import Legend, fits_of
from simstudy.core.dataset import Array, stack_one
from simstudy.papers.li2010.counts import count_table
from simstudy.papers.li2010.loglinear import FIGURE_SIZE, prior_and_posterior
from simstudy.papers.li2010.posterior.model import make_prior
from simstudy.papers.li2010.posterior.summaries import Marginal, marginals
from simstudy.report.drawing import canvas

_BINS = 150
_PRIOR: dict[str, Any] = {"color": canvas.RED, "linestyle": "--", "linewidth": 1.1}


def li2010_figure1(*, seed: int = 1) -> Figure:
    """Draw the prior and the posterior of each estimand in the glaucoma trial."""
    (fit,) = fits_of(analyze("li/glaucoma", ["loglinear"], seed=seed))
    figure = Figure()
    legend = draw_densities(figure, fit)
    title = "Li, Taylor and Elliott (2010), Figure 1: prior and posterior in the glaucoma trial"
    note = "The more the two overlap, the less the data have said. A prior's peak may be cut off."
    return canvas.frame(figure, FIGURE_SIZE, title, legend, [note])


def draw_densities(figure: Any, fit: Fit) -> Legend:
    """Draw a panel for each estimand, from the draws behind the printed numbers."""
    values, rng = fit.parameters, fit.rng()
    prior = make_prior(values["association"], values["prior_mean"], values["prior_variance"])
    table = count_table(stack_one(fit.data))[0][..., 0]
    before, sample = prior_and_posterior(prior, table, rng, values["draws"])
    assert sample is not None  # a fit with no estimates gets a notice, not this figure
    after = marginals(sample)
    for i, (axes, name) in enumerate(zip(canvas.panels(figure, len(after), 5), after, strict=True)):
        is_ratio = name.startswith("corner_or")
        scale = np.log if is_ratio else np.positive
        posterior = Marginal(scale(after[name].values), after[name].weights)
        _draw_panel(axes, scale(before[name]), posterior, is_ratio)
        overlap = fit.number(name, "overlap")
        axes.set_xlabel(f"log {name}" if is_ratio else name)
        axes.set_title(f"overlap {overlap:.2f}", size=7.5, color=canvas.GREY, loc="right", y=0.95)
        axes.set_ylabel("Density" * (i % 5 == 0))
    return {"prior": canvas.key(**_PRIOR), "posterior": canvas.key(color=canvas.BLUE)}


def _draw_panel(axes: Axes, prior: Array, posterior: Marginal, is_ratio: bool) -> None:
    prior = prior[np.isfinite(prior)]
    ends = [*posterior.quantiles([1e-4, 1 - 1e-4]), *np.quantile(prior, [0.005, 0.995])]
    edges = np.linspace(min(ends), max(ends), _BINS) if is_ratio else np.linspace(0, 1, _BINS * 4)
    middles = (edges[1:] + edges[:-1]) / 2
    density = _density(posterior.values, posterior.weights, edges)
    axes.plot(middles, _density(prior, np.full(len(prior), 1 / len(prior)), edges), **_PRIOR)
    axes.plot(middles, density, color=canvas.BLUE, linewidth=1.3)
    axes.set(ylim=(0, 1.25 * density.max()), yticks=[])
    axes.set_xlim(edges[0], edges[-1] if is_ratio else min(1, 1.6 * ends[1]))
    axes.locator_params(axis="x", nbins=3)


def _density(values: Array, weights: Array, edges: Array) -> Array:
    """Return a kernel estimate, reflected at the ends so that no mass leaks out of [0, 1]."""
    width = edges[1] - edges[0]
    heights = np.histogram(values, edges, weights=weights)[0] / width
    order = np.argsort(values)
    quartiles = Marginal(values[order], weights[order]).quantiles([0.25, 0.75])
    bandwidth = max(0.14 * np.ptp(quartiles) / width, 0.1)
    return np.asarray(scipy.ndimage.gaussian_filter1d(heights, bandwidth, mode="reflect"))
