"""The plot of a search: its points, the fitted curve, the target and the solution."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib import ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from simstudy.aggregate.mcse import wilson_interval
from simstudy.report.digits import label
from simstudy.report.labels import Words
from simstudy.report.render import canvas
from simstudy.solving.points import Point
from simstudy.solving.search import Search
from simstudy.solving.solver import LabelledSearch

_MAX_SEARCHES = 24
_PANEL_WIDTH = 3.9
_PANEL_HEIGHT = 2.7
_Z = 1.96


def plot_searches(searches: Sequence[LabelledSearch]) -> Figure:
    """Draw a row for each search: the whole range, and the part near the solution."""
    question = searches[0].search.question
    shown = searches[:_MAX_SEARCHES]
    legend: dict[str, Artist] = {
        "simulated": canvas.key(color=canvas.BLUE, marker="o", markersize=3, linestyle=""),
        "fitted curve": canvas.key(color="black", linewidth=1),
        "target": canvas.key(**canvas.REFERENCE),
        "solution": canvas.key(color=canvas.RED, linewidth=1),
        "its interval": Patch(color=canvas.RED, alpha=0.2, linewidth=0),
    }
    notes = ["Bars and bands are 95% Monte Carlo intervals."]
    for each in shown:
        if not all(point.is_usable for point in each.search.points):
            legend["too many failures"] = canvas.key(color=canvas.GREY, marker="x", linestyle="")
    if len(searches) > len(shown):
        notes.append(f"These are the first {len(shown)} of {len(searches)} searches.")
    title = f"The {question.parameter} at which {question.measure} is {question.target:g}"
    figure = canvas.sheet((2 * _PANEL_WIDTH, _PANEL_HEIGHT * len(shown)), title, legend, notes)
    panels = canvas.panels(figure, 2 * len(shown), 2)
    for each, whole, near in zip(shown, panels[::2], panels[1::2], strict=True):
        names = []
        for name, value in each.labels.items():
            if name in ("scenario", "estimator", "estimand"):
                names.append(str(value))
            elif value is not None:
                names.append(f"{name} = {label(value)}")
        canvas.set_title(whole, ", ".join(filter(None, names)), _PANEL_WIDTH - 0.6)
        _draw(whole, each.search, each.search.points)
        if question.is_logarithmic and question.high > 10 * question.low:
            whole.set_xscale("log")
            if question.high < 500 * question.low:
                whole.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
            whole.xaxis.set_major_formatter("{x:g}")
            whole.xaxis.set_minor_formatter(ticker.NullFormatter())
        _draw_answer(near, each.search)
    return figure


def _draw_answer(axes: Axes, search: Search) -> None:
    """Draw the points near the solution, or say why there is none."""
    answer = search.answer
    assert answer is not None
    if answer.curve is None:
        axes.set_axis_off()
        text = canvas.plain(f"{answer.status.capitalize()}: {answer.message}", _PANEL_WIDTH - 0.6)
        axes.text(0, 0.5, text, size=8.5, va="center", transform=axes.transAxes)
        return
    positions = search.question.position(np.array([point.at for point in search.points], float))
    nearby = []
    for point, position in zip(search.points, positions, strict=True):
        if answer.curve.start <= position <= answer.curve.stop:
            nearby.append(point)
    _draw(axes, search, nearby)
    solution, lower, upper = answer.formatted()
    title = f"{search.question.parameter} = {solution} ({lower} to {upper})"
    canvas.set_title(axes, title, _PANEL_WIDTH)


def _draw(axes: Axes, search: Search, points: list[Point]) -> None:
    question, answer = search.question, search.answer
    axes.set_xlabel(canvas.plain(question.parameter))
    axes.set_ylabel(canvas.plain(Words().measure(question.measure)))
    axes.axhline(question.target, **canvas.REFERENCE)
    usable = [point for point in points if point.is_usable]
    failed = [point.at for point in points if not point.is_usable]
    # These are drawn along the foot of the panel, since they may have no value.
    foot = axes.get_xaxis_transform()
    axes.plot(failed, [0.03] * len(failed), "x", color=canvas.GREY, transform=foot)
    if not usable:
        return
    evidence = search.evidence
    for point in usable:
        limits = point.value - _Z * point.mcse, point.value + _Z * point.mcse
        if evidence.scale == "arcsine":
            low, high = wilson_interval(evidence.sign * point.value, point.n_used, _Z)
            limits = evidence.sign * float(low), evidence.sign * float(high)
        axes.plot([point.at, point.at], limits, color=canvas.BLUE, linewidth=0.8)
    values = [point.value for point in usable]
    axes.plot([point.at for point in usable], values, "o", color=canvas.BLUE, markersize=3)
    if answer is not None and answer.curve is not None:
        position = np.linspace(answer.curve.start, answer.curve.stop, 100)
        fitted = evidence.measure(answer.curve(position))
        axes.plot(question.value(position), fitted, color="black", linewidth=1)
        axes.axvline(answer.solution, color=canvas.RED, linewidth=1)
        axes.axvspan(answer.lower, answer.upper, color=canvas.RED, alpha=0.2, linewidth=0)
