"""Write the report of a run or a reproduction as one self-contained HTML file.

usage: simstudy report DIR [output=FILE.html]

The report of a run has its findings, design, tables and plots. An unfinished run is
labelled as partial. The default output is DIR/report.html.
"""

from __future__ import annotations

from simstudy.cli.arguments import parse
from simstudy.config.overrides import take_options
from simstudy.core.display.width import say
from simstudy.report.pages.html import SUFFIXES, Picture, reproduction_html, study_html
from simstudy.report.saving import check_file_path, save_bytes
from simstudy.store.folder import REPORT, read_header
from simstudy.store.reproduction import read_reproduction


def main(arguments: list[str]) -> int:
    given = parse(arguments)
    folder = given.path()
    output = take_options(given.overrides, {"output": folder / REPORT})["output"]
    path = check_file_path("output", output, SUFFIXES)
    if read_header(folder)["kind"] == "reproduction":
        reproduction = read_reproduction(folder)
        pictures = {paper.name: _figures_of(paper.name) for paper in reproduction.papers}
        text = reproduction_html(folder, reproduction, pictures)
    else:
        text = study_html(folder)
    save_bytes(text.encode(), path)
    say(f"The report is in {path}.")
    return 0


def _figures_of(paper: str) -> list[Picture]:
    from simstudy import figures  # it imports the built-in methods, which takes time

    pictures = []
    for name in figures.__all__:
        if name.startswith(f"{paper}_") and name != "of_analysis":  # that one needs data
            pictures.append(Picture.of(getattr(figures, name)(), name))
    return pictures
