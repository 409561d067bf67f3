"""What the key of stored work covers, beside a user's code."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy
from pandas.testing import assert_frame_equal

import simstudy
from simstudy import Study
from simstudy.core.versions import built_in, declared_version
from simstudy.runner.planning.plan import make_plan


def computed(folder):
    return json.loads(Path(folder, "manifest.json").read_text())["timings"]["fits_computed"]


@pytest.mark.parametrize(
    "change", [{"level": 0.5}, {"null_value": 0.3}, {"alternative": "greater"}], ids=str
)
def test_the_bootstrap_is_run_again_for_another_level_or_test(go, toy, tmp_path, change):
    estimators = {"average": {"use": toy.average, "bootstrap": 50}}
    go([toy.normal], estimators, output=tmp_path / "out")
    resumed = go([toy.normal], estimators, output=tmp_path / "out", **change)
    assert computed(tmp_path / "out") == 20
    assert_frame_equal(resumed.replicates, go([toy.normal], estimators, **change).replicates)


@pytest.mark.parametrize(
    ("owner", "name", "message"),
    [
        (np, "__version__", "numpy changed from"),
        (scipy, "__version__", "scipy changed from"),
        (
            sys.modules["simstudy.runner.planning.keys"],
            "FRAMEWORK_VERSION",
            "simstudy's arithmetic changed",
        ),
    ],
)
@pytest.mark.slow
def test_another_environment_recomputes(cli, monkeypatch, owner, name, message):
    study = ("run", "scenario=baker/linear", "estimators=baker_mle", "replicates=5", "output=out")
    cli(*study)
    monkeypatch.setattr(owner, name, "99.0.0")
    assert message in cli(*study).err
    assert computed("out") == 5


@pytest.fixture
def raise_version():
    raised = {}

    def call(target):
        raised[target] = declared_version(target)
        built_in(version=raised[target] + 1)(target)

    yield call
    for target, version in raised.items():
        built_in(version=version)(target)


def through_the_package(data):
    return simstudy.estimators.baker_mle(data)


def keys():
    estimators = ["baker_approx", "baker_mle", through_the_package]
    return [unit.key for unit in make_plan(Study(["baker/linear"], estimators)).jobs[0].cell.units]


@pytest.mark.parametrize(
    ("package", "name", "changed"),
    [
        ("estimators", "baker_mle", [False, True, True]),
        ("generators", "baker_linear", [True, True, True]),
        ("estimators", "rank_test", [False, False, False]),
    ],
)
def test_a_new_version_of_a_built_in_recomputes_what_uses_it(raise_version, package, name, changed):
    before = keys()
    raise_version(getattr(getattr(simstudy, package), name))
    assert [old != new for old, new in zip(before, keys(), strict=True)] == changed


@pytest.mark.slow
def test_a_comment_or_a_rename_in_simstudy_recomputes_nothing(cli, toy):
    Path("own.py").write_text(
        "import simstudy\ndef own(data):\n    return simstudy.estimators.baker_mle(data)"
    )
    study = ["run", "scenario=baker/linear", "estimators=[baker_mle,own.py:own]", "replicates=3"]
    study += ["estimators.baker_mle.bootstrap=5", "output=out", "n_jobs=1"]
    assert cli(*study).code == 0
    package = Path(simstudy.__file__).parent
    shutil.copytree(package, "simstudy", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("conf", "scenarios"):
        if (package.parent / name).is_dir():  # a wheel has them inside the package
            shutil.copytree(package.parent / name, name)
    for file in Path("simstudy").rglob("*.py"):
        file.write_text(file.read_text().replace("_frozen", "_read_only") + "# A comment.\n")
    code = "import simstudy.cli, sys; print(simstudy.__file__); sys.exit(simstudy.cli.main())"
    printed = subprocess.check_output([sys.executable, "-c", code, *study], text=True)
    assert printed.startswith(str(Path.cwd()))
    assert computed("out") == 0
