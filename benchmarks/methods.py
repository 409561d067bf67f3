"""One fit of each sampler, against drawing normal variates."""

import itertools
import statistics
from collections.abc import Iterator

import numpy as np
import pandas as pd

from benchmarks.ratio import Ratio, in_turns
from simstudy import Dataset, Study, estimators
from simstudy.plugins.catalog import shipped
from simstudy.runner.plan import make_plan


def bayes_imputation() -> Iterator[Ratio]:
    scenario = make_plan(Study(["parast/setting3"], ["bayes_imputation"])).jobs[0].scenario
    rng, rounds, fits = np.random.default_rng(1), 101, []
    trials = iter([scenario.replicate(index)[0] for index in range(rounds)])
    ours, baseline = in_turns(
        lambda: fits.append(estimators.bayes_imputation(next(trials), rng)),
        lambda: rng.standard_normal(75_000),
        rounds=rounds,
    )
    yield Ratio("bayes_imputation, one trial", 1e3 * ours, 1e3 * baseline, 8, unit="ms")
    effective = min(fit["theta"].diagnostics["ess"] for fit in fits)
    yield Ratio("  its draws over the fewest effective ones", 750, effective, 2, unit="")


def loglinear() -> Iterator[Ratio]:
    data = Dataset(pd.read_csv(shipped("data")["li/glaucoma"]))
    rng = np.random.default_rng(1)

    def fewest_effective(draws: int) -> float:
        """The means of the corner odds ratios have heavy tails, and fewer than ``draws``."""
        fits = [estimators.loglinear(data, rng, draws=draws) for _ in range(21)]
        return statistics.median(min(e.diagnostics["ess"] for e in fit.values()) for fit in fits)

    draws = next(n for n in itertools.count(1000, 100) if fewest_effective(n) >= 1000)
    times = in_turns(
        lambda: estimators.loglinear(data, rng, draws=draws),
        lambda: rng.standard_normal(1_000_000),
        rounds=51,
    )
    yield Ratio("loglinear, 1,000 effective draws", *(1e3 * t for t in times), 1, unit="ms")
