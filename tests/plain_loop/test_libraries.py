"""Estimators from statsmodels, lifelines and scikit-learn, against a plain loop."""

import importlib.metadata
import json
import runpy
from pathlib import Path

import pytest

from simstudy.core.streams import Streams

pytestmark = pytest.mark.slow

SOURCE = """\
import lifelines, numpy as np, pandas as pd, sklearn
import statsmodels.formula.api as smf
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import SGDRegressor
from simstudy import Dataset

sklearn.set_config(transform_output="pandas")
KNOT = 1.5

def hinge(x):
    return np.maximum(x - KNOT, 0)

def trial(rng, *, n=40):
    x = rng.uniform(0.5, 3, n)
    return Dataset(x=x, y=rng.exponential(1 / x), event=rng.random(n) < 0.8), {"b": 0.0}

def ols(data, *, formula="y ~ np.log(x) + hinge(x)"):
    return {"b": smf.ols(formula, data.to_frame()).fit().params.iloc[-1]}

def cox(data):
    fit = lifelines.CoxPHFitter().fit(data.to_frame(), "y", "event", formula="np.log(x)")
    return {"b": fit.params_.iloc[0]}

def forest(data, rng, *, trees):
    model = RandomForestRegressor(trees, random_state=int(rng.integers(2**32)))
    return {"b": model.fit(data["x"][:, None], data["y"]).predict([[1.0]])[0]}

def warm(data, *, model=SGDRegressor(warm_start=True, shuffle=False, max_iter=3, tol=None)):
    return {"b": model.fit(data["x"][:, None], data["y"]).coef_[0]}

def scaled(data):
    from sklearn.preprocessing import StandardScaler
    return {"b": StandardScaler().fit_transform(data.to_frame())["x"].iloc[0]}
"""


def plain_loop():
    import sklearn

    streams, expected = Streams().named(1, ["trial", {}]), {}
    for replicate in range(4):
        with sklearn.config_context():
            own = runpy.run_path("methods.py")  # afresh, so that `warm` starts cold
            data, _ = own["trial"](streams.at(replicate))
            rng = streams.named("estimator", ["forest", {"trees": 3}]).at(replicate)
            expected["forest", replicate] = own["forest"](data, rng, trees=3)["b"]
            for name in ("ols", "cox", "warm", "scaled"):
                expected[name, replicate] = own[name](data)["b"]
    return expected


def test_each_equals_a_plain_loop_here_on_workers_and_after_an_edit(go):
    import sklearn

    estimators = {name: f"methods.py:{name}" for name in ("ols", "cox", "warm", "scaled")}
    estimators["forest"] = {"use": "methods.py:forest", "trees": 3.0}
    for knot, output, n_jobs, fits in (("1.5", "a", 1, 20), ("1.5", "b", 2, 20), ("2", "b", 1, 4)):
        Path("methods.py").write_text(SOURCE.replace("1.5", knot))
        with sklearn.config_context():
            results = go(
                ["methods.py:trial"], estimators, output=output, n_jobs=n_jobs, replicates=4
            )
        found = results.replicates.set_index(["estimator", "replicate"])["estimate"].to_dict()
        assert found == pytest.approx(plain_loop(), rel=1e-12)
        manifest = json.loads(Path(output, "manifest.json").read_text())
        assert (manifest["timings"]["fits_computed"], manifest["caveats"]) == (fits, [])
    for library in ("statsmodels", "lifelines", "scikit-learn", "patsy"):
        assert manifest["versions"][library] == importlib.metadata.version(library)
