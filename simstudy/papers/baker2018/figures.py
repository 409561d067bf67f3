"""The prediction bands of Baker (2018), Figures 1 and 2."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simstudy.analysis.analyze import analyze
from simstudy.analysis.figure import Legend, band, fits_of, gallery, only_panel, simulated
from simstudy.analysis.fit import Fit
from simstudy.core.dataset import Array
from simstudy.core.inference import Inference
from simstudy.report.render import canvas

# The letter, β and σ of each panel (section 2.3).
_FIGURE1_PANELS = [("a", 0.9, 5), ("b", 0.9, 2), ("c", 2, 5), ("d", 2, 2)]
_FIGURE2_PANELS = {
    "baker/table1": "(a) Early colon cancer, recurrence",
    "baker/table2": "(b) Advanced cancer, recurrence",
    "baker/table3": "(c) Advanced cancer, tumour response",
}
_NOTE = "A separation score above 1 means that the outermost prediction intervals are apart."
_BAND_POINTS = 15
_TRIAL_STYLE: dict[str, Any] = {"color": "black", "marker": "o", "markersize": 3, "linestyle": ""}


def baker2018_figure1(*, seed: int = 1) -> Figure:
    """Draw Figure 1 of Baker (2018): prediction bands for four simulated sets of ten trials.

    The panels cross the slopes β = 0.9 and 2 with the between-trial variances σ² = 25 and 4. Each
    shows the trials with their 95% confidence intervals, the line and 95% prediction band from
    `baker_approx`, the separation score and the sample size multiplier. The paper does not print
    its simulated data, so the points differ from those in its figure.

    Parameters
    ----------
    seed : int, default 1
        The seed from which the trials are simulated.

    Returns
    -------
    matplotlib.figure.Figure
        A figure with four panels. Use its ``savefig`` method to write it to a file.

    References
    ----------
    Baker SG (2018). Five criteria for using a surrogate endpoint to predict treatment effect
    based on data from multiple previous trials. Statistics in Medicine 37(4):507-518.
    doi:10.1002/sim.7561

    Examples
    --------
    >>> from simstudy.figures import baker2018_figure1
    >>> figure = baker2018_figure1(seed=2)
    >>> len(figure.axes)
    4
    """
    fits = {}
    for letter, slope, sigma in _FIGURE1_PANELS:
        scenario = {"use": "baker/linear", "slope": slope, "sigma": sigma}
        title = f"({letter}) β = {slope}, σ² = {sigma**2}"
        fits[title] = simulated(scenario, ["baker_approx"], seed)[0]
    note = f"{_NOTE} The trials are our own random draws (seed {seed}), not the paper's."
    return gallery("Baker (2018), Figure 1: hypothetical trials", fits, draw_band, note)


def baker2018_figure2() -> Figure:
    """Draw Figure 2 of Baker (2018): prediction bands for three sets of colorectal cancer trials.

    The data are the paper's Tables 1 to 3. Each panel shows the trials with their 95% confidence
    intervals, the line and 95% prediction band from `baker_approx`, the separation score and the
    sample size multiplier. The band is for a new trial of the median size.

    Returns
    -------
    matplotlib.figure.Figure
        A figure with three panels. Use its ``savefig`` method to write it to a file.

    References
    ----------
    Baker SG (2018). Five criteria for using a surrogate endpoint to predict treatment effect
    based on data from multiple previous trials. Statistics in Medicine 37(4):507-518.
    doi:10.1002/sim.7561

    Examples
    --------
    >>> from simstudy.figures import baker2018_figure2
    >>> figure = baker2018_figure2()
    >>> len(figure.axes)
    3
    """
    fits = {}
    for data_name, title in _FIGURE2_PANELS.items():
        analysis = analyze(data_name, ["baker_approx"])
        fits[title] = fits_of(analysis)[0]
    return gallery("Baker (2018), Figure 2: colorectal cancer trials", fits, draw_band, _NOTE)


def draw_fit(subfigure: Any, fit: Fit) -> Legend:
    """Draw the figure that `analyze` saves for one fit, and return its legend."""
    return draw_band(only_panel(subfigure), fit)


def draw_band(axes: Axes, fit: Fit) -> Legend:
    """Draw the previous trials and the prediction band (equation 15), and return the legend."""
    data = fit.data
    x = np.linspace(data["x"].min(), data["x"].max(), _BAND_POINTS)
    predicted, lower, upper = _prediction_band(fit, x)
    axes.fill_between(x, lower, upper, color=canvas.SKY, alpha=0.3, linewidth=0)
    axes.plot(x, predicted, color=canvas.BLUE)
    ends = [0, -1]
    axes.vlines(x[ends], lower[ends], upper[ends], color=canvas.RED, linewidth=3)

    half_width = Inference(fit.parameters["level"]).z * np.sqrt(data["w"])
    axes.errorbar(data["x"], data["y"], half_width, **_TRIAL_STYLE, elinewidth=0.6)
    # The two outermost intervals do not overlap if neither of them crosses this line.
    axes.axhline((predicted[0] + predicted[-1]) / 2, **canvas.REFERENCE)
    axes.set(xlabel="Effect on the surrogate", ylabel="Effect on the true endpoint")
    _write_criteria(axes, fit)
    return {
        f"trial, {fit.level_text} interval": canvas.key(**_TRIAL_STYLE),
        "predicted effect": canvas.key(color=canvas.BLUE),
        f"{fit.level_text} prediction band": band(canvas.SKY),
        "outermost predictions": canvas.key(color=canvas.RED, linewidth=3),
        "their midpoint": canvas.key(**canvas.REFERENCE),
    }


def _prediction_band(fit: Fit, x: Array) -> Array:
    """Return the predicted effect and its lower and upper limits at each x, shape (3, points)."""
    rows = []
    for x_new in x:
        # Calling the estimator again keeps its other parameters, such as n_new and level.
        estimator = fit.plugin.with_values({"x_new": x_new}).build()
        prediction = estimator(fit.data)["new_estimate"]
        rows.append((prediction.value, prediction.lower, prediction.upper))
    return np.transpose(rows)


def _write_criteria(axes: Axes, fit: Fit) -> None:
    """Write the two statistical criteria in the top left corner, above the data."""
    axes.margins(y=0.05)
    bottom, top = axes.get_ylim()
    axes.set_ylim(bottom, top + 0.18 * (top - bottom))

    score = f"separation score {fit.number('separation_score'):.2f}"
    if fit.level_text != "95%":
        # Equation 17 always uses the 95% band, which is then not the band that is drawn.
        score += " (by the 95% band)"
    multiplier = f"sample size multiplier {fit.number('sample_size_multiplier'):.2f}"
    axes.text(0.03, 0.99, f"{score}\n{multiplier}", transform=axes.transAxes, va="top", size=8)
