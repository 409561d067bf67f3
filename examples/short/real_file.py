"""Smaller trials drawn from the patients of a real one, whose own effect is then the truth."""

from pathlib import Path

import pandas as pd
import statsmodels.formula.api as smf

from simstudy import Study, run

# The glaucoma trial of Li, Taylor and Elliott (2010), Biometrics 66(2):523-531.
TABLE = pd.read_csv(Path(__file__).with_name("glaucoma.csv"))
PATIENTS = TABLE.loc[TABLE.index.repeat(TABLE["count"]), ["z", "s", "y"]]
RISKS = PATIENTS.groupby("z")["y"].mean()


def resampled(rng, *, n=100):
    trial = PATIENTS.sample(n, replace=True, random_state=rng, ignore_index=True)
    return trial, {"z": RISKS[1] - RISKS[0]}


def linear_probability(frame, *, formula):
    return smf.ols(formula, frame).fit(cov_type="HC3")


study = Study([resampled], [linear_probability], grid={"formula": ["y ~ z", "y ~ z + s"]})

if __name__ == "__main__":
    rows = run(study).summary.query("estimand == 'z' and measure in ['bias', 'coverage']")
    print(rows[["formula", "measure", "value", "mcse"]])
