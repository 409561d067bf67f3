"""Plots of a study's results.

Each function takes a `Results` or its folder, and returns a matplotlib Figure that pyplot does
not know of: call its ``savefig``, or show it in a notebook. ``where`` chooses part of the results,
as in ``{"estimand": "slope", "n": [50, 100]}``. ``measure`` is bias by default, or the mean where
there is no true value.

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

from collections.abc import Sequence

from matplotlib.figure import Figure

from simstudy.report.drawing.curve import draw_curve
from simstudy.report.drawing.nested import draw_nested_loop
from simstudy.report.drawing.rows import draw_distribution, draw_lollipop, draw_sensitivity
from simstudy.report.drawing.zipper import draw_zip
from simstudy.report.selection import Source, Where, select

__all__ = ["curve", "distribution", "lollipop", "nested_loop", "sensitivity", "zip_plot"]


def curve(
    results: Source,
    measure: str | None = None,
    *,
    x: str | None = None,
    by: str | Sequence[str] | None = None,
    where: Where = None,
) -> Figure:
    """Draw a measure against a swept parameter, with 95% Monte Carlo intervals.

    Parameters
    ----------
    results, measure, where
        See `simstudy.plots`.
    x : str, optional
        By default the swept number with the most values.
    by : str or list of str, optional
        The labels that get a line each, by default the estimators. The others get panels.
    """
    return draw_curve(select(results, where), measure, x, by)


def lollipop(results: Source, measure: str | None = None, *, where: Where = None) -> Figure:
    """Draw a measure in each cell, with 95% Monte Carlo intervals, beside its ideal value."""
    return draw_lollipop(select(results, where), measure)


def nested_loop(results: Source, measure: str | None = None, *, where: Where = None) -> Figure:
    """Draw a measure over all cells of a factorial design, with the design beneath it."""
    return draw_nested_loop(select(results, where), measure)


def zip_plot(results: Source, *, where: Where = None) -> Figure:
    """Draw the replicates' intervals around the truth, ranked so that misses are on top."""
    return draw_zip(select(results, where))


def distribution(results: Source, *, where: Where = None) -> Figure:
    """Draw the median, the quartiles and the middle 95% of the estimates, and the truth."""
    return draw_distribution(select(results, where))


def sensitivity(results: Source, *, where: Where = None) -> Figure:
    """Draw the range of the estimates over their sensitivity settings, and the truth."""
    return draw_sensitivity(select(results, where))
