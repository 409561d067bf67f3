"""A run pauses the garbage collector for quick replicates, and leaves it as it was."""

import gc

import pytest

from simstudy import Study, run


@pytest.mark.parametrize("was_enabled", [True, False])
def test_the_collector_is_left_as_it_was(was_enabled):
    study = Study({"s": lambda rng: rng.random()}, {"e": lambda x: {"x": x}}, replicates=20_000)
    if not was_enabled:
        gc.disable()
    try:
        run(study, n_jobs=1, progress=False)
        assert gc.isenabled() == was_enabled
    finally:
        gc.enable()
