"""The type I error of Student's and Welch's tests when the groups' variances differ."""

from scipy import stats

from simstudy import Study, run


def two_groups(rng, *, n1, n2, ratio):
    return (rng.normal(0, ratio, n1), rng.normal(0, 1, n2)), {"test": 0.0}


def student(groups):
    return stats.ttest_ind(*groups)


def welch(groups):
    return stats.ttest_ind(*groups, equal_var=False)


study = Study(
    [two_groups],
    [student, welch],
    conditions=[{"n1": 10, "n2": 40}, {"n1": 40, "n2": 10}],
    grid={"ratio": [1, 4]},
    alpha=[0.01, 0.1],
    reference="welch",
)

if __name__ == "__main__":
    print(run(study).summary[["n1", "ratio", "estimator", "measure", "value", "mcse"]])
