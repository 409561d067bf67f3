"""The time of `simstudy report`, relative to that of drawing its plots with matplotlib."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator

from benchmarks.commands import SIMSTUDY
from benchmarks.ratio import Ratio, in_turns

_STUDY = (
    "scenario=baker/linear",
    "scenario.trials=5,10,30,100",
    "scenario.sigma=1,2,5",
    "estimators=[baker_approx,baker_mle]",
    "replicates=1000",
)
_WITH_MATPLOTLIB = """
import sys
from simstudy.report.render.to_matplotlib import to_figure
from simstudy.report.drawing.overview import overview
from simstudy.report.saving import figure_bytes
from simstudy.report.groups import select_all

for _, _, chart in overview(select_all(sys.argv[1])):
    figure_bytes(to_figure(chart), "svg")
"""


def report() -> Iterator[Ratio]:
    """Time the whole command on 12 cells. The baseline has the same plots, but no tables."""
    with tempfile.TemporaryDirectory() as folder:
        _call(SIMSTUDY, "run", *_STUDY, "n_jobs=1", f"output={folder}")
        ours, baseline = in_turns(
            lambda: _call(SIMSTUDY, "report", folder),
            lambda: _call(sys.executable, "-c", _WITH_MATPLOTLIB, folder),
        )
    yield Ratio("simstudy report, 12 cells", ours, baseline, 0.5)


def _call(*command: str) -> None:
    subprocess.run(command, check=True, capture_output=True)
