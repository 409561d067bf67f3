"""Ordinary code against a literal loop. `harness.py` also runs every piece on several workers."""

import os
import runpy
from pathlib import Path

import pytest

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(os.name != "posix", reason="the pieces call sh and awk"),
]
HARNESS = runpy.run_path(str(Path(__file__).with_name("harness.py")))
PIECES = HARNESS["PIECES"]
# Its plug-ins read a global that is the time of day, and numbers are keyed by value.
EXCEPTIONS = {"logged_and_timed": "repeated: 24 fits"}


def test_a_study_equals_the_loop_at_first_again_and_after_an_edit(tmp_path):
    expected = {path.stem: EXCEPTIONS.get(path.stem, "right") for path in PIECES}
    assert HARNESS["compare"](tmp_path, 1) == expected
    assert len(expected) > 40


def test_it_does_so_on_two_workers(tmp_path):
    names = ["awk_fixed_scratch", "library_settings", "lookup_written_at_top"]
    pieces = [path for path in PIECES if path.stem in names]
    assert HARNESS["compare"](tmp_path, 2, pieces) == dict.fromkeys(names, "right")
