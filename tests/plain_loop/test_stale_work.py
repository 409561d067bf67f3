"""Work is recomputed when something that decides it changes, and kept otherwise."""

import functools
import shutil
import subprocess
import sysconfig
from pathlib import Path

import pandas as pd
import pytest

from simstudy import InputError, Study, load, run

HEAD = "import numpy as np, pandas as pd\n"
STUDY = ("run", "scenario=toy.py:normal", "estimators=p.py:f", "replicates=3", "output=out")


@pytest.fixture
def value(toy, capsys):
    """Run p.py:f into one folder, and return its estimates and what the run said."""

    def call(**parameters):
        study = Study([toy.normal], [{"use": "p.py:f", **parameters}], replicates=3)
        estimates = set(run(study, "out", n_jobs=1).replicates["estimate"])
        return estimates, capsys.readouterr().err

    return call


@pytest.mark.parametrize(
    "source",
    [
        "K = VALUE\ndef f(data): return {'mean': pd.eval('K + 0')}",
        "K = VALUE\ndef f(data): return {'mean': globals()['K']}",
        "K = VALUE\nQUERY = 'x < @K'\n"
        "def f(data): return {'mean': len(pd.DataFrame({'x': range(9)}).query(QUERY))}",
        "class C:\n    __slots__ = ['k']\n    def __getstate__(self): return None\n"
        "    def __call__(self, data): return {'mean': self.k}\nf = C()\nf.k = VALUE",
        "def f(data): return {'mean': f.k}\nf.k = VALUE",
        "def w_a(): return VALUE\ndef f(data, k='a'): return {'mean': globals()[f'w_{k}']()}",
        "g = np.frompyfunc(lambda x: VALUE, 1, 1)\ndef f(data): return {'mean': g(0)}",
        "class A: pass\nclass B(A): k = VALUE\n"
        "def f(data): return {'mean': A.__subclasses__()[0].k}",
        "import os\nos.environ['P_SETTING'] = 'VALUE'\n"
        "def f(data): return {'mean': int(os.environ['P_SETTING'])}",
        "import decimal\nDIGITS = VALUE\n"
        "def setup(): decimal.DefaultContext.Emax = DIGITS\nsetup()\n"
        "def f(data): return {'mean': decimal.DefaultContext.Emax}",
    ],
)
def test_an_edit_that_leaves_the_function_as_it_is_is_seen(value, monkeypatch, source):
    monkeypatch.setenv("P_SETTING", "")
    monkeypatch.setattr("decimal.DefaultContext.Emax", 999)
    for number in (1, 2):
        Path("p.py").write_text(HEAD + source.replace("VALUE", str(number)))
        assert value()[0] == {number}


@pytest.mark.parametrize(
    "edit",
    [
        "mean = 5",  # only a key of the result
        "y = 5",
        "results = 5",  # only in a sentence
        "print('hello')",
        "pd.set_option('display.width', 80)",
        "import warnings; warnings.filterwarnings('ignore', 'of no interest')",
        "np.set_printoptions(precision=8)",
        "pd.DataFrame().to_csv('other.csv')",
    ],
)
def test_a_scripts_other_business_recomputes_nothing(value, edit):
    source = (
        f"{HEAD}def f(data):\n    '''Return results (y + mean).'''\n"
        "    assert len(data), 'no results here (none)'\n    return {'mean': data['y'][0]}\n"
    )
    Path("p.py").write_text(source)
    value()
    Path("p.py").write_text(source + edit)
    assert "Computed 0 fits" in value()[1]


@pytest.mark.parametrize(
    ("source", "parameters"),
    [
        ("def f(data, path): return {'mean': np.loadtxt(path)}", {"path": "d.csv"}),
        ("def f(data, k): return {'mean': np.loadtxt('%s.%s' % (k, 'csv'))}", {"k": "d"}),
        (
            "import pathlib\ndef f(data):\n"
            "    return {'mean': sum(map(np.loadtxt, pathlib.Path().glob('*.c?v')))}",
            {},
        ),
        ("K = np.loadtxt('d.csv')\ndef f(data): return {'mean': K}", {}),
        (
            "import pyarrow.csv as c\nNO = c.ReadOptions(column_names=['a'])\n"
            "def f(data): return {'mean': c.read_csv('d.csv', NO)['a'][0].as_py()}",
            {},
        ),
        (
            "class f:\n    def __init__(self): self.k = np.loadtxt('d' + '.csv'.lower())\n"
            "    def __call__(self, data): return {'mean': self.k}",
            {},
        ),
    ],
)
def test_a_changed_data_file_recomputes_and_its_old_content_does_not(value, source, parameters):
    Path("p.py").write_text(HEAD + source)
    for number, fits in ((1, 3), (2, 3), (1, 0)):
        Path("d.csv").write_text(f"{number}\n")
        estimates, said = value(**parameters)
        assert (estimates, f"Computed {fits} fits" in said) == ({number}, True)


@pytest.mark.parametrize(
    "reading",
    [
        "pq.read_table(os.path.join('data', 'a' + '.PARQUET'.lower())).to_pandas()",
        "pd.read_parquet(Path(__file__).parent / 'data' / 'a.parquet')",
        "pd.read_parquet('data')",
    ],
)
def test_a_file_that_compiled_code_reads_is_seen(value, reading):
    Path("p.py").write_text(
        f"{HEAD}import os, pyarrow.parquet as pq\nfrom pathlib import Path\n"
        f"def f(data): return {{'mean': {reading}['k'].sum()}}"
    )
    Path("data").mkdir()
    for number in (1, 2):
        pd.DataFrame({"k": [number]}).to_parquet("data/a.parquet")
        assert value()[0] == {number}


@pytest.mark.parametrize(
    "count",
    ["len(glob.glob('data/*'))", "len(os.listdir('data'))", "1 + os.path.exists('data/' + str(2))"],
)
def test_a_new_file_that_a_plugin_looks_for_is_seen(value, count):
    Path("p.py").write_text(f"import glob, os\ndef f(data): return {{'mean': {count}}}")
    Path("data").mkdir()
    for number in (1, 2):
        Path("data", str(number)).write_text("a site")
        assert value()[0] == {number}


def test_plugins_that_share_a_cached_loader_both_depend_on_its_file(go, toy):
    @functools.cache
    def pilot(site):
        return float(Path(f"pilot_{site}").read_text())

    estimators = {"a": lambda data: {"mean": pilot(1)}, "b": lambda data: {"mean": +pilot(1)}}
    for number in (1, 2):
        Path("pilot_1").write_text(str(number))
        pilot(1)  # the second time, the cache is out of date
        results = go([toy.normal], estimators, output="out")
        assert set(results.replicates["estimate"]) == {number}


@pytest.mark.slow
def test_a_sweep_over_files_recomputes_the_cell_of_the_changed_file_alone(cli, toy, manifest):
    Path("p.py").write_text(f"{HEAD}def f(data, path): return {{'mean': np.loadtxt(path)}}")
    for a, b in ("12", "13"):
        Path("a.csv").write_text(a)
        Path("b.csv").write_text(b)
        result = cli(*STUDY, "estimators.f.path=a.csv,b.csv", "n_jobs=2")
    assert "Recomputing f: the file ../b.csv changed." in result.err
    assert manifest()["timings"]["fits_computed"] == 3
    assert set(load("out").replicates["estimate"]) == {1, 3}
    assert "6 of 6 fits are done" in cli("run", "out/study.yaml", "--dry-run").out
    Path("b.csv").write_text("4")
    assert "b.csv has changed since" in cli("replay", "out", "path=b.csv", "replicate=0").err


def test_a_copy_of_a_project_checks_its_own_data(value, monkeypatch, tmp_path):
    Path("first").mkdir()
    monkeypatch.chdir("first")
    Path("p.py").write_text(
        f"{HEAD}def f(data): return {{'mean': np.loadtxt(__file__[:-4] + 'd' + '.CSV'.lower())}}"
    )
    Path("d.csv").write_text("1")
    value()
    monkeypatch.chdir(shutil.copytree(".", tmp_path / "second"))
    assert "Computed 0 fits" in value()[1]
    Path("d.csv").write_text("2")
    assert value()[0] == {2}


def test_files_that_a_plugin_writes_are_not_its_data(value):
    Path("p.py").write_text(
        "import os\ndef f(data, log='calls.txt'):\n"
        "    with open(log, 'a') as file: file.write('.')\n"
        "    os.system('echo 4 > reply.txt')\n"
        "    return {'mean': float(open('reply.txt').read())}"
    )
    assert value()[0] == {4}
    Path("calls.txt").write_text("")
    assert "Computed 0 fits" in value()[1]


def test_a_data_file_that_changes_during_the_run_stops_it(go, toy):
    fifth = go([toy.normal], [toy.average]).replicates["estimate"][4]

    def estimator(data):
        if data["y"].mean() == fifth:
            Path("d.csv").write_text("22")
        return {"mean": float(Path("d.csv").read_text())}

    Path("d.csv").write_text("1")
    with pytest.raises(InputError, match=r"d\.csv changed while the study was reading it"):
        go([toy.normal], [estimator], output="out")
    with pytest.warns(UserWarning, match="partial"):
        assert set(load("out").replicates["estimate"]) == {1}


def test_a_cache_that_a_run_fills_is_no_change_and_any_other_global_is_named(toy, capsys):
    cache = globals()["CACHE"] = {}

    def estimator(data):
        return {"mean": CACHE.setdefault("truth", 1)}  # noqa: F821

    study = Study([toy.normal], [estimator], replicates=3)
    for _ in range(2):
        run(study, "out", n_jobs=1)
    assert "Computed 0 fits" in capsys.readouterr().err
    cache["truth"] = 2
    assert set(run(study, "out", n_jobs=1).replicates["estimate"]) == {2}
    assert "CACHE, which estimator 'estimator' uses, changed" in capsys.readouterr().err


EXTENSION = """
#include <Python.h>
static PyObject* factor(PyObject* s, PyObject* a) { return PyFloat_FromDouble(VALUE); }
static PyMethodDef methods[] = {{"factor", factor, METH_NOARGS, 0}, {0}};
static struct PyModuleDef module = {PyModuleDef_HEAD_INIT, "fast", 0, -1, methods};
PyMODINIT_FUNC PyInit_fast(void) { return PyModule_Create(&module); }
int plain(void) { return VALUE; }
"""


@pytest.mark.skipif(not shutil.which("gcc"), reason="needs a C compiler")
@pytest.mark.slow
def test_rebuilt_compiled_code_is_seen(python, toy):
    Path("p.py").write_text(
        "import ctypes\nfrom fast import factor\nplain = ctypes.CDLL('./fast.so').plain\n"
        "def f(data): return {'mean': factor()}\ndef g(data): return {'mean': plain()}"
    )
    include = f"-I{sysconfig.get_path('include')}"
    for number in "12":
        Path("fast.c").write_text(EXTENSION.replace("VALUE", number))
        subprocess.run(["gcc", "-shared", "-fPIC", include, "fast.c", "-o", "fast.so"], check=True)
        command = "import sys, simstudy.cli\nsys.exit(simstudy.cli.main())"
        python(command, *STUDY, "+estimators=[p.py:g]", "n_jobs=1")
        assert list(load("out").replicates["estimate"]) == [int(number)] * 6


@pytest.mark.slow
def test_work_of_the_first_release_is_recomputed_with_the_reason(cli, toy, manifest):
    Path("p.py").write_text("def f(data): return {'mean': 1}")
    cli(*STUDY, "n_jobs=1")
    path, key = Path("out/manifest.json"), manifest()["cells"][0]["units"][0]["key"]
    version = f'"simstudy": "{manifest()["versions"]["simstudy"]}"'
    path.write_text(path.read_text().replace(version, '"simstudy": "0.1.0"').replace(key, "old"))
    Path("out/work", key).rename("out/work/old")
    assert "made by simstudy 0.1" in cli("replay", "out", "replicate=0").err
    assert "Recomputing f: the stored work is from simstudy 0.1" in cli(*STUDY, "n_jobs=1").err
