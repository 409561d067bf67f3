"""Save a plot of a run, or a paper's figure, as PDF, SVG, PNG, TIFF or EPS.

usage: simstudy plot DIR [kind=KIND] [key=value ...]
       simstudy plot FIGURE [seed=1] [output=FILE] [dpi=N]

  kind=curve                 a measure against a swept parameter; x=n sets the x-axis, and
                             by=[estimator] sets the lines
       lollipop              a measure in each cell
       nested_loop           a measure over a factorial design
       zip                   the confidence intervals, ranked to show those that miss the true value
       distribution          the distribution of the estimates
       sensitivity           the range of the estimates over the sensitivity settings
                             (default: curve, lollipop or nested_loop, whichever suits the design)
  measure=[bias,coverage]    one or more measures (default: bias, or mean without a true value)
  estimand=slope n=50,100    keep only these values of a label
  target=0.8                 mark this value with a line, as on a power curve
  percent=true               show proportions, such as coverage and power, as percentages
  labels.NAME="Your words"   rename a measure, parameter, scenario, estimator or estimand
  caption="Your title"       the title, as plain text
  title=false notes=false    leave out the title, or the notes under the plot
  output=FILE                .pdf, .svg, .png, .tiff or .eps (default: a PDF in DIR, or FIGURE.pdf)
  dpi=600                    dots per inch (default: 200 for PNG, and 300 for TIFF and EPS)

Figures: baker2018_figure1, baker2018_figure2, carlotti2026_figure1, carlotti2026_posterior,
         li2010_figure1, wolfson2014_curves, wolfson2014_bounds
"""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from simstudy import figures, plots
from simstudy.cli.arguments import Arguments, parse
from simstudy.cli.choices import split_texts, text_overrides, where_of
from simstudy.config.overrides import Override, take_options
from simstudy.core.display.width import say
from simstudy.core.errors import InputError, unknown
from simstudy.report.drawing.overview import best_kind
from simstudy.report.groups import Selection, as_list, filtered, select_all
from simstudy.report.saving import check_dpi, check_figure_path, save_figure

_KINDS: dict[str, Callable[..., Figure]] = {
    name.removesuffix("_plot"): getattr(plots, name) for name in plots.__all__
}
_FIGURES = [name for name in figures.__all__ if name != "of_analysis"]
_OPTIONS = ("kind", "output", "measure", "x", "by")
# A swept parameter with one of these names is a filter.
_SWITCHES = ("percent", "title", "notes")
_YIELDING = ("target", "labels", "caption", "dpi", *_SWITCHES)


def main(arguments: list[str]) -> int:
    others, texts = split_texts(arguments)
    given = parse(others)
    word = given.word("results folder or figure")
    if word in _FIGURES:
        figure, path, dpi = _of_paper(word, parse(arguments))
    elif given.path().exists() or not word.isidentifier():
        # A word that looks like a path gets the error for a missing folder, not an unknown name.
        figure, path, dpi = _of_study(given.path(), given, texts)
    else:
        raise unknown("folder or figure", word, _FIGURES)
    save_figure(figure, path, dpi)
    say(f"The plot is in {path}.")
    return 0


def _of_paper(name: str, given: Arguments) -> tuple[Figure, Path, float | None]:
    draw = getattr(figures, name)
    defaults = {key: each.default for key, each in inspect.signature(draw).parameters.items()}
    options = take_options(given.overrides, defaults | {"output": f"{name}.pdf", "dpi": None})
    path = check_figure_path("output", options.pop("output"))
    dpi = check_dpi(options.pop("dpi"))
    return draw(**options), path, dpi


def _of_study(
    folder: Path, given: Arguments, texts: list[str]
) -> tuple[Figure, Path, float | None]:
    whole = select_all(folder)
    chosen: dict[str, Any] = {}
    where: dict[str, list[Any]] = {}
    for override in [*given.overrides, *text_overrides(texts, whole.names)]:
        if not _is_option(override, whole):
            where |= where_of([override], (*_OPTIONS, *_YIELDING), whole)
        elif override.key == "by" or (override.key == "measure" and override.is_sweep):
            chosen[override.key] = override.many()
        else:
            chosen[override.key] = override.single()
    chosen = {key: value for key, value in chosen.items() if value is not None}
    kind = chosen.pop("kind", None)
    output = chosen.pop("output", None)
    dpi = check_dpi(chosen.pop("dpi", None))
    if kind is None and ("x" in chosen or "by" in chosen):
        kind = "curve"  # the only kind with these options
    elif kind is None:
        kind = best_kind(filtered(whole, where))
    if kind not in list(_KINDS):  # a list, because the user's value may not be hashable
        raise unknown("kind", kind, _KINDS)

    draw = _KINDS[kind]
    for key, value in chosen.items():
        if key not in inspect.signature(draw).parameters:
            raise InputError(f"kind={kind} takes no {key}, got {key}={value}.")
    if output is None:
        words = [kind, *map(str, as_list(chosen.get("measure")))]
        name = re.sub(r"\W", "_", " ".join(words))
        output = folder / f"{name}.pdf"
    path = check_figure_path("output", output)
    return draw(whole.results, **chosen, where=where), path, dpi


def _is_option(override: Override, whole: Selection) -> bool:
    """Return whether an argument is an option, and not a filter on a parameter of that name."""
    if override.key in _YIELDING:
        return not whole.is_filter(override.key, override.value, _SWITCHES)
    return override.key in _OPTIONS
