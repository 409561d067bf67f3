"""The time of one fit of each sampler, relative to that of drawing normal variates."""

import statistics
from collections.abc import Iterator

import numpy as np
import pandas as pd

from benchmarks.ratio import Ratio, in_turns
from simstudy import Dataset, Study, estimators
from simstudy.plugins.catalog import shipped
from simstudy.runner.planning.plan import make_plan


def bayes_imputation() -> Iterator[Ratio]:
    """Time one fit to a new trial from setting 3, and check the effective sample size."""
    rounds = 101
    scenario = make_plan(Study(["parast/setting3"], ["bayes_imputation"])).jobs[0].scenario
    # The trials are simulated first, so that only the fit is timed.
    trials = iter([scenario.replicate(index)[0] for index in range(rounds)])
    rng = np.random.default_rng(1)
    fits = []

    def fit() -> None:
        fits.append(estimators.bayes_imputation(next(trials), rng))

    def draw_normals() -> None:
        rng.standard_normal(75_000)  # 750 draws of 2 missing outcomes for 50 patients

    ours, baseline = in_turns(fit, draw_normals, rounds=rounds)
    yield Ratio("bayes_imputation, one trial", 1e3 * ours, 1e3 * baseline, 8, unit="ms")
    smallest_ess = min(result["theta"].diagnostics["ess"] for result in fits)
    yield Ratio("  draws over the smallest ESS", 750, smallest_ess, 2, unit="")


def loglinear() -> Iterator[Ratio]:
    """Time a fit to the glaucoma trial with 1,000 effective draws of every estimand."""
    table = pd.read_csv(shipped("data")["li/glaucoma"])
    data = Dataset(table, count=table["count"])
    rng = np.random.default_rng(1)

    # The corner odds ratios have heavy tails, so their effective sample size is below `draws`.
    draws = 1000
    while _typical_smallest_ess(data, rng, draws) < 1000:
        draws += 100

    def fit() -> None:
        estimators.loglinear(data, rng, draws=draws)

    def draw_normals() -> None:
        rng.standard_normal(1_000_000)

    ours, baseline = in_turns(fit, draw_normals, rounds=51)
    yield Ratio("loglinear, 1,000 effective draws", 1e3 * ours, 1e3 * baseline, 1, unit="ms")


def _typical_smallest_ess(data: Dataset, rng: np.random.Generator, draws: int) -> float:
    """Return the median, over 21 fits, of the smallest effective sample size of any estimand."""
    smallest = []
    for _ in range(21):
        estimates = estimators.loglinear(data, rng, draws=draws).values()
        smallest.append(min(estimate.diagnostics["ess"] for estimate in estimates))
    return statistics.median(smallest)
