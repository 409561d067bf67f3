"""Random numbers that do not come from `rng`."""
# ruff: noqa: NPY002

import functools
import itertools
import pickle
import random
from pathlib import Path

import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

from simstudy import Batch, Dataset, batched, load
from simstudy.plugins import randomness

SOURCE = """\
import functools, random
import numpy as np
from numpy.random import normal
from scipy import stats
from simstudy import Batch, Dataset, batched

np.random.seed(123)
FRESH, SEEDED, OLD, PYTHON = (
    np.random.default_rng(), np.random.default_rng(5), np.random.RandomState(), random.Random()
)
FROZEN = stats.norm(0, 1)

class Holder:
    def __init__(self):
        self.own = np.random.default_rng()
    def __call__(self, rng):
        return data(self.own.normal(size=3))

def data(y): return Dataset(y=y), {"mean": 0.0}
def scipy(rng): return data(stats.norm.rvs(size=3))
def frozen(rng): return data(FROZEN.rvs(size=3))
def legacy(rng): return data(normal(size=3))
def python(rng): return data([random.gauss(0, 1) for _ in range(3)])
def fresh(rng): return data(FRESH.normal(size=3))
def seeded(rng): return data(SEEDED.normal(size=3))
def old(rng): return data(OLD.normal(size=3))
def own_python(rng): return data([PYTHON.gauss(0, 1) for _ in range(3)])
def default(rng, source=np.random.default_rng()): return data(source.normal(size=3))
def rarely(rng): return data((np.random if rng.random() < 0.02 else rng).normal(size=3))
holder = Holder()
blocks = batched(block=64)(lambda rng, size: (Batch(y=normal(size=(size, 3))), {"mean": 0.0}))

def first(data): return {"mean": data["y"][0]}
def noise(data): return {"mean": normal()}
many = batched(lambda data: {"mean": FRESH.normal(size=data.size)})
"""
GENERATORS = "scipy frozen legacy python fresh seeded old own_python default rarely holder blocks"
ESTIMATORS = "first noise many"
STUDY = f"""
from simstudy import Study, run
generators = {{name: use(name) for name in {GENERATORS.split()}}}
estimators = {{name: use(name) for name in {ESTIMATORS.split()}}}
for output, n_jobs, replicates in (("one", 1, 200), ("two", 2, 70), ("two", 2, 200)):
    run(Study(generators, estimators, replicates=replicates), home + output, n_jobs, progress=False)
"""


@pytest.mark.slow
def test_every_source_is_seeded_for_each_replicate(python):
    Path("sources.py").write_text(SOURCE)
    assert python(f"home, use = 'file_', 'sources.py:{{}}'.format{STUDY}").stderr == ""
    assert python(f"{SOURCE}home, use = 'script_', globals().get{STUDY}").stderr == ""
    expected = load("file_one").replicates
    for folder in ("file_two", "script_one", "script_two"):
        assert_frame_equal(load(folder).replicates, expected, check_exact=True)
    assert expected["estimate"].nunique() == 12 * 3 * 200
    assert stats.kstest(expected["estimate"], "norm").pvalue > 1e-3


OWN = np.random.default_rng(1)


def states():
    return pickle.dumps([np.random.get_state(), random.getstate(), OWN.bit_generator.state])


def test_the_callers_state_is_put_back(go, toy):
    def estimator(data):
        return {"mean": np.random.normal() + random.random() + OWN.random()}

    def measure(replicates):
        return replicates["estimate"].sample(3).mean(), 0

    Path("seeds.py").write_text(f"{toy.path.read_text()}np.random.seed(1)")
    np.random.normal()  # leaves a second normal waiting
    before = states()
    first = go(["seeds.py:normal"], [estimator], measures=[measure]).summary
    assert states() == before
    np.random.normal()
    assert_frame_equal(go(["seeds.py:normal"], [estimator], measures=[measure]).summary, first)


def test_code_that_uses_only_rng_is_not_seeded_for_each_replicate(go, toy, monkeypatch):
    seeds = itertools.count()
    monkeypatch.setattr(randomness, "_seed", lambda *_: next(seeds))
    go([toy.normal], [toy.noisy], replicates=5000)
    assert next(seeds) < 1000


@pytest.mark.slow
def test_what_is_drawn_once_and_cached_is_the_same_in_every_worker(go, toy):
    @functools.cache
    def truth():
        return stats.norm.rvs()

    def estimator(data):
        return {"mean": truth()}

    found = [go([toy.normal], [estimator], replicates=400, n_jobs=n).replicates for n in (2, 1)]
    assert len({*found[0]["estimate"], *found[1]["estimate"]}) == 1


@pytest.mark.slow
def test_replay_gives_the_stored_estimate(cli):
    Path("sources.py").write_text(SOURCE)
    arguments = ("scenario=sources.py:scipy", "estimators=[sources.py:first,sources.py:noise]")
    cli("run", *arguments, "replicates=9", "output=out", "n_jobs=1")
    for row in load("out").replicates.query("replicate == 7").itertuples():
        replay = cli("replay", "out", f"estimator={row.estimator}", "replicate=7")
        assert f"{row.estimate:.12g}" in replay.out


def unseeded(data):
    return {"mean": np.random.default_rng().random()}


def test_a_replicate_that_cannot_be_repeated_is_reported_also_after_a_resume(cli, go, toy, capsys):
    for replicates in (5, 10):
        go([toy.normal], [toy.average, unseeded], replicates=replicates, output="out")
        warnings = capsys.readouterr().err.splitlines()
        assert [line[:45] for line in warnings] == ["Warning: unseeded: replicate 0 gave different"]
    assert "unseeded: replicate 0 gave different" in cli("summarize", "out").out
    assert cli("report", "out").code == 0
    assert "unseeded: replicate 0 gave different" in Path("out/report.html").read_text()


def test_a_generator_that_cannot_be_repeated_is_blamed_alone(go, toy, manifest):
    def trial(rng):
        return Dataset(y=np.random.default_rng().random(3)), {"mean": 0.5}

    go([trial], [toy.average], output="out")
    assert [line.partition(":")[0] for line in manifest()["caveats"]] == ["trial"]


@batched
def tiled(rng, size):
    return Batch(y=np.tile(rng.normal(size=5), (size, 1))), {"mean": 0.0}


def binary(rng):
    np.random.seed(1)
    return Dataset(y=np.random.binomial(1, 0.5, 30)), {"mean": 0.5}


def reseeding(rng, *, seeds):
    return Dataset(y=np.random.default_rng(rng.integers(seeds)).normal(size=5)), {"mean": 0.0}


@pytest.mark.parametrize(
    ("scenario", "distinct"),
    [
        ({"use": reseeding, "seeds": 1}, 1),
        ({"use": reseeding, "seeds": 7}, 7),
        (tiled, 1),
        (binary, 1),
    ],
)
def test_replicates_with_the_same_continuous_data_are_reported(go, toy, capsys, scenario, distinct):
    go([scenario], [toy.average], replicates=300)
    assert f"({distinct} distinct in the first 300)" in capsys.readouterr().err


@pytest.mark.parametrize(
    "columns",
    [
        lambda rng: {"y": rng.integers(0, 2, 4) * 1.0},
        lambda rng: {"y": np.log(rng.poisson(1, 4) + 2)},
        lambda rng: {"y": rng.normal(size=2).round(1)},
        lambda rng: {"y": rng.permutation(np.sqrt([2, 3, 5, 7]))},
        lambda rng: {"x": np.sqrt([2, 3, 5]), "y": rng.integers(0, 2, 3)},
        lambda rng: {"y": [rng.binomial(30, 0.5) / 30]},
    ],
)
def test_discrete_data_may_repeat(go, capsys, columns):
    estimators = {"first": lambda data: {"mean": data["y"][0]}}
    go({"g": lambda rng: (Dataset(columns(rng)), {"mean": 0})}, estimators, replicates=500)
    assert capsys.readouterr().err == ""
