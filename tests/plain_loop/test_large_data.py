"""Large parameters and globals are digested and sent once, however many cells there are."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from simstudy import Study
from simstudy.plugins.fingerprint import content
from simstudy.plugins.parameters import plain
from simstudy.plugins.plugin import resolve
from simstudy.runner.planning.plan import make_plan
from simstudy.runner.workers.shipping import Shipper

SCRIPT = """\
def gen(rng, *, table, n):
    return REGISTRY[:n] + table["x"][0]
def f(y, *, weights):
    return {"m": y.mean() * weights[0]}
"""


def plan_of(cells):
    script = {"__name__": "__main__", "REGISTRY": np.arange(1e5)}
    exec(SCRIPT, script)
    scenario = {"use": script["gen"], "table": pd.DataFrame({"x": np.arange(1e5)})}
    estimator = {"use": script["f"], "weights": np.arange(1e5)}
    return make_plan(Study([scenario], [estimator], grid={"n": list(range(1, cells + 1))}))


def test_each_is_hashed_once(monkeypatch):
    hashed, original = [], content._Walk._array
    monkeypatch.setattr(
        content._Walk, "_array", lambda w, a: (hashed.append(a.size), original(w, a))
    )
    plan_of(10)
    assert hashed.count(100_000) == 3


def test_a_cell_is_sent_without_them():
    plan = plan_of(2)
    shipper = Shipper(plan)
    payload = shipper.pack(plan.jobs[1])
    assert len(payload.content) < 10_000
    assert len(payload.read_parcel()) > 3 * 800_000


@given(
    arrays(
        st.sampled_from(["f8", "f4", "i8", "?"]), st.lists(st.integers(0, 3), max_size=2).map(tuple)
    )
)
def test_an_array_names_the_same_streams_as_its_list(array):
    plugin = resolve("scenario", "g", {"use": lambda rng, b, a: None, "b": array, "a": {"y": 1.0}})
    expected = ["<lambda>", {"a": {"y": 1}, "b": plain(array.tolist())}]
    assert "".join(plugin.identity) == json.dumps(expected, sort_keys=True)


def test_a_long_list_is_stored_once(go, toy, manifest):
    estimator = {"use": "p.py:f", "weights": [0.25] * 5000}
    Path("p.py").write_text("def f(data, weights): return {'mean': sum(weights)}")
    results = go([toy.normal], [estimator], grid={"n": [2, 3]}, output="out", replicates=2)
    assert set(results.replicates["estimate"]) == {1250}
    assert manifest()["study"]["estimators"]["f"]["weights"] == estimator["weights"]
    assert "0.25" not in json.dumps(manifest()["cells"])
