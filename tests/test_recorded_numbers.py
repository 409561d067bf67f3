"""Stored work is keyed by declared versions, so numbers must not change while a version stays."""

import json
import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest

import simstudy

recorder = SimpleNamespace(**runpy.run_path(str(Path(__file__).with_name("recorded_numbers.py"))))
RECORDED = json.loads(recorder.FILE.read_text())
STUDIES = recorder.studies()

same_numpy = pytest.mark.skipif(
    RECORDED["numpy"] != pytest.approx(recorder.numpy_draws()),
    reason="this NumPy draws other numbers, and its version is in the key",
)


def assert_as_recorded(name, now):
    old = RECORDED["cases"].get(name, {})
    assert old.get("versions") == now["versions"], "Run python tests/recorded_numbers.py"
    assert not recorder.changed_columns(old, now), f"Raise one of the versions {now['versions']}"


@same_numpy
@pytest.mark.parametrize("name", STUDIES)
def test_the_numbers_of_a_version_stay_as_recorded(name):
    assert_as_recorded(name, recorder.record_of(STUDIES[name]))


def test_the_numbers_of_gap_stay_as_recorded():
    assert_as_recorded("gap", recorder.record_of_gap())


def test_every_built_in_declares_a_version_and_has_a_record():
    recorded = {name for case in RECORDED["cases"].values() for name in case["versions"]}
    assert recorded >= {*simstudy.estimators.__all__, *simstudy.generators.__all__}


@same_numpy
def test_a_small_change_to_the_arithmetic_of_a_built_in_is_noticed(monkeypatch):
    name, original = "baker_mle on baker/linear", simstudy.Estimate.__init__

    def shifted(self, value, *others, **fields):
        original(self, value * 1.0001, *others, **fields)

    monkeypatch.setattr(simstudy.Estimate, "__init__", shifted)
    with pytest.raises(AssertionError, match="Raise one of the versions"):
        assert_as_recorded(name, recorder.record_of(STUDIES[name]))
