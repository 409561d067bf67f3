"""Compare Student's and Welch's intervals when the smaller group has the larger variance."""

import numpy as np
from scipy.special import stdtrit

from simstudy import Dataset, Estimate, Study, run


def two_groups(rng, *, small=10, large=40, sd_ratio=1.0):
    group = np.repeat([1, 0], [small, large])
    y = rng.normal(0, np.where(group == 1, sd_ratio, 1))
    return Dataset(group=group, y=y), {"difference": 0.0}


def student(data, *, level=0.95):
    a, b = samples(data)
    df = len(a) + len(b) - 2
    pooled_variance = (len(a) * a.var() + len(b) * b.var()) / df
    variance = pooled_variance * (1 / len(a) + 1 / len(b))
    return with_interval(a.mean() - b.mean(), variance, df, level)


def welch(data, *, level=0.95):
    a, b = samples(data)
    # The variances of the two means.
    variance_a = a.var(ddof=1) / len(a)
    variance_b = b.var(ddof=1) / len(b)
    variance = variance_a + variance_b
    # The Welch-Satterthwaite degrees of freedom.
    df = variance**2 / (variance_a**2 / (len(a) - 1) + variance_b**2 / (len(b) - 1))
    return with_interval(a.mean() - b.mean(), variance, df, level)


def samples(data):
    return data["y"][data["group"] == 1], data["y"][data["group"] == 0]


def with_interval(difference, variance, df, level):
    se = np.sqrt(variance)
    margin = stdtrit(df, (1 + level) / 2) * se  # stdtrit is the quantile of Student's t
    estimate = Estimate(difference, se=se, lower=difference - margin, upper=difference + margin)
    return {"difference": estimate}


def median_width(replicates):
    return (replicates["upper"] - replicates["lower"]).median()


study = Study(
    scenarios=[two_groups],
    estimators=[student, welch],
    grid={"sd_ratio": [1, 3]},
    measures=[median_width],
    replicates=500,
)

if __name__ == "__main__":
    summary = run(study, n_jobs=1).summary
    shown = summary[summary["measure"].isin(["coverage", "median_width"])]
    print(shown[["sd_ratio", "estimator", "measure", "value", "mcse"]].to_string(index=False))
