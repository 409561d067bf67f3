"""Run the calibration studies and rewrite the tables of docs/calibration.md.

The exit code is 1 if a figure is off nominal without a note, or a test rejects on the wrong side.
"""

import sys
from pathlib import Path

from benchmarks.calibration.reasons import unexplained
from benchmarks.calibration.simulation import on_wrong_side, rates, simulate, studies
from benchmarks.calibration.table import tables

ROOT = Path(__file__).parent.parent.parent
PAGE = ROOT / "docs" / "calibration.md"
START = "<!-- make calibration writes from here -->"
END = "<!-- to here -->"


def main() -> int:
    found = []
    problems = []
    for name, study in studies().items():
        replicates = simulate(name, study, ROOT / "results" / "calibration", n_jobs=None)
        found += rates(name, study, replicates)
        failed = (replicates["status"] != "ok").sum()
        print(f"{name}: {len(replicates):,} estimates, {failed:,} failed", flush=True)
        for estimator in on_wrong_side(replicates)["estimator"].unique():
            problems.append(f"{estimator} in {name} rejects on the wrong side.")
    for rate in unexplained(found):
        problems.append(f"{rate.value:.3f} is off nominal, and no note explains it: {rate}")

    before, rest = PAGE.read_text(encoding="utf-8").split(START)
    _, after = rest.split(END)
    PAGE.write_text(f"{before}{START}\n\n{tables(found)}\n\n{END}{after}", encoding="utf-8")
    for problem in problems:
        print(problem, file=sys.stderr)
    return 1 if problems else 0


if __name__ == "__main__":
    sys.exit(main())
