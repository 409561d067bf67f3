import shutil

import pytest


@pytest.fixture(scope="session")
def rscript():
    if shutil.which("Rscript") is None:
        pytest.skip("needs Rscript")


@pytest.fixture
def write(rscript, tmp_path, monkeypatch):
    """Write a file in the working folder, whose name is awkward for a shell."""
    folder = tmp_path / 'it\'s a "földer" $x'
    folder.mkdir()
    monkeypatch.chdir(folder)

    def call(name, text):
        path = folder / name
        path.parent.mkdir(exist_ok=True)
        path.write_text(text, encoding="utf-8")
        return path

    return call


@pytest.fixture(scope="session")
def in_r(rscript, tmp_path_factory):
    """Evaluate R code as the body of an estimator, and return the outcomes on each data set."""
    from simstudy.core.inference import Inference
    from simstudy.core.streams import Streams
    from simstudy.plugins.method import make_method
    from simstudy.plugins.plugin import resolve

    path = tmp_path_factory.mktemp("r") / "any.R"
    path.write_text("evaluate <- function(data, code, x = NULL) eval(parse(text = code))")
    plugin = resolve("estimator", "evaluate", f"{path}:evaluate")

    def call(code, *datasets, **parameters):
        method = make_method(plugin.with_values({"code": code, **parameters}), Inference())
        return method.apply(list(datasets) or [{"y": [1.0]}], Streams())

    return call
