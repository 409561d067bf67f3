"""Numbers printed in Li, Taylor and Elliott (2010) that no study or estimator returns.

``conf/paper/li2010.yaml`` refers to these functions and their parameters by name.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from simstudy.core.dataset import Array
from simstudy.papers.li2010.estimands import (
    CELLS,
    CONTRASTS,
    OBSERVED,
    causal_measures,
    cell_probabilities,
    conventional_measures,
)
from simstudy.papers.li2010.posterior.model import Posterior, make_prior
from simstudy.papers.li2010.posterior.sampler import sample_posterior

_TABLE_2 = (*CELLS, "ap", "dp", "sap", "sdp", "cap", "cet")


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


def prior_sensitivity(
    rng: np.random.Generator, *, counts: Sequence[int], draws: int
) -> dict[str, float]:
    """Return the absolute changes of section 5.2, in percent of the value under the usual prior."""
    prior = make_prior()
    observed = np.array(counts, float)
    sample = sample_posterior(Posterior(prior, observed), rng, draws)
    means, sds = _moments(sample.cells, sample.weights)

    # A change in u barely moves the posterior. Reweighting the same draws keeps their Monte Carlo
    # error, which is as large as many of the changes, out of the comparison.
    parameters = CONTRASTS @ np.log(sample.cells)
    log_prior = prior.log_density(sample.cells, parameters)
    mean_changes = []
    for association in (0, 1.4):
        log_ratio = make_prior(association).log_density(sample.cells, parameters) - log_prior
        other_means, _ = _moments(sample.cells, sample.weights * np.exp(log_ratio))
        mean_changes.append(100 * np.abs(other_means / means - 1))
    largest = dict(zip(_TABLE_2, np.max(mean_changes, axis=0), strict=True))

    sd_changes = []
    for variance in (1, 4):
        posterior = Posterior(make_prior(prior_variance=variance), observed)
        other = sample_posterior(posterior, rng, draws)
        _, other_sds = _moments(other.cells, other.weights)
        sd_changes.append(100 * np.abs(other_sds / sds - 1))

    exceptions = {"p13_mean": largest.pop("p13"), "p31_mean": largest.pop("p31")}
    return exceptions | {
        "largest_other_mean": max(largest.values()),
        "median_sd": float(np.median(sd_changes)),
    }


def _moments(cells: Array, weights: Array) -> tuple[Array, Array]:
    """Return the weighted means and SDs of the quantities of Table 2, each of shape (15,)."""
    measures = causal_measures(cells)
    values = np.array([measures[name] for name in _TABLE_2])
    means = np.average(values, axis=1, weights=weights)
    variances = np.average(np.square(values - means[:, None]), axis=1, weights=weights)
    return means, np.sqrt(variances)
