import subprocess
import sys

import pytest

import simstudy
from simstudy.plugins import catalog


@pytest.mark.parametrize(
    ("kind", "package"), [("estimator", "estimators"), ("scenario", "generators")]
)
def test_the_public_callables_are_those_of_the_catalog(kind, package):
    targets = {catalog.read_shipped(path)["_target_"] for path in catalog.shipped(kind).values()}
    module = getattr(simstudy, package)
    assert targets == {f"simstudy.{package}.{name}" for name in dir(module)}
    assert all(callable(getattr(module, name)) for name in module.__all__)


def test_the_package_exports_exactly_the_public_names():
    names = "Batch Dataset Estimate InputError Named Results Study analyze batched declare load run"
    names += " solve summarize takes_frame"
    assert " ".join(getattr(simstudy, name).__name__ for name in simstudy.__all__) == names
    assert not hasattr(simstudy, "nothing")


def test_a_study_file_names_a_built_in_object_by_its_public_path(go, tmp_path):
    go([simstudy.generators.baker_linear], [simstudy.estimators.baker_mle], output=tmp_path / "out")
    text = (tmp_path / "out" / "study.yaml").read_text()
    assert "use: simstudy.generators.baker_linear" in text
    assert "use: simstudy.estimators.baker_mle" in text


def test_the_public_modules_import_no_paper_until_a_name_is_used():
    code = (
        "import sys\n"
        "from simstudy import estimators, figures, generators\n"
        "from simstudy.estimands import discrepancy\n"
        "assert 'simstudy.papers' not in sys.modules\n"
        "[getattr(estimators, name) for name in estimators.__all__]\n"
        "assert 'matplotlib' not in sys.modules\n"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
