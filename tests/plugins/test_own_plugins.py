"""A user's plug-ins, named in each of the three ways, and run in worker processes."""

import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import simstudy
from simstudy.plugins import catalog

CODE = """\
from simstudy import Dataset
from tiny_helper import double

def steps(rng, *, start=1.0):
    return Dataset(y=[start, start + 2]), {"mean": start + 1}

def twice(data, *, add=0.0):
    '''Twice the mean.'''
    return {"mean": double(data["y"].mean()) + add}

def largest(replicates):
    return replicates["estimate"].max(), 0.0
"""
ENTRY_POINTS = """\
[simstudy.scenarios]
tiny_steps = tiny:steps
[simstudy.estimators]
tiny_twice = tiny:twice
cox = tiny:twice
[simstudy.measures]
tiny_largest = tiny:largest
"""


@pytest.fixture
def folder(tmp_path):
    """A folder with the module tiny, and the helper that it imports."""
    folder = tmp_path / "my code"
    folder.mkdir()
    (folder / "tiny.py").write_text(CODE)
    (folder / "tiny_helper.py").write_text("def double(x):\n    return 2 * x\n")
    yield folder
    catalog.installed.cache_clear()
    for name in ("tiny", "tiny_helper"):
        sys.modules.pop(name, None)


def largest(cli, *arguments):
    result = cli("run", *arguments, "replicates=4", "output=out")
    assert result.code == 0, result.err
    summary = simstudy.load("out").summary
    return summary.loc[summary["measure"].str.endswith("largest"), "value"].tolist()


@pytest.mark.slow
def test_a_file_finds_its_helper_in_workers(cli, folder):
    names = {"scenario": "steps", "estimators": "twice", "measures": "largest"}
    arguments = [f"{key}=my code/tiny.py:{name}" for key, name in names.items()]
    assert largest(cli, *arguments, "scenario.start=1,2", "n_jobs=2") == [4, 6]


def test_a_study_file_names_files_beside_it_and_targets(cli, folder, monkeypatch):
    monkeypatch.syspath_prepend(folder)
    (folder / "s.yaml").write_text(
        "scenarios: [tiny.py:steps]\n"
        "estimators: {mine: {_target_: tiny.twice, add: 0.5}}\n"
        "measures: [{_target_: tiny.largest}]\n"
    )
    assert largest(cli, folder / "s.yaml", "n_jobs=1") == [4.5]


@pytest.mark.slow
def test_an_installed_package_is_listed_and_used_by_name(cli, folder, monkeypatch):
    wheel, record = Path("tiny-1.0-py3-none-any.whl"), "tiny-1.0.dist-info"
    with zipfile.ZipFile(wheel, "w") as archive:
        for module in folder.glob("*.py"):
            archive.write(module, module.name)
        archive.writestr(f"{record}/METADATA", "Metadata-Version: 2.1\nName: tiny\nVersion: 1.0\n")
        archive.writestr(f"{record}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\n")
        archive.writestr(f"{record}/RECORD", "")
        archive.writestr(f"{record}/entry_points.txt", ENTRY_POINTS)
    install = ["-m", "pip", "install", "--no-index", "--target=site-packages", str(wheel)]
    subprocess.run([sys.executable, *install], check=True, capture_output=True)
    monkeypatch.syspath_prepend(Path("site-packages").absolute())
    catalog.installed.cache_clear()
    assert "Twice the mean. (installed: tiny:twice)" in cli("list", "tiny_twice").out
    names = ["scenario=tiny_steps", "estimators=tiny_twice", "measures=tiny_largest"]
    assert largest(cli, *names, "estimators.tiny_twice.add=1", "n_jobs=2") == [5]
    Path("d.csv").write_text("y\n3\n4\n")
    assert "mean,7.0" in cli("analyze", "d.csv", "estimators=tiny_twice", "format=csv").out
    assert largest(cli, names[0], "estimators=cox", names[2], "n_jobs=1") == [4]  # not the built-in
    assert "(installed: tiny:twice)" in cli("list", "cox").out
    assert cli("check", "tiny_twice", "tiny_largest").code == 0
