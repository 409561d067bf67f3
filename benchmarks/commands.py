"""Benchmarks of whole commands, each run in a new process as a user would."""

import compileall
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import simstudy
from benchmarks.ratio import Ratio, in_turns

SIMSTUDY = str(Path(sys.executable).with_name("simstudy"))


def start() -> Iterator[Ratio]:
    # An installed package has its bytecode, as NumPy does. A checkout may not.
    compileall.compile_dir(Path(simstudy.__file__).parent, quiet=1)
    baseline, help_seconds, list_seconds = in_turns(
        lambda: _call(sys.executable, "-c", "import numpy"),
        lambda: _call(SIMSTUDY, "--help"),
        lambda: _call(SIMSTUDY, "list"),
        rounds=9,
    )
    yield Ratio("simstudy --help", help_seconds, baseline, 1.5)
    yield Ratio("simstudy list", list_seconds, baseline, 5)


def reproduce() -> Iterator[Ratio]:
    def all_papers() -> None:
        with tempfile.TemporaryDirectory() as folder:
            _call(SIMSTUDY, "reproduce", "n_jobs=2", f"output={folder}")

    def normals() -> None:
        rng, buffer = np.random.default_rng(1), np.empty(100_000)
        for _ in range(1900):
            rng.standard_normal(out=buffer)

    ours, baseline = in_turns(all_papers, normals)
    yield Ratio("simstudy reproduce, two workers", ours, baseline, 10)


def scaling() -> Iterator[Ratio]:
    """Compare 1,000 cells of 10,000 replicates with 100. This needs about 3 GB of disk."""
    costs: dict[str, list[tuple[float, float]]] = {"run": [], "summarize": []}
    for cells in (1000, 100):
        with tempfile.TemporaryDirectory() as folder:
            study = ("scenario=baker/linear", "estimators=[baker_approx]", "replicates=10000")
            sweep = f"scenario.n=range(1,{cells + 1})"
            costs["run"].append(time_and_memory(SIMSTUDY, "run", *study, sweep, f"output={folder}"))
            costs["summarize"].append(time_and_memory(SIMSTUDY, "summarize", folder))
    for command, (large, small) in costs.items():
        large_time, large_memory = large
        small_time, small_memory = small
        yield Ratio(f"{command}, 1,000 cells against 100: time", large_time, small_time, 11)
        yield Ratio("  peak memory", large_memory, small_memory, 1.5, unit="MB")


def _call(*command: str) -> None:
    subprocess.run(command, check=True, capture_output=True)


def time_and_memory(*command: str) -> tuple[float, float]:
    """Return the seconds that a command takes, and the peak megabytes of its largest process."""
    began = time.perf_counter()
    # Use a small launcher, because a child's peak memory starts at the size of its parent.
    launcher = (
        "import resource, subprocess as s, sys;"
        "s.run(sys.argv[1:], check=True, stdout=s.DEVNULL, stderr=s.DEVNULL);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    peak = int(subprocess.check_output([sys.executable, "-S", "-c", launcher, *command]))
    seconds = time.perf_counter() - began
    if sys.platform == "darwin":  # ru_maxrss is in bytes on macOS, and in kilobytes on Linux
        return seconds, peak / 1e6
    return seconds, peak / 1e3
