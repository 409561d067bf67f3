"""Before stored results are reused, a sample of them is computed again."""

import os
import time
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simstudy import Estimate, InputError, Study, load, run
from simstudy.core.outcomes import Outcomes
from simstudy.runner.preflight import sample
from simstudy.runner.workers.agreement import differs


def uniform(rng, *, n=3):
    return rng.random(n) + float(os.environ.get("SHIFT", 0)), {"m": 0.5}


def scaled(y):
    with open("calls.log", "a") as log:
        log.write(f"{len(y)}\n")
    time.sleep(float(os.environ.get("SLEEP", 0)))
    value = y[0] * float(os.environ["FACTOR"])
    return {"m": Estimate(value, diagnostics={"time": time.perf_counter()})}


def constant(y):
    return {"m": 1.0}


@pytest.fixture(autouse=True)
def factor(monkeypatch):
    monkeypatch.setenv("FACTOR", "1")
    return lambda value: monkeypatch.setenv("FACTOR", str(value))


@pytest.fixture
def fits(manifest):
    """Run a study into one folder, and return the number of fits that it computed."""

    def call(estimators=(scaled, constant), n_jobs=1, grid=None, replicates=40, **options):
        Path("calls.log").write_text("")
        study = Study([uniform], list(estimators), grid=grid or {}, replicates=replicates)
        run(study, "out", n_jobs, **options)
        return manifest()["timings"].get("fits_computed")

    return call


def calls():
    return Path("calls.log").read_text().split()


def stored():
    return {path: path.read_bytes() for path in Path("out").rglob("*") if path.is_file()}


def test_a_quick_estimator_is_checked_on_twenty_replicates_across_the_cells(fits):
    grid = {"n": [1, 2, 3, 4]}
    fits(grid=grid)
    assert fits(grid=grid) == 0
    assert sorted(calls()) == sorted("1234" * 5)


@pytest.mark.slow
def test_a_slow_estimator_is_checked_on_one(fits, monkeypatch):
    monkeypatch.setenv("SLEEP", "0.55")
    fits(replicates=2)
    assert (fits(replicates=2), len(calls())) == (0, 1)


def test_what_differs_is_recomputed_and_the_old_work_stays_until_clean(cli, fits, factor, capsys):
    fits()
    before, old = load("out").replicates, set(Path("out/work").glob("*/*"))
    factor(2)
    assert fits() == 40
    assert "Recomputing scaled: replicate 0 of scenario 'uniform'" in capsys.readouterr().err
    expected = np.where(before["estimator"] == "scaled", 2, 1) * before["estimate"]
    assert list(load("out").replicates["estimate"]) == list(expected)
    assert old < set(Path("out/work").glob("*/*"))
    assert "and 1 unused folder(s)" in cli("clean", "out").out
    assert fits() == 0
    Path("out/.trials.json").unlink()
    assert fits() == 0


def test_other_data_recompute_even_an_estimator_whose_sample_agrees(fits, monkeypatch):
    fits()
    monkeypatch.setenv("SHIFT", "1")
    assert fits() == 80


def test_one_replicate_finds_the_cell_that_an_earlier_run_left_out(fits, factor, monkeypatch):
    monkeypatch.setattr(sample, "_MOST", 1)
    fits([scaled], grid={"n": [2, 4]})
    factor(2)
    fits([scaled], grid={"n": [2]})
    assert fits([scaled], grid={"n": [2, 4]}) == 80


def test_last_bits_and_timings_discard_nothing(fits, factor):
    fits()
    factor(1 + 1e-13)
    assert fits() == 0


@given(st.floats(1e-100, 1e100), st.floats(1e-3, 1))
def test_the_comparison_does_not_depend_on_the_units(scale, change):
    def outcomes(*values):
        return Outcomes(len(values), {"m": {"estimate": scale * np.array(values)}})

    known = outcomes(0.0, 1.0, -1.0)
    assert differs(known, 0, outcomes(change))
    assert not differs(known, 0, outcomes(change * 1e-12))
    assert differs(known, 0, outcomes(np.nan))


@pytest.mark.parametrize("is_rare", [False, True], ids=["always", "not on replicate 0"])
def test_code_that_does_not_repeat_is_recomputed_at_most_once(fits, is_rare, manifest):
    fits([scaled], replicates=1)
    first = load("out").replicates["estimate"][0]

    def unseeded(y):
        return {"m": 0.0 if is_rare and y[0] == first else np.random.default_rng().random()}

    assert [fits([unseeded]) for _ in range(3)] == [40, 40 * is_rare, 0]
    assert "gave different results when it was run twice" in manifest()["caveats"][0]


@pytest.mark.parametrize(
    ("variable", "value", "limit", "cause"),
    [("FACTOR", "none", None, "ValueError"), ("SLEEP", "60", 0.5, "took longer than 0.5 s")],
)
@pytest.mark.slow
def test_a_success_that_now_fails_stops_the_run_and_discards_nothing(
    fits, monkeypatch, variable, value, limit, cause
):
    fits()
    before = stored()
    monkeypatch.setenv(variable, value)
    with pytest.raises(InputError, match=f"scaled now fails on replicate 0 .*{cause}"):
        fits(time_limit=limit)
    assert stored() == before


def test_a_shard_stops_where_a_run_would_recompute(fits, factor):
    fits(shard="1/2")
    before = stored()
    factor(2)
    with pytest.raises(InputError, match="A shard does not replace work"):
        fits(shard="2/2")
    assert stored() == before


@pytest.mark.slow
def test_the_last_command_finds_one_shard_of_ten_that_differs(fits, factor):
    for shard in range(1, 11):
        factor(2 if shard == 7 else 1)
        run(Study([uniform], [scaled], replicates=40), str(shard), 1, shard=(shard, 10))
    for chunk in Path().glob("[2-9]*/work/*/*.arrow"):
        chunk.rename(Path("1", *chunk.parts[1:]))
    Path("1").rename("out")
    assert fits([scaled]) == 40


@pytest.mark.slow
def test_workers_that_have_each_cached_another_draw_are_reported(manifest):
    Path("p.py").write_text(
        "import functools, os, pathlib, time, numpy as np\n"
        "@functools.cache\n"
        "def truth():\n"
        "    return np.random.default_rng().random()\n"
        "def gen(rng, n, cache=[]):\n"
        "    cache.append(pathlib.Path(f'{os.getpid()}.pid').touch())\n"
        "    while len(cache) > 40 and len(list(pathlib.Path().glob('*.pid'))) < 2:\n"
        "        time.sleep(0.01)  # until both have work\n"
        "    time.sleep(0.005)\n"
        "    return rng.random(n), {'m': truth()}\n"
        "def one(y): return {'m': 1}"
    )
    study = Study(["p.py:gen"], ["p.py:one"], grid={"n": [2]}, replicates=200)
    assert run(study, "out", 2).replicates["truth"].nunique() == 2
    assert "gen: its results depend on the worker" in manifest()["caveats"][0]
    assert run(study, "out", 1).replicates["truth"].nunique() == 1
    assert manifest()["caveats"] == []


def test_replay_says_when_it_differs_from_what_was_stored(cli, toy, factor):
    Path("p.py").write_text("import os\ndef f(data): return {'mean': int(os.environ['FACTOR'])}")
    run(Study(["toy.py:normal"], ["p.py:f"], replicates=3), "out", 1)
    assert cli("replay", "out", "replicate=1").err == ""
    factor(2)
    assert "not what was stored" in cli("replay", "out", "replicate=1").err
