"""The plots that suit a study, for those who have not chosen any."""

from __future__ import annotations

from collections.abc import Iterator

from matplotlib.figure import Figure

from simstudy.report.drawing.curve import draw_curve, sweep_of
from simstudy.report.drawing.facets import Series
from simstudy.report.drawing.nested import draw_nested_loop
from simstudy.report.drawing.rows import draw_distribution, draw_lollipop, draw_sensitivity
from simstudy.report.drawing.zipper import draw_zip
from simstudy.report.selection import Selection

_MOST_PANELS = 12
_MOST_ROWS = 40
# A report draws no more estimands than this, and fewer the more cells there are.
_MOST_ESTIMANDS, _MOST_GROUPS = 6, 240


def best_kind(selection: Selection) -> str:
    """Return "curve", "lollipop" or "nested_loop", whichever shows a measure best."""
    cells = selection.varying("estimand", *Series.of_methods(selection).names)
    x = sweep_of(selection)
    if x is not None and len(set(selection.levels(x)) - {None}) > 2:
        methods = Series.of_methods(selection, x).names
        others = selection.varying(x, *methods)
        lines = 1 if methods else len(selection.levels(others[0])) if others else 1
        if len(selection.split(others)) <= _MOST_PANELS * min(lines, 6):
            return "curve"
    return "lollipop" if len(selection.split(cells)) <= _MOST_ROWS else "nested_loop"


def overview(selection: Selection) -> Iterator[tuple[str, list[str], Figure]]:
    """Yield each plot's options for `simstudy plot`, the estimands left out, and the figure."""
    present = selection.measures
    for name in ("bias" if "bias" in present else "mean", "coverage", "power", "empirical_se"):
        if name not in present:
            continue
        part, left_out = _leading(selection, name)
        kind = best_kind(part)
        if kind == "curve":
            figure = draw_curve(part, name, None, None)
        else:
            figure = (draw_lollipop if kind == "lollipop" else draw_nested_loop)(part, name)
        yield f"kind={kind} measure={name}", left_out, figure
    if "coverage" in present:
        part, left_out = _leading(selection, "coverage")
        yield "kind=zip", left_out, draw_zip(part, most=8)
    for kind, draw, name in (
        ("distribution", draw_distribution, "mean"),
        ("sensitivity", draw_sensitivity, "sensitivity_range"),
    ):
        if name in present:
            part, left_out = _leading(selection, name)
            yield f"kind={kind}", left_out, draw(part)


def _leading(selection: Selection, measure: str) -> tuple[Selection, list[str]]:
    """Return the first estimands that have a measure, and the names of the others."""
    parts = selection.measured(measure).split(["estimand"])
    size = max(len(part.groups) for part in parts.values())
    count = max(1, min(_MOST_ESTIMANDS, _MOST_GROUPS // size))
    names = [name for (name,) in parts]
    return selection.having(lambda g: g.labels["estimand"] in names[:count]), names[count:]
