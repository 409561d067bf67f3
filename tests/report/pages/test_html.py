import html
import json
import os
import re
import shutil
import subprocess

import pytest

from simstudy.report.pages.html import study_html

BROWSER = next(filter(None, map(shutil.which, ["chromium", "google-chrome"])), None)

PAPER = """\
title: "<i>A paper</i>"
tables:
  - name: Table 1
    study: study.yaml
    printed: printed.csv
    keys: [n]
    replicates: 1000
    estimand: mean
    columns:
      bias: {measure: bias}
      wrong: {measure: mean}
      excused: {measure: mean, known_difference: A <misprint>.}
"""

# The report forbids scripts, so this page inspects it through an iframe.
PROBE = """<iframe style="width: %dpx" srcdoc="%s" onload="
const page = this.contentDocument, root = page.documentElement;
document.body.textContent = JSON.stringify({
  overflow: root.scrollWidth - root.clientWidth, scripts: page.scripts.length,
  drawn: [...page.images].map(image => image.naturalWidth > 0), text: page.body.innerText});
"></iframe>"""


@pytest.fixture(scope="module")
def page(folder):
    return study_html(folder)


@pytest.fixture
def reproduced(cli, toy, tmp_path):
    (tmp_path / "study.yaml").write_text(
        "scenarios: [toy.py:normal]\nestimators: [toy.py:average]\n"
        "grid: {n: [5, 9]}\nreplicates: 50"
    )
    (tmp_path / "printed.csv").write_text("n,bias,wrong,excused\n5,0.00,7.0,8.0\n9,0.00,0.0,0.0\n")
    (tmp_path / "paper.yaml").write_text(PAPER)
    done = cli("reproduce", "paper.yaml", "output=out", "n_jobs=1")
    assert done.code == 1, done.err
    return tmp_path / "out"


def visible_text(page):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())


def test_a_report_has_the_design_the_truth_and_the_failures(page):
    for part in (
        "replicates 40 per cell seed 1",
        "swept: n 5, 10, 40",
        "=1+1 n swept, mean=0.5",
        "<script> 40 0 =1+1 5 0.5",
        "_$x^$ error 160 ValueError: <b>too few</b>",
        "numpy ",
    ):
        assert part in visible_text(page)
    assert "PARTIAL" not in page


def test_a_report_is_self_contained(page):
    targets = re.findall(r'(?:src|href)="(.{5})', page)
    assert targets.count("data:") == 7
    assert all(target == "data:" or target.startswith("#") for target in targets)
    assert not re.search(r"<script|<b>|url\(|@import", page)


@pytest.mark.skipif(BROWSER is None, reason="neither Chromium nor Chrome is installed")
@pytest.mark.slow
def test_on_a_phone_the_plots_load_and_the_page_does_not_scroll_sideways(page, tmp_path):
    probe = tmp_path / "probe.html"
    probe.write_text('<meta charset="utf-8">' + PROBE % (360, html.escape(page)), encoding="utf-8")
    flags = ["--headless", "--dump-dom", "--no-first-run", "--disable-gpu", "--disable-quic"]
    flags += ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")  # Chromium does not start as root otherwise
    command = [BROWSER, *flags, f"--user-data-dir={tmp_path / 'profile'}", probe.as_uri()]
    dom = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120).stdout
    seen = json.loads(html.unescape(re.search("<body>(.*)</body>", dom, re.DOTALL)[1]))
    assert (seen["overflow"], seen["scripts"], seen["drawn"]) == (0, 0, [True] * 7)
    assert all(label in seen["text"] for label in ("<script>", "a_b&c%$", "=1+1"))


def test_a_run_without_finished_replicates_is_reported_as_partial(cli, unstarted):
    assert cli("report", unstarted).code == 0
    text = visible_text((unstarted / "report.html").read_text(encoding="utf-8"))
    assert "PARTIAL RESULTS" in text
    assert "No replicate has finished." in text


def test_reproduce_writes_every_verdict_and_reason_and_report_adds_plots(cli, reproduced):
    brief = (reproduced / "report.html").read_text(encoding="utf-8")
    assert "<img" not in brief
    for part in ("<i>A paper</i>", "This report has no plots", "swept: n 5, 9"):
        assert part in visible_text(brief)
    reasons = re.findall(r'class="(\w+)">[a-z ]+</td><td class="prose">([^<.]*)', brief)
    assert sorted(reasons) == [
        ("differs", "Outside the tolerance"),
        ("known_difference", "A &lt;misprint&gt;"),
        *[("matches", "Within the tolerance")] * 4,
    ]
    assert cli("report", reproduced, "output=full.html").code == 0
    assert (reproduced.parent / "full.html").read_text(encoding="utf-8").count("<img") == 2


def test_a_reproduction_can_be_tabulated_in_every_format(cli, reproduced):
    assert re.search(r"\| ours .*\) w +\| .*\) X +\| .*\) \\~ +\|", cli("table", reproduced).out)
    assert r"5 & paper & 0.00 & 7.0 & 8.0 \\" in cli("table", reproduced, "format=latex").out
    assert len(cli("table", reproduced, "format=csv").out.splitlines()) == 1 + 6
    assert "unknown key 'digits'" in cli("table", reproduced, "digits=2").err


def test_a_report_cannot_overwrite_the_results(cli, folder):
    done = cli("report", folder, f"output={folder / 'summary.parquet'}")
    assert done.code == 2
    assert "must be a file that ends in .html" in done.err
