"""Student's interval against Welch's, when the smaller group has the larger variance."""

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
    pooled = (len(a) * a.var() + len(b) * b.var()) / df
    return with_interval(a.mean() - b.mean(), pooled * (1 / len(a) + 1 / len(b)), df, level)


def welch(data, *, level=0.95):
    a, b = samples(data)
    of_a, of_b = a.var(ddof=1) / len(a), b.var(ddof=1) / len(b)
    df = (of_a + of_b) ** 2 / (of_a**2 / (len(a) - 1) + of_b**2 / (len(b) - 1))
    return with_interval(a.mean() - b.mean(), of_a + of_b, df, level)


def samples(data):
    return data["y"][data["group"] == 1], data["y"][data["group"] == 0]


def with_interval(difference, variance, df, level):
    se = np.sqrt(variance)
    margin = stdtrit(df, (1 + level) / 2) * se
    return {"difference": Estimate(difference, se, difference - margin, difference + margin)}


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
