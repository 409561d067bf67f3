import errno
import json
import shutil
from pathlib import Path

import pytest
from pandas.testing import assert_frame_equal

from simstudy import load

STUDY = ("run", "scenario=toy.py:normal", "n_jobs=1", "replicates=30")
AVERAGE = (*STUDY, "estimators=[toy.py:average]")
BOTH = (*STUDY, "estimators=[toy.py:average,toy.py:noisy]")


@pytest.fixture
def cli(cli, toy, monkeypatch):
    """Keep plug-ins in this process, which is quicker."""
    monkeypatch.setattr("simstudy.runner.planning.plan.Plan.is_built_in", True)
    return cli


def computed(folder="out"):
    return json.loads(Path(folder, "manifest.json").read_text())["timings"]["fits_computed"]


def assert_as_fresh(cli, *arguments):
    shutil.rmtree("fresh", ignore_errors=True)
    assert cli(*arguments, "output=fresh").code == 0
    assert_frame_equal(load("out").replicates, load("fresh").replicates, check_exact=True)
    assert_frame_equal(load("out").summary, load("fresh").summary, check_exact=True)


@pytest.mark.parametrize(
    ("later", "fits"),
    [
        (AVERAGE, 0),
        ((*AVERAGE, "replicates=50"), 20),
        ((*AVERAGE, "replicates=10"), 0),
        (BOTH, 30),
        ((*AVERAGE, "scenario.n=20,10"), 30),
        ((*AVERAGE, "level=0.9"), 0),
        ((*AVERAGE, "seed=2"), 30),
        ((*AVERAGE, "estimators.average.bootstrap=40"), 30),
    ],
)
def test_only_what_is_new_is_computed(cli, later, fits):
    cli(*AVERAGE, "output=out")
    assert cli(*later, "output=out").code == 0
    assert computed() == fits
    assert_as_fresh(cli, *later)


def test_an_edited_estimator_is_recomputed_and_the_others_are_kept(cli, toy):
    cli(*BOTH, "output=out")
    original = toy.path.read_text()
    toy.path.write_text("# A comment changes nothing.\n" + original.replace("+ scale", "- scale"))
    assert (
        "Recomputing noisy: the code of estimator 'noisy' changed." in cli(*BOTH, "output=out").err
    )
    assert computed() == 30
    assert_as_fresh(cli, *BOTH)
    toy.path.write_text(original)
    cli(*BOTH, "output=out")
    assert computed() == 0


def test_a_changed_parameter_or_seed_is_named(cli):
    cli(*AVERAGE, "output=out")
    err = cli(*AVERAGE, "output=out", "scenario.n=11", "seed=2").err
    assert "the seed changed from 1 to 2; n of scenario 'normal' changed from 10 to 11" in err


def test_earlier_studies_stay_until_clean(cli):
    cli(*AVERAGE, "output=out")
    cli(*AVERAGE, "output=out", "seed=2")
    assert "seed: 1" in Path("out/history/0001/study.yaml").read_text()
    assert (
        "Would remove 1 earlier study file(s) and 1 unused" in cli("clean", "out", "--dry-run").out
    )
    assert len(list(Path("out/work").iterdir())) == 2
    assert cli("clean", "out").code == 0
    assert len(list(Path("out/work").iterdir())) == 1
    assert not list(Path("out/history").iterdir())
    cli(*AVERAGE, "output=out", "seed=2")
    assert computed() == 0


def test_replicates_whose_chunks_are_gone_are_shelved_not_replaced(cli):
    cli(*AVERAGE, "output=out")
    before = Path("out/replicates.parquet").read_bytes()
    shutil.rmtree("out/work")
    cli(*AVERAGE, "output=out", "seed=2")
    assert Path("out/history/0001/replicates.parquet").read_bytes() == before


@pytest.mark.parametrize("harm", [lambda b: b[: len(b) // 2], lambda b: b[:-700] + b"x" + b[-699:]])
def test_a_damaged_chunk_is_computed_again(cli, harm):
    cli(*AVERAGE, "output=out")
    chunk = max(Path("out/work").glob("*/*.arrow"), key=lambda path: path.stat().st_size)
    chunk.write_bytes(harm(chunk.read_bytes()))
    assert "Recomputing 1 damaged" in cli(*AVERAGE, "output=out").err
    assert_as_fresh(cli, *AVERAGE)


def test_a_full_disk_stops_with_a_message_and_the_next_run_completes(cli, monkeypatch):
    write = Path.write_bytes

    def nearly_full(path, content):
        if list(Path("out/work").glob("*/*.arrow")):
            write(path, content[:100])
            raise OSError(errno.ENOSPC, "No space left on device")
        write(path, content)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", nearly_full)
        result = cli(*AVERAGE, "output=out")
    assert result.code == 2
    assert "No space left on device" in result.err
    assert "Run the same command again" in result.err
    assert cli(*AVERAGE, "output=out").code == 0
    assert_as_fresh(cli, *AVERAGE)


def test_a_failure_of_the_machine_is_tried_again(cli):
    Path("reads.py").write_text("def reads(data):\n    return {'mean': float(open('v').read())}")
    arguments = (*STUDY, "estimators=[reads.py:reads]", "output=out")
    assert cli(*arguments).code == 1
    Path("v").write_text("3")
    assert cli(*arguments).code == 0
    assert set(load("out").replicates["estimate"]) == {3}


def test_the_stored_study_file_repeats_the_run(cli):
    arguments = (*BOTH, "scenario.n=5,6", "estimators.noisy.scale=2", r"description='\${cost} 1e4'")
    cli(*arguments, "output=out")
    assert cli("run", "out/study.yaml", "n_jobs=1").code == 0
    assert computed() == 0
    assert not Path("out/history").exists()
    assert_as_fresh(cli, "run", "out/study.yaml", "n_jobs=1")


def test_a_dry_run_shows_what_is_done_and_writes_nothing(cli):
    assert "0 of 30 fits" in cli(*AVERAGE, "output=out", "--dry-run").out
    assert not Path("out").exists()
    cli(*AVERAGE, "output=out")
    assert "30 of 120 fits" in cli(*BOTH, "scenario.n=10,20", "output=out", "--dry-run").out
