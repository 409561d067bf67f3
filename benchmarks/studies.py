"""Benchmarks of `run`. They include planning, Parquet and the summary, but not imports."""

import dataclasses
import itertools
import tempfile
from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.ratio import Ratio, in_turns
from simstudy import Dataset, Estimate, Study, run
from simstudy.config.request import make_request
from simstudy.runner.planning.plan import make_plan


def baker() -> Iterator[Ratio]:
    study = _shipped("baker2018_table4", estimators=["baker_approx"], replicates=125_000)
    scale = 25  # the loop's time is linear in the replicates, so only a 25th is timed

    def loop() -> None:
        rng = np.random.default_rng(1)
        for setting in itertools.product(*study.grid.values()):
            _baker_loop(rng, study.replicates // scale, *setting)

    ours, baseline = in_turns(lambda: _run(study), loop)
    yield Ratio("Baker, a million replicates", ours, scale * baseline, 8, is_speedup=True)


def _baker_loop(
    rng: np.random.Generator, replicates: int, size_ratio: float, trials: int, sigma: float
) -> list[tuple[float, float, bool]]:
    """Draw and fit only what Table 4 needs: three numbers, where `baker_approx` has seven."""
    x = np.arange(1.0, trials + 1)  # each trial's effect on the surrogate
    w = np.full(trials, 9.0)  # the sampling variance of its effect on the outcome, y
    x_new = (trials + 1) / 2
    rows = []
    for _ in range(replicates):
        y = 2 * x + rng.normal(0, sigma, trials) + rng.normal(0, 3, trials)
        h = (y - x * (x * y).sum() / (x * x).sum()) ** 2  # squared least-squares residuals
        precision = (x * x / h).sum()
        slope = (x * y / h).sum() / precision
        v = max(h.mean() - w.mean(), 0)  # the variance between trials
        margin = 1.96 * (x_new**2 / precision + v + w.mean() / size_ratio) ** 0.5
        is_covered = abs(slope * x_new - rng.normal(2 * x_new, sigma)) <= margin
        rows.append((slope, v**0.5, is_covered))
    return rows


def two_arm(rng: np.random.Generator, *, n: int = 100, effect: float = 0.5) -> Any:
    z = rng.integers(0, 2, n)
    return Dataset(z=z, y=effect * z + rng.standard_normal(n)), {"effect": effect}


def difference(data: Dataset) -> dict[str, Estimate]:
    treated, control = data["y"][data["z"] == 1], data["y"][data["z"] == 0]
    se = (treated.var(ddof=1) / treated.size + control.var(ddof=1) / control.size) ** 0.5
    return {"effect": Estimate(treated.mean() - control.mean(), se=se)}


def plain_functions() -> Iterator[Ratio]:
    study = Study([two_arm], [difference], replicates=100_000)

    def loop() -> None:
        rng = np.random.default_rng(1)
        for _ in range(study.replicates):
            difference(two_arm(rng)[0])

    ours, baseline = in_turns(lambda: _run(study), loop)
    yield Ratio("Two plain functions, 100,000 replicates", ours, baseline, 1.25)


def bootstrap() -> Iterator[Ratio]:
    study = _shipped("wolfson2010_table2")
    trials = [job.scenario.replicate(0)[0] for job in make_plan(study).jobs]
    arms = []
    for data in trials:
        for z in (0, 1):
            arms.append(data.counts[data.rows("z") == z])

    def draws() -> None:
        rng = np.random.default_rng(1)
        for counts in arms:  # each replicate, and its 100 resamples
            rng.multinomial(counts.sum(), counts / counts.sum(), study.replicates * 101)

    ours, baseline = in_turns(lambda: _run(study), draws)
    yield Ratio("Wolfson and Gilbert's Table 2", ours, baseline, 4)


def two_workers() -> Iterator[Ratio]:
    study = _shipped("carlotti2026_table1", estimators=["bayes_imputation"], replicates=2000)
    two, one = in_turns(lambda: _run(study, 2), lambda: _run(study, 1), rounds=1)
    yield Ratio("The Bayesian study, two workers against one", two, one, 1.8, is_speedup=True)


def _shipped(name: str, **changes: Any) -> Study:
    return dataclasses.replace(make_request(name).study, **changes)


def _run(study: Study, n_jobs: int = 1) -> None:
    with tempfile.TemporaryDirectory() as folder:
        run(study, folder, n_jobs, progress=False)
