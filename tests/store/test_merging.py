import errno
import itertools
import os
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from simstudy.core.outcomes import Outcomes
from simstudy.runner import execution
from simstudy.runner.scheduling.schedule import CompletedRanges
from simstudy.runner.scheduling.writer import MAX_FILES, ChunkWriter
from simstudy.store import merging
from simstudy.store.chunks import Chunk, Piece, Retry, list_chunks, read_unit, write_chunk
from simstudy.store.folder import remove_abandoned
from simstudy.store.merging import remove_retried, write_merged


def piece(start, stop, *retries):
    """Return replicates whose estimates are their numbers."""
    numbers = np.arange(start, stop, dtype=float)
    truths = Outcomes(stop - start, {"m": {"truth": -numbers}})
    return Piece(start, truths, Outcomes(stop - start, {"m": {"estimate": numbers}}), retries)


def write(folder, *ranges):
    for start, stop in ranges:
        write_chunk(folder, "k", piece(start, stop))


def merge(folder):
    write_merged(folder, "k", list_chunks(folder, "k"))


def ranges(folder):
    return [(chunk.start, chunk.stop) for chunk in list_chunks(folder, "k")]


def stored(folder):
    unit = read_unit(folder, "k", 10**6)
    assert list(unit.outcomes.get("m", "estimate")) == list(unit.replicate)
    assert list(-unit.truths.get("m", "truth")) == list(unit.replicate)
    return list(unit.replicate)


@given(st.lists(st.tuples(st.integers(0, 30), st.integers(1, 8)), min_size=1, max_size=8))
def test_a_merge_keeps_each_replicate_once_in_one_file_per_range(spans):
    expected = sorted({start + offset for start, size in spans for offset in range(size)})
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write(folder, *[(start, start + size) for start, size in spans])
        merge(folder)
        assert stored(folder) == expected
        assert len(ranges(folder)) == 1 + sum(np.diff(expected) > 1)


def test_a_merge_can_be_killed_at_every_step(tmp_path, monkeypatch):
    """A copy of the folder just before each step is what kill -9 would leave."""
    folder, copies = tmp_path / "out", []
    write(folder, (0, 1), (1, 5), (5, 6), (6, 9))

    def after_copying(step):
        def call(*arguments, **options):
            copies.append(shutil.copytree(folder, tmp_path / str(len(copies))))
            return step(*arguments, **options)

        return call

    with monkeypatch.context() as patch:
        for name in ("write_bytes", "replace", "unlink"):
            patch.setattr(Path, name, after_copying(getattr(Path, name)))
        merge(folder)
    assert len(copies) >= 6
    for copy in copies:
        assert stored(copy) == list(range(9))
        remove_abandoned(copy)
        merge(copy)
        assert os.listdir(copy / "work/k") == os.listdir(folder / "work/k")


@pytest.mark.parametrize("after", range(3))
@pytest.mark.parametrize("first", ["reader", "scan", "merge"])
def test_another_process_can_merge_between_any_two_reads(tmp_path, monkeypatch, first, after):
    write(tmp_path, (0, 1), (1, 5), (5, 9))
    content, reads = Chunk.content, itertools.count()

    def interrupted(chunk):
        if next(reads) == after:
            merge(tmp_path)
        return content(chunk)

    monkeypatch.setattr(Chunk, "content", interrupted)
    if first == "scan":
        finished = CompletedRanges.scan(tmp_path, ["k"], None)
        assert (finished.gaps("k", 9), finished.damaged) == ([], [])
    if first == "merge":
        merge(tmp_path)
    assert stored(tmp_path) == list(range(9))


def test_a_damaged_chunk_stays_a_gap(tmp_path):
    write(tmp_path, (0, 1), (1, 3), (3, 5), (5, 9))
    list_chunks(tmp_path, "k")[2].path.write_bytes(b"damaged")
    merge(tmp_path)
    assert CompletedRanges.scan(tmp_path, ["k"], None).gaps("k", 9) == [(3, 5)]


def test_a_merged_chunk_remembers_which_ranges_to_retry(tmp_path):
    pieces = [piece(0, 2), piece(2, 4, Retry(2, 4, 60)), piece(4, 6), piece(6, 7, Retry(6, 7, 0))]
    write_merged(tmp_path, "k", pieces)
    assert ranges(tmp_path) == [(0, 7)]
    for time_limit, gaps, kept in [(60, [(6, 7)], 6), (None, [(2, 4), (6, 7)], 4)]:
        finished = CompletedRanges.scan(tmp_path, ["k"], time_limit)
        assert finished.gaps("k", 7) == gaps
        remove_retried(tmp_path, *finished.retried, time_limit)
        assert len(stored(tmp_path)) == kept
    assert ranges(tmp_path) == [(0, 2), (4, 6)]


def test_the_size_of_a_merged_file_is_limited(tmp_path, monkeypatch):
    write(tmp_path, (0, 5), (5, 10), (10, 15), (15, 20))
    monkeypatch.setattr(
        merging, "_MAX_BYTES", 2 * list_chunks(tmp_path, "k")[0].path.stat().st_size
    )
    merge(tmp_path)
    assert ranges(tmp_path) == [(0, 10), (10, 20)]


def test_a_long_run_has_few_files_and_rewrites_little(tmp_path, monkeypatch):
    written, counts = [], []

    def counting(folder, key, piece, **_):
        written.append(piece.outcomes.size)
        return write_chunk(folder, key, piece)

    monkeypatch.setattr(merging, "write_chunk", counting)
    writer = ChunkWriter(tmp_path, None)
    for start in range(400):
        writer.add("k", piece(start, start + 1), 1.0, is_last=start == 399)
        counts.append(len(ranges(tmp_path)))
    assert max(counts) < 2 * MAX_FILES
    assert (counts[-1], stored(tmp_path)) == (1, list(range(400)))
    assert sum(written) < 400 * np.log2(400)


def test_without_room_for_a_merge_the_results_are_still_stored(tmp_path, monkeypatch):
    def nearly_full(folder, key, piece, **_):
        if piece.outcomes.size > 5:
            raise OSError(errno.EDQUOT, "Disk quota exceeded")
        return write_chunk(folder, key, piece)

    monkeypatch.setattr(merging, "write_chunk", nearly_full)
    writer = ChunkWriter(tmp_path, None)
    writer.add("k", piece(0, 5), 1.0, is_last=False)
    writer.add("k", piece(5, 9), 1.0, is_last=True)
    assert ranges(tmp_path) == [(0, 5), (5, 9)]


@pytest.mark.filterwarnings("ignore:some replicates failed")
def test_fewer_replicates_lack_an_estimand_that_only_later_ones_have(go, toy, tmp_path):
    means = go([toy.normal], [toy.average]).replicates["estimate"]
    first_high = int(means.idxmax())
    threshold = float(means.nlargest(2).mean())

    def sometimes(data):
        mean = data["y"].mean()
        return {"mean": mean, "high": mean} if mean > threshold else {"mean": mean}

    options = {"output": tmp_path / "out"}
    assert "high" in set(go([toy.normal], [sometimes], **options).summary["estimand"])
    fewer = go([toy.normal], [sometimes], replicates=first_high, **options)
    assert_frame_equal(fewer.summary, go([toy.normal], [sometimes], replicates=first_high).summary)


def test_clean_merges_the_chunks_of_release_1(cli):
    shutil.copytree(Path(__file__).parents[1] / "data/format1/reproduction/study", "old")
    key = "57e5cad88c65f587cd6b335d"
    before = read_unit(Path("old"), key, 6).outcomes
    assert cli("clean", "old").code == 0
    assert len(list_chunks(Path("old"), key)) == 1
    np.testing.assert_equal(read_unit(Path("old"), key, 6).outcomes.columns, before.columns)


def test_clean_works_when_the_quota_allows_no_new_file(cli, monkeypatch):
    def refuse(**_):
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    for seed in (1, 2):
        study = ("scenario=baker/linear", "estimators=[baker_approx]", f"seed={seed}")
        cli("run", *study, "replicates=5", "n_jobs=1", "output=out")
    monkeypatch.setattr(tempfile, "TemporaryFile", refuse)
    assert "Removed 1 earlier study file(s) and 1 unused" in cli("clean", "out").out


def test_a_study_whose_work_is_removed_during_the_run_is_not_complete(cli, monkeypatch):
    def remove_work(_):
        shutil.rmtree(next(Path("out/work").iterdir()))

    study = ("scenario=baker/linear", "scenario.trials=5,6", "estimators=[baker_approx]")
    monkeypatch.setattr(execution.Execution, "_reach_targets", remove_work)
    result = cli("run", *study, "replicates=5", "n_jobs=1", "output=out")
    assert (result.code, "removed or damaged during the run" in result.err) == (2, True)
    assert not Path("out/summary.parquet").exists()
