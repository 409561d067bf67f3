"""The zip plot of Morris, White and Crowther (2019): why intervals miss the truth."""

from __future__ import annotations

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simstudy.aggregate.replicates import Replicates
from simstudy.core.dataset import Array
from simstudy.report.digits import with_mcse
from simstudy.report.drawing import canvas
from simstudy.report.drawing.facets import Series, needing, titled
from simstudy.report.selection import Selection, described

_MOST_INTERVALS = 200
_PANEL = (2.4, 2.3)


def draw_zip(selection: Selection, most: int = 24) -> Figure:
    """Return a panel for each group, or for the ``most`` whose coverage is lowest."""
    shown = needing(selection, "intervals and true values", "coverage")
    level, names = shown.manifest.inference.level, shown.varying()
    worst = sorted(shown.groups, key=lambda group: group.measures["coverage"].value)[:most]
    drawn = shown.having(worst.__contains__)
    columns = ("truth", "estimate", "lower", "upper")
    ends = {group: ranked_intervals(own) for group, own in drawn.replicates(*columns)}
    notes = [f"Intervals are ranked by how nearly they miss. Dashed: the nominal {level:.4g}."]
    if any(group.measures["coverage"].n > _MOST_INTERVALS for group in worst):
        notes.append(f"{_MOST_INTERVALS} evenly spaced ranks stand for all.")
    if len(worst) < len(shown.groups):
        notes.append(f"The {most} of {len(shown.groups)} panels with the lowest coverage.")
    across = canvas.columns_for(len(worst), 4)
    figure = canvas.sheet(
        (across * _PANEL[0], math.ceil(len(worst) / across) * _PANEL[1] + 0.5),
        titled("Zip plot of coverage", shown),
        {"covers": canvas.key(color=canvas.SKY), "misses": canvas.key(color=canvas.RED)},
        [*shown.cautions(), *notes],
    )
    groups = [group for part in drawn.split(["estimand"]).values() for group in part.groups]
    cell = shown.varying(*Series.of_methods(shown).names)
    for i, axes in enumerate(canvas.panels(figure, len(worst), across)):
        group, coverage = groups[i], groups[i].measures["coverage"]
        reach = _reach(np.hstack([ends[g] for g in groups if g.key(cell) == group.key(cell)]))
        _draw_panel(axes, ends[group], reach, level)
        heading = canvas.plain(described(names, group.key(names)), _PANEL[0] - 0.4)
        heading += f"\ncoverage {with_mcse(coverage.value, coverage.mcse)}"
        axes.set_title(heading.lstrip("\n"), size=8, loc="left", y=1)
        axes.set_xlabel("Interval − true value" * (i + across >= len(worst)))
        axes.set_ylabel("Centile" * (i % across == 0))
    return figure


def ranked_intervals(replicates: Replicates) -> Array:
    """Return limits less the truth, shape (2, ranks), with the worst miss last.

    The rank is by the error over the interval's arm towards the truth: |z|, for Wald's interval.
    """
    columns = np.array([replicates.numbers(c) for c in ("estimate", "lower", "upper", "truth")])
    columns = columns[:, ~np.isnan(columns).any(axis=0)]
    error, lower, upper = columns[:3] - columns[3]
    with np.errstate(all="ignore"):
        strain = np.abs(error / (error - np.where(error > 0, lower, upper)))
    order = np.argsort(np.fmin(strain, 1e6) + 2e6 * ((lower > 0) | (upper < 0)))
    count = min(len(order), _MOST_INTERVALS)
    kept = order[((np.arange(count) + 0.5) * len(order) / count).astype(int)]
    return np.array([lower[kept], upper[kept]])


def _reach(ends: Array) -> float:
    """Return the half-width of an axis that a few huge or infinite intervals do not stretch."""
    finite = np.abs(ends[np.isfinite(ends)])
    return 1.2 * float(np.quantile(finite, 0.99) if finite.any() else 1) or 1.0


def _draw_panel(axes: Axes, ends: Array, reach: float, level: float) -> None:
    lower, upper = ends
    centile = 100 * (np.arange(len(lower)) + 0.5) / len(lower)
    colours = np.where((lower > 0) | (upper < 0), canvas.RED, canvas.SKY).tolist()
    width = min(2, 120 / len(lower))
    axes.hlines(centile, *ends.clip(-reach, reach), color=colours, linewidth=width)
    axes.axvline(0, color="black", linewidth=0.8)
    axes.axhline(100 * level, **canvas.REFERENCE)
    axes.set(xlim=(-reach, reach), ylim=(0, 100))
