"""A cluster-randomised trial, analysed with and without allowing for the clusters."""

import numpy as np
import pandas as pd

from simstudy import Study, run


def trial(rng, *, clusters=30, size=10, icc=0.2, effect=0.3):
    cluster = np.repeat(np.arange(clusters), size)
    z = cluster % 2
    between = rng.normal(0, icc**0.5, clusters)[cluster]
    y = effect * z + between + rng.normal(0, (1 - icc) ** 0.5, len(z))
    return pd.DataFrame({"cluster": cluster, "z": z, "y": y}), {"effect": effect}


def difference(frame):
    y, z = frame["y"].to_numpy(), frame["z"].to_numpy()
    return {"effect": y[z == 1].mean() - y[z == 0].mean()}


estimators = {
    "by_patient": {"use": difference, "bootstrap": 100},
    "by_cluster": {"use": difference, "bootstrap": 100, "bootstrap_cluster": "cluster"},
}
study = Study([trial], estimators, reference="by_cluster", replicates=200)

if __name__ == "__main__":
    rows = run(study).summary.query("measure in ['coverage', 'coverage_difference']")
    print(rows[["estimator", "measure", "value", "mcse"]])
