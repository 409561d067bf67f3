"""The prediction bands of Baker (2018), Figures 1 and 2."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simstudy.analysis.analyze import analyze
from simstudy.analysis.fit import Fit
from simstudy.analysis.gallery import Legend, band, fits_of, gallery, only_panel, simulated
from simstudy.core.inference import Inference
from simstudy.report.drawing import canvas

_TRIALS = {
    "baker/table1": "(a) Early colon cancer, recurrence",
    "baker/table2": "(b) Advanced cancer, recurrence",
    "baker/table3": "(c) Advanced cancer, tumour response",
}
_NOTE = "A separation score above 1 means that the outermost prediction intervals are apart."
_POINTS = 15


def baker2018_figure1(*, seed: int = 1) -> Figure:
    """Draw the prediction band for four simulated sets of ten trials."""
    fits = {
        f"({letter}) β = {slope}, σ² = {sigma**2}": simulated(
            {"use": "baker/linear", "slope": slope, "sigma": sigma}, ["baker_approx"], seed
        )[0]
        for letter, slope, sigma in zip("abcd", (0.9, 0.9, 2, 2), (5, 2, 5, 2), strict=True)
    }
    note = f"{_NOTE} The trials are our own random draws (seed {seed}), not the paper's."
    return gallery("Baker (2018), Figure 1: hypothetical trials", fits, draw_band, note)


def baker2018_figure2() -> Figure:
    """Draw the prediction band for the three sets of colorectal cancer trials."""
    fits = {title: fits_of(analyze(name, ["baker_approx"]))[0] for name, title in _TRIALS.items()}
    return gallery("Baker (2018), Figure 2: colorectal cancer trials", fits, draw_band, _NOTE)


def draw_fit(subfigure: Any, fit: Fit) -> Legend:
    """Draw the figure of an analysis."""
    return draw_band(only_panel(subfigure), fit)


def draw_band(axes: Axes, fit: Fit) -> Legend:
    """Draw the trials, and what the estimator predicts for a new one at each x."""
    data = fit.data
    x = np.linspace(data["x"].min(), data["x"].max(), _POINTS)
    found = [fit.plugin.with_values({"x_new": at}).build()(data)["new_estimate"] for at in x]
    centre, lower, upper = np.transpose([(each.value, each.lower, each.upper) for each in found])
    trials: dict[str, Any] = {"color": "black", "marker": "o", "markersize": 3, "linestyle": ""}
    margin = Inference(fit.parameters["level"]).z * np.sqrt(data["w"])
    axes.fill_between(x, lower, upper, color=canvas.SKY, alpha=0.3, linewidth=0)
    axes.plot(x, centre, color=canvas.BLUE)
    axes.vlines(x[[0, -1]], lower[[0, -1]], upper[[0, -1]], color=canvas.RED, linewidth=3)
    axes.errorbar(data["x"], data["y"], margin, **trials, elinewidth=0.6)
    axes.axhline((centre[0] + centre[-1]) / 2, **canvas.REFERENCE)
    axes.set(xlabel="Effect on the surrogate", ylabel="Effect on the true endpoint")
    axes.margins(y=0.05)
    low, high = axes.get_ylim()
    axes.set_ylim(low, high + 0.18 * (high - low))
    basis = " (by the 95% band)" * (fit.level_text != "95%")
    scores = (
        f"separation score {fit.number('separation_score'):.2f}{basis}\n"
        f"sample size multiplier {fit.number('sample_size_multiplier'):.2f}"
    )
    axes.text(0.03, 0.99, scores, transform=axes.transAxes, va="top", size=8)
    return {
        f"trial, {fit.level_text} interval": canvas.key(**trials),
        "predicted effect": canvas.key(color=canvas.BLUE),
        f"{fit.level_text} prediction band": band(canvas.SKY),
        "outermost predictions": canvas.key(color=canvas.RED, linewidth=3),
        "their midpoint": canvas.key(**canvas.REFERENCE),
    }
