"""Numbers printed in Li, Taylor and Elliott (2010) that no study or estimator returns.

``conf/paper/li2010.yaml`` refers to these functions and their parameters by name.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from simstudy.papers.li2010.estimands import (
    OBSERVED,
    causal_measures,
    cell_probabilities,
    conventional_measures,
)
from simstudy.papers.li2010.posterior.model import make_prior


def prior_quantiles(
    rng: np.random.Generator, *, share: float, draws: int, prior_mean: Mapping[str, float]
) -> dict[str, float]:
    """Return each estimand's prior quantile at the probability ``share`` (Table 3)."""
    prior = make_prior(prior_mean=prior_mean)
    measures = causal_measures(prior.sample(rng, draws).cells)
    quantiles = np.quantile(list(measures.values()), share, axis=1)
    return dict(zip(measures, quantiles, strict=True))


def expected_patients(*, log_size: float, lambdas: Mapping[str, float]) -> float:
    """Return E(r), the expected number of patients in the caption of Table 3."""
    parameters = make_prior(prior_mean=lambdas).mean  # validates the lambdas and orders them
    p22 = cell_probabilities(parameters)[4]
    # By equation 1, each of the two arms has exp(λ) patients in cell (2, 2) on average.
    return float(2 * np.exp(log_size) / p22)


def example(*, cells: Sequence[Sequence[float]]) -> dict[str, float]:
    """Return the row sums and the conventional and causal measures of a 3 x 3 table (Table 4)."""
    probabilities = np.ravel(cells)
    observed = (OBSERVED @ probabilities).reshape(2, 2, 2)
    measures = conventional_measures(observed) | causal_measures(probabilities)
    row_sums = {f"marginal{j}": sum(row) for j, row in enumerate(cells, 1)}
    return row_sums | {name: float(value) for name, value in measures.items()}


def bootstrap_median(rng: np.random.Generator, *, counts: Sequence[int], resamples: int) -> float:
    """Return the bootstrap median of F_WT (section 5.1), resampling within arms."""
    resampled_arms = []
    for arm in np.reshape(counts, (2, 4)):
        patients = arm.sum()
        resampled_arms.append(rng.multinomial(patients, arm / patients, resamples).T)
    tables = np.reshape(resampled_arms, (2, 2, 2, -1))
    # F_WT is undefined in a resample with no effect on T. Such resamples are left out.
    with np.errstate(all="ignore"):
        f_wt = conventional_measures(tables)["f_wt"]
    return float(np.median(f_wt[np.isfinite(f_wt)]))
