"""Prior and posterior densities, as in Figure 1 of Li, Taylor and Elliott (2010)."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simstudy.analysis.analyze import analyze
from simstudy.analysis.figure import Legend, fits_of
from simstudy.analysis.fit import Fit
from simstudy.core.dataset import Array, stack_one
from simstudy.papers.li2010.counts import count_table
from simstudy.papers.li2010.loglinear import FIGURE_SIZE, prior_and_posterior
from simstudy.papers.li2010.posterior.model import make_prior
from simstudy.papers.li2010.posterior.summaries import Marginal, marginals
from simstudy.report.render import canvas

_BINS = 150
_COLUMNS = 5
_PRIOR_STYLE: dict[str, Any] = {"color": canvas.RED, "linestyle": "--", "linewidth": 1.1}


def li2010_figure1(*, seed: int = 1) -> Figure:
    """Draw Figure 1 of Li, Taylor and Elliott (2010): priors and posteriors in the glaucoma trial.

    Each panel has the prior (dashed) and the posterior (solid) density of one estimand of
    `loglinear`, under the default prior. The more the two overlap, the less the data identify the
    estimand (section 5.2). Odds ratios are on the log scale.

    Parameters
    ----------
    seed : int, default 1
        The seed of the prior and posterior draws.

    Returns
    -------
    matplotlib.figure.Figure
        One panel for each of the nine cells, six causal measures and four corner odds ratios.

    References
    ----------
    Li Y, Taylor JMG, Elliott MR. A Bayesian approach to surrogacy assessment using principal
    stratification in clinical trials. Biometrics 2010;66(2):523-531.

    Examples
    --------
    >>> from simstudy.figures import li2010_figure1
    >>> li2010_figure1().axes[0].get_xlabel()
    'p11'
    """
    (fit,) = fits_of(analyze("li/glaucoma", ["loglinear"], seed=seed))
    figure = canvas.NotebookFigure()
    legend = draw_densities(figure, fit)
    title = "Li, Taylor and Elliott (2010), Figure 1: prior and posterior in the glaucoma trial"
    note = "More overlap means less information from the data. A prior's peak may be cut off."
    return canvas.frame(figure, FIGURE_SIZE, title, legend, [note])


def draw_densities(figure: Any, fit: Fit) -> Legend:
    """Draw the figure that `analyze` saves for `loglinear`, with one panel per estimand."""
    given = fit.parameters
    prior = make_prior(given["association"], given["prior_mean"], given["prior_variance"])
    tables, _ = count_table(stack_one(fit.data))
    # A fit keeps no draws. Its generator repeats those that the estimates came from.
    prior_draws, sample = prior_and_posterior(prior, tables[..., 0], fit.rng(), given["draws"])
    assert sample is not None  # a fit with no estimates gets a notice, not this figure

    posteriors = marginals(sample)
    panels = canvas.panels(figure, len(posteriors), _COLUMNS)
    for axes, (name, posterior) in zip(panels, posteriors.items(), strict=True):
        if name.startswith("corner_or"):
            log_posterior = Marginal(np.log(posterior.values), posterior.weights)
            _draw_panel(axes, np.log(prior_draws[name]), log_posterior, is_probability=False)
            axes.set_xlabel(f"log {name}")
        else:
            _draw_panel(axes, prior_draws[name], posterior, is_probability=True)
            axes.set_xlabel(name)
        overlap = fit.number(name, "overlap")
        axes.set_title(f"overlap {overlap:.2f}", size=7.5, color=canvas.GREY, loc="right", y=0.95)
    for axes in panels[::_COLUMNS]:
        axes.set_ylabel("Density")
    return {"prior": canvas.key(**_PRIOR_STYLE), "posterior": canvas.key(color=canvas.BLUE)}


def _draw_panel(axes: Axes, prior: Array, posterior: Marginal, *, is_probability: bool) -> None:
    """Draw the densities of one estimand's prior draws and of its posterior."""
    prior = prior[np.isfinite(prior)]
    lower, upper = posterior.quantiles([1e-4, 1 - 1e-4])
    if is_probability:
        # The density is estimated on all of [0, 1], but the axis ends soon after the posterior.
        edges = np.linspace(0, 1, _BINS * 4)
        axis_end = min(1, 1.6 * upper)
    else:
        prior_lower, prior_upper = np.quantile(prior, [0.005, 0.995])
        edges = np.linspace(min(lower, prior_lower), max(upper, prior_upper), _BINS)
        axis_end = edges[-1]

    midpoints = (edges[1:] + edges[:-1]) / 2
    prior_density = _density(prior, np.full(len(prior), 1 / len(prior)), edges)
    posterior_density = _density(posterior.values, posterior.weights, edges)
    axes.plot(midpoints, prior_density, **_PRIOR_STYLE)
    axes.plot(midpoints, posterior_density, color=canvas.BLUE, linewidth=1.3)
    axes.set(ylim=(0, 1.25 * posterior_density.max()), yticks=[])
    axes.set_xlim(edges[0], axis_end)
    axes.locator_params(axis="x", nbins=3)


def _density(values: Array, weights: Array, edges: Array) -> Array:
    """Return a kernel density estimate, reflected at the ends so that no mass is lost there."""
    width = edges[1] - edges[0]
    heights = np.histogram(values, edges, weights=weights)[0] / width
    order = np.argsort(values)
    quartiles = Marginal(values[order], weights[order]).quantiles([0.25, 0.75])
    bandwidth = max(0.14 * np.ptp(quartiles) / width, 0.1)  # in bins
    return np.asarray(scipy.ndimage.gaussian_filter1d(heights, bandwidth, mode="reflect"))
