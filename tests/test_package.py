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


def test_the_public_names_are_few_and_all_there():
    names = "Batch Dataset Estimate InputError Results Study analyze batched load run"
    assert " ".join(getattr(simstudy, name).__name__ for name in simstudy.__all__) == names
    assert not hasattr(simstudy, "nothing")
