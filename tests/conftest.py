import json
import warnings
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _default_width(monkeypatch):
    """Output is wrapped to COLUMNS, which the shell that runs the tests may have set."""
    monkeypatch.setenv("COLUMNS", "")


@pytest.fixture(scope="session")
def reference():
    """The folder of reference inputs, and what other software returns for them."""
    folder = Path(__file__).parent / "data" / "reference"
    return SimpleNamespace(
        folder=folder, expected=json.loads((folder / "expected.json").read_text())
    )


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Run the command line in this process, in an empty folder."""
    from simstudy.cli import main

    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)  # restores sys.path after a plug-in file has changed it

    def call(*arguments):
        capsys.readouterr()
        with warnings.catch_warnings(
            action="always", category=UserWarning
        ):  # a command prints them
            code = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(code=code, out=out, err=err)

    return call


TOY = """\
import numpy as np
from simstudy import Dataset, Estimate

def normal(rng, *, n=10, mean=0.0, sd=1.0):
    return Dataset(y=rng.normal(mean, sd, n)), {"mean": mean}

def average(data):
    y = data["y"]
    return {"mean": Estimate(y.mean(), se=y.std(ddof=1) / np.sqrt(len(y)))}

def noisy(data, rng, *, scale=0.1):
    return {"mean": data["y"].mean() + scale * rng.standard_normal()}
"""


@pytest.fixture
def toy(tmp_path):
    """The generator `normal` and the estimators `average` and `noisy`, also as the file toy.py."""
    path = tmp_path / "toy.py"
    path.write_text(TOY)
    namespace = {"__name__": "__main__"}
    exec(TOY, namespace)
    return SimpleNamespace(**namespace, path=path)


@pytest.fixture
def go():
    """Run a study quietly, in this process unless told otherwise."""
    from simstudy import Study, run

    def call(scenarios, estimators, *, output=None, n_jobs=1, time_limit=None, **study):
        study = Study(scenarios, estimators, **{"replicates": 20} | study)
        return run(study, output, n_jobs, time_limit=time_limit, progress=False)

    return call
