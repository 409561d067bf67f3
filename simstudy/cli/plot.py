"""Save a plot of a run, or a paper's figure, as PDF, SVG or PNG.

usage: simstudy plot DIR [kind=KIND] [key=value ...]
       simstudy plot FIGURE [seed=1] [output=FILE]

  kind=curve                 a measure against a swept parameter; x=n sets the x-axis, and
                             by=[estimator] sets the lines
       lollipop              a measure in each cell
       nested_loop           a measure over a factorial design
       zip                   the confidence intervals, ranked to show those that miss the true value
       distribution          the distribution of the estimates
       sensitivity           the range of the estimates over the sensitivity settings
                             (default: curve, lollipop or nested_loop, whichever suits the design)
  measure=power              the measure to plot (default: bias, or mean if there is no true value)
  estimand=slope n=50,100    keep only these values of a label
  output=FILE                .pdf, .svg or .png (default: a PDF in DIR, or FIGURE.pdf)

Figures: baker2018_figure1, baker2018_figure2, carlotti2026_figure1, carlotti2026_posterior,
         li2010_figure1, wolfson2014_curves, wolfson2014_bounds
"""

from __future__ import annotations

import inspect
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from simstudy import figures, plots
from simstudy.cli._arguments import Arguments, parse
from simstudy.cli._choices import options_of, where_of
from simstudy.config.overrides import take_options
from simstudy.core.errors import InputError, unknown
from simstudy.report.drawing.overview import best_kind
from simstudy.report.saving import check_figure_path, save_figure
from simstudy.report.selection import select, select_all

_KINDS: dict[str, Callable[..., Figure]] = {
    name.removesuffix("_plot"): getattr(plots, name) for name in plots.__all__
}
_FIGURES = [name for name in figures.__all__ if name != "of_analysis"]


def main(arguments: list[str]) -> int:
    given = parse(arguments)
    word = given.word("results folder or figure")
    if word in _FIGURES:
        figure, path = _of_paper(word, given)
    elif given.path().exists() or not word.isidentifier():
        # A word that looks like a path gets the error for a missing folder, not an unknown name.
        figure, path = _of_study(given.path(), given)
    else:
        raise unknown("folder or figure", word, _FIGURES)
    save_figure(figure, path)
    print(f"The plot is in {path}.", file=sys.stderr)
    return 0


def _of_paper(name: str, given: Arguments) -> tuple[Figure, Path]:
    draw = getattr(figures, name)
    defaults = {key: each.default for key, each in inspect.signature(draw).parameters.items()}
    options = take_options(given.overrides, defaults | {"output": f"{name}.pdf"})
    path = check_figure_path("output", options.pop("output"))
    return draw(**options), path


def _of_study(folder: Path, given: Arguments) -> tuple[Figure, Path]:
    keys = ("kind", "output", "measure", "x", "by")
    options = options_of(given.overrides, dict.fromkeys(keys), ["by"])
    kind = options.pop("kind")
    output = options.pop("output")
    chosen: dict[str, Any] = {key: value for key, value in options.items() if value is not None}
    whole = select_all(folder)
    where = where_of(given.overrides, keys, whole)
    if kind is None and ("x" in chosen or "by" in chosen):
        kind = "curve"  # the only kind with these options
    elif kind is None:
        kind = best_kind(select(whole.results, where))
    if kind not in list(_KINDS):  # a list, because the user's value may not be hashable
        raise unknown("kind", kind, _KINDS)

    draw = _KINDS[kind]
    for key, value in chosen.items():
        if key not in inspect.signature(draw).parameters:
            raise InputError(f"kind={kind} takes no {key}, got {key}={value}.")
    if output is None:
        name = re.sub(r"\W", "_", f"{kind} {chosen.get('measure', '')}".strip())
        output = folder / f"{name}.pdf"
    path = check_figure_path("output", output)
    return draw(whole.results, **chosen, where=where), path
