import json
import shutil

import numpy as np
import pytest

from simstudy import Dataset, Estimate, Study, run


def normal(rng, *, n=10, mean=0.0):
    return Dataset(y=rng.normal(mean, 1, n)), {"mean": mean}


def average(data):
    y = data["y"]
    spread = [y.mean() - 0.1, y.mean(), y.mean() + 0.2]
    return {"mean": Estimate(y.mean(), se=1 / np.sqrt(len(y)), sensitivity=spread)}


def trimmed(data, *, cut=1):
    y = np.sort(data["y"])[cut:-cut]
    if len(y) < 4:
        raise ValueError("<b>too few</b>")
    return {"mean": Estimate(y.mean(), lower=y.mean() - 0.4, upper=np.inf)}


@pytest.fixture(scope="session")
def folder(tmp_path_factory):
    """A run with special characters in its labels, in which `trimmed` fails when n is 5."""
    study = Study(
        {"<script>": normal, "=1+1": {"use": normal, "mean": 0.5}},
        {"a_b&c%$": average, "_$x^$": trimmed},
        grid={"n": [5, 10, 40], "cut": [1, 2]},
        replicates=40,
    )
    path = tmp_path_factory.mktemp("report") / "run"
    with pytest.warns(UserWarning, match="some replicates failed"):
        run(study, path, n_jobs=1, progress=False)
    return path


@pytest.fixture
def stopped(folder, tmp_path):
    """The same run, made to look interrupted after 40 of 80 replicates."""
    path = shutil.copytree(folder, tmp_path / "stopped")
    manifest = json.loads((path / "manifest.json").read_text()) | {"status": "partial"}
    for cell in manifest["cells"]:
        cell["replicates"] = 80
    (path / "manifest.json").write_text(json.dumps(manifest))
    for name in ("summary.parquet", "replicates.parquet"):
        (path / name).unlink()
    return path


@pytest.fixture
def unstarted(stopped):
    """A run in which no replicate has finished."""
    shutil.rmtree(stopped / "work")
    return stopped
