"""Choose default plots that suit the design of a study."""

from __future__ import annotations

from collections.abc import Iterator

from simstudy.aggregate import power_at
from simstudy.report.drawing.curve import MAX_DEFAULT_LINES, curve_chart, default_x
from simstudy.report.drawing.measure import default_measure
from simstudy.report.drawing.nested import nested_loop_chart
from simstudy.report.drawing.rows import distribution_chart, lollipop_chart, sensitivity_chart
from simstudy.report.drawing.series import Series
from simstudy.report.drawing.wording import Wording
from simstudy.report.drawing.zipper import zip_chart
from simstudy.report.groups import Selection
from simstudy.report.labels import make_words
from simstudy.report.render.chart import Chart

_MAX_CURVE_PANELS = 12
_MAX_LOLLIPOP_ROWS = 40
# A plot in a report shows fewer estimands if they would exceed this number of groups.
_MAX_ESTIMANDS = 6
_MAX_GROUPS = 240


def best_kind(selection: Selection) -> str:
    """Return the kind of plot that shows a measure best: "curve", "lollipop" or "nested_loop"."""
    if _suits_curve(selection):
        return "curve"
    row_labels = selection.varying("estimand", *Series.of_estimators(selection).names)
    if len(selection.split(row_labels)) <= _MAX_LOLLIPOP_ROWS:
        return "lollipop"
    return "nested_loop"


def _suits_curve(selection: Selection) -> bool:
    """Return whether a numeric parameter has three or more values, and few panels are needed."""
    x = default_x(selection)
    if x is None or len(set(selection.levels(x)) - {None}) <= 2:
        return False
    series_labels = Series.of_estimators(selection, x).names
    other_labels = selection.varying(x, *series_labels)
    # With a single estimator, another label is shown by colour, which saves panels.
    combinations_per_panel = 1
    if other_labels and not series_labels:
        combinations_per_panel = min(len(selection.levels(other_labels[0])), MAX_DEFAULT_LINES)
    return len(selection.split(other_labels)) <= _MAX_CURVE_PANELS * combinations_per_panel


def overview(selection: Selection) -> Iterator[tuple[str, list[str], Chart]]:
    """Yield (options for `simstudy plot`, omitted estimands, chart) for each plot of a report."""
    wording = Wording(make_words(selection))
    available = selection.measures
    at_sizes = map(power_at, selection.manifest.alpha)
    names = [default_measure(available), "coverage", "power", *at_sizes, "empirical_se"]
    for name in dict.fromkeys(names):
        if name not in available:
            continue
        part, omitted = _first_estimands(selection, name)
        kind = best_kind(part)
        if kind == "curve":
            chart = curve_chart(part, wording, name)
        elif kind == "lollipop":
            chart = lollipop_chart(part, wording, name)
        else:
            chart = nested_loop_chart(part, wording, name)
        yield f"kind={kind} measure={name}", omitted, chart

    if "coverage" in available:
        part, omitted = _first_estimands(selection, "coverage")
        yield "kind=zip", omitted, zip_chart(part, wording)
    if "mean" in available:
        part, omitted = _first_estimands(selection, "mean")
        yield "kind=distribution", omitted, distribution_chart(part, wording)
    if "sensitivity_range" in available:
        part, omitted = _first_estimands(selection, "sensitivity_range")
        yield "kind=sensitivity", omitted, sensitivity_chart(part, wording)


def _first_estimands(selection: Selection, measure: str) -> tuple[Selection, list[str]]:
    """Select the first few estimands that have a measure, and return the others' names too."""
    parts = selection.with_measures(measure).split(["estimand"])
    groups_per_estimand = max(len(part.groups) for part in parts.values())
    count = max(1, min(_MAX_ESTIMANDS, _MAX_GROUPS // groups_per_estimand))
    names = [name for (name,) in parts]
    return selection.with_levels("estimand", names[:count]), names[count:]
