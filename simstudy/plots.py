"""Plots of a study's results.

Each function takes a `Results` or its folder, and returns a matplotlib Figure. The figure is not
registered with pyplot: save it with its ``savefig`` method. In a notebook it shows itself. A note
under the plot says if the run is unfinished, or if failed replicates were excluded. Power is
called type I error where the true value equals the null value. Panels form a grid by their labels,
with a gap for a combination that has no result.

Examples
--------
>>> from simstudy import Study, plots, run
>>> study = Study(["baker/linear"], ["baker_mle"], grid={"trials": [5, 10]}, replicates=50)
>>> results = run(study, n_jobs=1, progress=False)
>>> figure = plots.curve(results, "coverage", where={"estimand": "slope"})
>>> figure.axes[0].get_xlabel()
'trials'
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from matplotlib.figure import Figure

from simstudy.report.drawing.curve import curve_chart
from simstudy.report.drawing.nested import nested_loop_chart
from simstudy.report.drawing.rows import distribution_chart, lollipop_chart, sensitivity_chart
from simstudy.report.drawing.wording import Wording
from simstudy.report.drawing.zipper import zip_chart
from simstudy.report.groups import Source, Where, filtered, select_all
from simstudy.report.render.to_matplotlib import to_figure

__all__ = ["curve", "distribution", "lollipop", "nested_loop", "sensitivity", "zip_plot"]


def curve(
    results: Source,
    measure: str | Sequence[str] | None = None,
    *,
    x: str | None = None,
    by: str | Sequence[str] | None = None,
    where: Where = None,
    target: float | None = None,
    labels: Mapping[str, str] | None = None,
    percent: bool = False,
    caption: str | None = None,
    title: bool = True,
    notes: bool = True,
) -> Figure:
    """Plot a performance measure against a swept parameter, as in a power curve.

    Bars are 95% Monte Carlo intervals: Wilson intervals for coverage and power, and otherwise the
    value ± 1.96 Monte Carlo standard errors. An estimator that `x` does not apply to is drawn as
    a dotted horizontal line. Values such as 10, 100 and 1000 get a log scale, as the axis says.

    Parameters
    ----------
    results : Results, str or path
        The results of a study, or the folder that holds them.
    measure : str or list of str, optional
        The performance measure, such as "coverage" or "power", or several, each in its own panels.
        The default is "bias", or "mean" if there is no true value, or "power" if there are only
        tests.
    x : str, optional
        The label on the x-axis. The default is the numeric swept parameter with the most values.
    by : str or list of str, optional
        The labels that define the lines, of which there can be at most 12. The default is the
        estimator and its swept parameters, or if these do not vary, the first other label with
        at most six values.
    where : mapping, optional
        The values to keep for each label, such as ``{"estimand": "slope", "n": [50, 100]}``. The
        labels are "scenario", "estimator", "estimand" and each swept parameter.
    target : float, optional
        A value to mark with a line, such as 0.8 for power, even if `percent` is true. With
        several measures it applies to power.
    labels : mapping, optional
        The words to show for a measure, parameter, scenario, estimator or estimand, such as
        ``{"n": "Sample size", "cox": "Cox model"}``.
    percent : bool
        Whether to show proportions, such as coverage, as percentages.
    caption : str, optional
        The text to show in place of the default title.
    title : bool
        Whether to show the default title.
    notes : bool
        Whether to show the notes under the plot. An unfinished run is labelled in any case.

    Returns
    -------
    matplotlib.figure.Figure
        One panel per measure and combination of the remaining labels, up to 40.

    Examples
    --------
    >>> from simstudy import Study, plots, run
    >>> grid = {"trials": [5, 10]}
    >>> study = Study(["baker/linear"], ["baker_approx"], grid=grid, replicates=20)
    >>> results = run(study, n_jobs=1, progress=False)
    >>> figure = plots.curve(results, "coverage", x="trials", where={"estimand": "slope"})
    >>> figure.axes[0].get_xlabel(), figure.axes[0].get_ylabel()
    ('trials', 'Coverage')
    """
    whole = select_all(results)
    wording = Wording.of(whole, labels, caption, title, notes, percent)
    return to_figure(curve_chart(filtered(whole, where), wording, measure, x, by, target))


def lollipop(
    results: Source,
    measure: str | Sequence[str] | None = None,
    *,
    where: Where = None,
    target: float | None = None,
    labels: Mapping[str, str] | None = None,
    percent: bool = False,
    caption: str | None = None,
    title: bool = True,
    notes: bool = True,
) -> Figure:
    """Plot a performance measure as a lollipop plot, with one row per cell of the design.

    Each value is a point on a stem from the measure's reference value: the nominal level for
    coverage, the nominal size for a type I error, and otherwise 0. Bands are 95% Monte Carlo
    intervals.

    Parameters
    ----------
    results : Results, str or path
        The results of a study, or the folder that holds them.
    measure : str or list of str, optional
        The performance measure, such as "coverage" or "power", or several, each in its own panels.
        The default is "bias", or "mean" if there is no true value, or "power" if there are only
        tests.
    where : mapping, optional
        The values to keep for each label, such as ``{"estimand": "slope", "n": [50, 100]}``. The
        labels are "scenario", "estimator", "estimand" and each swept parameter.
    target : float, optional
        A value to mark with a line, such as 0.8 for power, even if `percent` is true. With
        several measures it applies to power.
    labels : mapping, optional
        The words to show for a measure, parameter, scenario, estimator or estimand, such as
        ``{"n": "Sample size", "cox": "Cox model"}``.
    percent : bool
        Whether to show proportions, such as coverage, as percentages.
    caption : str, optional
        The text to show in place of the default title.
    title : bool
        Whether to show the default title.
    notes : bool
        Whether to show the notes under the plot. An unfinished run is labelled in any case.

    Returns
    -------
    matplotlib.figure.Figure
        One panel per measure and estimand, or several if it has many cells, up to 24 panels.

    References
    ----------
    Morris TP, White IR, Crowther MJ (2019). Using simulation studies to evaluate statistical
    methods. Statistics in Medicine 38(11):2074-2102. doi:10.1002/sim.8086

    Examples
    --------
    >>> from simstudy import Study, plots, run
    >>> grid = {"trials": [5, 10]}
    >>> study = Study(["baker/linear"], ["baker_approx"], grid=grid, replicates=20)
    >>> results = run(study, n_jobs=1, progress=False)
    >>> figure = plots.lollipop(results, "bias", where={"estimand": "slope"})
    >>> [text.get_text() for text in figure.axes[0].get_yticklabels()]
    ['trials=5', 'trials=10']
    """
    whole = select_all(results)
    wording = Wording.of(whole, labels, caption, title, notes, percent)
    return to_figure(lollipop_chart(filtered(whole, where), wording, measure, target))


def nested_loop(
    results: Source,
    measure: str | Sequence[str] | None = None,
    *,
    where: Where = None,
    target: float | None = None,
    labels: Mapping[str, str] | None = None,
    percent: bool = False,
    caption: str | None = None,
    title: bool = True,
    notes: bool = True,
) -> Figure:
    """Plot a performance measure over all cells of a factorial design, as a nested-loop plot.

    The cells are ordered along the x-axis as nested loops over the factors would visit them. Each
    estimator is a step line with a band for its 95% Monte Carlo interval, and has a gap at any
    cell without a result. The design must have more than one cell.

    Parameters
    ----------
    results : Results, str or path
        The results of a study, or the folder that holds them.
    measure : str or list of str, optional
        The performance measure, such as "coverage" or "power", or several, each in its own panels.
        The default is "bias", or "mean" if there is no true value, or "power" if there are only
        tests.
    where : mapping, optional
        The values to keep for each label, such as ``{"estimand": "slope", "n": [50, 100]}``. The
        labels are "scenario", "estimator", "estimand" and each swept parameter.
    target : float, optional
        A value to mark with a line, such as 0.8 for power, even if `percent` is true. With
        several measures it applies to power.
    labels : mapping, optional
        The words to show for a measure, parameter, scenario, estimator or estimand, such as
        ``{"n": "Sample size", "cox": "Cox model"}``.
    percent : bool
        Whether to show proportions, such as coverage, as percentages.
    caption : str, optional
        The text to show in place of the default title.
    title : bool
        Whether to show the default title.
    notes : bool
        Whether to show the notes under the plot. An unfinished run is labelled in any case.

    Returns
    -------
    matplotlib.figure.Figure
        One panel per measure and estimand, up to 8, and a last one with each factor's level.

    References
    ----------
    Rücker G, Schwarzer G (2014). Presenting simulation results in a nested loop plot. BMC Medical
    Research Methodology 14:129. doi:10.1186/1471-2288-14-129

    Examples
    --------
    >>> from simstudy import Study, plots, run
    >>> grid = {"trials": [5, 10], "sigma": [2, 5]}
    >>> study = Study(["baker/linear"], ["baker_approx"], grid=grid, replicates=20)
    >>> results = run(study, n_jobs=1, progress=False)
    >>> figure = plots.nested_loop(results, "empirical_se", where={"estimand": "slope"})
    >>> figure.axes[-1].get_xlabel()
    '4 cells'
    """
    whole = select_all(results)
    wording = Wording.of(whole, labels, caption, title, notes, percent)
    return to_figure(nested_loop_chart(filtered(whole, where), wording, measure, target))


def zip_plot(
    results: Source,
    *,
    where: Where = None,
    labels: Mapping[str, str] | None = None,
    percent: bool = False,
    caption: str | None = None,
    title: bool = True,
    notes: bool = True,
) -> Figure:
    """Plot the confidence intervals of the replicates as a zip plot, to show why coverage is off.

    Each interval is drawn relative to the true value, and ranked so that the worst misses are on
    top. For Wald intervals the ranking is by |z|. The colour changes at the observed coverage,
    and a dashed line marks the nominal level. Misses mostly on one side suggest bias, and too
    many on both sides suggest intervals that are too narrow. Each panel counts its misses on the
    left and on the right. Up to 2,000 intervals are all drawn, and more are thinned to 2,000 with
    each side in proportion at every centile. The results must have intervals and true values.

    Parameters
    ----------
    results : Results, str or path
        The results of a study, or the folder that holds them.
    where : mapping, optional
        The values to keep for each label, such as ``{"estimand": "slope", "n": [50, 100]}``. The
        labels are "scenario", "estimator", "estimand" and each swept parameter.
    labels : mapping, optional
        The words to show for a measure, parameter, scenario, estimator or estimand, such as
        ``{"n": "Sample size", "cox": "Cox model"}``.
    percent : bool
        Whether to show proportions, such as coverage, as percentages.
    caption : str, optional
        The text to show in place of the default title.
    title : bool
        Whether to show the default title.
    notes : bool
        Whether to show the notes under the plot. An unfinished run is labelled in any case.

    Returns
    -------
    matplotlib.figure.Figure
        One panel per cell, estimator and estimand. Of more than 24, the rows of panels with the
        lowest coverage are kept.

    References
    ----------
    Morris TP, White IR, Crowther MJ (2019). Using simulation studies to evaluate statistical
    methods. Statistics in Medicine 38(11):2074-2102. doi:10.1002/sim.8086

    Examples
    --------
    >>> from simstudy import Study, plots, run
    >>> grid = {"trials": [5, 10]}
    >>> study = Study(["baker/linear"], ["baker_approx"], grid=grid, replicates=20)
    >>> results = run(study, n_jobs=1, progress=False)
    >>> figure = plots.zip_plot(results, where={"estimand": "slope"})
    >>> len(figure.axes), figure.axes[0].get_ylabel()
    (2, 'Centile')
    """
    whole = select_all(results)
    wording = Wording.of(whole, labels, caption, title, notes, percent)
    return to_figure(zip_chart(filtered(whole, where), wording))


def distribution(
    results: Source,
    *,
    where: Where = None,
    labels: Mapping[str, str] | None = None,
    caption: str | None = None,
    title: bool = True,
    notes: bool = True,
) -> Figure:
    """Plot the distribution of the estimates, with one row per cell of the design.

    The marker is the median, the band is the interquartile range, and the line runs from the 2.5th
    to the 97.5th percentile. A black tick marks the true value, or its median if it is random.

    Parameters
    ----------
    results : Results, str or path
        The results of a study, or the folder that holds them.
    where : mapping, optional
        The values to keep for each label, such as ``{"estimand": "slope", "n": [50, 100]}``. The
        labels are "scenario", "estimator", "estimand" and each swept parameter.
    labels : mapping, optional
        The words to show for a measure, parameter, scenario, estimator or estimand, such as
        ``{"n": "Sample size", "cox": "Cox model"}``.
    caption : str, optional
        The text to show in place of the default title.
    title : bool
        Whether to show the default title.
    notes : bool
        Whether to show the notes under the plot. An unfinished run is labelled in any case.

    Returns
    -------
    matplotlib.figure.Figure
        One panel per estimand, or several if it has many cells, up to 24 panels.

    Examples
    --------
    >>> from simstudy import Study, plots, run
    >>> grid = {"trials": [5, 10]}
    >>> study = Study(["baker/linear"], ["baker_approx"], grid=grid, replicates=20)
    >>> results = run(study, n_jobs=1, progress=False)
    >>> figure = plots.distribution(results, where={"estimand": "slope"})
    >>> figure.axes[0].get_xlabel()
    'Estimate'
    """
    whole = select_all(results)
    wording = Wording.of(whole, labels, caption, title, notes)
    return to_figure(distribution_chart(filtered(whole, where), wording))


def sensitivity(
    results: Source,
    *,
    where: Where = None,
    labels: Mapping[str, str] | None = None,
    caption: str | None = None,
    title: bool = True,
    notes: bool = True,
) -> Figure:
    """Plot the range of the estimates over their sensitivity settings, with one row per cell.

    This needs an estimator that returns ``Estimate(..., sensitivity=...)``. Each replicate has a
    minimum, a median and a maximum over the settings. The band and the marker show the medians of
    these over replicates. The line runs from the 2.5th percentile of the minimum to the 97.5th
    percentile of the maximum. A black tick marks the true value, or its median if it is random.

    Parameters
    ----------
    results : Results, str or path
        The results of a study, or the folder that holds them.
    where : mapping, optional
        The values to keep for each label, such as ``{"estimand": "slope", "n": [50, 100]}``. The
        labels are "scenario", "estimator", "estimand" and each swept parameter.
    labels : mapping, optional
        The words to show for a measure, parameter, scenario, estimator or estimand, such as
        ``{"n": "Sample size", "cox": "Cox model"}``.
    caption : str, optional
        The text to show in place of the default title.
    title : bool
        Whether to show the default title.
    notes : bool
        Whether to show the notes under the plot. An unfinished run is labelled in any case.

    Returns
    -------
    matplotlib.figure.Figure
        One panel per estimand, or several if it has many cells, up to 24 panels.

    Examples
    --------
    >>> from simstudy import Dataset, Estimate, Study, plots, run
    >>> def normal(rng):
    ...     return Dataset(y=rng.normal(size=30)), {"mean": 0.0}
    >>> def shifted(data):
    ...     mean = data["y"].mean()
    ...     return {"mean": Estimate(mean, sensitivity=[mean - 0.2, mean, mean + 0.2])}
    >>> results = run(Study([normal], [shifted], replicates=20), n_jobs=1, progress=False)
    >>> plots.sensitivity(results).axes[0].get_xlabel()
    'Estimate'
    """
    whole = select_all(results)
    wording = Wording.of(whole, labels, caption, title, notes)
    return to_figure(sensitivity_chart(filtered(whole, where), wording))
