"""Replicates that write one path and read it back are never run side by side."""

import os
from pathlib import Path

import pytest

from simstudy import InputError, Study, run
from simstudy.runner.workers import file_access

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs a POSIX shell")
HEAD = """\
import logging, os, subprocess, tempfile, numpy as np, pandas as pd, pyarrow as pa
import pyarrow.parquet as pq
def sh(command): return subprocess.check_output(command, shell=True)
def gen(rng): return rng.random(1), {'m': 0.5}
"""
SCRATCH = {
    "Python": "np.savetxt('in.dat', y); m = np.loadtxt('in.dat')",
    "a program reads": "np.savetxt('in.dat', y); m = sh('cat in.dat')",
    "a program writes": "sh(f'echo {y[0]} > fit.log'); m = open('fit.log').read()",
    "programs alone": "m = sh(f'echo {y[0]} > in$((1)).dat; cat in$((1)).dat')",
    "then deleted": "np.savetxt('in.dat', y); m = sh('cat in.dat'); os.remove('in.dat')",
    "arrow": "pq.write_table(pa.table([y], ['y']), 'a.q'); m = pq.read_table('a.q')[0][0].as_py()",
}
HARMLESS = {
    "added to": "open('calls.txt', 'a+').write('.'); m = sh('echo 1')",
    "by a program": "m = sh('echo . >> calls.txt; echo 1')",
    "never read": "open('last.txt', 'w').write(str(y)); m = sh('echo 1')",
    "own name": "name = f'{y[0]}.dat'; np.savetxt(name, y); m = sh(f'cat {name}')",
    "own process": "name = f'{os.getpid()}.dat'; np.savetxt(name, y); m = sh(f'cat {name}')",
    "temporary": "d = tempfile.TemporaryDirectory(); m = sh(f'cd {d.name}; echo 1 > a; cat a')",
    "a cache": "os.path.exists('c.txt') or np.savetxt('c.txt', [1]); m = np.loadtxt('c.txt')",
}


def study(body, replicates=4, **options):
    Path("p.py").write_text(f"{HEAD}def f(y):\n    {body}\n    return {{'m': float(m)}}")
    return Study(["p.py:gen"], ["p.py:f"], replicates=replicates, **options)


@pytest.mark.parametrize("kind", SCRATCH)
def test_a_scratch_file_stops_a_shard(kind):
    with pytest.raises(InputError, match=r"reads it back.*tempfile.TemporaryDirectory"):
        run(study(SCRATCH[kind]), "out", 1, shard="1/2")
    assert not Path("out").exists()


@pytest.mark.parametrize("kind", HARMLESS)
def test_a_log_or_a_file_of_its_own_does_not(kind, manifest):
    if kind == "never read" and not file_access._dates_reads("."):
        pytest.skip("this disk does not show whether a file was read")
    for shard in ("1/2", "2/2", None):
        run(study(HARMLESS[kind]), "out", 1, shard=shard)
    assert manifest()["timings"]["fits_computed"] == 0


def test_where_reads_leave_no_trace_a_file_that_is_rewritten_counts_as_read(monkeypatch):
    monkeypatch.setattr(file_access, "_dates_reads", lambda folder: False)
    run(study(HARMLESS["by a program"]), "added", 1, shard="1/2")
    with pytest.raises(InputError, match=r"last\.txt and reads it back"):
        run(study(HARMLESS["never read"]), "out", 1, shard="1/2")


@pytest.mark.parametrize("runner", ["local", "dask"])
@pytest.mark.slow
def test_a_resumed_run_remembers_it_and_gives_the_numbers_of_a_loop(runner, capsys):
    body = "np.savetxt('in.dat', y); m = sh('sleep 0.01; cat in.dat')"
    run(study(body), "out", 1, progress=False)
    assert capsys.readouterr().err == ""
    found = run(study(body, 60), "out", 2, runner=runner).replicates
    assert "so the study runs on one worker. To keep its workers" in capsys.readouterr().err
    expected = run(study("m = y[0]", 60), n_jobs=1).replicates
    assert list(found["estimate"]) == list(expected["estimate"])
