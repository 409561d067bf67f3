"""Multiple imputation of an outcome that is missing at random, against complete cases."""

import numpy as np
import pandas as pd
from scipy.special import expit

from simstudy import Estimate, Study, run


def survey(rng, *, n=200):
    x = rng.normal(size=n)
    y = np.where(rng.random(n) < expit(x - 1), np.nan, x + rng.normal(size=n))
    return pd.DataFrame({"x": x, "y": y}), {"mean": 0.0}


def complete_cases(frame):
    return {"mean": Estimate(frame["y"].mean(), se=frame["y"].sem())}


def imputed(frame, rng, *, m=20):
    x, y = np.vander(frame["x"], 2), frame["y"].to_numpy()
    seen = ~np.isnan(y)
    beta, (squares,), *_ = np.linalg.lstsq(x[seen], y[seen])
    # Proper imputation draws the regression's parameters from their posterior first.
    sigma = np.sqrt(squares / rng.chisquare(seen.sum() - 2, (m, 1)))
    betas = beta + sigma * rng.multivariate_normal([0, 0], np.linalg.inv(x[seen].T @ x[seen]), m)
    filled = np.where(seen, y, rng.normal(betas @ x.T, sigma))
    means, within = filled.mean(axis=1), filled.var(axis=1, ddof=1) / len(y)
    between = (1 + 1 / m) * means.var(ddof=1)
    total = within.mean() + between  # Rubin's rules
    return {
        "rubin": {"mean": Estimate(means.mean(), total**0.5, df=(m - 1) * (total / between) ** 2)},
        "single": {"mean": Estimate(means[0], within[0] ** 0.5)},
    }


study = Study([survey], [complete_cases, imputed], reference="imputed/rubin")

if __name__ == "__main__":
    rows = run(study).summary.query("measure in ['bias', 'coverage']")
    print(rows[["estimator", "measure", "value", "mcse"]])
