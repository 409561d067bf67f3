"""A plug-in file runs whole. Loading a script that starts a study changes no file."""

import sys
from pathlib import Path

import pytest

from simstudy import InputError

PLUGINS = """\
def gen(rng): return rng.random(2), {'m': 0.5}
def f(y): return {'m': 1}
"""
WRITE = "from pathlib import Path\nPath('notes.txt').write_text('template')\n"
HELPER = (
    "import simstudy as ss\ndef launch(): start()\ndef start(): ss.run(None)\ndef other(): pass"
)


@pytest.fixture
def notes_after(go):
    def load(source):
        Path("notes.txt").write_text("mine")
        Path("launcher.py").write_text(HELPER)
        Path("p.py").write_text(PLUGINS + source)
        go(["p.py:gen"], ["p.py:f"], replicates=1)
        return Path("notes.txt").read_text()

    yield load
    sys.modules.pop("launcher", None)


@pytest.mark.parametrize(
    "ending",
    [
        "import simstudy as ss\nss.run(None)",
        "from simstudy import run as go\ngo(None)",
        "from simstudy import *\nsolve(None, 'n', between=(1, 2), measure='power', target=1)",
        "import simstudy\ngo = simstudy.run\nfor n in (1, 2): go(None)",
        "import functools, simstudy\ngo = functools.partial(simstudy.run, n_jobs=1)\ngo(None)",
        "def main():\n    from simstudy import run\n    run(None)\nmain()",
        "import launcher\nlauncher.launch()",
        "from launcher import launch\nlaunch()\nif __name__ == '__main__': print('done')",
    ],
)
def test_a_script_is_known_by_what_its_names_are_bound_to(notes_after, capsys, ending):
    assert notes_after(WRITE + ending) == "mine"
    assert "line 4 would change notes.txt" in capsys.readouterr().err


@pytest.mark.parametrize(
    "ending",
    [
        "from asyncio import run, sleep\nrun(sleep(0))",
        "def run(study): pass\nrun(None)",
        "from simstudy import run\ndef main(): run(None)\nif __name__ == '__main__': main()",
        "from simstudy import run\ndef truth(): run(None)\nprint(truth)",
        "import launcher\nlauncher.other()",
    ],
)
def test_any_other_file_runs_whole(notes_after, capsys, ending):
    assert notes_after(WRITE + ending) == "template"
    assert "Warning" not in capsys.readouterr().err


@pytest.mark.parametrize(
    "change",
    [
        "open('notes.txt', 'a').write('more')",
        "open('notes.txt', 'r+').write('over')",
        "open('new.txt', 'w').close(); os.replace('new.txt', 'notes.txt')",
        "os.remove('notes.txt')",
        "os.system('echo > notes.txt')",
        "import polars\nfor k in 's': polars.DataFrame({'a': [1]}).write_csv(f'note{k}.txt')",
        "import pyarrow.parquet as pq, pyarrow\npq.write_table(pyarrow.table({}), 'notes.txt')",
    ],
)
def test_a_statement_that_would_change_a_file_is_left_out(notes_after, capsys, change):
    assert notes_after(f"import os, simstudy\n{change}\nsimstudy.run(None)") == "mine"
    assert "was loaded for its definitions, and not run whole" in capsys.readouterr().err


def test_a_global_is_refused_if_a_later_value_was_left_out(notes_after):
    source = (
        "import os, simstudy\nK = 1\nK = os.system('true')\n"
        "def f(y): return {'m': K}\nsimstudy.run(None)"
    )
    with pytest.raises(InputError, match=r"defines K only .* starting a program"):
        notes_after(source)


@pytest.mark.slow
def test_a_new_process_loads_a_script_that_writes(python):
    Path("p.py").write_text(f"{PLUGINS}{WRITE}import simstudy\nsimstudy.run(None)")
    python("from simstudy import *\nrun(Study(['p.py:gen'], ['p.py:f'], replicates=2), 'out', 1)")
    assert Path("out/summary.parquet").exists()
