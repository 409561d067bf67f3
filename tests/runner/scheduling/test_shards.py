import errno
import fcntl
import json
import os
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from simstudy import Batch, InputError, Study, batched, load, run
from simstudy.runner.scheduling import shards
from simstudy.runner.scheduling.cpus import available_cpus
from simstudy.runner.scheduling.shards import Shard, part_of
from simstudy.store import history
from simstudy.store.folder import check_usable, claim
from simstudy.store.manifest import read_manifest

STUDY = (
    *("run", "scenario=toy.py:normal", "scenario.n=5,6", "estimators=[toy.py:noisy]"),
    *("replicates=30", "n_jobs=1", "output=out"),
)


@pytest.fixture
def cli(cli, toy, monkeypatch):
    """Keep plug-ins in this process, which is quicker."""
    monkeypatch.setattr("simstudy.runner.planning.plan.Plan.is_built_in", True)
    return cli


def finish(cli, *arguments):
    """Finish the study, compare it with a fresh run, and return the number of fits computed."""
    for output in ("out", "fresh"):
        assert cli(*STUDY, *arguments, f"output={output}").code == 0
    assert_frame_equal(load("out").replicates, load("fresh").replicates, check_exact=True)
    assert_frame_equal(load("out").summary, load("fresh").summary, check_exact=True)
    return json.loads(Path("out/manifest.json").read_text())["timings"]["fits_computed"]


def so_far():
    with pytest.warns(UserWarning, match="partial"):
        return load("out").replicates


@given(st.integers(1, 10**9), st.integers(1, 200))
def test_the_parts_cover_a_cell_once_and_evenly(replicates, count):
    parts = [part_of(replicates, Shard(index + 1, count)) for index in range(count)]
    assert [start for start, _ in parts] + [replicates] == [0] + [stop for _, stop in parts]
    assert {stop - start for start, stop in parts} <= {replicates // count, replicates // count + 1}


def test_a_shard_does_its_part_of_every_cell_and_resumes(cli):
    first = cli(*STUDY, "shard=2/3")
    assert (first.code, first.out, "Computed 20 fits" in first.err) == (0, "", True)
    assert list(so_far()["replicate"]) == 2 * list(range(10, 20))
    assert not Path("out/summary.parquet").exists()
    assert "Computed 0 fits" in cli(*STUDY, "shard=2/3").err
    assert "20 of 20 fits of shard 2/3" in cli(*STUDY, "shard=2/3", "--dry-run").out
    assert "0 of 20 fits of shard 1/3" in cli(*STUDY, "shard=1/3", "--dry-run").out
    cli(*STUDY, "shard=1/3")
    assert finish(cli) == 20
    assert len(list(Path("out/work").glob("*/*"))) == 2
    assert not Path("out/history").exists()


def test_shards_of_different_counts_and_empty_ones_share_a_folder(cli):
    for shard in ("1/100", "4/100", "2/2", "2/3", "1/4"):
        assert cli(*STUDY, f"shard={shard}").code == 0
    assert sorted(set(so_far()["replicate"])) == [*range(7), *range(10, 30)]
    assert finish(cli) == 2 * 3


def test_a_late_shard_leaves_a_finished_study_alone(cli):
    cli(*STUDY)
    assert cli(*STUDY, "shard=2/3").code == 0
    assert len(load("out").replicates) == 60
    cli(*STUDY, "replicates=40", "shard=2/2")
    assert len(so_far()) == 80


@pytest.mark.parametrize("change", ["seed", "code", "data"])
def test_a_shard_of_another_study_is_never_mixed_in(cli, change):
    plugin, data = Path("p.py"), Path("shift.txt")
    source = "def f(data):\n    return {'mean': data['y'][0] + float(open('shift.txt').read())}"
    plugin.write_text(source)
    data.write_text("1")
    own = "estimators=[p.py:f]"
    cli(*STUDY, own, "shard=1/2")
    if change == "code":
        plugin.write_text(source.replace("+", "-"))
    if change == "data":
        data.write_text("22")
    other = cli(*STUDY, own, "shard=2/2", f"seed={2 if change == 'seed' else 1}")
    assert "had other settings, code or data" in other.err
    assert set(so_far()["replicate"]) == set(range(15, 30))
    plugin.write_text(source)
    data.write_text("1")
    assert finish(cli, own) == 30


def test_a_later_shard_keeps_the_keys_of_cells_that_have_no_work_yet(cli):
    """Each cell reads a file of its own, which a trial of the other cell alone would miss."""
    source = "def f(data):\n    return {'mean': float(open(f'{len(data)}.txt').read())}"
    Path("p.py").write_text(source)
    for n in "56":
        Path(f"{n}.txt").write_text(n)
    own = "estimators=[p.py:f]"
    cli(*STUDY, own, "shard=2/3")
    next(Path("out/work").glob("*/*.arrow")).unlink()  # as if it were still to be computed
    assert "Warning" not in cli(*STUDY, own, "shard=3/3").err
    assert finish(cli, own) == 30


@pytest.mark.slow
def test_shards_may_cut_the_blocks_of_a_batched_generator(tmp_path):
    @batched(block=7)
    def normal(rng, size):
        return Batch(y=rng.standard_normal((size, 3))), {"mean": 0.0}

    study = Study([normal], {"first": lambda data: {"mean": data["y"][0]}}, replicates=24)
    sizes = []
    for index in range(12, 0, -1):
        partial = run(study, tmp_path, 1, shard=(index, 12), progress=False)
        sizes.append((partial.complete, len(partial.replicates)))
    assert sizes == [(False, size) for size in range(2, 25, 2)]
    assert len(list(tmp_path.glob("work/*/*.arrow"))) < 10
    expected = run(study, n_jobs=1, progress=False).replicates
    assert_frame_equal(run(study, tmp_path, 1).replicates, expected, check_exact=True)


@pytest.mark.parametrize("has_earlier_study", [False, True])
def test_shards_can_begin_in_the_same_instant(cli, has_earlier_study):
    cli(*STUDY, "seed=2", "output=new", "shard=1/2")
    cli(*STUDY, "output=old")
    manifest = read_manifest(Path("new"))
    folder = Path("old" if has_earlier_study else "empty")
    barrier = threading.Barrier(8)

    def begin(_):
        barrier.wait()
        check_usable(folder, "study")
        with shards.claim_as_shard(folder):
            if (folder / "manifest.json").exists():
                shards.begin_shard(folder, read_manifest(folder), manifest, "text", has_work=True)
            else:
                history.begin(folder, None, manifest, "text")

    with ThreadPoolExecutor(8) as threads:
        list(threads.map(begin, range(8)))
    assert read_manifest(folder).seed == 2
    archived = [load(path).summary for path in folder.glob("history/*")]
    assert len(archived) == int(has_earlier_study)


def test_while_a_shard_runs_only_shards_and_readers_may_start(cli):
    cli(*STUDY, "shard=1/3")
    with claim(Path("out"), "study", is_shared=True):
        assert cli(*STUDY, "shard=2/3").code == 0
        assert "PARTIAL" in cli("summarize", "out").out
        assert "40 of 60 fits" in cli(*STUDY, "--dry-run").out
        assert cli("clean", "out", "--dry-run").code == 0
        for refused in (cli(*STUDY), cli("clean", "out")):
            assert (refused.code, "shards are still running" in refused.err) == (2, True)


def test_a_shard_waits_for_a_whole_run_but_not_for_ever(cli, monkeypatch):
    cli(*STUDY, "shard=1/3")
    lock = claim(Path("out"), "study")
    lock.__enter__()
    with monkeypatch.context() as patch:
        patch.setattr(shards, "_WAIT_SECONDS", 0)
        assert "another run is writing" in cli(*STUDY, "shard=2/3").err
    monkeypatch.setattr(shards.time, "sleep", lambda _: lock.__exit__(None, None, None))
    assert cli(*STUDY, "shard=2/3").code == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((*STUDY, "shard=0/4"), "K from 1 to N"),
        ((*STUDY, "shard=5/4"), "K from 1 to N"),
        ((*STUDY, "shard=/4"), "got '/4'"),
        ((*STUDY, "shard=2"), "got 2"),
        ((*STUDY, "shard=1/2", "target_mcse.bias=0.1"), "cannot use target_mcse"),
        (("solve", *STUDY[1:], "shard=1/2"), "cannot run in shards"),
        (("reproduce", "baker2018", "output=out", "shard=1/2"), "cannot run in shards"),
    ],
)
def test_what_a_shard_cannot_do_is_refused_before_it_starts(cli, arguments, message):
    result = cli(*arguments)
    assert (result.code, message in result.err) == (2, True), result.err
    assert not Path("out").exists()


def test_a_shard_needs_a_folder(toy):
    with pytest.raises(InputError, match="a folder that the shards share"):
        run(Study([toy.normal], [toy.average]), shard="1/2")


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({}, 16),
        ({"CPUS_PER_TASK": "4", "CPUS_ON_NODE": "8"}, 4),
        ({"CPUS_ON_NODE": "8"}, 8),
        ({"CPUS_ON_NODE": "8", "STEP_NUM_TASKS": "8"}, 1),
        ({"CPUS_PER_TASK": "64"}, 16),
        ({"CPUS_PER_TASK": "", "CPUS_ON_NODE": "many"}, 16),
    ],
)
def test_the_default_workers_follow_slurm_within_the_affinity_mask(
    monkeypatch, variables, expected
):
    monkeypatch.setattr("joblib.cpu_count", lambda: 16)  # which obeys the mask
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)
    for name, value in variables.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert available_cpus() == expected


def test_more_workers_than_slurm_granted_draw_a_warning(cli, monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    assert "Warning" not in cli(*STUDY, "n_jobs=null").err
    assert "n_jobs is 2, but SLURM granted 1" in cli(*STUDY, "n_jobs=2").err


def test_failed_replicates_warn_even_without_progress(go, toy):
    def moody(data):
        if data["y"][0] > 0:
            raise ValueError("no luck")
        return {"mean": 0.0}

    with pytest.warns(UserWarning, match="of moody: ValueError: no luck") as caught:
        failed = go([toy.normal], [moody]).summary["n_failed"].iloc[0]
    assert f"in {failed} replicate(s)" in str(caught[0].message)
    assert caught[0].filename.endswith("conftest.py")
    with warnings.catch_warnings(action="error"):
        go([toy.normal], [toy.average])


@pytest.fixture(params=["ENOSYS", "ENOLCK"])
def no_flock(request, monkeypatch):
    def refuse(*_):
        raise OSError(getattr(errno, request.param), "no flock here")

    monkeypatch.setattr(fcntl, "flock", refuse)


def test_without_flock_a_run_still_excludes_another(cli, no_flock):
    cli(*STUDY, "shard=1/2")
    with claim(Path("out"), "study"):
        assert f"(process {os.getpid()} on " in cli(*STUDY).err
    assert finish(cli) == 30
    assert not Path("out/.lock").exists()


def test_without_flock_the_lock_of_a_killed_run_is_taken_over_or_explained(cli, no_flock):
    cli(*STUDY, "shard=1/2")
    lock, ended = Path("out/.lock").absolute(), 2**22 + 1  # above the highest process id
    lock.write_text(f"{ended}\nnode17\nSLURM job 42, since noon\n")
    refused = cli(*STUDY)
    assert refused.code == 2
    for part in ("node17, SLURM job 42", str(lock), "safe to remove that file once the run has"):
        assert part in refused.err
    lock.write_text(f"{ended}\n{os.uname().nodename}\n")
    assert finish(cli) == 30


def test_without_flock_the_empty_lock_of_a_copied_folder_is_no_obstacle(cli, no_flock, monkeypatch):
    monkeypatch.setattr("simstudy.store.locking._SECONDS_TO_SIGN", 0)
    Path("out").mkdir()
    Path("out/.lock").touch()
    assert finish(cli) == 60


def test_more_replicates_between_shards_are_no_other_study(cli):
    cli(*STUDY, "shard=1/2")
    assert "Warning" not in cli(*STUDY, "replicates=40", "shard=2/2").err
    assert finish(cli, "replicates=40") == 2 * 5


@pytest.mark.parametrize(("content", "fits_left"), [("1", 0), ("100", 30)])
@pytest.mark.slow
def test_a_shard_in_a_copy_of_the_project_is_keyed_by_its_own_data(
    cli, monkeypatch, content, fits_left
):
    Path("p.py").write_text("def f(data):\n    return {'mean': float(open('mu.txt').read())}")
    Path("mu.txt").write_text("1")
    Path("copy").mkdir()
    for name in ("p.py", "toy.py"):
        Path("copy", name).write_text(Path(name).read_text())
    Path("copy/mu.txt").write_text(content)
    own = "estimators=[p.py:f]"
    cli(*STUDY, own, "shard=1/2")
    with monkeypatch.context() as patch:
        patch.chdir("copy")
        assert cli(*STUDY, own, "shard=2/2", "output=../out").code == 0
    assert finish(cli, own) == fits_left
    assert set(load("out").replicates["estimate"]) == {1}


def test_a_late_shard_keeps_the_tables_and_the_manifest_of_a_finished_study(cli):
    assert cli(*STUDY).code == 0
    names = ["replicates.parquet", "summary.parquet", "manifest.json"]
    before = {name: Path("out", name).read_bytes() for name in names}
    assert cli(*STUDY, "shard=2/3").code == 0
    for name in names:
        assert Path("out", name).read_bytes() == before[name], name
