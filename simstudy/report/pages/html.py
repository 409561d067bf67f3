"""Write a report as one self-contained HTML file, without JavaScript."""

from __future__ import annotations

import base64
import itertools
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simstudy.core.display.html import render
from simstudy.report.comparison import tables as comparison_tables
from simstudy.report.drawing.overview import overview
from simstudy.report.findings import Findings, findings_of
from simstudy.report.groups import Selection, Source, select_all
from simstudy.report.pages import ademp
from simstudy.report.render.to_svg import to_svg
from simstudy.report.saving import check_file_path, figure_bytes, save_bytes
from simstudy.report.tables.arrange import Arrangement, summary_tables
from simstudy.report.tables.text_table import TextTable
from simstudy.store.reproduction import Reproduction
from simstudy.store.results import StoredResults

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SUFFIXES = (".html", ".htm")
# A reproduction can have many studies, so each gets only its first plots.
_PLOTS_PER_REPRODUCED_STUDY = 2


@dataclass(frozen=True)
class Picture:
    """A figure embedded as a data URL, with its width in inches.

    ``arguments`` make `simstudy plot` save the figure. ``omitted`` are estimands it does not show.
    """

    url: str
    inches: float
    arguments: str
    omitted: Sequence[str] = ()

    @classmethod
    def of(cls, figure: Figure, arguments: str) -> Picture:
        """Render a figure as SVG."""
        return cls(_data_url(figure_bytes(figure, "svg")), figure.get_figwidth(), arguments)


@dataclass(frozen=True)
class _StudySection:
    """The content that the templates show for one study."""

    selection: Selection
    findings: Findings | None = None
    summary: Sequence[TextTable] = ()
    pictures: Sequence[Picture] = field(default_factory=list)

    @classmethod
    def in_full(cls, selection: Selection, max_plots: int | None = None) -> _StudySection:
        pictures = list(itertools.islice(_pictures(selection), max_plots))
        findings = findings_of(selection)
        tables = summary_tables(selection, Arrangement(), findings.marked)
        return cls(selection, findings, tables, pictures)


def write_report(results: StoredResults, path: str | os.PathLike[str]) -> Path:
    """Write the report of a run, and return its path."""
    file = check_file_path("path", path, SUFFIXES)
    save_bytes(study_html(results).encode(), file)
    return file


def study_html(source: Source) -> str:
    """Return the report of a run, which may be unfinished."""
    return _render("study.html", study=_StudySection.in_full(select_all(source)))


def reproduction_html(
    folder: Path, reproduction: Reproduction, figures: Mapping[str, Sequence[Picture]] | None = None
) -> str:
    """Return the report of a reproduction.

    ``figures`` holds each paper's figures. If it is given, the report also includes each study's
    summary and plots, which are slow to draw.
    """
    studies = {}
    for paper in reproduction.papers:
        for name in paper.studies:
            selection = select_all(folder / name)
            if figures is None:
                studies[name] = _StudySection(selection)
            else:
                studies[name] = _StudySection.in_full(selection, _PLOTS_PER_REPRODUCED_STUDY)
    return _render("reproduction.html", reproduction=reproduction, studies=studies, figures=figures)


def _pictures(selection: Selection) -> Iterator[Picture]:
    for options, omitted, chart in overview(selection):
        svg, inches = to_svg(chart)
        yield Picture(_data_url(svg.encode()), inches, f"DIR {options}", omitted)


def _data_url(svg: bytes) -> str:
    return f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"


def _render(template: str, **content: Any) -> str:
    modules = {"ademp": ademp, "comparison": comparison_tables}
    return render("simstudy.report.pages", template, modules, **content)
