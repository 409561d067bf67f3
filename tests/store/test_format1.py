"""Folders written in format 1. Every release must open them, so never regenerate them."""

import json
import shutil
from pathlib import Path

import pytest
from pandas.testing import assert_frame_equal

from simstudy import load


@pytest.fixture(autouse=True)
def folders(cli):
    shutil.copytree(Path(__file__).parents[1] / "data" / "format1", "old")


def test_a_complete_study_loads_with_its_stored_values():
    results = load("old/reproduction/study")
    rows = results.replicates
    assert results.complete
    assert list(rows["n"]) == [3] * 6 + [5] * 6
    first = rows.iloc[0]
    numbers = [first[name] for name in ("truth", "estimate", "se", "lower", "first")]
    assert numbers == pytest.approx([1, 0.361927, 0.5, -0.618055, -1.159557], abs=1e-6)
    assert list(first["sensitivity"]) == pytest.approx([-0.638073, 1.361927], abs=1e-6)
    assert list(rows.loc[7, ["status", "message"]]) == ["error", "ValueError: an outlier"]
    means = results.summary.query("measure == 'mean'")
    assert list(means["value"]) == pytest.approx(list(rows.groupby("n")["estimate"].mean()))
    assert means[["n_ok", "n_warned", "n_failed"]].values.tolist() == [[6, 6, 0], [4, 1, 2]]


def test_an_unfinished_study_loads_from_its_chunks():
    expected = load("old/reproduction/study").replicates
    path = Path("old/reproduction/study/manifest.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | {"status": "partial"}))
    with pytest.warns(UserWarning, match="partial"):
        assert_frame_equal(load(path.parent).replicates, expected)


def test_a_summary_of_a_file_loads():
    assert list(load("old/summary").replicates["estimate"]) == [1, 2, 6]


@pytest.mark.parametrize(
    ("command", "folder", "text"),
    [
        ("summarize", "reproduction/study", "0.34 (0.06)"),
        ("table", "summary", "3.0 (1.5)"),
        ("table", "reproduction", "7 of our replicates failed"),
    ],
)
def test_the_commands_read_format_1_folders(cli, command, folder, text):
    arguments = [command, f"old/{folder}"]
    if folder == "summary":
        arguments.append("measures=mean")
    result = cli(*arguments)
    assert result.code == 0, result.err
    assert text in result.out


@pytest.mark.slow
def test_a_folder_of_release_2_keeps_its_built_in_work_and_recomputes_the_users_once(
    cli, monkeypatch
):
    path = Path("old/release2/study/manifest.json")
    versions = json.loads(path.read_text())["versions"]
    monkeypatch.setattr("numpy.__version__", versions["numpy"])  # they are in every key
    monkeypatch.setattr("scipy.__version__", versions["scipy"])
    before = load(path.parent).replicates
    assert list(before.query("estimator == 'first'")["estimate"]) == [1.0] * 4
    for fits in (4, 0):
        result = cli("run", path.with_name("study.yaml"), "n_jobs=1")
        assert json.loads(path.read_text())["timings"]["fits_computed"] == fits
        assert ("first: the stored work is from simstudy 0.2" in result.err) == bool(fits)
        assert_frame_equal(load(path.parent).replicates, before)
