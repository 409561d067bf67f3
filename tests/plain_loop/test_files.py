"""A file means the same in a worker, and a script's own study is never started."""

import os
import sys
from pathlib import Path

import pytest

from simstudy import InputError, Study, load, run

pytestmark = pytest.mark.slow

HEAD = "import numpy as np\nfrom simstudy import Dataset, Study, run\n"
TRIAL = "def trial(rng, *, n=5):\n    return Dataset(y=rng.normal(size=n)), {'m': 0.0}\n"
POOLS = """
import decimal, multiprocessing, sqlite3, threading, joblib
import pandas as pd
from concurrent.futures import ProcessPoolExecutor
import settings

LOCK, DATABASE, CUT, MISSING = threading.Lock(), sqlite3.connect(":memory:"), 1, object()
DRAWN = np.random.default_rng().random()

def square(x):
    return x * x

def locked(function):
    lock = threading.Lock()
    def wrapper(data):
        with lock, LOCK:
            return function(data)
    return wrapper

@locked
def unpicklable(data):
    return {"m": DATABASE.execute("select 4").fetchone()[0]}

def setting(data):
    return {"m": float(decimal.Decimal(1) / 3)}

def query(data):
    return {"m": pd.DataFrame({"x": [1, 2, 3]}).query("x > @CUT")["x"].sum()}

def sentinel(data, value=MISSING):
    return {"m": 6 * (value is MISSING)}

def forked(data):
    with multiprocessing.Pool(1) as pool:
        return {"m": sum(pool.map(square, [1, 2]))}

def spawned(data):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return {"m": sum(pool.map(square, [1, 3]))}

def nested(data):
    return {"m": sum(joblib.Parallel(2)(joblib.delayed(square)(x) for x in [1, 4]))}

def drawn(data):
    return {"m": DRAWN}

def prints(data):
    print("from Python")
    __import__("os").system("echo from a subprocess")
    return {"m": 7}

print("from the top level")
"""
EXPECTED = {"unpicklable": 4, "setting": 0.33, "query": 5, "sentinel": 6, "prints": 7}
EXPECTED |= {"forked": 5, "spawned": 10, "nested": 17}
COMMAND = "import sys, simstudy.cli\nif __name__ == '__main__':\n    sys.exit(simstudy.cli.main())"


def values(folder="out"):
    return load(folder).replicates.groupby("estimator")["estimate"].agg(set).to_dict()


@pytest.mark.parametrize("where", ["n_jobs=1", "n_jobs=2", "runner=dask"])
def test_a_file_runs_in_workers_with_its_top_level(python, where):
    Path("p.py").write_text(HEAD + TRIAL + POOLS)
    Path("settings.py").write_text("import decimal\ndecimal.getcontext().prec = 2")
    names = ",".join(f"p.py:{name}" for name in [*EXPECTED, "drawn"])
    study = ("scenario=p.py:trial", f"estimators=[{names}]", "replicates=3", "output=out")
    result = python(COMMAND, "run", *study, where)
    found = values()
    assert len(found.pop("drawn")) == 1
    assert found == {name: {value} for name, value in EXPECTED.items()}
    assert "from " not in result.stdout
    assert "from a subprocess" in result.stderr
    assert "Warning" not in result.stderr


def test_workers_get_the_values_that_the_caller_has_set_and_the_code_that_it_has_loaded(python):
    Path("p.py").write_text(f"{HEAD}{TRIAL}K = 1\ndef f(data):\n    return {{'m': K + 10}}")
    python(
        f"{HEAD}import p, pathlib\n"
        "p.K = 2\n"
        "run(Study([p.trial], [p.f], replicates=4), 'set', n_jobs=2)\n"
        "file = pathlib.Path('p.py')\n"
        "import importlib; importlib.reload(p)\n"
        "file.write_text(file.read_text().replace('10', '20'))\n"
        "run(Study([p.trial], [p.f], replicates=4), 'edited', n_jobs=2)\n"
    )
    assert (values("set"), values("edited")) == ({"f": {12}}, {"f": {11}})


def test_a_worker_that_starts_after_an_edit_runs_the_code_of_the_key(cli):
    Path("p.py").write_text(
        f"{HEAD}{TRIAL}import os, pathlib, threading\nLOCK = threading.Lock()\n"
        "def f(data):\n"
        "    file = pathlib.Path(__file__)\n"
        "    if not file.read_text().endswith('2}'):\n"
        "        file.write_text(file.read_text()[:-2] + '2}')\n"
        "        os._exit(1)\n"
        "    return {'m': LOCK.locked() + 1}"
    )
    assert (
        cli("run", "scenario=p.py:trial", "estimators=p.py:f", "output=out", "n_jobs=1").code == 0
    )
    assert Path("p.py").read_text().endswith("2}")
    assert values() == {"f": {1}}


def test_a_top_level_that_cannot_run_twice_still_works_and_says_that_settings_are_lost(go, capsys):
    Path("p.py").write_text(
        f"{HEAD}{TRIAL}import os, decimal\nos.mkdir('once')\ndecimal.getcontext().clear_flags()\n"
        "K = 3\ndef f(data):\n    return {'m': eval('K')}"
    )
    go(["p.py:trial"], ["p.py:f"], n_jobs=2, output="out")
    assert values() == {"f": {3}}
    warning = capsys.readouterr().err
    assert "the top level of p.py raised FileExistsError" in warning
    assert "no library setting that the files make" in warning


def test_two_files_keep_their_own_helpers_of_the_same_name(go, toy):
    for number, folder in enumerate(map(Path, "ab")):
        folder.mkdir()
        (folder / "namesake.py").write_text(f"VALUE = {number}")
        (folder / "p.py").write_text("import namesake\nf = lambda data: {'mean': namesake.VALUE}")
    go([toy.normal], {"a": "a/p.py:f", "b": "b/p.py:f"}, n_jobs=2, output="out")
    assert values() == {"a": {0}, "b": {1}}


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_file_that_turns_warnings_into_errors_is_obeyed(python, n_jobs):
    python(
        f"{HEAD}{TRIAL}import warnings\n"
        "warnings.simplefilter('error', UserWarning)\nnp.seterr(divide='raise')\n"
        "def caught(action, kind):\n"
        "    try:\n        action()\n    except kind:\n        return {'m': 1}\n"
        "    return {'m': 0}\n"
        "def warns(data): return caught(lambda: warnings.warn('no'), UserWarning)\n"
        "def divides(data): return caught(lambda: np.ones(1) / 0, FloatingPointError)\n"
        f"run(Study([trial], [warns, divides], replicates=3), 'out', n_jobs={n_jobs})"
    )
    assert values() == {"warns": {1}, "divides": {1}}


def test_a_scripts_own_pool_works_in_workers(python):
    python(
        f"{HEAD}{TRIAL}import multiprocessing\n"
        "def square(x): return x * x\n"
        "def forked(data):\n"
        "    with multiprocessing.get_context('fork').Pool(1) as pool:\n"
        "        return {'m': sum(pool.map(square, [1, 2]))}\n"
        "run(Study([trial], [forked], replicates=3), 'out', n_jobs=2)"
    )
    assert values() == {"forked": {5}}


def test_a_scripts_setting_that_workers_lack_keeps_the_study_in_the_caller(python):
    result = python(
        f"{HEAD}{TRIAL}import decimal\ndecimal.getcontext().prec = 2\n"
        "def third(data): return {'m': float(decimal.Decimal(1) / 3)}\n"
        "for output, n_jobs, size in ('out', 2, 3), ('resumed', 1, 3), ('resumed', 2, 9):\n"
        "    run(Study([trial], [third], replicates=size), output, n_jobs, progress=False)"
    )
    assert result.stderr.count("'third' gives different results in a worker") == 2
    assert values() == values("resumed") == {"third": {0.33}}


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_objects_and_lookups_of_a_script_keep_their_meaning(python, n_jobs):
    Path("config.py").write_text("class Settings:\n    k = 1\ndef k(): return Settings.k")
    result = python(
        f"{HEAD}{TRIAL}import config, functools, warnings, scipy.stats\n"
        "config.Settings.k, NORMAL = 2, scipy.stats.Normal(mu=10, sigma=3)\n"
        "@functools.singledispatch\ndef size(value): return 0\n"
        "size.register(list, len)\n"
        "def weight_a(): return 4\n"
        "def attribute(data): return {'m': config.k()}\n"
        "def normal(data): return {'m': NORMAL.mean()}\n"
        "def dispatch(data): return {'m': size([1, 2, 3])}\n"
        "def computed(data, kind='a'): return {'m': globals()[f'weight_{kind}']()}\n"
        "def strict(data):\n"
        "    try: return {'m': warnings.warn('no') or 0}\n"
        "    except UserWarning: return {'m': 5}\n"
        "def main():\n"
        "    warnings.simplefilter('error', UserWarning)\n"
        "    estimators = [attribute, normal, dispatch, computed, strict]\n"
        "    study = Study([trial], estimators, replicates=3)\n"
        f"    run(study, 'out', {n_jobs}, progress=False)\n"
        "main()"
    )
    assert result.stderr == ""
    expected = {"attribute": 2, "normal": 10, "dispatch": 3, "computed": 4, "strict": 5}
    assert values() == {name: {value} for name, value in expected.items()}


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_plugins_that_pass_state_to_each_other_run_in_a_loops_order(go, n_jobs, capsys):
    Path("p.py").write_text(
        f"{HEAD}LAST = {{}}\n"
        "def trial(rng):\n    LAST['y'] = rng.normal(size=3)\n"
        "    return Dataset(y=LAST['y']), {'m': 0}\n"
        "def oracle(data):\n    LAST['fit'] = data['y'].sum()\n"
        "    return {'m': LAST['y'][0] - data['y'][0]}\n"
        "def reuses(data): return {'m': LAST['fit'] - data['y'].sum()}"
    )
    for size in (300, 600):
        estimators = ["p.py:oracle", "p.py:reuses"]
        go(["p.py:trial"], estimators, replicates=size, n_jobs=n_jobs, output="out")
        assert values() == {"oracle": {0}, "reuses": {0}}
        assert capsys.readouterr().err.startswith("Warning: reuses: it uses what another")


SCRIPT = f"""{HEAD}import pathlib, shutil
import argparse
argparse.ArgumentParser().parse_args()
shutil.rmtree("out", ignore_errors=True)
table = open("table.txt", "w")
table.write("made by the script")
{TRIAL}
def mean(data):
    return {{"m": data["y"].mean()}}

def main():
    try:
        return run(Study([trial], [mean], replicates=20), "out", n_jobs=1)
    except Exception:
        pass

results = main()
SHIFT = 5
pathlib.Path("ran").touch()
BIAS = results.summary["value"].max()

def later(data):
    return {{"m": SHIFT}}

def needs_results(data):
    return {{"m": BIAS}}
"""


def test_a_scripts_own_study_is_never_started(cli, python, manifest):
    python(SCRIPT)
    Path("ran").unlink()
    Path("table.txt").write_text("edited")
    assert cli("run", "out/study.yaml", "replicates=30", "n_jobs=2").code == 0
    assert manifest()["timings"]["fits_computed"] == 10
    before = manifest()
    replay = cli("replay", "out", "replicate=25")
    assert replay.code == 0
    for note in ("6 would delete stored results", "7 would change table.txt", "21, which starts a"):
        assert f"line {note}" in replay.err
    assert cli("check", "script.py:later", "scenario=script.py:trial").code == 0
    assert cli("check", "script.mean", "scenario=script.py:trial").code == 0
    sys.modules.pop("script")
    assert Path("table.txt").read_text() == "edited"
    assert (manifest(), len(load("out").replicates), os.path.exists("ran")) == (before, 30, False)


def test_a_plugin_that_needs_the_scripts_own_results_is_explained(go):
    Path("script.py").write_text(SCRIPT)
    with pytest.raises(InputError, match="defines BIAS only in or after its own call of run"):
        go(["script.py:trial"], ["script.py:needs_results"])


def test_a_stored_study_is_refused_if_its_script_sets_a_global_only_when_run(cli, python):
    python(
        f"{HEAD}{TRIAL}MU = 0\ndef f(data): return {{'m': MU}}\n"
        "if __name__ == '__main__':\n"
        "    MU = 5\n    run(Study([trial], [f], replicates=3), 'out', n_jobs=1)"
    )
    for command in (["run", "out/study.yaml", "output=other"], ["replay", "out", "replicate=0"]):
        result = cli(*command)
        assert (result.code, "MU, which estimator 'f' uses, was" in result.err) == (2, True)


def test_check_tries_a_plugin_in_a_worker(cli):
    Path("p.py").write_text(
        "import os\ndef f(data):\n"
        f"    assert os.getpid() == {os.getpid()}, 'not here'\n    return {{'u_y': 0.5}}"
    )
    result = cli("check", "p.py:f")
    assert result.code == 1
    assert "FAILED gives the same result in a worker" in " ".join(result.out.split())
    assert "AssertionError: not here" in result.out


def test_workers_do_not_rewrite_a_file_that_the_top_level_has_made(go, capsys):
    Path("p.py").write_text(
        f"{HEAD}{TRIAL}import os, pathlib\nMODEL = pathlib.Path('model.txt')\n"
        "MODEL.write_text(str(os.getpid()))\ndef f(data): return {'m': int(MODEL.read_text())}"
    )
    go(["p.py:trial"], ["p.py:f"], n_jobs=2, output="out")
    assert values() == {"f": {os.getpid()}}
    assert "the top level of p.py would rewrite model.txt" in capsys.readouterr().err


def test_dask_says_that_settings_are_lost_where_two_helpers_have_one_name(toy, manifest):
    for number, folder in enumerate(map(Path, "ab")):
        folder.mkdir()
        (folder / "namesake.py").write_text(f"VALUE = {number}")
        (folder / "p.py").write_text("import namesake\nf = lambda data: {'mean': namesake.VALUE}")
    study = Study([toy.normal], {"a": "a/p.py:f", "b": "b/p.py:f"}, replicates=2)
    run(study, "out", 1, runner="dask", progress=False)
    assert values() == {"a": {0}, "b": {1}}
    assert "since two of its modules have the same name" in manifest()["caveats"][0]
