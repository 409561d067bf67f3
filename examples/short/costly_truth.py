"""A marginal odds ratio has no closed form, so one large simulation per cell gives its value."""

import functools

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from scipy.special import expit, logit

from simstudy import Study, run


@functools.cache
def marginal_log_odds_ratio(effect, prognosis):
    # Its own seed, not rng: the true value must be the same in every replicate and every worker.
    x = prognosis * np.random.default_rng(0).normal(size=2_000_000)
    return logit(expit(x + effect).mean()) - logit(expit(x).mean())


def trial(rng, *, n=400, effect=1.0, prognosis=0.0):
    z, x = np.arange(n) % 2, rng.normal(size=n)
    y = rng.binomial(1, expit(effect * z + prognosis * x))
    return pd.DataFrame({"z": z, "x": x, "y": y}), {"z": marginal_log_odds_ratio(effect, prognosis)}


def logistic(frame, *, formula):
    return smf.logit(formula, frame).fit(disp=False)


study = Study([trial], [logistic], grid={"prognosis": [0, 2], "formula": ["y ~ z", "y ~ z + x"]})

if __name__ == "__main__":
    rows = run(study).summary.query("estimand == 'z' and measure == 'bias'")
    print(rows[["prognosis", "formula", "measure", "value", "mcse"]])
