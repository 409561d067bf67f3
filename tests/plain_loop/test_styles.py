"""Nine styles of plug-in by sixteen kinds of parameter, in four homes, against a plain loop."""

import json
import pickle
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

STYLES = Path(__file__).with_name("styles.txt").read_text()
DRIVER = Path(__file__).with_name("driver.txt").read_text()
HERE = "compare(globals(), globals().get)\n"
#: The program that defines the plug-ins in each home, and runs the study.
HOMES = {
    "script": STYLES + DRIVER + HERE,
    # A notebook runs each cell in __main__, and no file holds the code.
    "notebook": (
        "for cell in [open('styles.py').read(), open('driver.py').read()]:\n"
        f"    exec(compile(cell, '<cell>', 'exec'))\n{HERE}"
    ),
    "module": "import styles, driver\ndriver.compare(vars(styles), vars(styles).get)",
    "file": "import styles, driver\ndriver.compare(vars(styles), 'styles.py:{}'.format)",
}
EDITS = {
    "script": ("main.py", "EDITED = 1.0", "EDITED = 2.0"),
    "notebook": ("styles.py", "weight * score", "weight + score"),
    "module": ("number.txt", "7", "8"),
    "file": ("helpers.py", "0.25", "0.75"),
}


def compare(folder, home, *modes):
    program = ["-c", HOMES[home]] if home == "notebook" else ["main.py"]
    command = [sys.executable, "-B", *program, *modes]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")
    found = pickle.loads((folder / "found.pickle").read_bytes())
    assert len(found["loop"]) == 2 * 9 * 16 * 4
    for mode in modes:
        assert found[mode] == found["loop"], mode
    return found["loop"]


@pytest.mark.parametrize("home", HOMES)
def test_a_study_equals_a_plain_loop_here_on_workers_and_after_an_edit(tmp_path, home):
    files = {"styles.py": STYLES, "driver.py": DRIVER, "main.py": HOMES[home], "number.txt": "7"}
    files["helpers.py"] = "def shifted(x):\n    return x + 0.25\n"
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    before = compare(tmp_path, home, "one:1", "two:2")

    name, old, new = EDITS[home]
    (tmp_path / name).write_text(files[name].replace(old, new))
    after = compare(tmp_path, home, "one:2", "two:1")
    changed = sum(before[key] != after[key] for key in before)
    manifest = json.loads((tmp_path / "one" / "manifest.json").read_text())
    assert manifest["timings"]["fits_computed"] == changed > 0
