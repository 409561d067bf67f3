"""The zip plot of Morris, White and Crowther (2019), which shows why intervals fail to cover."""

from __future__ import annotations

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simstudy.aggregate.replicates import Replicates
from simstudy.core.dataset import Array
from simstudy.report.digits import with_mcse
from simstudy.report.drawing import canvas
from simstudy.report.drawing.facets import Series, figure_title, require_measures
from simstudy.report.selection import Group, Key, Selection, describe_labels

# More lines than this could not be told apart, and would make the file large.
_MAX_INTERVALS = 200
_PANEL_WIDTH = 2.4
_PANEL_HEIGHT = 2.3


def draw_zip(selection: Selection, max_panels: int = 24) -> Figure:
    """Draw one panel per group. If there are too many, draw those with the lowest coverage."""
    shown = require_measures(selection, "intervals and true values", "coverage")
    level = shown.manifest.inference.level
    by_coverage = sorted(shown.groups, key=lambda group: group.measures["coverage"].value)
    drawn = shown.subset(by_coverage[:max_panels])
    limits = {}
    for group, replicates in drawn.replicates("truth", "estimate", "lower", "upper"):
        limits[group] = ranked_intervals(replicates)

    # The estimators in a cell share the range of the x-axis, so that their widths can be compared.
    cell_labels = shown.varying(*Series.of_estimators(shown).names)
    half_ranges: dict[Key, float] = {}
    for key, cell in drawn.split(cell_labels).items():
        half_ranges[key] = _half_range(np.hstack([limits[group] for group in cell.groups]))

    groups: list[Group] = []
    for part in drawn.split(["estimand"]).values():  # keep each estimand's panels together
        groups += part.groups
    n_columns = canvas.columns_for(len(groups), 4)
    n_rows = math.ceil(len(groups) / n_columns)
    figure = canvas.sheet(
        (n_columns * _PANEL_WIDTH, n_rows * _PANEL_HEIGHT + 0.5),
        figure_title("Zip plot of coverage", shown),
        {"covers": canvas.key(color=canvas.SKY), "misses": canvas.key(color=canvas.RED)},
        _notes(shown, groups, level),
    )

    panel_labels = shown.varying()
    panels = canvas.panels(figure, len(groups), n_columns)
    for i, (axes, group) in enumerate(zip(panels, groups, strict=True)):
        _draw_panel(axes, limits[group], half_ranges[group.key(cell_labels)], level)
        axes.set_title(_panel_title(group, panel_labels), size=8, loc="left", y=1)
        if i + n_columns >= len(groups):  # the lowest panel of its column
            axes.set_xlabel("Interval − true value")
        if i % n_columns == 0:
            axes.set_ylabel("Centile")
    return figure


def ranked_intervals(replicates: Replicates) -> Array:
    """Return the confidence limits minus the true value, shape (2, ranks), worst miss last.

    Intervals are ranked by the estimate's error, divided by the distance from the estimate to the
    limit on the side of the true value. For Wald intervals this is the same as ranking by |z|.
    """
    names = ("estimate", "lower", "upper", "truth")
    columns = np.array([replicates.numbers(name) for name in names])
    columns = columns[:, ~np.isnan(columns).any(axis=0)]
    error, lower, upper = columns[:3] - columns[3]

    limit_towards_truth = np.where(error > 0, lower, upper)
    with np.errstate(all="ignore"):
        relative_error = np.abs(error / (error - limit_towards_truth))
    # The cap also replaces the NaN or infinity of a zero-width interval. The larger offset then
    # ranks every miss above every interval that covers.
    misses = (lower > 0) | (upper < 0)
    order = np.argsort(np.fmin(relative_error, 1e6) + 2e6 * misses)

    # Evenly spaced ranks preserve the proportion of misses.
    count = min(len(order), _MAX_INTERVALS)
    ranks = ((np.arange(count) + 0.5) * len(order) / count).astype(int)
    kept = order[ranks]
    return np.array([lower[kept], upper[kept]])


def _notes(shown: Selection, drawn: list[Group], level: float) -> list[str]:
    notes = shown.cautions()
    notes.append(f"Intervals are ranked with the worst misses on top. Dashed: nominal {level:.4g}.")
    if any(group.measures["coverage"].n > _MAX_INTERVALS for group in drawn):
        notes.append(f"Showing {_MAX_INTERVALS} evenly spaced ranks.")
    if len(drawn) < len(shown.groups):
        notes.append(f"The {len(drawn)} of {len(shown.groups)} panels with the lowest coverage.")
    return notes


def _panel_title(group: Group, names: list[str]) -> str:
    labels = canvas.plain(describe_labels(names, group.key(names)), _PANEL_WIDTH - 0.4)
    coverage = group.measures["coverage"]
    return f"{labels}\ncoverage {with_mcse(coverage.value, coverage.mcse)}".lstrip("\n")


def _half_range(limits: Array) -> float:
    """Return half the range of the x-axis, ignoring the most extreme and any infinite limits."""
    distances = np.abs(limits[np.isfinite(limits)])
    if not distances.any():
        return 1.2
    return 1.2 * float(np.quantile(distances, 0.99)) or 1.0  # an axis cannot have zero width


def _draw_panel(axes: Axes, limits: Array, half_range: float, level: float) -> None:
    lower, upper = limits
    centile = 100 * (np.arange(len(lower)) + 0.5) / len(lower)
    colours = np.where((lower > 0) | (upper < 0), canvas.RED, canvas.SKY).tolist()
    linewidth = min(2, 120 / len(lower))
    left, right = limits.clip(-half_range, half_range)  # matplotlib skips infinite lines
    axes.hlines(centile, left, right, color=colours, linewidth=linewidth)
    axes.axvline(0, color="black", linewidth=0.8)
    axes.axhline(100 * level, **canvas.REFERENCE)
    axes.set(xlim=(-half_range, half_range), ylim=(0, 100))
