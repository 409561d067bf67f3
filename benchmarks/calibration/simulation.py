"""Run the calibration studies, and count how often each test rejects and each interval misses."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from simstudy import Dataset, Study, run
from simstudy.config.request import make_request
from simstudy.core.inference import ALTERNATIVES
from simstudy.papers.li2010.estimands import DESIGN, OBSERVED, causal_measures
from simstudy.plugins import catalog

PREFIX = "calibration_"
#: The bootstrap leaves a posterior test as it is, and a true value drawn from the prior cannot be
#: a null value. So these studies measure only coverage.
COVERAGE_ONLY = ("posterior_bootstrap", "prior")
#: These have their own null hypothesis, whatever the study's alternative is.
VALIDITY = ("delta", "theta")


@dataclass(frozen=True)
class Rate:
    """How often one test rejects a true null value, or one interval misses the true value."""

    study: str
    scenario: str
    estimator: str
    estimand: str
    measure: str  # "coverage", or the test's alternative
    errors: int
    used: int
    nominal: float  # the probability of an error

    @property
    def value(self) -> float:
        """The coverage or the size."""
        if self.measure == "coverage":
            return 1 - self.errors / self.used
        return self.errors / self.used

    def exceeds(self, probability: float, tail: float) -> bool:
        """Return whether there are too many errors for this probability, by the binomial test."""
        return stats.binom.sf(self.errors - 1, self.used, probability) < tail

    def falls_below(self, probability: float, tail: float) -> bool:
        """Return whether there are too few errors for this probability."""
        return stats.binom.cdf(self.errors, self.used, probability) < tail


def from_prior(rng, *, prior="normal", n=600):
    """Draw Li et al.'s table from the default prior of an estimator, and then a trial from it."""
    if prior == "normal":
        cells = np.exp(DESIGN @ rng.normal([0, 0, 0, 0, 0.7, 0.7, -0.7, -0.7], 1.5))
        cells /= cells.sum()
    else:
        cells = rng.dirichlet(np.ones(9))
    arms = (OBSERVED @ cells).reshape(2, 4)
    z, s, y = np.indices((2, 2, 2)).reshape(3, 8)
    trial = Dataset(z=z, s=s, y=y, count=rng.multinomial(n // 2, arms).ravel())
    return trial, {name: float(value) for name, value in causal_measures(cells).items()}


def studies() -> dict[str, Study]:
    """Return the shipped calibration studies, and the one that draws from the priors."""
    found = {}
    for name in catalog.shipped("study"):
        if name.startswith(PREFIX):
            found[name.removeprefix(PREFIX)] = make_request(name).study
    found["prior"] = Study(
        {
            "normal_prior": {"use": from_prior, "prior": "normal"},
            "dirichlet_prior": {"use": from_prior, "prior": "dirichlet"},
        },
        {
            "loglinear": {"use": "loglinear", "scenarios": ["normal_prior"], "draws": 500},
            "multinomial": {"use": "multinomial", "scenarios": ["dirichlet_prior"], "draws": 500},
        },
        replicates=600,
    )
    return found


def simulate(
    name: str, study: Study, output: Path | None = None, n_jobs: int | None = 1
) -> pd.DataFrame:
    """Return the replicates of a study under each alternative, with the column ``alternative``."""
    alternatives = ALTERNATIVES[:1] if name in COVERAGE_ONLY else ALTERNATIVES
    frames = []
    for alternative in alternatives:
        folder = None if output is None else output / name / alternative
        results = run(
            dataclasses.replace(study, alternative=alternative), folder, n_jobs, progress=False
        )
        frames.append(results.replicates.assign(alternative=alternative))
    replicates = pd.concat(frames, ignore_index=True)
    # No generator gives a true PTE or relative effect, so the study states it as the null value.
    stated = replicates["estimand"].astype(str).map(study.null_value or {})
    replicates["truth"] = replicates["truth"].fillna(stated.astype(float))
    return replicates


def rates(name: str, study: Study, replicates: pd.DataFrame) -> list[Rate]:
    """Return the coverage and the sizes of every estimand that has a true value."""
    found = []
    usable = replicates[(replicates["status"] == "ok") & replicates["truth"].notna()]
    keys = ["scenario", "estimator", "estimand", "alternative"]
    for (*labels, alternative), rows in usable.groupby(keys, observed=True, sort=False):
        _, estimator, estimand = labels
        spec = study.estimators[estimator]
        has_interval = rows["lower"].notna() & rows["upper"].notna()
        if alternative == "two-sided" and has_interval.any():
            misses = int((rows["truth"] < rows["lower"]).sum())
            misses += int((rows["upper"] < rows["truth"]).sum())
            # Two one-sided tests of size 0.05 go with a 90% interval.
            nominal = 0.1 if estimand == "delta" and spec.get("two_sided") else 0.05
            found.append(Rate(name, *labels, "coverage", misses, int(has_interval.sum()), nominal))

        rejects = rows["reject"].dropna()
        if name in COVERAGE_ONLY or rejects.empty:
            continue
        if estimand in VALIDITY and alternative != "less":
            continue  # the three runs repeat one test, whose alternative is "below the threshold"
        found.append(Rate(name, *labels, alternative, int(rejects.sum()), len(rejects), 0.05))
    return found


def on_wrong_side(replicates: pd.DataFrame) -> pd.DataFrame:
    """Return the one-sided rejections whose estimate lies on the other side of the null value.

    A test with its sides swapped has the right size, so only this can show it.
    """
    rejected = replicates[replicates["reject"].astype(float) == 1]
    error = rejected["estimate"] - rejected["truth"]
    is_less = (rejected["alternative"] == "less") | rejected["estimand"].isin(VALIDITY)
    is_greater = (rejected["alternative"] == "greater") & ~is_less
    return rejected[(is_less & (error > 0)) | (is_greater & (error < 0))]
