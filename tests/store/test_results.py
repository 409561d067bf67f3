import json
from pathlib import Path

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from simstudy import InputError, load


@pytest.fixture
def results(go, toy, cli):
    measures = {"count": lambda replicates: (len(replicates), 0)}
    grid = {"n": [5, 9], "scale": [1.5]}
    return go([toy.normal], [toy.average, toy.noisy], grid=grid, measures=measures, output="out")


def test_load_and_pandas_return_the_same_tables_as_run(results):
    for name in ("summary", "replicates"):
        assert_frame_equal(getattr(load("out"), name), getattr(results, name))
        assert_frame_equal(pd.read_parquet(f"out/{name}.parquet"), getattr(results, name))
    assert " ".join(results.replicates) == (
        "scenario n scale estimator estimand replicate truth estimate se lower upper reject "
        "sensitivity status message"
    )


def test_summarize_gives_the_same_summary_and_runs_no_code(results, cli):
    Path("trap.py").write_text("open('sprung', 'w')")
    Path("out/study.yaml").write_text("scenarios: [trap.py:f]\nmeasures: [trap.py:f]")
    assert cli("summarize", "out").code == 0
    keys = ["n", "estimator", "measure"]
    ordered = [
        s.sort_values(keys, ignore_index=True) for s in (load("out").summary, results.summary)
    ]
    assert_frame_equal(*ordered, check_exact=True)
    assert not Path("sprung").exists()


def test_results_keep_their_own_replicates_after_a_later_run(results, go, toy):
    go([toy.normal], [toy.average], seed=2, output="out")
    fresh = go([toy.normal], [toy.average, toy.noisy], grid={"n": [5, 9], "scale": [1.5]})
    assert_frame_equal(results.replicates, fresh.replicates)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 2}, "format version 2.*Upgrade"),
        ({"format": "other"}, "is not simstudy's"),
        ({"kind": "reproduction"}, "holds a reproduction"),
    ],
)
def test_another_format_is_neither_read_nor_written(results, go, toy, change, message):
    path = Path("out/manifest.json")
    text = json.dumps(json.loads(path.read_text()) | change)
    path.write_text(text)
    with pytest.raises(InputError, match=message):
        load("out")
    with pytest.raises(InputError, match=message):
        go([toy.normal], [toy.average], output="out")
    assert path.read_text() == text


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("manifest.json", "{", "is damaged"),
        (
            "manifest.json",
            '{"format": "simstudy", "format_version": 1, "kind": "study"}',
            "damaged",
        ),
        ("replicates.parquet", "PAR1", "Run the study again"),
    ],
)
def test_the_error_names_a_damaged_file(results, cli, name, content, message):
    Path("out", name).write_text(content)
    result = cli("summarize", "out")
    assert result.code == 2
    assert name in result.err
    assert message in result.err


def test_a_folder_with_other_files_is_not_modified(go, toy, tmp_path):
    with pytest.raises(InputError, match="is not empty"):
        go([toy.normal], [toy.average], output=tmp_path)
    with pytest.raises(InputError, match=r"has no manifest\.json"):
        load(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["toy.py"]


def test_a_study_of_python_objects_says_why_its_file_cannot_run(results, cli):
    assert "was a Python object that no file defines" in cli("run", "out/study.yaml").err
