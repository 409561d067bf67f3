import os
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import scipy.special

from simstudy.plugins.fingerprint.fingerprint import fingerprint
from simstudy.plugins.loading.find import find

FILES = {
    "method.py": """\
import functools, logging
from dataclasses import dataclass
import numpy as np
from scipy.stats import norm
import whole
from partly import used

LOG = logging.getLogger("method")
CONSTANT, TABLE, NAMES, FROZEN = 101, np.array([102.0]), {"a", "b", "c"}, norm(103)

@functools.cache
def cached():
    return 104

@dataclass(frozen=True)
class Model:
    field: int = 105
    @property
    def scale(self):
        return 106

def make(value):
    return lambda: value
closure = make(107)

def estimator(data, *, default=108):
    from late.inner import value
    LOG.debug("a" in NAMES)
    parts = [CONSTANT, TABLE[0], FROZEN.mean(), cached(), Model().field, Model().scale, closure()]
    return {"mean": sum(p for p in parts) + default + whole.f() + used() + value + 109}

def neighbour():
    return 201
""",
    "whole.py": "import deep\ndef f():\n    return 110 + deep.VALUE\n",
    "deep.py": "VALUE = 111\n",
    "partly.py": "def used():\n    return 112\ndef unused():\n    return 202\n",
    "late/__init__.py": "",
    "late/inner.py": "value = 113\n",
}


@pytest.fixture
def digest(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "late").mkdir()

    def after(old="", new=""):
        for name, text in FILES.items():
            (tmp_path / name).write_text(text.replace(old, new))
        return fingerprint(find("estimator", f"{tmp_path}/method.py:estimator", {})[0]).digest

    return after


@pytest.mark.parametrize("number", range(101, 114))
def test_an_edit_to_anything_that_the_plugin_uses_is_seen(digest, number):
    assert digest() != digest(str(number), "999")


@pytest.mark.parametrize("edit", [("201", "999"), ("202", "999"), ("\ndef ", "\n# Note.\n\ndef ")])
def test_an_edit_to_anything_else_is_not(digest, edit):
    assert digest() == digest(*edit)


@pytest.mark.slow
def test_another_process_finds_the_same_fingerprint(digest, tmp_path):
    expected = digest()
    code = (
        f"from {fingerprint.__module__} import fingerprint; from {find.__module__} import find;"
        "print(fingerprint(find('estimator', 'method.py:estimator', {})[0]).digest)"
    )
    environment = os.environ | {"PYTHONHASHSEED": "7"}
    command = [sys.executable, "-c", code]
    assert (
        subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).strip()
        == expected
    )


@pytest.mark.slow
def test_workers_run_the_code_as_it_is_now(digest, go, toy, tmp_path):
    for edit, change in ((("", ""), 0), (("111", "211"), 100), (("113", "313"), 200)):
        digest(*edit)
        results = go([toy.normal], [f"{tmp_path}/method.py:estimator"], n_jobs=2)
        assert set(results.replicates["estimate"]) == {sum(range(101, 114)) + change}


@pytest.mark.slow
def test_a_file_that_holds_something_unpicklable_is_read_by_the_workers(go, toy, tmp_path):
    path = tmp_path / "locked.py"
    path.write_text(
        "import threading\nL = threading.Lock()\ndef f(d): return {'mean': 1 + L.locked()}"
    )
    assert set(go([toy.normal], [f"{path}:f"], n_jobs=2).replicates["estimate"]) == {1}


@pytest.mark.slow
def test_values_of_any_kind_and_depth_are_told_apart():
    def nested(value):
        for _ in range(5000):
            value = [value]
        return value

    values = [
        *(np.log, np.exp, scipy.special.expit, scipy.special.ndtr, np.mean, np.median, min, max),
        *(re.compile("a"), re.compile("b"), pd.Series(["a"]), pd.Series(["b"]), 1, 1.0, "1"),
        *(np.ones((2, 3)), np.ones((3, 2)), [[1], 2], [[1, 2]], nested(1), nested(2)),
    ]
    assert len({fingerprint(value).digest for value in values}) == len(values)


UNSTABLE = """\
import os, tempfile
import numpy as np, pandas as pd, scipy.stats
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV

ALPHAS = [1, 2]
X = np.arange(20.0)[:, None]
SEARCH = GridSearchCV(Ridge(), {"alpha": ALPHAS})  # it keeps the time of each fit
SEARCH.fit(X, X[:, 0] * 3)
FOLDER = tempfile.mkdtemp()
PATH = FOLDER + "/scratch.txt"
os.rmdir(FOLDER)

class Options:
    k = 4

def timed(data): return SEARCH
def default(data, model=SEARCH): return model
def temporary(data): return PATH
def documented(data): return Options.k, None
"""


@pytest.fixture
def key(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)

    def of(name, source):
        (tmp_path / "p.py").write_text(source)
        return fingerprint(find("estimator", f"{tmp_path}/p.py:{name}", {})[0]).digest

    return of


@pytest.mark.parametrize("name", ["timed", "default", "temporary"])
def test_what_differs_each_time_is_keyed_by_its_source(key, name):
    assert key(name, UNSTABLE) == key(name, f"{UNSTABLE}print(SEARCH.best_params_)")


@pytest.mark.parametrize("edit", [("[1, 2]", "[1, 5]"), ("* 3", "* 4"), ("20.0", "30.0")])
def test_that_source_includes_later_calls_and_the_values_that_went_in(key, edit):
    assert key("timed", UNSTABLE) != key("timed", UNSTABLE.replace(*edit))


def test_docstrings_do_not_count(key):
    documented = UNSTABLE.replace("    k = 4", "    'Options.'\n    k = 4")
    documented = documented.replace("return Options", "'Says k.'; return Options")
    assert key("documented", UNSTABLE) == key("documented", documented)


@pytest.mark.parametrize(
    "holder",
    [
        "x",
        "list(x)",
        "pd.DataFrame({'x': x})",
        "pl.DataFrame({'x': x})",
        "scipy.stats.norm(x[0])",
        "scipy.stats.gaussian_kde(x)",
        "Ridge().fit(x[:, None], x)",
    ],
)
def test_populations_that_are_drawn_at_random_have_different_keys(key, holder):
    source = (
        "import numpy as np, pandas as pd, polars as pl, scipy.stats\n"
        "from sklearn.linear_model import Ridge\n"
        f"POPULATION = (lambda x: {holder})(np.random.default_rng().random(5))\n"
        "def f(data): return POPULATION"
    )
    assert key("f", source) != key("f", source)


def test_an_object_that_fails_whatever_is_asked_of_it_has_a_key(key):
    source = (
        "class Remote:\n"
        "    def __getattr__(self, name): raise ConnectionError\n"
        "    def __reduce__(self): return self.handle\n"
        "SERVER = Remote()\ndef f(data): return SERVER"
    )
    assert key("f", source) == key("f", source) != key("f", source.replace("Connection", "OS"))
