import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from simstudy import load
from simstudy.cli.dispatch import COMMANDS

PICKY = """\
def picky(data, rng):
    if data["y"][0] > 1:
        raise ValueError("an outlier")
    return {"mean": rng.random()}

def hopeless(data):
    return 1 / 0
"""


@pytest.fixture
def study(cli, toy):
    Path("picky.py").write_text(PICKY)
    Path("s.yaml").write_text(
        "scenarios: {'a \"b\", c': toy.py:normal}\nestimators: [picky.py:picky]\n"
        "grid: {n: [3, 4]}\nreplicates: 30\nn_jobs: 1\noutput: my out"
    )
    return cli("run", "s.yaml")


def test_a_printed_replay_command_shows_the_traceback_and_saves_the_data(cli, study):
    assert study.code == 0
    assert "x picky: ValueError: an outlier" in study.err
    command = next(line for line in study.err.splitlines() if "simstudy replay" in line)
    replay = cli(*shlex.split(command)[1:], "save=data.csv")
    assert replay.code == 1
    assert 'raise ValueError("an outlier")' in replay.err
    assert "Warning" not in replay.err
    assert pd.read_csv("data.csv")["y"][0] > 1
    assert "does not exist yet" in cli(*shlex.split(command)[1:], "save=data.csv").err


def test_replay_gives_the_stored_estimate_or_warns_that_the_code_changed(cli, study):
    row = load("my out").replicates.query("n == 4 and status == 'ok'").iloc[-1]
    arguments = ("replay", "my out", "scenario.n=4", f"replicate={row['replicate']}")
    assert f"{row['estimate']:.12g}" in cli(*arguments).out
    Path("picky.py").write_text(PICKY.replace("random()", "normal()"))
    assert "changed since the run" in cli(*arguments).err
    assert "Choose one with n=3|4" in cli("replay", "my out", "replicate=0").err
    assert "from 0 to 29" in cli("replay", "my out", "n=3", "replicate=30").err
    assert "unknown n 5" in cli("replay", "my out", "n=5", "replicate=0").err


def test_an_estimator_that_fails_on_every_replicate_exits_with_1(cli, study):
    result = cli("run", "s.yaml", "+estimators=[picky.py:hopeless]")
    assert result.code == 1
    assert "hopeless failed on every replicate of 2 cell(s)" in result.err


def test_the_summary_fits_in_100_columns_and_shows_every_measure(cli):
    result = cli("run", "study=baker2018_table4", "replicates=20", "n_jobs=1", "show=all")
    assert max(map(len, result.out.splitlines())) <= 100
    assert set(load("results/baker2018_table4").summary["measure"]) <= set(result.out.split())
    assert "far too small" in result.out


def test_list_shows_names_with_their_parameters(cli):
    text = cli("list").out
    for word in ("baker2018_table4", "baker/linear", "trials=10", "reml=false", "baker/table1"):
        assert word in text
    assert "baker_approx" not in cli("list", "scenarios").out
    assert "Did you mean 'papers'" in cli("list", "paper").err


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(cli, command):
    assert command in cli("--help").out
    assert f"usage: simstudy {command}" in cli(command, "--help").out


def test_help_does_not_import_numpy():
    code = "import sys, simstudy.cli as c; c.main([]); assert 'numpy' not in sys.modules"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 0
