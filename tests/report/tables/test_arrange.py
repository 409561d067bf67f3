import io
import re
import shutil
import subprocess

import pandas as pd
import pytest

from simstudy import load


def cells(markdown):
    lines = [line for line in markdown.splitlines() if line.startswith("|")]
    rows = []
    for line in lines:
        parts = re.split(r"(?<!\\)\|", line)[1:-1]  # an escaped bar is part of its cell
        rows.append([part.strip() for part in parts])
    return rows


def test_csv_has_every_number_of_the_summary_as_a_number(cli, folder):
    table = pd.read_csv(io.StringIO(cli("table", folder, "format=csv", "measures=all").out))
    assert set(table["scenario"]) == {"<script>", "'=1+1"}
    table["scenario"] = table["scenario"].str.lstrip("'")
    keys = ["scenario", "n", "cut", "estimator", "estimand"]
    joined = load(folder).summary.dropna(subset="value").merge(table, on=keys)
    assert len(joined) > 100
    for row in joined.to_dict("records"):
        assert row[row["measure"]] == pytest.approx(row["value"], rel=1e-12)
        assert row[f"{row['measure']}_mcse"] == pytest.approx(row["mcse"], rel=1e-12, nan_ok=True)


def test_the_user_can_choose_rows_columns_and_digits(cli, folder):
    options = ["rows=n", "columns=scenario", "measures=bias", "digits=3", "estimator=a_b&c%$"]
    heading, _, *rows = cells(cli("table", folder, *options).out)
    assert heading == ["n", "&lt;script&gt;", "=1+1"]
    replicates = load(folder).replicates.query("scenario == '=1+1' and n == 10 and cut.isna()")
    error = replicates["estimate"] - 0.5
    assert rows[1][::2] == ["10", f"{error.mean():.3f} ({error.sem():.3f})"]


def test_remaining_labels_are_placed_automatically(cli, folder):
    heading, _, *rows = cells(cli("table", folder, "rows=measure,n", "measures=bias,rmse").out)
    assert len(heading) == 2 + 2 * 3
    assert [row[0] for row in rows] == ["Bias", "", "", "RMSE", "", ""]
    assert [row[1] for row in rows] == ["5", "10", "40"] * 2


def test_filtering_on_a_parameter_keeps_estimators_without_it(cli, folder):
    text = cli("table", folder, "where.cut=2", "n=10.0", "scenario='<script>'").out
    assert [row[:2] for row in cells(text)[2:]] == [["", r"a_b&amp;c%\$"], ["2", r"\_\$x^\$"]]


def test_failures_are_reported_whatever_measures_are_chosen(cli, folder):
    assert "up to 40 of 40 in a cell" in cli("table", folder, "measures=bias").out


@pytest.mark.parametrize(("form", "mark"), [("markdown", "PARTIAL"), ("csv", ",partial\n")])
def test_a_partial_run_is_labelled(cli, stopped, form, mark):
    assert mark in cli("table", stopped, f"format={form}").out


def test_latex_escapes_labels_and_spans_headings(cli, folder):
    text = cli("table", folder, "format=latex", "rows=scenario,n", "measures=bias,coverage").out
    assert r"\multicolumn{2}{c}{a\_b\&c\%\$}" in text
    assert r"\cmidrule(lr){3-4}" in text
    assert r"\textless{}script\textgreater{} & 5 &" in text


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_a_wide_and_a_long_table_compile_and_fit_the_page(cli, folder, tmp_path):
    cli("table", folder, "format=latex", "measures=all", "output=wide.tex")
    cli(
        "table",
        folder,
        "format=latex",
        "measures=all",
        "rows=measure,n,scenario",
        "output=long.tex",
    )
    (tmp_path / "paper.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs}\setlength{\textwidth}{6.5in}"
        r"\begin{document}\input{wide}\input{long}\end{document}"
    )
    done = subprocess.run(["pdflatex", "-halt-on-error", "paper"], capture_output=True, input=b"")
    assert done.returncode == 0, done.stdout.decode()
    assert not re.search(b"Overfull|Float too large", done.stdout)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("format=html", "unknown format 'html'"),
        ("measures=bais", "Did you mean 'bias'?"),
        ("rows=m", "unknown label in rows: 'm'"),
        ("rows=n columns=n", "must be distinct, got ['n', 'n']"),
        ("digits=-1", "digits must be a whole number from 0 to 15, got -1"),
        ("digits=2 format=csv", "CSV keeps every digit"),
        ("n=11", "unknown value of n: '11'"),
        ("size=1", "unknown key 'size'"),
        ("output=.", "output must be a file"),
        ("n=5 estimator='_$x^$' measures=bias", "bias was not computed for these results"),
    ],
)
def test_invalid_options_are_rejected(cli, folder, options, message):
    done = cli("table", folder, *options.split())
    assert (done.code, done.out) == (2, "")
    assert message in done.err


def test_a_run_without_replicates_has_no_table(cli, unstarted):
    assert "no replicate has finished" in cli("table", unstarted).err
