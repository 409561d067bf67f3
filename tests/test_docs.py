"""Run each page's commands and examples as printed, in order, in an empty folder."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parent.parent
PAGES = [
    ROOT / "README.md",
    ROOT / "CONTRIBUTING.md",
    ROOT / "examples" / "README.md",
    *sorted((ROOT / "docs").rglob("*.md")),
]
BLOCK = re.compile(r'^```(\w*)(?: title="([^"]+)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)


@pytest.fixture(scope="module")
def forks():
    """A folder with a command `simstudy` that starts at once. The other tests use the real one."""
    with tempfile.TemporaryDirectory() as folder:  # a socket needs a short path
        command = [sys.executable, Path(__file__).with_name("fork_server.py"), folder]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as server:
            assert server.stdout.readline() == b"ready\n"
            yield folder
            server.kill()


def name(page):
    return page.relative_to(ROOT).as_posix()


def steps(page):
    blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [block for block in blocks if block[1] or block[0] in ("sh", "python")]


def has_r_with_survival():
    if shutil.which("Rscript") is None:
        return False
    command = ["Rscript", "-e", "find.package('survival')"]
    return subprocess.run(command, capture_output=True).returncode == 0


@pytest.mark.skipif(os.name != "posix", reason="the commands are for a POSIX shell")
@pytest.mark.parametrize("page", [page for page in PAGES if steps(page)], ids=name)
def test_the_examples_run(page, tmp_path, forks):
    uses_r = any(".R:" in text for _, _, text in steps(page))
    if uses_r and not has_r_with_survival():
        pytest.skip("needs Rscript and the R package survival")
    path = os.pathsep.join([str(forks), str(Path(sys.executable).parent), os.environ["PATH"]])
    for language, file, text in steps(page):
        if file:
            (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / file).write_text(text, encoding="utf-8")
            continue
        command = ["bash", "-ec", text] if language == "sh" else [sys.executable, "-c", text]
        options = {"cwd": tmp_path, "env": os.environ | {"PATH": path}, "text": True}
        result = subprocess.run(command, capture_output=True, **options)
        assert result.returncode == 0, f"{text}\n{result.stderr}"


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_point_to_existing_files_and_headings(page):
    text = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", text):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
