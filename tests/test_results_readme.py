"""Check that results/README.md matches the current code. To regenerate it:

simstudy reproduce
simstudy table results/reproduce output=results/README.md
"""

import re
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest

pytestmark = pytest.mark.slow

README = Path(__file__).parent.parent / "results" / "README.md"
# The NumPy that wrote the page. Its draws can change: 2.5 has another binomial sampler.
NUMPY = "2.4."
OURS = re.compile(r"(-?[\d.]+(?:e[+-]\d+)?)(?: \(([\d.e+-]+)\))?( \S+)?")


def is_near(old, new):
    """Allow for floating-point differences between machines: a last digit, or one replicate."""
    old, new = OURS.fullmatch(old), OURS.fullmatch(new)
    if not (old and new) or old[3] != new[3]:
        return False
    last_digit = 10.0 ** Decimal(old[1]).as_tuple().exponent
    allowed = max(last_digit, float(old[2] or 0), float(new[2] or 0), 1e-12)
    return abs(float(old[1]) - float(new[1])) <= 1.001 * allowed


def stale_parts(stored, fresh):
    """Return what changed. One in twenty of our numbers may have moved as `is_near` allows."""
    pages = [re.sub("-{3,}", "-", page).splitlines() for page in (stored, fresh)]
    if len(pages[0]) != len(pages[1]):
        return ["the number of lines"]
    changed, moved, ours = [], [], 0
    for lines in zip(*pages, strict=True):
        old, new = ([cell.strip() for cell in line.split("|")] for line in lines)
        ours += len(old[old.index("ours") :]) - 2 if "ours" in old else 0
        pairs = [(a, b) for a, b in zip(old, new, strict=False) if a != b]
        is_noise = len(old) == len(new) and "ours" in old and all(is_near(*p) for p in pairs)
        (moved if is_noise else changed).extend(pairs)
    return changed + (moved if len(moved) > ours / 20 else [])


def test_nothing_differs_from_the_papers_and_the_page_is_current(cli):
    done = cli("reproduce", "output=out")
    assert done.code == 0, done.out + done.err
    if not np.__version__.startswith(NUMPY):
        pytest.skip(f"nothing differs, but the page has the random numbers of NumPy {NUMPY}x")
    assert not re.search("warning|failure", done.err, re.IGNORECASE), done.err
    assert not stale_parts(README.read_text(encoding="utf-8"), cli("table", "out").out), __doc__


def test_the_main_readme_gives_the_counts_of_the_page():
    lines = README.read_text(encoding="utf-8").splitlines()
    rows = []
    for start in ("| paper ", "| all "):
        line = next(line for line in lines if line.startswith(start))
        rows.append([cell.strip() for cell in line.split("|")[2:-1]])
    n = dict(zip(*rows, strict=True))
    text = " ".join((README.parent.parent / "README.md").read_text(encoding="utf-8").split())
    for phrase in (
        f"Of {n['compared']} printed entries, {n['matches']} match",
        f"{n['sharp']} are sharp",
        f"{n['weak']} are weak",
        f"{n['repeated']} repeat",
        f"{n['calibrated']} were used to calibrate",
        f"{n['leaning matches']} of the matches, in {n['leaning columns']} column",
        f"{n['known difference']} are known differences",
        f"{n['not comparable']} cannot be compared and {n['differs']} differ",
    ):
        assert f" {phrase}" in text


@pytest.mark.parametrize(
    ("old", "new", "count", "is_stale"),
    [
        ("0.512 (0.010)", "0.516 (0.011)", 1, False),
        ("0.838", "0.839", 1, False),
        ("0.512 (0.010)", "0.516 (0.011)", 9, True),
        ("0.512 (0.010)", "0.530 (0.010)", 1, True),
        ("0.838", "0.840", 1, True),
        ("0.838", "0.838 X", 1, True),
        ("0.84", "0.85", 1, True),
        ("\n", "\nA note.\n", 1, True),
    ],
)
def test_only_floating_point_differences_are_tolerated(old, new, count, is_stale):
    page = "| paper | 0.51 | 0.84 |\n| ours | 0.512 (0.010) | 0.838 |\n" * 20
    assert bool(stale_parts(page, page.replace(old, new, count))) == is_stale
