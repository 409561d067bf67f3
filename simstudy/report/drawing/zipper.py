"""The zip plot of Morris, White and Crowther (2019), which shows why intervals fail to cover."""

from __future__ import annotations

import numpy as np

from simstudy.aggregate.replicates import Replicates
from simstudy.core.dataset import Array
from simstudy.report.digits import in_column, shared_decimals
from simstudy.report.drawing import grid
from simstudy.report.drawing.series import Series, require_measures
from simstudy.report.drawing.wording import Wording
from simstudy.report.groups import GroupSummary, Key, Selection, estimand_first
from simstudy.report.labels import Words
from simstudy.report.marks import MCSE_NOTE
from simstudy.report.render.chart import (
    BLACK,
    REFERENCE,
    Chart,
    Mark,
    Panel,
    PanelAxis,
    Pen,
    Rule,
    Segments,
)

# Even in print, more lines than this could not be told apart, and would make the file large.
_MAX_INTERVALS = 2000
_MAX_PANELS = 24
_MIN_PANEL_WIDTH = 1.5
_MIN_LINE_WIDTH = 0.4
_MAX_LINE_WIDTH = 3
# Translucent lines that overlap look paler than one opaque line. This factor makes up for it.
_INK = 1.5
# One colour is light and the other dark, so that they differ in greyscale too.
_COVERS = "#7FC2EC"
_MISSES = "#8F2400"


def zip_chart(selection: Selection, wording: Wording) -> Chart:
    """Draw one panel per group. If there are too many, draw the rows with the lowest coverage."""
    shown = require_measures(selection, "intervals and true values", "coverage")
    level = shown.manifest.inference.level
    labels = estimand_first(shown.varying())
    cell_labels = shown.varying(*Series.of_estimators(shown).names)
    groups: dict[Key, GroupSummary] = {}
    for part in shown.split(["estimand"]).values():  # keep each estimand's panels together
        groups |= {group.key(labels): group for group in part.groups}
    by_coverage = sorted(groups, key=lambda key: groups[key].measures["coverage"].value)
    places = grid.arrange(
        labels, list(groups), _MAX_PANELS, cell_labels, by_coverage, max_columns=4
    )
    drawn = shown.drawn({groups[key] for key in places})

    limits = {}
    summaries = _coverages(drawn.groups, wording.words)
    for group, replicates in drawn.replicates("truth", "estimate", "lower", "upper"):
        ranked = ranked_intervals(replicates)
        lower, upper = ranked
        summaries[group] += f"\nmisses {np.sum(upper < 0):,} left, {np.sum(lower > 0):,} right"
        limits[group] = thinned(ranked, _MAX_INTERVALS)

    # The estimators in a cell share the range of the x-axis, so that their widths can be compared.
    half_ranges: dict[Key, float] = {}
    for key, cell in drawn.split(cell_labels).items():
        half_ranges[key] = max(_half_range(limits[group]) for group in cell.groups) or 1.0

    n_rows, n_columns = grid.shape_of(places)
    height = max(1.25, 3.3 - 0.2 * n_columns - 0.55 * (n_rows - 1))  # a few panels are enlarged
    panels = []
    for key, place in places.items():
        group = groups[key]
        half_range = half_ranges[group.key(cell_labels)]
        title = f"{wording.describe(labels, key)}\n{summaries[group]}".lstrip("\n")
        x_axis = PanelAxis("Interval − true value", (-half_range, half_range))
        marks: list[Mark] = [
            _segments(limits[group], half_range, height),
            Rule("x", 0, Pen(BLACK, 0.8)),
            Rule("y", 100 * level, REFERENCE),
        ]
        panels.append(Panel(place, title, x_axis, PanelAxis("Centile", (0, 100)), marks))

    omitted = ""
    if places.keys() != set(by_coverage[: len(places)]):
        omitted = f"Showing {len(places)} of {len(groups)} panels: the rows with lowest coverage."
    elif len(places) < len(groups):
        omitted = f"The {len(places)} of {len(groups)} panels with the lowest coverage."
    return Chart(
        panels,
        _MIN_PANEL_WIDTH,
        [height] * n_rows,
        wording.title("Zip plot of coverage", shown),
        {"covers": Pen(_COVERS, 2), "misses": Pen(_MISSES, 2)},
        wording.notes(drawn, _notes(drawn, level), omitted),
    )


def ranked_intervals(replicates: Replicates) -> Array:
    """Return the confidence limits minus the true value, shape (2, intervals), worst miss last.

    Intervals are ranked by the estimate's error, divided by the distance from the estimate to the
    limit on the side of the true value. For Wald intervals this is the same as ranking by |z|.
    """
    names = ("estimate", "lower", "upper", "truth")
    columns = np.array([replicates.numbers(name) for name in names])
    columns = columns[:, ~np.isnan(columns[1:]).any(axis=0)]
    error, lower, upper = columns[:3] - columns[3]

    limit_towards_truth = np.where(error > 0, lower, upper)
    with np.errstate(all="ignore"):
        relative_error = np.abs(error / (error - limit_towards_truth))
    # The cap also replaces the NaN or infinity of a zero-width interval. The larger offset then
    # ranks every miss above every interval that covers.
    misses = (lower > 0) | (upper < 0)
    order = np.argsort(np.fmin(relative_error, 1e6) + 2e6 * misses, kind="stable")
    return np.array([lower[order], upper[order]])


def thinned(limits: Array, count: int) -> Array:
    """Keep ``count`` of the ranked intervals, with each side in proportion at every rank.

    Evenly spaced ranks would leave it to chance on which side the kept intervals lie. So they are
    taken separately among the intervals that miss on the left, miss on the right, and cover with
    their centre on the left and on the right.
    """
    lower, upper = limits
    if len(lower) <= count:
        return limits
    misses = (lower > 0) | (upper < 0)
    kinds = 2 * misses + (upper > -lower)
    # Rounding the running total gives each kind its number to within 1, and `count` in all.
    totals = np.round(np.cumsum(np.bincount(kinds)) * count / len(lower))
    kept = []
    for kind, n_kept in enumerate(np.diff(totals, prepend=0).astype(int)):
        ranks = np.flatnonzero(kinds == kind)
        middles = (np.arange(n_kept) + 0.5) * len(ranks) / max(n_kept, 1)
        kept.append(ranks[middles.astype(int)])
    return limits[:, np.sort(np.concatenate(kept))]


def _coverages(groups: list[GroupSummary], words: Words) -> dict[GroupSummary, str]:
    """Format the coverage of each group with its MCSE, all to the same decimal place."""
    numbers = {group: group.measures["coverage"][:2] for group in groups}
    decimals = shared_decimals(numbers.values(), are_proportions=True)
    unit = words.unit("coverage")
    texts = {}
    for group, (value, mcse) in numbers.items():
        text = in_column(value, mcse, decimals, percent=bool(unit))
        value_text, space, mcse_text = text.partition(" ")
        texts[group] = f"coverage {value_text}{unit}{space}{mcse_text}"
    return texts


def _notes(drawn: Selection, level: float) -> list[str]:
    notes = [
        "Intervals are ranked with the worst misses on top.",
        f"Dashed: the nominal coverage, {100 * level:.4g}%.",
        MCSE_NOTE,
    ]
    if any(group.measures["coverage"].n > _MAX_INTERVALS for group in drawn.groups):
        notes.append(
            f"A panel draws at most {_MAX_INTERVALS:,} intervals, with the misses on each side in "
            "proportion. Its counts are of all intervals."
        )
    return notes


def _half_range(limits: Array) -> float:
    """Return half the range of the x-axis, ignoring the most extreme and any infinite limits."""
    distances = np.abs(limits[np.isfinite(limits)])
    if not distances.any():
        return 0
    return 1.2 * float(np.quantile(distances, 0.99))


def _segments(limits: Array, half_range: float, inches: float) -> Segments:
    lower, upper = limits
    centile = 100 * (np.arange(len(lower)) + 0.5) / len(lower)
    # A miss that lies beyond the axis, or has almost no width, is drawn as a stub on its side.
    stub = 0.03 * half_range
    left = lower.clip(-half_range, half_range - stub)
    right = upper.clip(stub - half_range, half_range)
    right = np.where(lower > 0, np.maximum(right, left + stub), right)
    left = np.where(upper < 0, np.minimum(left, right - stub), left)
    colours = np.where((lower > 0) | (upper < 0), _MISSES, _COVERS)
    # Opaque lines that overlap would make a few misses on one side look as dark as many. PDF
    # viewers and printers widen very thin lines, so those are drawn translucent instead.
    spacing = 72 * inches / len(lower)
    width = float(np.clip(spacing, _MIN_LINE_WIDTH, _MAX_LINE_WIDTH))
    pen = Pen(_COVERS, width, alpha=min(1, round(_INK * spacing / width, 2)))
    return Segments(np.array([left, right]), np.array([centile, centile]), pen, colours)
