"""The paper's printed figures that neither a study nor an estimator gives, for its paper file."""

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
    """Return a quantile of each estimand in draws from the prior (Table 3)."""
    values = causal_measures(make_prior(prior_mean=prior_mean).sample(rng, draws).cells)
    return dict(zip(values, np.quantile(list(values.values()), share, axis=1), strict=True))


def expected_patients(*, log_size: float, lambdas: Mapping[str, float]) -> float:
    """Return E(r) of Table 3: each arm expects exp(λ) patients in the centre cell."""
    return float(2 * np.exp(log_size) / cell_probabilities(make_prior(prior_mean=lambdas).mean)[4])


def example(*, cells: Sequence[Sequence[float]]) -> dict[str, float]:
    """Return the row sums and both kinds of measure of a 3 x 3 table (Table 4)."""
    flat = np.ravel(cells)
    measures = conventional_measures((OBSERVED @ flat).reshape(2, 2, 2)) | causal_measures(flat)
    rows = {f"marginal{j}": sum(row) for j, row in enumerate(cells, 1)}
    return rows | {name: float(value) for name, value in measures.items()}


def bootstrap_median(rng: np.random.Generator, *, counts: Sequence[int], resamples: int) -> float:
    """Return the median of F_WT over resamples within arms (section 5.1)."""
    arms = [rng.multinomial(n.sum(), n / n.sum(), resamples).T for n in np.reshape(counts, (2, 4))]
    with np.errstate(all="ignore"):
        values = conventional_measures(np.reshape(arms, (2, 2, 2, -1)))["f_wt"]
    return float(np.median(values[np.isfinite(values)]))
