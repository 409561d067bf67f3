"""Reports as one HTML file, with no script and nothing to fetch."""

from __future__ import annotations

import base64
import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2

from simstudy.report import comparison_tables, design
from simstudy.report.saving import figure_bytes
from simstudy.report.selection import Selection, everything
from simstudy.report.table import Arrangement, Table, summary_tables
from simstudy.store.reproduction import Reproduction

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PLOTS_OF_A_PAPERS_STUDY = 2


@dataclass(frozen=True)
class Picture:
    """A figure as a data URL, its width in inches, and the arguments that draw it again."""

    url: str
    inches: float
    arguments: str
    left_out: Sequence[str] = ()

    @classmethod
    def of(cls, figure: Figure, arguments: str, left_out: Sequence[str] = ()) -> Picture:
        """Return a figure, drawn."""
        url = f"data:image/svg+xml;base64,{base64.b64encode(figure_bytes(figure, 'svg')).decode()}"
        return cls(url, figure.get_figwidth(), arguments, left_out)


@dataclass(frozen=True)
class _Study:
    """What the templates show of a study."""

    selection: Selection
    summary: Sequence[Table] = ()
    pictures: Sequence[Picture] = field(default_factory=list)

    @classmethod
    def in_full(cls, selection: Selection, most_plots: int | None = None) -> _Study:
        pictures = list(itertools.islice(_pictures(selection), most_plots))
        return cls(selection, summary_tables(selection, Arrangement()), pictures)


def study_html(folder: Path) -> str:
    """Return the report of a run, finished or not."""
    return _render("study.html", study=_Study.in_full(everything(folder)))


def reproduction_html(
    folder: Path, reproduction: Reproduction, figures: Mapping[str, Sequence[Picture]] | None = None
) -> str:
    """Return the report of a reproduction.

    With ``figures``, those of each paper, it also has the studies' summaries and plots.
    """
    studies = {}
    for name in (name for paper in reproduction.papers for name in paper.studies):
        whole = everything(folder / name)
        is_brief = figures is None
        studies[name] = (
            _Study(whole) if is_brief else _Study.in_full(whole, _PLOTS_OF_A_PAPERS_STUDY)
        )
    return _render("reproduction.html", reproduction=reproduction, studies=studies, figures=figures)


def _pictures(selection: Selection) -> Iterator[Picture]:
    from simstudy.report.drawing.overview import overview  # matplotlib is slow to import

    for options, left_out, figure in overview(selection):
        yield Picture.of(figure, f"DIR {options}", left_out)


def _render(template: str, **content: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("simstudy.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals |= {"design": design, "comparison": comparison_tables}
    return environment.get_template(template).render(content)
