import json
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.fixture(autouse=True)
def empty_folder(cli):
    """Every test works in a folder of its own."""


@pytest.fixture
def manifest():
    return lambda folder="out": json.loads(Path(folder, "manifest.json").read_text())


@pytest.fixture
def python():
    """Run a script in a new process."""

    def call(text, *arguments, name="script.py"):
        Path(name).write_text(text)
        command = [sys.executable, "-B", name, *arguments]
        result = subprocess.run(command, capture_output=True, text=True, timeout=300)
        assert result.returncode == 0, result.stderr
        return result

    return call
